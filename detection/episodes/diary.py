"""The diary: seizures that a person saw, and corrections to them. It alerts nobody."""

from dataclasses import dataclass, field, fields
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

from django.db.models import Q
from django.utils import timezone

from biosignals import BadInput, reasons
from biosignals.seizure_types import UNCLASSIFIED
from core.locks import Part, patient_lock
from detection.episodes import clips, lifecycle, reviews
from detection.models import Clip, Episode, Review
from detection.models.episodes import OBSERVATIONS
from patients.models import Patient

Timing = Episode.Timing
#: What the figures are made from. Once a doctor has reviewed an entry, only a doctor changes these.
FACTS = ("onset", "end", "timing", "count", "type")


@dataclass
class Entry:
    """What a person says of one seizure, or of ``count`` seizures of one type."""

    onset: datetime
    end: datetime
    timing: str = Timing.TIME
    count: int = 1
    type: str = UNCLASSIFIED
    triggers: list[str] = field(default_factory=list)
    notes: str = ""
    warning_signs: str = ""
    injury: str = ""
    recovery: str = ""

    @classmethod
    def of(cls, episode: Episode) -> "Entry":
        return cls(**{each.name: getattr(episode, each.name) for each in fields(cls)})


def times_on(patient: Patient, day: date, length: timedelta) -> tuple[datetime, datetime]:
    """The onset and end that stand for a day with no time: from its noon, but never the future."""
    first, noon = (datetime.combine(day, at, patient.zone) for at in (time(), time(12)))
    latest = (timezone.now() - length).replace(microsecond=0)
    onset = max(first, min(noon, latest)).astimezone(UTC)
    return onset, onset + length


def add(patient: Patient, user: Any, entry: Entry) -> tuple[Episode, bool]:
    """Record an entry, and return its episode and whether that is a new one.

    An entry that repeats one, or tells of a seizure that is already recorded, is added to that.
    """
    _settle_times(patient, entry)
    with patient_lock(patient.pk, Part.EPISODES):
        if known := _repeated(patient, entry) or _overlapped(patient, entry):
            _add_to(known, user, entry)
            return known, False
        origin = {"source": Episode.Source.DIARY, "reason": reasons.FROM_DIARY, "raised_by": user}
        episode = patient.episodes.create(alarm_at=entry.onset, **origin, **vars(entry))
        reviews.record(episode, user, Review.Verdict.CONFIRMED)
        return episode, True


def correct(episode: Episode, user: Any, changes: dict[str, Any]) -> dict[str, Any]:
    """Change some fields of an ``Entry`` in the diary. Returns the values that were replaced."""
    with patient_lock(episode.patient_id, Part.EPISODES):
        episode.refresh_from_db()
        entry = Entry(**vars(Entry.of(episode)) | changes)
        if "onset" in changes and "end" not in changes:
            entry.end = entry.onset + (episode.end - episode.onset)
        if changes.keys() & {"onset", "end", "timing"}:
            _settle_times(episode.patient, entry)
        new = {name: now for name, now in vars(entry).items() if now != getattr(episode, name)}
        if new.keys() & FACTS and (refusal := why_uncorrectable(episode, user)):
            raise BadInput(refusal)
        old = {name: getattr(episode, name) for name in new}
        # An earlier review's correction would otherwise come back with the next review.
        for name in new.keys() & {"onset", "end", "type"}:
            episode.reviews.update(**{name: "" if name == "type" else None})
            episode.uncorrected.pop(name, None)
        if new.keys() & {"onset", "timing"}:
            episode.uncorrected.pop("timing", None)
        vars(episode).update(new)
        if episode.source == Episode.Source.DIARY:
            episode.alarm_at = episode.onset
        episode.save(update_fields=[*new, "alarm_at", "uncorrected"])
        if new.keys() & {"onset", "end", "timing"}:
            _move_clip(episode)
    return old


def why_uncorrectable(episode: Episode, user: Any) -> str:
    """What keeps ``user`` from changing an episode's ``FACTS``, or "" if nothing does."""
    if episode.source != Episode.Source.DIARY:
        return "Only a diary entry can be changed like this: correct this episode with a review."
    if reviews.why_undeletable(episode, user):
        return "A doctor has reviewed this, so only a doctor can change its time, count or type."
    return ""


def _settle_times(patient: Patient, entry: Entry) -> None:
    if entry.timing == Timing.DAY:
        reviews.check_year(entry.onset)
        # Any hour of today is a fine way to name today, so only the length is checked as given.
        start = min(entry.onset, timezone.now() - (entry.end - entry.onset))
        reviews.check_times(start, start + (entry.end - entry.onset))
        day = patient.local(entry.onset).date()
        entry.onset, entry.end = times_on(patient, day, entry.end - entry.onset)
    reviews.check_times(entry.onset, entry.end)


def _repeated(patient: Patient, entry: Entry) -> Episode | None:
    """The diary entry that has the same ``FACTS``."""
    same = {"timing": entry.timing, "count": entry.count, "type": entry.type}
    own = lifecycle.locked(patient.episodes.filter(source=Episode.Source.DIARY, **same))
    if entry.timing == Timing.TIME:
        return own.filter(onset=entry.onset, end=entry.end).first()
    day, length = patient.local(entry.onset).date(), entry.end - entry.onset
    near = own.filter(onset__range=(entry.onset - timedelta(1), entry.onset + timedelta(1)))
    alike = (e for e in near if patient.local(e.onset).date() == day and e.end - e.onset == length)
    return next(alike, None)


def _overlapped(patient: Patient, entry: Entry) -> Episode | None:
    """The episode that is the same seizure as a single entry with a time."""
    if entry.timing != Timing.TIME or entry.count > 1:
        return None
    written = Q(source=Episode.Source.DIARY)
    # People give the minute in which a seizure began, and a detector gives the second.
    in_that_minute = ~written & Q(onset__lt=entry.onset + timedelta(minutes=1))
    is_whole_minute = not (entry.onset.second or entry.onset.microsecond)
    begun = Q(onset__lte=entry.end) | (in_that_minute if is_whole_minute else Q())
    own = patient.episodes.filter(drill=False, timing=Timing.TIME, count=1)
    # A rejected entry marks a stretch of ordinary life, for training.
    own = own.exclude(written, status=Episode.Status.REJECTED)
    if entry.type != UNCLASSIFIED:
        own = own.exclude(written & ~Q(type__in=[entry.type, UNCLASSIFIED]))
    found = lifecycle.locked(own).filter(begun, end__gte=entry.onset)
    return max(found, key=lambda e: (e.status == Episode.Status.CONFIRMED, e.seconds), default=None)


def _add_to(episode: Episode, user: Any, entry: Entry) -> None:
    """Confirm an episode, and lengthen it to cover the entry. Its own times stay on record."""
    lifecycle.add_observations(episode, entry)
    episode.save(update_fields=["triggers", *OBSERVATIONS])
    said: dict[str, Any] = {"type": "" if entry.type == UNCLASSIFIED else entry.type}
    if entry.timing == Timing.TIME and entry.end > entry.onset:
        said["onset"] = entry.onset if entry.onset < episode.onset else None
        said["end"] = entry.end if entry.end > episode.end else None
        if (entry.onset, entry.end) != (episode.onset, episode.end):
            first, last = (episode.patient.local(at) for at in (entry.onset, entry.end))
            said["notes"] = f"In the diary from {first:%H:%M:%S} to {last:%H:%M:%S}."
    own = episode.reviews.filter(user=user, verdict=Review.Verdict.CONFIRMED, outdated=False)
    news = {name: value for name, value in said.items() if value != getattr(episode, name)}
    is_repeat = own.filter(**{name: value for name, value in news.items() if value}).exists()
    if not (is_repeat and episode.status == Episode.Status.CONFIRMED):
        reviews.record(episode, user, Review.Verdict.CONFIRMED, **said)


def _move_clip(episode: Episode) -> None:
    """Signals from another time say nothing of this seizure, so they are no longer shown."""
    if not episode.timed:
        Clip.objects.filter(episode=episode).delete()
        return
    clips.follow(episode)
