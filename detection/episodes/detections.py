"""Recording what detectors find: alarms that are close together make one episode."""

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


def record(findings: Iterable[DetectedEvent]) -> None:
    """Save findings, inside a transaction. Finding the same again changes nothing."""
    locked = None
    for finding in sorted(findings, key=lambda f: (f.patient_id, f.event.alarm - f.clock_offset)):
        if finding.patient_id != locked:
            lock_patient(locked := finding.patient_id, Part.EPISODES)
        _record(finding)


def _record(finding: DetectedEvent) -> None:
    setup, offset = finding.setup, _steady_offset(finding)
    event = shifted(finding.event, -offset)
    origin = {
        "device_id": finding.device_id,
        "detector": setup.detector.name,
        "model_id": setup.model_id,
    }
    whose = {"patient_id": finding.patient_id, "drill": finding.drill, "silent": setup.silent}
    near = list(lifecycle.near(Detection.objects.filter(**whose, **origin), event))
    detection = near[0] if near else Detection(**whose, **origin, clock_offset=offset)
    if not detection.cover(reduce(Event.joined, [*(d.event for d in near), event])):
        return
    if not setup.silent:
        episode = lifecycle.open_or_extend(
            finding.patient_id,
            finding.drill,
            event,
            Episode.Source.DETECTOR,
            device_id=finding.device_id,
            clock_offset=offset,
            **setup.provenance,
        )
        lifecycle.cue(episode, Cue.Kind.DETECTED, to_datetime(event.end), event.reason)
        lifecycle.apply_earlier_cancels(episode)
        detection.episode = episode
    detection.save()
    if near[1:]:
        Detection.objects.filter(pk__in=[other.pk for other in near[1:]]).delete()


def _steady_offset(finding: DetectedEvent) -> float:
    """Keep the offset that a seizure began with, if the clock has since seemed to run ahead.

    A burst of future-dated or clockless windows would otherwise split it in two. By a clock that
    was never set, and is not yet known, it is taken to be happening now.
    """
    offset = finding.clock_offset
    if finding.event.end - offset < NEVER_SET:
        offset = finding.event.end - timezone.now().timestamp()
    elif offset <= 0:
        return offset
    earlier = Detection.objects.filter(
        patient_id=finding.patient_id,
        device_id=finding.device_id,
        end__gte=timezone.now() - _RECENT,
        clock_offset__lt=offset,
    )
    for detection in earlier:
        if len(merged([shifted(detection.event, detection.clock_offset), finding.event])) == 1:
            return detection.clock_offset
    return offset
