"""Recording detectors' events as detections, and those of alerting detectors as episodes too."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta
from functools import reduce
from typing import Any

from django.db.models import F
from django.utils import timezone

from biosignals import Event
from biosignals.seizure_types import FALL
from core.locks import Part, lock_patient
from core.times import to_datetime
from detection.episodes import extending, lifecycle
from detection.models import Clip, ClipPart, Cue, Detection, Episode
from detection.tuning.setups import Setup
from devices.storage import windows

_SAME_IMPACT = timedelta(seconds=1)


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
        if extending.extend(found):
            continue
        if found.patient_id != locked:
            lock_patient(locked := found.patient_id, Part.EPISODES)
        _record(found)


def move_back(patient_id: int, device_id: int, seconds: float) -> None:
    """Let what was found in windows that were dated ahead follow them back, inside a transaction.

    An episode that stayed in the future would take in the next seizure, which would then not alert.
    """
    ahead = {"patient": patient_id, "device": device_id, "end__gt": timezone.now()}
    if seconds <= 0 or not Detection.objects.filter(**ahead).exists():
        return
    lock_patient(patient_id, Part.EPISODES)
    back = timedelta(seconds=seconds)
    times = {name: F(name) - back for name in ("onset", "alarm_at", "end")}
    episodes = list(Episode.objects.filter(**ahead).values_list("pk", flat=True))
    Detection.objects.filter(**ahead).update(**times)
    Episode.objects.filter(pk__in=episodes).update(**times)
    ClipPart.objects.filter(clip__episode__in=episodes).delete()
    span = {name: F(name) - back for name in ("start", "end")}
    Clip.objects.filter(episode__in=episodes).update(**span, due_at=timezone.now(), complete=False)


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
    is_new_fall = event.type == FALL and _is_new_fall(found, near)
    if not detection.update_from(reduce(Event.joined, [*(d.event for d in near), event])):
        return
    patient_id, drill = found.patient_id, found.drill
    source: dict[str, Any] = {"device_id": found.device_id, "clock_offset": detection.clock_offset}
    if not setup.silent and is_new_fall:
        detection.episode = lifecycle.add_fall(
            patient_id, drill, event, **source, **setup.provenance
        )
    elif not setup.silent and event.type != FALL:
        episode = lifecycle.open_or_extend(
            patient_id, drill, event, Episode.Source.DETECTOR, **source, **setup.provenance
        )
        lifecycle.cue(episode, Cue.Kind.DETECTED, to_datetime(event.end), event.reason)
        lifecycle.apply_earlier_cancels(episode)
        detection.episode = episode
    detection.save()
    if near[1:]:
        Detection.objects.filter(pk__in=[other.pk for other in near[1:]]).delete()


def _is_new_fall(found: DetectedEvent, near: list[Detection]) -> bool:
    """Whether this is a fall's first alarm, and not one of those that follow it."""
    impact = to_datetime(found.event.onset)
    if any(abs(detection.onset - impact) < _SAME_IMPACT for detection in near):
        return False
    own = Cue.objects.filter(episode__patient=found.patient_id, episode__drill=found.drill)
    same = impact - _SAME_IMPACT, impact + _SAME_IMPACT
    return not own.filter(kind=Cue.Kind.FALL, at__range=same).exists()
