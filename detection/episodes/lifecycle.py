"""Opening, extending and cancelling episodes. Each change leaves a cue for the alerts app."""

from dataclasses import replace
from datetime import datetime
from functools import reduce
from typing import Any, TypeVar

from django.db.models import QuerySet
from django.utils import timezone

from biosignals import BadInput, Event, reasons
from biosignals.detector import Level
from biosignals.seizure_types import FALL, UNCLASSIFIED
from core import work
from core.locks import Part, patient_lock
from core.times import to_datetime
from detection.episodes import buzzers, cancels, clips, reviews
from detection.models import Attachment, Cue, Detection, Episode, RescueDose, Review
from detection.models.episodes import LIVE_SOURCES, MERGE, OBSERVATIONS, SuspectedSeizure
from patients import places
from patients.access import name_of
from patients.models import Patient

S = TypeVar("S", bound=SuspectedSeizure)

CANCELLED = reasons.FINE


def near(rows: QuerySet[S], event: Event) -> QuerySet[S]:
    """The episodes or detections that ``event`` would extend, the oldest first."""
    first, last = to_datetime(event.alarm) - MERGE, to_datetime(event.end) + MERGE
    return rows.filter(end__gte=first, alarm_at__lte=last).order_by("id")


def open_or_extend(
    patient_id: int, drill: bool, event: Event, source: str, **origin: Any
) -> Episode:
    """The episode that ``event`` belongs to. ``origin`` says what raised it. Needs the lock."""
    found = list(near(locked(_live(patient_id, drill)), event))
    episode = found[0] if found else Episode(patient_id=patient_id, drill=drill, source=source)
    if episode.is_fall and source == Episode.Source.HELP:
        event = replace(event, type=FALL)  # A call for help does not make a seizure of a fall.
    if is_now_a_seizure := episode.is_fall and event.type != FALL:
        episode.source = source
    if not found or is_now_a_seizure or (origin.get("detector") and not episode.detector):
        for name, value in origin.items():
            setattr(episode, name, value)
    episode.update_from(reduce(Event.joined, [*(other.event for other in found), event]))
    _locate(episode)
    episode.save()
    for other in found[1:]:
        _absorb(episode, other)
    if any(other.status != Episode.Status.UNREVIEWED for other in found):
        reviews.after_growth(episode)
    clips.keep(episode, is_new=not found)
    return episode


def add_fall(patient_id: int, drill: bool, event: Event, **origin: Any) -> Episode:
    """The episode that a fall belongs to, with a cue for it. Needs the lock.

    A fall's episode ends at its alarm, however long the wearer stays down. A fall during or just
    after a seizure, or a call for help, joins that episode and leaves its times and type alone.
    """
    event, impact = replace(event, end=event.alarm), to_datetime(event.onset)
    episode = near(_live(patient_id, drill).exclude(type=FALL), event).first()
    episode = episode or open_or_extend(patient_id, drill, event, Episode.Source.DETECTOR, **origin)
    cue(episode, Cue.Kind.FALL, impact, event.reason)
    apply_earlier_cancels(episode, since=impact)
    return episode


def cue(
    episode: Episode,
    kind: str,
    at: datetime,
    reason: str = "",
    user: Any = None,
    by_device: bool = False,
) -> None:
    """Leave a cue for the alerts app, which is woken when this transaction commits."""
    at = min(at, timezone.now())
    Cue.objects.create(
        episode=episode, kind=kind, at=at, reason=reason, user=user, by_device=by_device
    )
    if kind == Cue.Kind.HELP and episode.status != Episode.Status.UNREVIEWED:
        reviews.after_help(episode, at)
    work.wake("alerts.advance")


def instant(at: datetime, reason: str) -> Event:
    """An event that is only a moment, such as the press of a button."""
    return Event(at.timestamp(), at.timestamp(), at.timestamp(), UNCLASSIFIED, reason)


def call_for_help(patient: Patient, user: Any, drill: bool = False) -> Episode:
    """Raise an alert by hand, from a page or the API."""
    now = timezone.now()
    reason = reasons.ASKED % {"name": name_of(user)}
    with patient_lock(patient.pk, Part.EPISODES):
        event = instant(now, reason)
        episode = open_or_extend(patient.pk, drill, event, Episode.Source.HELP, raised_by=user)
        cue(episode, Cue.Kind.HELP, now, reason, user)
        buzzers.sound(patient.pk, drill, Level.ALARM, reason, from_event=True)
    return episode


def withdraw(episode: Episode, user: Any) -> None:
    """Say that the wearer is fine, so that everyone who was alerted is told."""
    if episode.source not in LIVE_SOURCES:
        raise BadInput("this episode alerted nobody, so there is nothing to withdraw")
    reason = reasons.WITHDRAWN % {"name": name_of(user)}
    with patient_lock(episode.patient_id, Part.EPISODES):
        cue(episode, Cue.Kind.CANCEL, timezone.now(), reason, user)
        buzzers.silence(episode.patient_id, episode.drill)


def cancel(patient_id: int, drill: bool, at: datetime) -> None:
    """Pass the wearer's own cancel on to the episode that was open at ``at``. Needs the lock."""
    episode = cancels.episode_at(patient_id, drill, at)
    if episode and not episode.cues.filter(kind=Cue.Kind.CANCEL, at=at).exists():
        cue(episode, Cue.Kind.CANCEL, at, CANCELLED)
    cancels.silence(patient_id, drill, at, episode)


def apply_earlier_cancels(episode: Episode, since: datetime | None = None) -> None:
    """Pass on any cancel that arrived before the windows of its seizure were analysed."""
    for at in cancels.not_yet_cued(episode, since):
        cue(episode, Cue.Kind.CANCEL, at, CANCELLED)


def add_observations(episode: Episode, other: Any) -> None:
    """Add to an episode, without saving it, what another or a diary entry says that it does not."""
    episode.triggers = list(dict.fromkeys([*episode.triggers, *other.triggers]))
    for name in OBSERVATIONS:
        own, added = getattr(episode, name), getattr(other, name)
        separator = "\n\n" if name == "notes" else "; "
        if f"{separator}{added}{separator}" not in f"{separator}{own}{separator}":
            setattr(episode, name, separator.join(filter(None, [own, added])))


def _live(patient_id: int, drill: bool) -> QuerySet[Episode]:
    return Episode.objects.filter(patient_id=patient_id, drill=drill, source__in=LIVE_SOURCES)


def locked(episodes: QuerySet[Episode]) -> QuerySet[Episode]:
    """Episodes that are about to be saved whole.

    An episode is deleted without the patient's lock, and saving it afterwards would bring it back.
    """
    return episodes.select_for_update(no_key=True)


def relocate(episode: Episode) -> None:
    """Save the wearer's last known location in an episode that has grown. Needs the lock."""
    _locate(episode)
    episode.save(update_fields=["lat", "lon", "located_at", "place"])


def _locate(episode: Episode) -> None:
    """Note the wearer's last known location, unless it dates from well after the episode."""
    if episode.drill:  # Only real devices give a location, and a drill may be somewhere else.
        return
    where = places.whereabouts(episode.patient_id, min(episode.end, timezone.now()))
    if where and where.at <= episode.end + cancels.CANCELLABLE and episode.located_at != where.at:
        episode.lat, episode.lon, episode.located_at = where.lat, where.lon, where.at
        episode.place = where.place.name if where.place else ""


def _absorb(episode: Episode, other: Episode) -> None:
    for model in (Attachment, Detection, Review, RescueDose):
        model.objects.filter(episode=other).update(episode=episode)
    add_observations(episode, other)
    episode.save(update_fields=["triggers", *OBSERVATIONS])
    clips.absorb(episode, other)
    Episode.objects.filter(pk=other.pk).update(merged_into=episode)
