"""Recording detectors' events as detections, and those of alerting detectors as episodes too."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta
from functools import reduce

from django.utils import timezone

from biosignals import Event
from biosignals.events import merged, shifted
from core.locks import Part, lock_patient
from core.times import to_datetime
from detection.episodes import lifecycle
from detection.models import Cue, Detection, Episode
from detection.tuning.setups import Setup
from devices.ingest.timeline import NEVER_SET

_RECENT = timedelta(minutes=10)


@dataclass(frozen=True)
class DetectedEvent:
    """A detector's event, on the clock of a device that is ``clock_offset`` seconds ahead."""

    patient_id: int
    drill: bool
    device_id: int
    setup: Setup
    event: Event
    clock_offset: float


def record(events: Iterable[DetectedEvent]) -> None:
    """Save events, inside a transaction. Saving the same event again changes nothing."""
    locked = None
    for found in sorted(events, key=lambda e: (e.patient_id, e.event.alarm - e.clock_offset)):
        if found.patient_id != locked:
            lock_patient(locked := found.patient_id, Part.EPISODES)
        _record(found)


def _record(found: DetectedEvent) -> None:
    setup, offset = found.setup, _steady_offset(found)
    event = shifted(found.event, -offset)
    origin = {
        "device_id": found.device_id,
        "detector": setup.detector.name,
        "model_id": setup.model_id,
    }
    whose = {"patient_id": found.patient_id, "drill": found.drill, "silent": setup.silent}
    near = list(lifecycle.near(Detection.objects.filter(**whose, **origin), event))
    detection = near[0] if near else Detection(**whose, **origin, clock_offset=offset)
    if not detection.update_from(reduce(Event.joined, [*(d.event for d in near), event])):
        return
    if not setup.silent:
        episode = lifecycle.open_or_extend(
            found.patient_id,
            found.drill,
            event,
            Episode.Source.DETECTOR,
            device_id=found.device_id,
            clock_offset=offset,
            **setup.provenance,
        )
        lifecycle.cue(episode, Cue.Kind.DETECTED, to_datetime(event.end), event.reason)
        lifecycle.apply_earlier_cancels(episode)
        detection.episode = episode
    detection.save()
    if near[1:]:
        Detection.objects.filter(pk__in=[other.pk for other in near[1:]]).delete()


def _steady_offset(found: DetectedEvent) -> float:
    """The clock offset by which to date an event.

    A seizure keeps the offset that it began with, even if the clock has since seemed to run ahead.
    Otherwise a burst of future-dated or clockless windows would split it in two. If the clock was
    never set and its offset is not yet known, the event is taken to be happening now.
    """
    offset = found.clock_offset
    if found.event.end - offset < NEVER_SET:
        offset = found.event.end - timezone.now().timestamp()
    elif offset <= 0:
        return offset
    earlier = Detection.objects.filter(
        patient_id=found.patient_id,
        device_id=found.device_id,
        end__gte=timezone.now() - _RECENT,
        clock_offset__lt=offset,
    )
    for detection in earlier:
        if len(merged([shifted(detection.event, detection.clock_offset), found.event])) == 1:
            return detection.clock_offset
    return offset
