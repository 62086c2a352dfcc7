"""A plan's steps, expanded into actions for the contacts that a patient has right now."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta
from itertools import groupby

from django.utils import timezone

from alerts.duty import rota
from alerts.models import Alert, ChannelName, Contact, Plan, Step, Webhook
from patients.models import Patient

#: Seconds between one turn of calls and the next, and at least between two calls to one contact.
CALL_GAP = 45
#: The call about a lost device may wait 30 s for others like it, so those on duty get this long.
_LOSS_ROUND = CALL_GAP + 30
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
    #: If it counts on those on duty: who they are, and after how many seconds without an answer
    #: the alert goes to everyone.
    on_duty: tuple[Contact, ...] = ()
    widens_after: int | None = None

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


def of_plan(plan: Plan, patient: Patient) -> Schedule:
    return _expand(plan.steps.all(), patient.contacts.all(), patient)


def of_alert(alert: Alert) -> Schedule:
    """The schedule of the alert's plan, or the default one if that plan reaches nobody."""
    patient = alert.patient
    if alert.kind in Alert.URGENT:
        return _expand(usual_steps(Step.Whom.EVERYONE), patient.contacts.all(), patient)
    if alert.asked_by_id and (others := _for_the_others(alert)):
        return others
    if alert.widened:
        contacts = list(patient.contacts.all())
        everyone = contacts if alert.is_emergency else _without_doctors(contacts)
        return _expand(usual_steps(Step.Whom.EVERYONE), everyone, patient)
    if alert.plan and (planned := of_plan(alert.plan, patient)).reaches_a_person:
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
    patient, steps = alert.patient, usual_steps(Step.Whom.IN_TURN)
    if alert.is_emergency:
        return _expand(steps, patient.contacts.all(), patient)
    everyone = list(patient.contacts.all())
    all_working = on_duty(patient, everyone)
    contacts = _without_doctors(_not_off_duty(everyone, all_working))
    if patient.group_id is None:
        return _expand(steps, contacts, patient)
    working = tuple(each for each in contacts if each in all_working)
    at_once = _expand(usual_steps(Step.Whom.EVERYONE), contacts, patient).actions
    actions = [each for each in at_once if each.channel != ChannelName.VOICE or each.to in working]
    return Schedule(actions, working, _LOSS_ROUND if working else 0)


def for_notices(patient: Patient) -> list[Contact]:
    """The contacts for routine notices. Doctors get them only if there is nobody else."""
    return _without_doctors(not_off_duty(patient))


def not_off_duty(patient: Patient) -> list[Contact]:
    """Those on duty, and then the patient's own contacts. With nobody on duty, it is everyone."""
    contacts = list(patient.contacts.all())
    return _not_off_duty(contacts, on_duty(patient, contacts))


def _not_off_duty(contacts: list[Contact], working: list[Contact]) -> list[Contact]:
    own = [each for each in contacts if each.is_own and each not in working]
    return [*working, *own] if working else contacts


def on_duty(patient: Patient, contacts: Iterable[Contact]) -> list[Contact]:
    """Those of a patient's contacts who are on duty now."""
    if patient.group is None:
        return []
    now = timezone.now()
    working = rota.of(patient.group, now).on_duty(now)
    return [contact for contact in contacts if contact.staff_id in working]


def soon_on_duty(patient: Patient) -> list[Contact]:
    """Those of a patient's contacts who are on duty at some time in the next 12 hours."""
    if patient.group is None:
        return []
    now = timezone.now()
    coming = rota.of(patient.group, now).spans(now, now + timedelta(hours=12))
    return [contact for contact in patient.contacts.all() if contact.staff_id in coming]


def _without_doctors(contacts: list[Contact]) -> list[Contact]:
    return [contact for contact in contacts if contact.role != Contact.Role.DOCTOR] or contacts


def _expand(steps: Iterable[Step], contacts: Iterable[Contact], patient: Patient) -> Schedule:
    actions: list[Action] = []
    of_duty = [s for s in steps if s.whom == Step.Whom.ON_DUTY and s.channel != ChannelName.WEBHOOK]
    working = on_duty(patient, contacts) if of_duty else []
    reaching = [step for step in of_duty if any(_is_meant(each, step) for each in working)]
    for step in steps:
        recipients: Iterable[Contact | Webhook]
        if step.channel == ChannelName.WEBHOOK:
            recipients = patient.webhooks.all()
        else:
            among = working if reaching and step in of_duty else contacts
            recipients = [contact for contact in among if _is_meant(contact, step)]
        gap = CALL_GAP if step.whom == Step.Whom.IN_TURN else 0
        after = step.after_seconds
        for recipient in recipients:
            actions.append(Action(after, step.channel, recipient))
            after += gap
    in_order = sorted(dict.fromkeys(actions), key=lambda action: action.after)
    if not reaching:
        return Schedule(in_order, widens_after=0 if of_duty else None)
    first = min(reaching, key=lambda step: (step.channel != ChannelName.VOICE, step.after_seconds))
    return Schedule(in_order, tuple(working), first.after_seconds + CALL_GAP)


def _is_meant(contact: Contact, step: Step) -> bool:
    if step.channel not in contact.addresses:
        return False
    if step.whom == Step.Whom.CONTACT:
        return contact.pk == step.contact_id
    return step.role in ("", contact.role)
