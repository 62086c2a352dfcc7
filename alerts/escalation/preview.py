"""A plan in plain words, so that a family can check that it says what they meant."""

from collections import defaultdict
from itertools import groupby

from django.utils.text import get_text_list
from django.utils.translation import gettext as _
from django.utils.translation import gettext_lazy

from alerts.escalation import schedule
from alerts.models import ChannelName, Contact, Plan, Step

#: What `describe` reads, to prefetch for a list of plans.
RELATED = ("steps", "patient__contacts", "patient__webhooks")

_VERBS: dict[str, object] = {
    ChannelName.SMS: gettext_lazy("text %(whom)s"),
    ChannelName.VOICE: gettext_lazy("call %(whom)s"),
    ChannelName.NTFY: gettext_lazy("push to %(whom)s"),
    ChannelName.EMAIL: gettext_lazy("e-mail %(whom)s"),
    ChannelName.WEBHOOK: gettext_lazy("trigger %(whom)s"),
}
_ROLES = {
    "": "everyone",
    Contact.Role.FAMILY: "the family",
    Contact.Role.DOCTOR: "the doctors",
    Contact.Role.CARE_SERVICE: "the staff and care services",
}


def describe(plan: Plan) -> str:
    """Such as "at once: text everyone and call Efua; after 45 s: call Kofi; then ..."."""
    steps = list(plan.steps.all())
    has_duty = any(step.whom == Step.Whom.ON_DUTY for step in steps)
    if plan.patient is None or has_duty:
        # Whom such a plan reaches depends on the patient and the hour, so its steps are given.
        lines, calls = _describe_steps(steps), any(s.channel == ChannelName.VOICE for s in steps)
    else:
        expanded = schedule.of_plan(plan, plan.patient)
        everyone, calls = set(plan.patient.contacts.all()), bool(expanded.turns)
        lines = [
            f"{_describe_delay(after)}: {_describe_actions(list(actions), everyone)}"
            for after, actions in groupby(expanded.actions, key=lambda action: action.after)
            if expanded.reaches_a_person
        ]
    if not lines:
        return _("This plan reaches nobody, so it is passed over.")
    if plan.grace_seconds:
        lines.insert(0, _("first: %d s for the wearer to cancel") % plan.grace_seconds)
    if has_duty:
        lines.append("with nobody on duty, or no answer to one round of calls: everyone at once")
    if calls or has_duty:
        ending = _("then call round again until someone answers, for up to %d minutes")
    else:
        ending = _("then repeat until someone answers, for up to %d minutes")
    return "; ".join([*lines, ending % plan.keep_trying_minutes])


def _describe_steps(steps: list[Step]) -> list[str]:
    lines = []
    to_people = [step for step in steps if step.channel != ChannelName.WEBHOOK]
    for after, together in groupby(to_people, key=lambda step: step.after_seconds):
        verbs: dict[str, list[str]] = defaultdict(list)
        for step in together:
            verbs[_whom(step)].append((str(_VERBS[step.channel]) % {"whom": ""}).strip())
        phrases = [f"{get_text_list(list(own), 'and')} {whom}" for whom, own in verbs.items()]
        lines.append(f"{_describe_delay(after)}: {', and '.join(phrases)}")
    return lines


def _whom(step: Step) -> str:
    if step.whom == Step.Whom.ON_DUTY:
        return "whoever is on duty"
    if step.contact:
        return step.contact.name
    return _ROLES[step.role] + " in turn" * (step.whom == Step.Whom.IN_TURN)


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
