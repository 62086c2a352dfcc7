"""A plan in plain words, so that a family can check that it says what they meant."""

from itertools import groupby

from django.utils.text import get_text_list
from django.utils.translation import gettext as _
from django.utils.translation import gettext_lazy

from alerts.escalation import schedule
from alerts.models import ChannelName, Contact, Plan

#: What `describe` reads, to prefetch for a list of plans.
RELATED = ("steps", "patient__contacts", "patient__webhooks")

_VERBS: dict[str, object] = {
    ChannelName.SMS: gettext_lazy("text %(whom)s"),
    ChannelName.VOICE: gettext_lazy("call %(whom)s"),
    ChannelName.NTFY: gettext_lazy("push to %(whom)s"),
    ChannelName.EMAIL: gettext_lazy("e-mail %(whom)s"),
    ChannelName.WEBHOOK: gettext_lazy("trigger %(whom)s"),
}


def describe(plan: Plan) -> str:
    """Such as "at once: text everyone and call Efua; after 45 s: call Kofi; then ..."."""
    expanded, everyone = schedule.of_plan(plan), set(plan.patient.contacts.all())
    if not expanded.reaches_a_person:
        return _("This plan reaches nobody, so it is passed over.")
    parts = []
    if plan.grace_seconds:
        parts.append(_("first: %d s for the wearer to cancel") % plan.grace_seconds)
    for after, actions in groupby(expanded.actions, key=lambda action: action.after):
        parts.append(f"{_describe_delay(after)}: {_describe_actions(list(actions), everyone)}")
    if expanded.turns:
        ending = _("then call round again until someone answers, for up to %d minutes")
    else:
        ending = _("then repeat until someone answers, for up to %d minutes")
    return "; ".join([*parts, ending % plan.keep_trying_minutes])


def _describe_delay(seconds: int) -> str:
    if not seconds:
        return _("at once")
    return _("after %d s") % seconds if seconds % 60 else _("after %d min") % (seconds // 60)


def _describe_actions(actions: list[schedule.Action], everyone: set[Contact]) -> str:
    phrases = []
    for channel, verb in _VERBS.items():
        recipients = [action.to for action in actions if action.channel == channel]
        if len(recipients) > 1 and set(recipients) == everyone:
            phrases.append(str(verb) % {"whom": _("everyone")})
        elif recipients:
            names = get_text_list([recipient.name for recipient in recipients], _("and"))
            phrases.append(str(verb) % {"whom": names})
    return get_text_list(list(phrases), _("and"))
