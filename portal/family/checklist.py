"""What is still missing before a patient's first night."""

from dataclasses import dataclass

from django.conf import settings
from django.utils import timezone
from django.utils.text import get_text_list

from alerts.delivery import providers, readiness
from alerts.escalation import schedule
from alerts.models import ChannelName, Contact, Plan
from alerts.sirens import status as sirens
from biosignals.seizure_types import CONVULSIVE, TONIC_CLONIC
from patients import protection
from patients.models import Patient
from patients.protection import State
from portal.history import duration

_WAKING = (ChannelName.VOICE, ChannelName.NTFY)
#: The first call or push must come this soon, grace included. That leaves time to wake and get
#: there before a seizure has lasted the 5 minutes at which rescue medicine is usually due.
WAKE_WITHIN_SECONDS = 120
_BY_PHONE = (ChannelName.SMS, ChannelName.VOICE)


@dataclass(frozen=True)
class ChecklistItem:
    """One thing to set up. Until it is done, ``advice`` and a link to ``route`` are shown."""

    #: What it is about: "device", "people", "test" or "server". The guide's steps follow these.
    part: str
    title: str
    done: bool
    advice: str
    route: str = ""
    needed: bool = True
    #: The id of the part of the Set-up page where it is done, if it has no page of its own.
    anchor: str = ""
    #: The route of the server's settings with which an administrator can do it.
    setting: str = ""


def of(patient: Patient, contacts: list[Contact], plans: list[Plan]) -> list[ChecklistItem]:
    """Build the checklist. Prefetch the contacts' obstacles and the plans' ``preview.RELATED``."""
    status = protection.status_of(patient)
    reachable = [contact for contact in contacts if _open_channels(contact)]
    untested = [contact.name for contact in contacts if not contact.confirmed_at]
    # A siren sounds at once for every alert, whatever the plans say.
    siren = sirens.working(patient)
    asleep = "" if siren else _why_nobody_wakes(patient, contacts, plans)
    problem = _why_nothing_is_sent(contacts, siren)
    return [
        ChecklistItem(
            "device",
            "A worn device is sending, with no fault",
            status.state == State.PROTECTED,
            status.reason,
            "family-now",
        ),
        ChecklistItem(
            "people",
            "Someone can be reached",
            bool(reachable) or siren,
            "Add a contact with a phone number or a push topic, or add a siren and test it.",
            "family-contact",
        ),
        ChecklistItem(
            "people",
            "Someone is woken at night",
            not asleep,
            asleep,
        ),
        ChecklistItem(
            "people",
            "The server can send",
            not problem,
            problem,
            setting="server",
        ),
        ChecklistItem(
            "test",
            "Every contact has answered a test",
            (bool(contacts) or siren) and not untested,
            f"Send a test to {get_text_list(list(untested), 'and') or 'each contact'}, "
            "with their phone set as it is at night.",
        ),
        ChecklistItem(
            "test",
            "Should losing the device at night ring a phone?",
            patient.night_call_chosen or patient.call_when_lost_at_night,
            "Answer yes or no.",
            anchor="night",
        ),
        ChecklistItem(
            "server",
            "An outside heartbeat monitor",
            bool(settings.ICTAL_HEARTBEAT_URL),
            "In a power cut, Ictal can tell nobody until it is back.",
            setting="server-heartbeat",
        ),
        ChecklistItem(
            "people",
            "A second contact",
            len(reachable) > 1,
            "For when the first does not wake.",
            "family-contact",
            needed=False,
        ),
        ChecklistItem(
            "people",
            "A rescue plan",
            bool(patient.rescue_plan.strip()),
            "Whoever answers an alert sees it.",
            "family-care",
            needed=False,
        ),
        ChecklistItem(
            "people",
            "A time zone",
            patient.time_zone != "UTC",
            "It is still UTC, so the night and the times in alerts may be hours out.",
            "family-care",
            needed=False,
        ),
    ]


def _why_nothing_is_sent(contacts: list[Contact], siren: bool) -> str:
    """What keeps the server from using a channel on which these contacts rely, or ""."""
    used = {channel for contact in contacts for channel in contact.addresses}
    by_phone = readiness.phone_problem()
    if not (contacts or siren or settings.ICTAL_NTFY_URL):
        return by_phone and "It has no way yet: a siren, push messages, a modem or Twilio."
    problems = [by_phone] if used & set(_BY_PHONE) else []
    if ChannelName.NTFY in used:
        problems.append(providers.problem_of(ChannelName.NTFY, timezone.now()))
    return " ".join(filter(None, problems))


def _open_channels(contact: Contact) -> set[str]:
    servers = {ChannelName.NTFY: settings.ICTAL_NTFY_URL, ChannelName.EMAIL: settings.EMAIL_HOST}
    closed = {each.channel for each in contact.standing_obstacles}
    return contact.addresses.keys() - closed - {name for name, url in servers.items() if not url}


def _why_nobody_wakes(patient: Patient, contacts: list[Contact], plans: list[Plan]) -> str:
    """Why some plan that can be chosen at night would wake nobody in time, or "" if all would."""
    loud = {(c, channel) for c in contacts for channel in _open_channels(c) if channel in _WAKING}
    if not loud:
        return "A text does not wake a sleeper. Add a siren, or someone who gets a call or a push."
    schedules = {p: schedule.of_plan(p, patient) for p in plans if p.when != Plan.When.DAY}
    # A plan that reaches nobody is passed over. With none left, the calls begin at once.
    usable = [plan for plan, each in schedules.items() if each.reaches_a_person]
    problems = []
    for plan in usable:
        if any(_overrides(other, plan) for other in usable):
            continue
        waking = [each.after for each in schedules[plan].actions if (each.to, each.channel) in loud]
        if not waking:
            problems.append(
                f"A text does not wake a sleeper, and the plan “{plan}” has no call or push that "
                "can reach anyone."
            )
        elif (wait := plan.grace_seconds + min(waking)) > WAKE_WITHIN_SECONDS:
            grace = f", with its {plan.grace_seconds} s to cancel" if plan.grace_seconds else ""
            problems.append(
                f"In the plan “{plan}”, the first call or push comes after {duration(wait)}{grace}."
                f" It must come within {WAKE_WITHIN_SECONDS // 60} minutes."
            )
    return " ".join(problems)


def _overrides(other: Plan, plan: Plan) -> bool:
    """Whether, at night, `other` is chosen in every case that `plan` fits.

    A plan for one place or type never overrides a general one, since the location may be unknown
    and a call for help has no type.
    """
    same_place = (other.where, other.place_id) == (plan.where, plan.place_id)
    covers_type = other.seizure_type == plan.seizure_type or (
        other.seizure_type == TONIC_CLONIC and plan.seizure_type in CONVULSIVE
    )
    return same_place and covers_type and _precedence(other) > _precedence(plan)


def _precedence(plan: Plan) -> tuple[bool, bool, int]:
    return plan.when == Plan.When.NIGHT, not plan.group_id, plan.pk
