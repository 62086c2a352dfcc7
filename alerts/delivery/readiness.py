"""Whether an alert could get out, and what to tell the operator and the family if not."""

from collections.abc import Callable, Collection, Iterator
from datetime import datetime, timedelta
from functools import cache, partial, reduce
from operator import or_

from django.conf import settings
from django.db.models import Exists, F, OuterRef, Q, QuerySet
from django.utils import timezone
from django.utils.text import Truncator

from alerts.channels import advice, twilio_api, twilio_errors, voice
from alerts.channels.base import Failure
from alerts.delivery import carriers, failing_calls, providers
from alerts.delivery.providers import MAIL, MODEM, PROVIDERS, PUSH, TWILIO, Evidence, Provider
from alerts.duty import gaps
from alerts.escalation import plans, schedule
from alerts.models import Alert, ChannelName, Contact, Delivery, Obstacle, Plan, Siren, Step
from alerts.models.contact import address_field
from alerts.sirens import status as sirens
from biosignals.seizure_types import TONIC_CLONIC
from core import sql
from detection.models import Cue
from patients import faults, liveness
from patients.models import Beat, Fault, Patient

NO_PUBLIC_URL = (
    "ICTAL_PUBLIC_URL is not set, so key presses in Twilio's calls cannot work, and messages carry "
    "no link that opens away from home. Calls still speak the alert, and statuses and replies to "
    "texts are polled."
)
#: The providers that can wake someone. An e-mail wakes nobody.
_WAKING = (TWILIO, PUSH, MODEM)
_KINDS = {
    TWILIO: Fault.Kind.TWILIO,
    MODEM: Fault.Kind.MODEM,
    PUSH: Fault.Kind.CHANNEL,
    MAIL: Fault.Kind.CHANNEL,
}
#: An emergency counts as undelivered once its messages have failed for this long.
_UNDELIVERED_AFTER = timedelta(seconds=15)
#: Work counts as stuck if the worker made a whole pass this long after it fell due.
_STUCK_AFTER = timedelta(seconds=15)
#: A text that arrived this shortly before a number's calls began to fail shows that it exists.
_RECENT_TEXT = timedelta(minutes=10)
_PLUS_ONE = Q(phone__startswith="+1")
_SWITCHES: dict[str, Q] = {
    ChannelName.SMS: Q(takes_texts=True),
    ChannelName.VOICE: Q(takes_calls=True),
}
_has_obstacles = sql.has_rows(Obstacle.objects.all())
_ANY_OLD_WORK = """
SELECT 1 FROM detection_cue WHERE handled_at IS NULL AND created_at < %(before)s
UNION ALL SELECT 1 FROM alerts_alert WHERE due_at < %(before)s LIMIT 1
"""


def warnings() -> list[str]:
    """What to say at start-up. It asks Twilio about the account, and needs no database."""
    if twilio_api.is_done_without():
        return []
    if not twilio_api.has_any_setting():
        return [f"{twilio_api.unset()} A siren, a modem and push messages work without Twilio."]
    account = twilio_api.probe()
    worrying = account.failure == Failure.ACCOUNT or account.detail == twilio_api.TRIAL
    found = [account.detail] if worrying else []
    return found + ([] if settings.ICTAL_PUBLIC_URL else [NO_PUBLIC_URL])


def known_warnings() -> list[str]:
    """The warnings for a page. This uses only what is stored, and does not ask Twilio."""
    needs_no_url = settings.ICTAL_PUBLIC_URL or not twilio_api.has_any_setting()
    found = [*_carrier_problems(), "" if needs_no_url else NO_PUBLIC_URL]
    return [warning for warning in found if warning]


def phone_problem() -> str:
    """Why no carrier can text or call anyone, or "" if one can."""
    problems = _carrier_problems()
    return " ".join(problems) if all(problems) else ""


def modem_problem() -> str:
    """What is wrong with the modem and what to do, or "" if nothing is, or there is none."""
    return providers.evidence(MODEM, timezone.now()).problem if MODEM.is_set_up else ""


def _carrier_problems() -> list[str]:
    found = [modem_problem()] if MODEM.is_set_up else []
    if not twilio_api.is_done_without():
        found.insert(0, twilio_api.unset() or providers.evidence(TWILIO, timezone.now()).problem)
    return found


def restrictions() -> list[twilio_errors.Explanation]:
    """What the Twilio account may not do, as far as its refusals have shown. Nobody is named."""
    found = [twilio_errors.NO_PROFILE] if failing_calls.account_lacks_profile() else []
    found += [_explain_restriction(each) for each in _restricted(bool(found))]
    return list(dict.fromkeys(found))


def check_provider(provider: Provider) -> None:
    """Probe a provider if a probe is due, it is set up, and some contact uses it."""
    due = provider.is_set_up and providers.is_probe_due(provider, timezone.now())
    if due and _users(provider).exists() and providers.probe(provider):
        check_faults()


check_twilio = partial(check_provider, TWILIO)


def check_faults() -> None:
    """Open and close the faults of sending, and beat if every channel that wakes was judged."""
    now = timezone.now()
    known = _evidence(now)
    unknown = [
        provider
        for provider, found in known.items()
        if not (found.proved or found.problem) and _users(provider).exists()
    ]
    no_profile = _has_obstacles() and failing_calls.account_lacks_profile()
    unconnected = failing_calls.never_connected()
    # This is built only if there is a fault to judge, since the check runs every few seconds.
    woken = cache(partial(_woken_patients, known, no_profile, unconnected))
    of_profile = list(_profile_findings(woken())) if no_profile else []
    findings = [*of_profile, *_restriction_findings(no_profile), *_provider_findings(known, woken)]
    findings += _unconnected_findings(unconnected, woken()) if unconnected else []
    # Where the account is at fault, another contact with a +1 number would be of no use.
    findings += _contact_findings(but={finding.patient_id for finding in of_profile})
    findings += [*_stuck_findings(), *_plan_findings(now), *gaps.findings(now)]
    # A fault is not closed merely because its provider has yet to be probed again.
    judged = set(Fault.SENDING_KINDS) - {_KINDS[provider] for provider in unknown}
    faults.reconcile(judged, sirens.amend(findings, now), now)
    # One carrier that is proved makes up for the other, such as a modem that is still starting.
    has_carrier = any(each in known and known[each].proved for each in (TWILIO, MODEM))
    if not set(unknown) & ({PUSH} if has_carrier else set(_WAKING)):
        liveness.beat(liveness.CHANNEL_CHECK)


def failures() -> list[str]:
    """Why the channels that are set up cannot get an alert out. No patient is named."""
    kinds = _kinds_that_cut_off_every_contact()
    found = []
    if Fault.Kind.TWILIO in kinds and twilio_api.has_any_setting():
        found.append("Twilio is not sending")
    if Fault.Kind.MODEM in kinds:
        found.append("the modem is not sending")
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


def _evidence(now: datetime) -> dict[Provider, Evidence]:
    known = {each: providers.evidence(each, now) for each in PROVIDERS if each.is_set_up}
    if (problem := twilio_api.unset()) and not twilio_api.is_done_without():
        known[TWILIO] = Evidence(problem=problem)
    return known


def _kinds_that_cut_off_every_contact() -> set[str]:
    """A siren makes such a fault less severe, but tells nobody of it, so it counts here too."""
    present = Fault.objects.filter(closed_at=None, clear_since=None, kind__in=_KINDS.values())
    has_siren = Exists(Siren.objects.filter(patient=OuterRef("patient")))
    unprotected = Fault.Severity.UNPROTECTED
    candidates = present.filter(Q(severity=unprotected) | Q(has_siren))
    rows, woken = list(candidates.values_list("kind", "severity", "patient")), set()
    if any(severity != unprotected for _, severity, _ in rows):
        refusals = failing_calls.account_lacks_profile(), failing_calls.never_connected()
        woken = _woken_patients(_evidence(timezone.now()), *refusals)
    return {kind for kind, severity, pk in rows if severity == unprotected or pk not in woken}


def _has_undelivered_emergency(now: datetime) -> bool:
    to_people = Delivery.objects.filter(alert=OuterRef("pk"), contact__isnull=False)
    failed = to_people.filter(
        status=Delivery.Status.FAILED, created_at__lt=now - _UNDELIVERED_AFTER
    )
    # A call that rang out was delivered, though it is recorded as failed.
    rang = Q(channel=ChannelName.VOICE) & ~Q(detail=voice.NOT_CONNECTED)
    got_out = to_people.filter(rang | ~Q(status=Delivery.Status.FAILED), sent_at__isnull=False)
    calling = Alert.objects.filter(
        due_at__isnull=False, state=Alert.State.ESCALATING, kind__in=Alert.EMERGENCIES, drill=False
    )
    return calling.filter(Exists(failed), ~Exists(got_out)).exists()


def _provider_findings(
    known: dict[Provider, Evidence], woken: Callable[[], set[int]]
) -> Iterator[faults.Finding]:
    for provider, found in known.items():
        source = "" if provider is TWILIO else provider.name
        for patient_id, detail in _affected(provider, found).items():
            severity, since = _severity(patient_id, woken()), found.away_since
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
                f"{failed.get_channel_display()} to {_name(contact)} keeps failing. "
                f"{failed.detail} {advice.explain(failed).cure} Send them a test."
            )
    return details


def _woken_patients(
    known: dict[Provider, Evidence], no_profile: bool, unconnected: dict[int, datetime]
) -> set[int]:
    """The patients with a contact whom a call, a text or a push message still reaches."""
    # A number that no call connects to may not exist, so its texts count only if they arrive.
    delivered = Delivery.objects.filter(
        channel=ChannelName.SMS,
        address=F("contact__phone"),
        status__in=[Delivery.Status.DELIVERED, Delivery.Status.ACKNOWLEDGED],
    )
    doubtful = [
        pk
        for pk, since in unconnected.items()
        if not delivered.filter(contact=pk, created_at__gte=since - _RECENT_TEXT).exists()
    ]
    closed: dict[str, Q] = {
        ChannelName.VOICE: Q(pk__in=unconnected),
        ChannelName.SMS: Q(pk__in=doubtful),
    }
    woken = Q(pk__in=[])
    for provider in _WAKING:
        if (found := known.get(provider)) and not found.problem:
            for channel in provider.channels:
                field = address_field(channel)
                failing = [each.address for each in found.failing if each.channel == channel]
                shut = Q(**{f"{field}__in": failing}) | closed.get(channel, Q())
                shut |= _shut_to_twilio(channel, no_profile) if provider is TWILIO else Q()
                woken |= _reaches(channel) & ~shut
    return set(Contact.objects.filter(woken).values_list("patient", flat=True))


def _shut_to_twilio(channel: str, no_profile: bool) -> Q:
    """The contacts whom Twilio refuses, besides those with an obstacle."""
    shut = _PLUS_ONE if no_profile and channel == ChannelName.VOICE else Q()
    return shut | carriers.twilio_refuses(channel) if MODEM.is_set_up else shut


def _severity(patient_id: int, woken: set[int]) -> str:
    return Fault.Severity.DEGRADED if patient_id in woken else Fault.Severity.UNPROTECTED


def _name(contact: Contact) -> str:
    """A name that leaves room in a fault's 300 characters for what to do."""
    return Truncator(contact.name).chars(30)


def _profile_findings(woken: set[int]) -> Iterator[faults.Finding]:
    """Every patient with a +1 number to call, whether or not that one has been tried yet."""
    happened, cure = twilio_errors.NO_PROFILE
    detail = f"{happened} (error {twilio_errors.CALL_BLOCKED}) {cure} Send a test once it is fixed."
    called = Contact.objects.filter(_PLUS_ONE, _takes(ChannelName.VOICE))
    for patient_id in set(called.values_list("patient", flat=True)):
        severity = _severity(patient_id, woken)
        yield faults.Finding(patient_id, Fault.Kind.TWILIO, detail, severity, "profile")


def _unconnected_findings(contact_ids: Collection[int], woken: set[int]) -> list[faults.Finding]:
    of_modem = " The modem's calls need credit, and 2G or VoLTE." if MODEM.is_set_up else ""
    return [
        faults.Finding(
            contact.patient_id,
            Fault.Kind.NO_CONTACT,
            f"Calls to {_name(contact)} fail before their phone rings. Check the number on the "
            "Set-up page, and that their phone is in service and does not block Ictal's number."
            f"{of_modem} Then send them a test.",
            _severity(contact.patient_id, woken),
            f"calls:{contact.pk}",
        )
        for contact in Contact.objects.filter(pk__in=contact_ids)
    ]


def _restriction_findings(no_profile: bool) -> Iterator[faults.Finding]:
    for obstacle in _restricted(no_profile) if _has_obstacles() else ():
        contact, cure = obstacle.contact, _explain_restriction(obstacle).cure
        detail = f"Twilio refuses to reach {_name(contact)}. {obstacle} {cure}"
        detail += " A test that gets through clears this."
        yield faults.Finding(contact.patient_id, Fault.Kind.TWILIO, detail)


def _restricted(no_profile: bool) -> list[Obstacle]:
    """The standing obstacles that the account causes, but for those of a missing profile."""
    found = Obstacle.objects.filter(error_code__in=twilio_errors.RESTRICTIONS)
    if no_profile:
        found = found.exclude(error_code=twilio_errors.CALL_BLOCKED, address__startswith="+1")
    found = found.select_related("contact").order_by("pk")
    return [each for each in found if each.contact.addresses.get(each.channel) == each.address]


def _explain_restriction(obstacle: Obstacle) -> twilio_errors.Explanation:
    return twilio_errors.RESTRICTIONS[obstacle.error_code or 0]


def _contact_findings(but: set[int]) -> Iterator[faults.Finding]:
    channels = TWILIO.channels + (PUSH.channels if PUSH.is_set_up else ())
    patients, has_any = _without_contact(channels)
    for patient_id in set(patients.values_list("pk", flat=True)) - but if has_any() else ():
        detail = (
            "There is no contact whom an alert could reach and wake. "
            "Add one who takes calls, texts or push messages."
        )
        yield faults.Finding(patient_id, Fault.Kind.NO_CONTACT, detail, Fault.Severity.UNPROTECTED)


@cache
def _without_contact(channels: tuple[str, ...]) -> tuple[QuerySet[Patient], Callable[[], bool]]:
    """The patients with no contact on these channels, and a quick test for any such patient."""
    contacts = Contact.objects.filter(reduce(or_, map(_reaches, channels)), patient=OuterRef("pk"))
    patients = Patient.objects.filter(~Exists(contacts), diary_only=False)
    return patients, sql.has_rows(patients)


def _plan_findings(now: datetime) -> Iterator[faults.Finding]:
    """The patients whose plan for a convulsion at this moment would only send e-mail."""
    waking = Step.objects.filter(plan=OuterRef("pk"), channel__in=TWILIO.channels + PUSH.channels)
    doubtful = Plan.objects.filter(~Exists(waking))
    concerned = Q(pk__in=doubtful.values("patient")) | Q(group__in=doubtful.values("group"))
    for patient in Patient.objects.filter(concerned):
        plan = plans.choose(patient, TONIC_CLONIC, now)
        reached = schedule.of_plan(plan, patient).contact_channels if plan else set()
        if {channel for _, channel in reached} == {ChannelName.EMAIL}:
            detail = f"The plan {plan} sends only e-mail, which wakes nobody. Add a call to it."
            yield faults.Finding(
                patient.pk, Fault.Kind.NO_CONTACT, detail, Fault.Severity.UNPROTECTED, "plan"
            )


def _stuck_findings() -> Iterator[faults.Finding]:
    """The patients with a cue or a step that keeps failing, although rehearsals succeed."""
    if not sql.run(_ANY_OLD_WORK, {"before": timezone.now() - _STUCK_AFTER}):
        return
    if not (passed := Beat.objects.filter(name=liveness.ALERTING).first()):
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
            patient_id, Fault.Kind.NO_CONTACT, detail, Fault.Severity.UNPROTECTED, sirens.STUCK
        )


def _users(provider: Provider) -> QuerySet[Contact]:
    return Contact.objects.filter(reduce(or_, map(_takes, provider.channels)))


def _takes(channel: str) -> Q:
    """`channel in contact.addresses`, as a query: every patient is checked every few seconds."""
    return ~Q(**{address_field(channel): ""}) & _SWITCHES.get(channel, Q())


def _reaches(channel: str) -> Q:
    address = OuterRef(address_field(channel))
    blocked = Obstacle.objects.filter(contact=OuterRef("pk"), channel=channel, address=address)
    return _takes(channel) & ~Q(Exists(blocked))
