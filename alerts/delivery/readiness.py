"""Whether an alert could get out, and what to tell the operator and the family if not."""

from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from functools import cache, partial, reduce
from operator import or_

from django.conf import settings
from django.db.models import Exists, OuterRef, Q, QuerySet
from django.utils import timezone

from alerts.channels import twilio_api
from alerts.channels.base import Failure
from alerts.delivery import providers
from alerts.delivery.providers import MAIL, PROVIDERS, PUSH, TWILIO, Evidence, Provider
from alerts.escalation import plans, schedule
from alerts.models import Alert, ChannelName, Contact, Delivery, Obstacle, Plan, Step
from biosignals.seizure_types import TONIC_CLONIC
from core import sql
from detection.models import Cue
from patients import faults, liveness
from patients.models import Beat, Fault, Patient

NO_PUBLIC_URL = (
    "ICTAL_PUBLIC_URL is not set, so key presses in calls cannot work and messages carry no link. "
    "Calls still speak the alert, and statuses and replies to texts are polled."
)
#: The providers that can wake someone. An e-mail wakes nobody.
_WAKING = (TWILIO, PUSH)
_KINDS = {TWILIO: Fault.Kind.TWILIO, PUSH: Fault.Kind.CHANNEL, MAIL: Fault.Kind.CHANNEL}
#: An emergency counts as undelivered once its messages have failed for this long.
_UNDELIVERED_AFTER = timedelta(seconds=15)
#: Work counts as stuck if the worker made a whole pass this long after it fell due.
_STUCK_AFTER = timedelta(seconds=15)
_ADDRESS_FIELDS: dict[str, str] = {ChannelName.NTFY: "ntfy_topic", ChannelName.EMAIL: "email"}
_SWITCHES: dict[str, Q] = {
    ChannelName.SMS: Q(takes_texts=True),
    ChannelName.VOICE: Q(takes_calls=True),
}
_has_obstacles = sql.has_rows(Obstacle.objects.all())
_has_open_work = sql.has_rows(
    Cue.objects.filter(handled_at=None), Alert.objects.filter(due_at__isnull=False)
)


def warnings() -> list[str]:
    """What to say at start-up. It asks Twilio about the account, and needs no database."""
    account = twilio_api.probe()
    worrying = account.failure == Failure.ACCOUNT or account.detail == twilio_api.TRIAL
    found = [account.detail] if worrying else []
    return found + ([] if settings.ICTAL_PUBLIC_URL else [NO_PUBLIC_URL])


def known_warnings() -> list[str]:
    """The warnings for a page. This uses only what is stored, and does not ask Twilio."""
    found = [twilio_problem(), "" if settings.ICTAL_PUBLIC_URL else NO_PUBLIC_URL]
    return [warning for warning in found if warning]


def twilio_problem() -> str:
    """Why Twilio cannot send to anyone, or "" if it can."""
    return twilio_api.unset() or providers.evidence(TWILIO, timezone.now()).problem


def check_provider(provider: Provider) -> None:
    """Probe a provider if a probe is due, it is set up, and some contact uses it."""
    due = provider.is_set_up and providers.is_probe_due(provider, timezone.now())
    if due and _users(provider).exists() and providers.probe(provider):
        check_faults()


check_twilio = partial(check_provider, TWILIO)


def check_faults() -> None:
    """Open and close the faults of sending, and beat if every channel that wakes was judged."""
    now = timezone.now()
    known = {each: providers.evidence(each, now) for each in PROVIDERS if each.is_set_up}
    if problem := twilio_api.unset():
        known[TWILIO] = Evidence(problem=problem)
    unknown = [
        provider
        for provider, found in known.items()
        if not (found.proved or found.problem) and _users(provider).exists()
    ]
    findings = [*_restrictions(), *_provider_findings(known), *_contact_findings()]
    findings += [*_stuck_findings(), *_plan_findings(now)]
    # A fault is not closed merely because its provider has yet to be probed again.
    judged = set(Fault.SENDING_KINDS) - {_KINDS[provider] for provider in unknown}
    faults.reconcile(judged, findings, now)
    if not set(unknown) & set(_WAKING):
        liveness.beat(liveness.CHANNEL_CHECK)


def failures() -> list[str]:
    """Why the channels that are set up cannot get an alert out. No patient is named."""
    serious = Fault.objects.filter(
        closed_at=None, clear_since=None, severity=Fault.Severity.UNPROTECTED
    )
    kinds = set(serious.filter(kind__in=_KINDS.values()).values_list("kind", flat=True).order_by())
    found = []
    if Fault.Kind.TWILIO in kinds and any(getattr(settings, name) for name in TWILIO.required):
        found.append("Twilio is not sending")
    if Fault.Kind.CHANNEL in kinds:
        found.append("push or e-mail is not sending")
    channels = [channel for each in _WAKING if each.is_set_up for channel in each.channels]
    if channels and Obstacle.objects.exists() and not found:
        takers = Contact.objects.filter(reduce(or_, map(_takes, channels)))
        if takers.exists() and not takers.filter(reduce(or_, map(_reaches, channels))).exists():
            found.append("every contact's address is refused")
    if _has_undelivered_emergency(timezone.now()):
        found.append("an alert has reached nobody")
    return found


def _has_undelivered_emergency(now: datetime) -> bool:
    to_people = Delivery.objects.filter(alert=OuterRef("pk"), contact__isnull=False)
    failed = to_people.filter(
        status=Delivery.Status.FAILED, created_at__lt=now - _UNDELIVERED_AFTER
    )
    # A call that rang out was delivered, though it is recorded as failed.
    got_out = to_people.filter(
        Q(channel=ChannelName.VOICE) | ~Q(status=Delivery.Status.FAILED), sent_at__isnull=False
    )
    calling = Alert.objects.filter(
        due_at__isnull=False, state=Alert.State.ESCALATING, kind__in=Alert.EMERGENCIES, drill=False
    )
    return calling.filter(Exists(failed), ~Exists(got_out)).exists()


def _provider_findings(known: dict[Provider, Evidence]) -> Iterator[faults.Finding]:
    affected = {provider: _affected(provider, found) for provider, found in known.items()}
    if not any(affected.values()):
        return
    woken = set(Contact.objects.filter(_can_be_woken(known)).values_list("patient", flat=True))
    for provider, details in affected.items():
        source = "" if provider is TWILIO else provider.name
        for patient_id, detail in details.items():
            severity = (
                Fault.Severity.DEGRADED if patient_id in woken else Fault.Severity.UNPROTECTED
            )
            since = known[provider].away_since
            yield faults.Finding(patient_id, _KINDS[provider], detail, severity, source, since)


def _affected(provider: Provider, found: Evidence) -> dict[int, str]:
    """The patients whose contacts a provider fails, each with the reason."""
    if found.problem:
        return dict.fromkeys(_users(provider).values_list("patient", flat=True), found.problem)
    details = {}
    contacts = Contact.objects.in_bulk([each.contact_id for each in found.failing])
    for failed in found.failing:
        contact = contacts.get(failed.contact_id)
        if contact and contact.addresses.get(failed.channel) == failed.address:
            details[contact.patient_id] = (
                f"{failed.get_channel_display()} to {contact} keeps failing. {failed.detail} "
                "Send them a test."
            )
    return details


def _can_be_woken(known: dict[Provider, Evidence]) -> Q:
    woken = Q(pk__in=[])
    for provider in _WAKING:
        if (found := known.get(provider)) and not found.problem:
            for channel in provider.channels:
                field = _ADDRESS_FIELDS.get(channel, "phone")
                failing = [each.address for each in found.failing if each.channel == channel]
                woken |= _reaches(channel) & ~Q(**{f"{field}__in": failing})
    return woken


def _restrictions() -> Iterator[faults.Finding]:
    if not _has_obstacles():
        return
    restricted = Obstacle.objects.filter(error_code__in=twilio_api.RESTRICTIONS)
    for obstacle in restricted.select_related("contact").order_by("pk"):
        contact = obstacle.contact
        if contact.addresses.get(obstacle.channel) == obstacle.address:
            detail = f"Twilio refuses to reach {contact}. {obstacle}"
            yield faults.Finding(contact.patient_id, Fault.Kind.TWILIO, detail)


def _contact_findings() -> Iterator[faults.Finding]:
    channels = TWILIO.channels + (PUSH.channels if PUSH.is_set_up else ())
    patients, has_any = _without_contact(channels)
    for patient_id in patients.values_list("pk", flat=True) if has_any() else ():
        detail = (
            "There is no contact whom an alert could reach and wake. "
            "Add one who takes calls, texts or push messages."
        )
        yield faults.Finding(patient_id, Fault.Kind.NO_CONTACT, detail, Fault.Severity.UNPROTECTED)


@cache
def _without_contact(channels: tuple[str, ...]) -> tuple[QuerySet[Patient], Callable[[], bool]]:
    """The patients with no contact on these channels, and a quick test for any such patient."""
    contacts = Contact.objects.filter(reduce(or_, map(_reaches, channels)), patient=OuterRef("pk"))
    patients = Patient.objects.filter(~Exists(contacts))
    return patients, sql.has_rows(patients)


def _plan_findings(now: datetime) -> Iterator[faults.Finding]:
    """The patients whose plan for a convulsion at this moment would only send e-mail."""
    waking = Step.objects.filter(plan=OuterRef("pk"), channel__in=TWILIO.channels + PUSH.channels)
    doubtful = Plan.objects.filter(~Exists(waking)).values("patient")
    for patient in Patient.objects.filter(pk__in=doubtful):
        plan = plans.choose(patient, TONIC_CLONIC, now)
        if plan and {to for _, to in schedule.of_plan(plan).contact_channels} == {
            ChannelName.EMAIL
        }:
            detail = f"The plan {plan} sends only e-mail, which wakes nobody. Add a call to it."
            yield faults.Finding(
                patient.pk, Fault.Kind.NO_CONTACT, detail, Fault.Severity.UNPROTECTED, "plan"
            )


def _stuck_findings() -> Iterator[faults.Finding]:
    """The patients with a cue or a step that keeps failing, although rehearsals succeed."""
    if not _has_open_work() or not (passed := Beat.objects.filter(name=liveness.ALERTING).first()):
        return
    before = min(passed.at, timezone.now()) - _STUCK_AFTER
    cues = Cue.objects.filter(handled_at=None, created_at__lt=before).order_by()
    steps = Alert.objects.filter(due_at__lt=before).order_by()
    detail = (
        "An alert is stuck in the server, so no contact is being called. "
        "Check on them now, and have whoever runs the server read its log."
    )
    for (patient_id,) in cues.values_list("episode__patient").union(steps.values_list("patient")):
        yield faults.Finding(
            patient_id, Fault.Kind.NO_CONTACT, detail, Fault.Severity.UNPROTECTED, "stuck"
        )


def _users(provider: Provider) -> QuerySet[Contact]:
    return Contact.objects.filter(reduce(or_, map(_takes, provider.channels)))


def _takes(channel: str) -> Q:
    """`channel in contact.addresses`, as a query: every patient is checked every few seconds."""
    return ~Q(**{_ADDRESS_FIELDS.get(channel, "phone"): ""}) & _SWITCHES.get(channel, Q())


def _reaches(channel: str) -> Q:
    address = OuterRef(_ADDRESS_FIELDS.get(channel, "phone"))
    blocked = Obstacle.objects.filter(contact=OuterRef("pk"), channel=channel, address=address)
    return _takes(channel) & ~Q(Exists(blocked))
