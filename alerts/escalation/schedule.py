"""A plan's steps, expanded into actions for the contacts that a patient has right now."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby

from alerts.models import Alert, ChannelName, Contact, Plan, Step, Webhook
from patients.models import Patient

#: Seconds between one turn of calls and the next, and at least between two calls to one contact.
CALL_GAP = 45
#: A push is repeated this often, so that ntfy alone can wake someone.
PUSH_GAP = 60
#: Texts and e-mails are repeated only when the plan calls nobody.
WRITING_GAP = 300

WRITTEN = (ChannelName.SMS, ChannelName.NTFY, ChannelName.EMAIL)
_QUIET = (ChannelName.SMS, ChannelName.EMAIL)


@dataclass(frozen=True)
class Action:
    """One message: to whom, by which channel, and how many seconds after the alert's start."""

    after: int
    channel: str
    to: Contact | Webhook


@dataclass(frozen=True)
class Turn:
    """The contacts who are called together, and the seconds until the next turn."""

    after: int
    contacts: list[Contact]
    lasts: int


@dataclass(frozen=True)
class Schedule:
    """All of an alert's actions. Written ones go at fixed times, and calls in repeating turns."""

    actions: list[Action]

    @property
    def contact_channels(self) -> set[tuple[int, str]]:
        """Each contact's id, with each channel by which they are tried."""
        return {(a.to.pk, a.channel) for a in self.actions if isinstance(a.to, Contact)}

    @property
    def reaches_a_person(self) -> bool:
        return bool(self.contact_channels)

    @property
    def turns(self) -> list[Turn]:
        calls = [action for action in self.actions if action.channel == ChannelName.VOICE]
        groups = [
            (after, [call.to for call in group if isinstance(call.to, Contact)])
            for after, group in groupby(calls, key=lambda call: call.after)
        ]
        ends = [after for after, _ in groups[1:]] + [after + CALL_GAP for after, _ in groups[-1:]]
        return [
            Turn(after, contacts, end - after)
            for (after, contacts), end in zip(groups, ends, strict=True)
        ]

    def next_written(self, action: Action, since: float) -> float | None:
        """The first time later than `since` at which a written message is due, repeats included."""
        if action.channel == ChannelName.VOICE:
            return None
        if action.after > since:
            return action.after
        if action.channel == ChannelName.NTFY:
            gap = PUSH_GAP
        elif action.channel in WRITTEN and not self.turns:
            gap = WRITING_GAP
        else:
            return None
        return action.after + ((since - action.after) // gap + 1) * gap


def usual_steps(calls: str, plan: Plan | None = None) -> list[Step]:
    """Every written channel at once, and calls to everyone or to each in turn."""
    return [
        Step(
            plan=plan, channel=name, whom=calls if name == ChannelName.VOICE else Step.Whom.EVERYONE
        )
        for name in ChannelName.values
    ]


def of_plan(plan: Plan) -> Schedule:
    return _expand(plan.steps.all(), plan.patient.contacts.all(), plan.patient)


def of_alert(alert: Alert) -> Schedule:
    """The schedule of the alert's plan, or the default one if that plan reaches nobody."""
    patient = alert.patient
    if alert.kind in Alert.URGENT:
        return _expand(usual_steps(Step.Whom.EVERYONE), patient.contacts.all(), patient)
    if alert.asked_by_id and (others := _for_the_others(alert)):
        return others
    if alert.plan and (planned := of_plan(alert.plan)).reaches_a_person:
        return planned
    return usual(alert)


def _for_the_others(alert: Alert) -> Schedule | None:
    """If a contact has called for help, all the others are rung at once, and that one is not."""
    askers, contacts = alert.askers(), alert.patient.contacts.all()
    asking = [each for each in contacts if each.user_id in askers]
    if not asking:
        return None
    everyone = _expand(usual_steps(Step.Whom.EVERYONE), contacts, alert.patient)
    return Schedule([a for a in everyone.actions if a.to not in asking or a.channel in _QUIET])


def usual(alert: Alert) -> Schedule:
    patient = alert.patient
    contacts = patient.contacts.all() if alert.is_emergency else carers(patient)
    return _expand(usual_steps(Step.Whom.IN_TURN), contacts, patient)


def carers(patient: Patient) -> list[Contact]:
    """The contacts for routine notices. Doctors get them only if there is nobody else."""
    contacts = list(patient.contacts.all())
    return [contact for contact in contacts if contact.role != Contact.Role.DOCTOR] or contacts


def _expand(steps: Iterable[Step], contacts: Iterable[Contact], patient: Patient) -> Schedule:
    actions: list[Action] = []
    for step in steps:
        recipients: Iterable[Contact | Webhook]
        if step.channel == ChannelName.WEBHOOK:
            recipients = patient.webhooks.all()
        else:
            recipients = [contact for contact in contacts if _is_meant(contact, step)]
        gap = CALL_GAP if step.whom == Step.Whom.IN_TURN else 0
        after = step.after_seconds
        for recipient in recipients:
            actions.append(Action(after, step.channel, recipient))
            after += gap
    return Schedule(sorted(dict.fromkeys(actions), key=lambda action: action.after))


def _is_meant(contact: Contact, step: Step) -> bool:
    if step.channel not in contact.addresses:
        return False
    if step.whom == Step.Whom.CONTACT:
        return contact.pk == step.contact_id
    return step.role in ("", contact.role)
