"""The post-seizure check, for a wearer who lies still or has a poor pulse or oxygen level."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from django.conf import settings

from biosignals import Signal, reasons
from biosignals.detector import MOTION
from biosignals.detectors.vitals import AFTERMATH_SECONDS, Vitals
from biosignals.features.motion import magnitude
from biosignals.framing import Stream
from core.times import to_datetime
from detection.models import Cue, Episode
from detection.models.episodes import ALARM_LAG
from detection.pipeline import routing
from detection.tuning.setups import Mode, choices_of
from devices.models import Device
from devices.storage import windows

#: Motion that spreads less than this over 5 s, in g, is breathing or the sensor's own noise.
STILL = 0.02
#: The last jerks may go on for this many seconds after the last alarm.
_SETTLING = 60
_FRAME_SECONDS = 5
_LONGEST_GAP = 4 * _FRAME_SECONDS
_BEFORE = timedelta(minutes=1)
CHECK_SECONDS = 20
READ = (*MOTION, "acc_sd", "hr", "ppg", "spo2")


@dataclass(frozen=True)
class WarningSign:
    """Something worrying after a convulsion. ``kind`` is the kind of cue that it calls for."""

    kind: str
    at: datetime
    reason: str


def duration() -> timedelta:
    """How long after a convulsion the check goes on."""
    stillness = settings.ICTAL_STILL_SECONDS + _SETTLING + CHECK_SECONDS
    return timedelta(seconds=max(AFTERMATH_SECONDS, stillness))


def is_checked(episode: Episode) -> bool:
    """Whether this episode gets a post-seizure check."""
    shook = episode.convulsive or episode.source == Episode.Source.DEVICE
    return shook and episode.ongoing(episode.end) and not _was_false_alarm(episode)


def _was_false_alarm(episode: Episode) -> bool:
    """Whether it was marked as a false alarm, and the shaking did not go on afterwards."""
    if episode.status != Episode.Status.REJECTED:
        return False
    return episode.reviews.filter(created_at__gte=episode.end - ALARM_LAG).exists()


def soonest() -> timedelta:
    """No sign can be found until the data reaches this far beyond the end."""
    return timedelta(seconds=min(CHECK_SECONDS, settings.ICTAL_STILL_SECONDS) - 0.01)


def stillness_decided_after() -> float:
    """Data from more than this many seconds after the end says nothing about stillness."""
    return _SETTLING + settings.ICTAL_STILL_SECONDS + _LONGEST_GAP + _FRAME_SECONDS


def is_check_due(ended: datetime, start: datetime, end: datetime) -> bool:
    """Whether a window from ``start`` to ``end`` makes a check due. One is due every 20 s."""
    first, last = ((at - ended).total_seconds() // CHECK_SECONDS for at in (start, end))
    return last > max(first, 0) and start <= ended + duration()


def span(episode: Episode) -> tuple[datetime, datetime]:
    """The time that the check reads."""
    # Reading starts before the onset, to tell a sensor that has stopped from one that never worked.
    return max(episode.onset, episode.end - duration()) - _BEFORE, episode.end + duration()


def looked_for(episode: Episode, cues: Iterable[tuple[str, datetime]]) -> set[str]:
    """The kinds of sign that are still looked for, given the kind and time of the latest cues."""
    recent = [cue for cue in cues if cue[1] >= episode.end - timedelta(seconds=CHECK_SECONDS)]
    kinds = {Cue.Kind.POOR_VITALS.value}
    # A wearer who has pressed cancel is awake and may well be resting, unless the shaking went on.
    is_awake = any(kind == Cue.Kind.CANCEL and at >= episode.end - ALARM_LAG for kind, at in recent)
    if episode.convulsive and not is_awake:
        kinds.add(Cue.Kind.STILL.value)
    return kinds - {kind for kind, _ in recent}


def warning_signs(episode: Episode) -> list[WarningSign]:
    """The warning signs in the stored windows since an episode's end that have no cue yet."""
    if not is_checked(episode):
        return []
    kinds, signals = looked_for(episode, episode.cues.values_list("kind", "at")), _read(episode)
    found = [
        stillness(episode, signals.values()) if Cue.Kind.STILL in kinds else None,
        _poor_vitals(episode, signals) if Cue.Kind.POOR_VITALS in kinds else None,
    ]
    return [sign for sign in found if sign]


def _read(episode: Episode) -> dict[int, list[Signal]]:
    """Each device's signals around the end, in seconds of true time."""
    signals = {}
    for device in Device.objects.filter(patient_id=episode.patient_id, drill=episode.drill):
        if own := windows.read(device.pk, *span(episode), READ):
            signals[device.pk] = own
    return signals


def stillness(episode: Episode, devices: Iterable[list[Signal]]) -> WarningSign | None:
    """A sign if no device that measures motion has seen any since soon after the end."""
    ended, needed = episode.end.timestamp(), settings.ICTAL_STILL_SECONDS
    spreads = sorted(pair for signals in devices for pair in _spreads(signals, ended))
    since = last = ended
    for time, spread in spreads:
        # A gap in the data does not count as stillness. The protection checks report gaps.
        if spread >= STILL or time - last > _LONGEST_GAP:
            since = time
        last = time
        if since > ended + _SETTLING:
            break
        if time - since >= needed - 1e-3:
            words = reasons.STILL_MINUTES if needed >= 120 else reasons.STILL_SECONDS
            reason = words % {"minutes": needed / 60, "seconds": needed}
            return WarningSign(Cue.Kind.STILL, to_datetime(time), reason)
    return None


def _spreads(signals: list[Signal], start: float) -> list[tuple[float, float]]:
    """The time and the spread of motion of each frame after ``start``."""
    found: list[tuple[float, float]] = []
    streams: dict[tuple[str, float], Stream] = {}
    for whole in signals:
        signal = whole.between(start, whole.end)
        if signal.name not in (*MOTION, "acc_sd") or not len(signal.values):
            continue
        size = max(1, round(_FRAME_SECONDS * signal.hz))
        stream = Stream(signal.hz, signal.values[0].size, signal.start)
        for cut in streams.setdefault((signal.name, signal.hz), stream).push(signal, size, size):
            if signal.name == "acc_sd":
                spread = magnitude(cut.samples).mean(axis=1)
            else:  # The spread is taken by axis, because turning over leaves the magnitude at 1 g.
                spread = np.sqrt(cut.samples.var(axis=1).mean(axis=1))
            found += zip(cut.ends, spread.tolist(), strict=True)
    return found


def _poor_vitals(episode: Episode, signals: dict[int, list[Signal]]) -> WarningSign | None:
    choices = choices_of(episode.patient_id)
    if choices.mode(Vitals.name) == Mode.OFF:
        return None
    vitals = choices.setup(Vitals.name).detector
    assert isinstance(vitals, Vitals)
    ended = episode.end.timestamp()
    available = {device: {signal.name for signal in own} for device, own in signals.items()}
    for sources in routing.routes(vitals, available).values():
        own = routing.signals_for(sources, signals)
        # While alarms may still be coming, the convulsion is not over.
        over = max(signal.end for signal in own) >= ended + CHECK_SECONDS - 1e-3
        if over and (verdict := vitals.poor_signs(own, ended)):
            return WarningSign(Cue.Kind.POOR_VITALS, to_datetime(verdict.time), verdict.reason)
    return None
