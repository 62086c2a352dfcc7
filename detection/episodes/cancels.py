"""What a press of "I'm fine" applies to: which episode, and which of the buzzers' sounds.

A press and the windows around it may arrive in either order, so each looks for the other.
"""

from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import partial

from django.db.models import Exists, OuterRef, Q, QuerySet
from django.utils import timezone

from biosignals.detector import Verdict
from biosignals.events import FRAME_SECONDS, is_cancelled, loudness
from biosignals.seizure_types import FALL
from core.times import to_datetime
from detection.episodes import buzzers
from detection.models import Cue, Episode
from detection.models.episodes import ALARM_LAG, LIVE_SOURCES, MERGE
from devices.models import DeviceEvent, Window

#: The wearer can say that they are fine for this long after an episode's end.
CANCELLABLE = timedelta(minutes=30)
# A device's event is dated at its window's last sample, which is a little before the window's end.
_ONE_SAMPLE = timedelta(seconds=1)
_FRAME = timedelta(seconds=FRAME_SECONDS)


def episode_at(patient_id: int, drill: bool, pressed: datetime) -> Episode | None:
    """The latest episode that the wearer could have known about when they pressed."""
    own = Episode.objects.filter(patient_id=patient_id, drill=drill, source__in=LIVE_SOURCES)
    recent = own.filter(end__gte=pressed - CANCELLABLE).order_by("-alarm_at")
    return next((e for e in recent if min(_known_from(e), e.created_at) <= pressed), None)


def not_yet_cued(episode: Episode, since: datetime | None = None) -> list[datetime]:
    """The presses that came before an episode's windows were analysed, from ``since`` if given."""
    during = _presses(episode.patient_id, episode.drill).filter(
        at__range=(since or _known_from(episode), episode.end + MERGE)
    )
    new = during.exclude(at__in=episode.cues.filter(kind=Cue.Kind.CANCEL).values("at"))
    return sorted(set(new.values_list("at", flat=True)))


def silence(patient_id: int, drill: bool, pressed: datetime, episode: Episode | None) -> None:
    """Stop the buzzers, unless they sound for something that happened after the press."""
    now = timezone.now()
    if episode and min(episode.end, now) > pressed + ALARM_LAG:
        return
    # With no episode there may be a warning, which the press can only have answered if it is fresh.
    if now - pressed > (MERGE if episode else ALARM_LAG):
        return
    later = {"at__gt": pressed, "kind__in": (DeviceEvent.Kind.HELP, DeviceEvent.Kind.SEIZURE)}
    helps = _cues(patient_id, drill).filter(kind=Cue.Kind.HELP, at__gt=pressed)
    called_since = _events(patient_id, drill).filter(**later).exists() or helps.exists()
    buzzers.silence(patient_id, drill, events_too=not called_since)


def sound_unanswered(
    patient_id: int, drill: bool, verdicts: Sequence[Verdict], lasts: timedelta = buzzers.LAPSE
) -> bool:
    """Sound the highest of some warnings and alarms that has not been cancelled. False if none."""
    if not verdicts:
        return False
    earliest = min(v.onset if v.type == FALL else v.time for v in verdicts)
    since = to_datetime(earliest) - ALARM_LAG - _FRAME
    by_rank = sorted(verdicts, key=lambda verdict: (loudness(verdict), verdict.time), reverse=True)
    sound = partial(buzzers.sound, patient_id, drill, lasts=lasts)
    if sound(by_rank[0].level, by_rank[0].reason, unless_cancelled_since=since):
        return True
    by_button = _presses(patient_id, drill).filter(at__gte=since).order_by().values_list("at")
    cued = _cues(patient_id, drill).filter(kind=Cue.Kind.CANCEL, at__gte=since)
    times = [at.timestamp() for (at,) in by_button.union(cued.order_by().values_list("at"))]
    left = [v for v in by_rank if not any(is_cancelled(v, pressed) for pressed in times)]
    return bool(left) and sound(left[0].level, left[0].reason)


def _known_from(episode: Episode) -> datetime:
    """When the wearer could first have known about an episode.

    A detector warns before it alarms, but help and a device's own detection come unannounced. A
    wearer knows of a fall from its impact.
    """
    if episode.is_fall:
        return episode.onset
    raised = episode.alarm_at - _ONE_SAMPLE
    if episode.source != Episode.Source.DETECTOR:
        return raised
    return min(raised, episode.onset + _FRAME)


def _presses(patient_id: int, drill: bool) -> QuerySet[DeviceEvent]:
    """The presses whose time is certain, whether or not their own turn to be handled has come.

    Ingest may hold a press back for a moment, until the windows after it show when it was made.
    """
    after = {"start__gte": OuterRef("at") - MERGE, "received_at__gt": OuterRef("received_at")}
    placed = Exists(Window.objects.filter(device=OuterRef("device"), **after))
    due = Q(retry_at=None) | Q(retry_at__lte=timezone.now()) | Q(placed)
    certain = Q(handled_at__isnull=False) | Q(due, failures=0)
    return _events(patient_id, drill).filter(certain, kind=DeviceEvent.Kind.CANCEL)


def _events(patient_id: int, drill: bool) -> QuerySet[DeviceEvent]:
    return DeviceEvent.objects.filter(device__patient_id=patient_id, device__drill=drill)


def _cues(patient_id: int, drill: bool) -> QuerySet[Cue]:
    return Cue.objects.filter(episode__patient_id=patient_id, episode__drill=drill)
