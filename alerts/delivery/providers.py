"""The outside services that carry messages, and the evidence that each of them works.

A probe that is answered, or a message that is accepted, is proof for a short time. Nothing here
presumes that a provider works: it is proved, or failing, or not yet known.
"""

import hashlib
import threading
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta

from django.conf import settings
from django.db.models import Exists, OuterRef, Q, QuerySet
from django.utils import timezone

from alerts.channels import advice, email, ntfy, twilio_api
from alerts.channels.base import TIMEOUT, Failure, Outcome
from alerts.models import Carrier, ChannelName, Delivery, ProviderState
from alerts.models.delivery import KEEPS_FAILING
from alerts.modem import rows as modem
from core import sql

#: Proof outlasts the next probe by this long, so that a short interruption raises no fault.
_GRACE = timedelta(seconds=35)
#: Even without earlier proof, as at the start, one failed probe is not enough for a fault.
_FAILED_PROBES = 2
#: A message that kept failing counts for this long after its last attempt.
_FAILURE_COUNTS = timedelta(minutes=10)
_any_kept_failing = sql.has_rows(Delivery.objects.filter(KEEPS_FAILING))


@dataclass(frozen=True)
class Provider:
    """One outside service, and how to ask it whether it is there without sending anything."""

    name: str
    #: What a sentence for the family calls it, and what they can do when it is away.
    title: str
    advice: str
    channels: tuple[str, ...]
    #: The names of the settings that it needs, and of those that it may have besides.
    required: tuple[str, ...]
    optional: tuple[str, ...]
    probe: Callable[[], Outcome]
    probe_every: timedelta = timedelta(seconds=15)
    failed_probes: int = _FAILED_PROBES

    @property
    def is_set_up(self) -> bool:
        return all(getattr(settings, name) for name in self.required)

    @property
    def fingerprint(self) -> str:
        """A digest of its settings. What was learned under other settings no longer counts."""
        values = [getattr(settings, name) for name in self.required + self.optional]
        return hashlib.sha256(repr(values).encode()).hexdigest()[:16]

    @property
    def proof_lasts(self) -> timedelta:
        return self.probe_every + _GRACE


TWILIO = Provider(
    "twilio",
    "Twilio",
    "Check the server's internet connection, and status.twilio.com.",
    (ChannelName.SMS, ChannelName.VOICE),
    twilio_api.SETTINGS,
    ("TWILIO_BASE_URL",),
    twilio_api.probe,
)
PUSH = Provider(
    "ntfy",
    "the push server",
    "Check the server's network, and the ntfy server.",
    (ChannelName.NTFY,),
    ("ICTAL_NTFY_URL",),
    ("ICTAL_NTFY_TOKEN",),
    ntfy.probe,
)
MAIL = Provider(
    "email",
    "the mail server",
    "Check the server's network, and ICTAL_EMAIL_URL.",
    (ChannelName.EMAIL,),
    ("EMAIL_HOST",),
    ("EMAIL_PORT",),
    email.probe,
    # Mail servers limit how often a client may connect.
    timedelta(seconds=45),
)
MODEM = Provider(
    "modem",
    "the modem",
    "Check its signal, and its SIM card's credit.",
    TWILIO.channels,
    ("ICTAL_MODEM",),
    (),
    modem.probe,
    timedelta(seconds=4),
    # After a power cut, a modem needs half a minute to find its network.
    failed_probes=8,
)
PROVIDERS = (TWILIO, PUSH, MAIL, MODEM)
_BY_CHANNEL = {channel: each for each in (TWILIO, PUSH, MAIL) for channel in each.channels}


@dataclass(frozen=True)
class Evidence:
    """What is known of one provider now. With no proof and no problem, nothing is known yet."""

    proved: bool = False
    #: Why it carries nobody's messages, and what to do about it.
    problem: str = ""
    #: The latest attempt of each message that keeps failing, perhaps for one contact only.
    failing: tuple[Delivery, ...] = ()
    #: When a provider that is away was last seen to work.
    away_since: datetime | None = None


def evidence(provider: Provider, now: datetime) -> Evidence:
    state = _state(provider)
    if state.failed_probes and state.probe_refused:
        return Evidence(problem=_with_cure(provider, state.probe_failure))
    if _is_away(provider, state):
        last_proof = max(filter(None, (state.answered_at, state.carried_at)), default=None)
        # An old proof only shows that nobody has needed the provider since.
        since = last_proof if last_proof and now - last_proof < _FAILURE_COUNTS else None
        if provider is MODEM:
            return Evidence(problem=_with_cure(provider, state.probe_failure), away_since=since)
        return Evidence(problem=f"{state.probe_failure} {provider.advice}", away_since=since)
    if state.refusal:
        return Evidence(
            problem=f"{_with_cure(provider, state.refusal)} Once that is fixed, send a test."
        )
    failing = _failing_messages(provider, state, now)
    if failing and not _carried_since_first_attempt(state, failing[-1]):
        detail = f"Messages through {provider.title} keep failing. {failing[-1].detail}"
        return Evidence(problem=f"{detail} {provider.advice}", failing=failing)
    return Evidence(_is_proved(provider, state, now), failing=failing)


def problem_of(channel: str, now: datetime) -> str:
    """Why a channel is known to carry nobody's messages, or ""."""
    provider = _BY_CHANNEL.get(channel)
    return evidence(provider, now).problem if provider and provider.is_set_up else ""


def is_in_doubt(provider: Provider, now: datetime) -> bool:
    """Whether its latest probe or request failed, which is too little for a fault."""
    return bool(_state(provider).failed_probes or evidence(provider, now).problem)


def refusal_of(provider: Provider) -> str:
    return _state(provider).refusal


def is_probe_due(provider: Provider, now: datetime) -> bool:
    """After a failure a probe is always due, so that a recovery is seen at once."""
    state = _state(provider)
    if state.failed_probes or state.probed_at is None:
        return True
    return abs(now - state.probed_at) >= provider.probe_every


def probe(provider: Provider) -> bool:
    """Probe a provider and record the result. Returns whether that changed what is known of it."""
    # The modem's probe only reads a row, for which a thread would need a connection of its own.
    outcome = provider.probe() if provider is MODEM else _within_timeout(provider)
    now, state = timezone.now(), _state(provider)
    before = evidence(provider, now)
    changes: dict[str, object] = {"probed_at": now}
    if outcome.failure:
        changes |= {
            "failed_probes": state.failed_probes + 1,
            "probe_failure": outcome.detail[:300],
            "probe_refused": outcome.failure != Failure.TEMPORARY,
        }
    else:
        changes |= {"failed_probes": 0, "answered_at": now}
        # Trouble that the probes saw too, and that is over, explains the messages that failed.
        if state.failed_probes >= _FAILED_PROBES:
            changes["recovered_at"] = now
        # A probe that fetched the account disproves a refusal of its credentials.
        was_the_login = "401" in state.refusal and not outcome.code and provider is TWILIO
        if was_the_login or (state.failed_probes and state.probe_refused):
            changes["refusal"] = ""
    _update(provider, **changes)
    return evidence(provider, now) != before


def note_carried(channel: str, carrier: str, now: datetime) -> None:
    """Record that a provider has accepted a message. A modem dials even with no credit."""
    provider = _of(channel, carrier)
    if provider and not (provider is MODEM and channel == ChannelName.VOICE):
        _update(provider, carried_at=now, refusal="", failed_probes=0)


def note_refusal(delivery: Delivery, detail: str) -> None:
    """Record that a provider refuses the whole account, which its probe may not show."""
    if (provider := _of(delivery.channel, delivery.carrier)) and provider.is_set_up:
        _update(provider, refusal=detail[:300])


def note_doubt(provider: Provider, detail: str) -> None:
    """Count a request that failed as a failed probe, which the next good probe clears."""
    if not _state(provider).failed_probes:
        _update(provider, failed_probes=1, probe_failure=detail[:300], probe_refused=False)


def _of(channel: str, carrier: str) -> Provider | None:
    return MODEM if carrier == Carrier.MODEM else _BY_CHANNEL.get(channel)


def _with_cure(provider: Provider, refusal: str) -> str:
    # The other providers' refusals already say what to do.
    if provider not in (TWILIO, MODEM):
        return refusal
    return f"{refusal} {advice.explain_detail(ChannelName.SMS, refusal).cure}"


def _state(provider: Provider) -> ProviderState:
    return _rows(provider).first() or ProviderState(name=provider.name)


def _rows(provider: Provider) -> QuerySet[ProviderState]:
    # A row that was carried over from an earlier release has no fingerprint.
    known = ["", provider.fingerprint]
    return ProviderState.objects.filter(name=provider.name, fingerprint__in=known)


def _update(provider: Provider, **changes: object) -> None:
    if not _rows(provider).update(fingerprint=provider.fingerprint, **changes):
        ProviderState(name=provider.name, fingerprint=provider.fingerprint, **changes).replace()


def _is_proved(provider: Provider, state: ProviderState, at: datetime) -> bool:
    proofs = [proof for proof in (state.answered_at, state.carried_at) if proof]
    return any(abs(at - proof) < provider.proof_lasts for proof in proofs)


def _is_away(provider: Provider, state: ProviderState) -> bool:
    """Whether its probes went on failing until its last proof had run out."""
    if state.failed_probes < provider.failed_probes or state.probed_at is None:
        return False
    return not _is_proved(provider, state, state.probed_at)


def _failing_messages(
    provider: Provider, state: ProviderState, now: datetime
) -> tuple[Delivery, ...]:
    if not _any_kept_failing():
        return ()
    since = now - _FAILURE_COUNTS
    if state.recovered_at and state.recovered_at <= now:
        since = max(since, state.recovered_at)
    by_modem = Q(carrier=Carrier.MODEM)
    own = by_modem if provider is MODEM else ~by_modem & Q(channel__in=provider.channels)
    failed = Delivery.objects.filter(KEEPS_FAILING, own, attempted_at__range=(since, now))
    got_through = Delivery.objects.filter(
        contact=OuterRef("contact"),
        channel=OuterRef("channel"),
        sent_at__gte=OuterRef("attempted_at"),
    )
    latest = failed.filter(~Exists(got_through), contact__isnull=False).order_by("pk")
    return tuple({(each.contact_id, each.channel): each for each in latest}.values())


def _carried_since_first_attempt(state: ProviderState, failed: Delivery) -> bool:
    """Whether other messages have got through while this one was failing."""
    attempts = Delivery.objects.filter(
        alert=failed.alert_id, contact=failed.contact_id, channel=failed.channel, pk__lte=failed.pk
    )
    first = attempts.filter(attempt=1).last() or failed
    return state.carried_at is not None and state.carried_at >= first.created_at


def _within_timeout(provider: Provider) -> Outcome:
    """Run a probe in a thread, since a socket's timeout bounds neither DNS nor a slow answer."""
    outcomes: list[Outcome] = []

    def ask() -> None:
        try:
            outcomes.append(provider.probe())
        except Exception as error:
            outcomes.append(_no_answer(provider, type(error).__name__))

    (thread := threading.Thread(target=ask, daemon=True)).start()
    thread.join(TIMEOUT)
    return outcomes[0] if outcomes else _no_answer(provider, "Timeout")


def _no_answer(provider: Provider, cause: str) -> Outcome:
    return Outcome.failed(Failure.TEMPORARY, f"No answer from {provider.title} ({cause}).")
