"""Acting on the events that devices send: help, seizure, cancel and learn.

An event whose handling fails is tried again. A `help` or `seizure` does not wait for that: it
alerts at once, by a path that does nothing else.
"""

import logging
from dataclasses import replace
from datetime import timedelta

from django.db.models import Q, QuerySet
from django.utils import timezone

from biosignals import BadInput, reasons
from biosignals.detector import Level
from biosignals.seizure_types import FALL_REASON
from core import work
from core.locks import Part, patient_lock
from core.transactions import brief_transaction, isolated
from detection.episodes import buzzers, lifecycle
from detection.models import Cue, Episode
from detection.models.episodes import LIVE_SOURCES, MERGE
from detection.tuning import resting
from devices import downlink
from devices.models import DeviceEvent

log = logging.getLogger(__name__)

Kind = DeviceEvent.Kind
KINDS = (Kind.HELP.value, Kind.SEIZURE.value, Kind.CANCEL.value, Kind.LEARN.value)
_AT_ONCE = 20
#: The waits before each retry. An event that has yet to alert goes on repeating the last.
_RETRY_SECONDS = (1, 1, 2, 2, *[5] * 12)
#: A call for help that this server has held for this long, as in a restored backup, is over.
_STALE = timedelta(hours=12)
_OPENS_EPISODE = {
    "help": (Episode.Source.HELP, Cue.Kind.HELP, reasons.BUTTON),
    "seizure": (Episode.Source.DEVICE, Cue.Kind.DETECTED, reasons.BY_DEVICE),
}


def handle() -> bool:
    """Handle some due events, each in its own transaction, and say whether there were any."""
    is_due = Q(retry_at=None) | Q(retry_at__lte=timezone.now())
    due = DeviceEvent.objects.filter(is_due, handled_at=None, kind__in=KINDS)
    # Every patient's first event comes before anybody's second, so a stuck button delays nobody.
    firsts = due.order_by("device__patient_id", "failures", "at", "id").distinct(
        "device__patient_id"
    )
    handled = False
    for event in firsts.select_related("device")[:_AT_ONCE]:
        # This matches nothing once another worker has tried the event.
        untried = due.filter(pk=event.pk, failures=event.failures)
        failure = "Event %s of device %s could not be handled"
        with (
            isolated(log, failure, event.pk, event.device_id) as attempt,
            patient_lock(event.device.patient_id, Part.EPISODES),
        ):
            if untried.update(handled_at=timezone.now()):
                handled = True
                _act_on(event)
        if attempt.failed:
            delay = _RETRY_SECONDS[min(event.failures, len(_RETRY_SECONDS) - 1)]
            retry_at = timezone.now() + timedelta(seconds=delay)
            if untried.update(failures=event.failures + 1, retry_at=retry_at):
                _after_failure(event)
    return handled


def _act_on(event: DeviceEvent) -> None:
    device = event.device
    if event.kind == Kind.CANCEL:
        lifecycle.cancel(device.patient_id, device.drill, event.at)
    elif event.kind == Kind.LEARN:
        try:
            if device.drill:
                raise BadInput("a drill never changes the real ones")
            resting.learn(device.patient_id, event.at)
        except BadInput as error:
            downlink.refuse(device, f"resting levels were not learned: {error}")
    else:
        source, kind, reason = _described(event)
        pressed = lifecycle.instant(event.at, reason)
        episode = lifecycle.open_or_extend(
            device.patient_id,
            device.drill,
            replace(pressed, onset=pressed.onset - event.lasted),
            source,
            device=device,
            clock_offset=device.clock_offset,  # This is only published.
        )
        if not (event.failures and _has_alerted(event)):
            lifecycle.cue(episode, kind, event.at, reason, by_device=True)
        if event.kind == Kind.SEIZURE:
            lifecycle.apply_earlier_cancels(episode)
        _sound(event)


def _described(event: DeviceEvent) -> tuple[str, str, str]:
    """The source of the episode that an event opens, the kind of its cue, and their reason."""
    source, kind, reason = _OPENS_EPISODE[event.kind]
    if kind == Cue.Kind.HELP and (event.past or timezone.now() - event.received_at > _STALE):
        kind = Cue.Kind.PAST_HELP
    # A device has no event for a fall, so one that reports a fall is not said to have seen more.
    if event.kind == Kind.SEIZURE and event.reason.startswith(f"{FALL_REASON},"):
        return source, kind, event.reason
    because = reasons.BY_DEVICE_BECAUSE if event.kind == Kind.SEIZURE else reasons.BUTTON_BECAUSE
    return source, kind, because % {"reason": event.reason} if event.reason else reason


def _cues(event: DeviceEvent) -> QuerySet[Cue]:
    device = event.device
    return Cue.objects.filter(episode__patient=device.patient_id, episode__drill=device.drill)


def _has_alerted(event: DeviceEvent) -> bool:
    return _cues(event).filter(kind=_described(event)[1], at=event.at, user=None).exists()


def _sound(event: DeviceEvent) -> None:
    """Sound the buzzers, unless the event is old or was cancelled before this retry."""
    cancels = _cues(event).filter(kind=Cue.Kind.CANCEL, at__gte=event.at)
    if timezone.now() - event.at < MERGE and not (event.failures and cancels.exists()):
        device, (_, _, reason) = event.device, _described(event)
        buzzers.sound(device.patient_id, device.drill, Level.ALARM, reason, from_event=True)


def _after_failure(event: DeviceEvent) -> None:
    """Alert for an event that should, and stop retrying in the end, unless nobody is alerted."""
    if event.kind in _OPENS_EPISODE:
        with isolated(log, "Event %s could not alert", event.pk) as attempt, brief_transaction():
            if not _has_alerted(event):
                _only_alert(event)
        with isolated(log, "Event %s could not sound the buzzers", event.pk), brief_transaction():
            _sound(event)
        if attempt.failed:
            return
    if event.failures >= len(_RETRY_SECONDS):
        DeviceEvent.objects.filter(pk=event.pk).update(handled_at=timezone.now())
        if event.kind not in _OPENS_EPISODE:
            with isolated(log, "Event %s could not be refused", event.pk), brief_transaction():
                downlink.refuse(event.device, f"the server could not act on `{event.kind}`")


def _only_alert(event: DeviceEvent) -> None:
    """Write an episode and its cue. This uses nothing of ``lifecycle``, which may be at fault."""
    device, (source, kind, reason) = event.device, _described(event)
    wearer = {"patient_id": device.patient_id, "drill": device.drill}
    # A device repeats `seizure` for as long as one lasts, and each repeat must not ring anew.
    near = Episode.objects.filter(
        **wearer, source__in=LIVE_SOURCES, end__gte=event.at - MERGE, alarm_at__lte=event.at + MERGE
    )
    episode = near.order_by("id").first() or Episode.objects.create(
        **wearer,
        device=device,
        source=source,
        reason=reason,
        onset=event.at - timedelta(seconds=event.lasted),
        alarm_at=event.at,
        end=event.at,
    )
    Episode.objects.filter(pk=episode.pk, end__lt=event.at).update(end=event.at)
    Cue.objects.create(episode=episode, kind=kind, at=event.at, reason=reason, by_device=True)
    work.wake("alerts.advance")
