"""Recording detectors' events as detections, and those of alerting detectors as episodes too."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

from biosignals import Event
from core.locks import Part, lock_patient
from core.times import to_datetime
from detection.episodes import lifecycle
from detection.models import Cue, Detection, Episode
from detection.tuning.setups import Setup
from devices.storage import windows


@dataclass(frozen=True)
class DetectedEvent:
    """A detector's event, with the wearer, device and setup that it comes from."""

    patient_id: int
    drill: bool
    device_id: int
    setup: Setup
    event: Event


def record(events: Iterable[DetectedEvent]) -> None:
    """Save events, inside a transaction. Saving the same event again changes nothing."""
    locked = None
    for found in sorted(events, key=lambda e: (e.patient_id, e.event.alarm)):
        if found.patient_id != locked:
            lock_patient(locked := found.patient_id, Part.EPISODES)
        _record(found)


def _record(found: DetectedEvent) -> None:
    setup, event = found.setup, found.event
    origin = {
        "device_id": found.device_id,
        "detector": setup.detector.name,
        "model_id": setup.model_id,
    }
    whose = {"patient_id": found.patient_id, "drill": found.drill, "silent": setup.silent}
    near = list(lifecycle.near(Detection.objects.filter(**whose, **origin), event))
    detection = near[0] if near else Detection(**whose, **origin)
    if not near:
        # This is only published. The event's times are true already.
        offset = windows.clock_offset_at(found.device_id, to_datetime(event.alarm))
        detection.clock_offset = offset or 0
    if not detection.update_from(reduce(Event.joined, [*(d.event for d in near), event])):
        return
    if not setup.silent:
        episode = lifecycle.open_or_extend(
            found.patient_id,
            found.drill,
            event,
            Episode.Source.DETECTOR,
            device_id=found.device_id,
            clock_offset=detection.clock_offset,
            **setup.provenance,
        )
        lifecycle.cue(episode, Cue.Kind.DETECTED, to_datetime(event.end), event.reason)
        lifecycle.apply_earlier_cancels(episode)
        detection.episode = episode
    detection.save()
    if near[1:]:
        Detection.objects.filter(pk__in=[other.pk for other in near[1:]]).delete()
