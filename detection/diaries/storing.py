"""Adding a diary to a patient's record. It alerts nobody, and leaves no background work."""

import re
from functools import partial
from typing import Any

from django.db import transaction
from django.db.models import prefetch_related_objects
from django.utils import timezone

from biosignals import reasons
from biosignals.seizure_types import UNCLASSIFIED
from core.locks import Part, in_turns, long_lock
from detection.diaries import planning
from detection.diaries.planning import Plan
from detection.diaries.reading import Diary, Seizures
from detection.episodes import lifecycle, reviews
from detection.episodes.diary import Entry
from detection.models import DayNote, DiaryImport, Episode, RescueDose, Review
from detection.models.episodes import MERGE, OBSERVATIONS
from patients import audit
from patients.models import Medicine, Patient

_BATCH = 1000
#: So few rows are joined at a time that detection never waits long for its lock.
_JOINED_AT_ONCE = 25
#: ``Alert.OPEN``, which is in a layer above this one.
OPEN_ALERT_STATES = ("grace", "escalating", "acknowledged", "attended", "unanswered")


def file_name(name: str) -> str:
    """A name that can be stored and shown."""
    return re.sub(r"[\x00-\x1f\ud800-\udfff]", "_", name)[-255:] or "diary"


def add(patient: Patient, user: Any, name: str, diary: Diary) -> tuple[Plan, DiaryImport | None]:
    """Store what is new in a diary. With nothing new there is no import.

    Rows that join recorded episodes need the lock that detection waits for, so they come last, a
    few at a time. If that is cut short, importing the file again adds the rest.
    """
    with long_lock(patient.pk, Part.IMPORTS):
        plan = planning.plan(patient, diary)
        if not plan.adds_anything:
            return plan, None
        with transaction.atomic():
            record = patient.diary_imports.create(name=file_name(name), created_by=user)
            new = [*zip(plan.new, _add_entries(record, plan.new), strict=True)]
            record.added = {
                "entries": _as_given(patient, new),
                "doses": _add_doses(record, new + plan.joined),
                "days": _add_days(record, plan),
                "medicines": _add_medicines(record, plan),
            }
            record.save(update_fields=["added"])
            subject = f"diary import {record.pk}, {len(new + plan.joined)} entries"
            audit.record(user, patient.pk, "change", subject)
        if plan.joined:
            starts = range(0, len(plan.joined), _JOINED_AT_ONCE)
            batches = (plan.joined[at : at + _JOINED_AT_ONCE] for at in starts)
            in_turns(patient.pk, Part.EPISODES, partial(_join, record), batches)
            record.added["entries"] += _as_given(patient, plan.joined)
            record.save(update_fields=["added"])
    return plan, record


def _as_given(patient: Patient, placed: list[tuple[Seizures, int]]) -> list[list[Any]]:
    """What each row is known again by, with its episode's id."""
    return [
        [planning.slot_of(patient, e.onset, e.timing), e.type, e.count, pk]
        for e, pk in ((row.entry, pk) for row, pk in placed)
    ]


def _confirmation(record: DiaryImport, **fields: Any) -> Review:
    """A diary is the family's word, whoever brings it in, so it outranks no doctor."""
    verdict = {"role": Review.Role.FAMILY, "verdict": Review.Verdict.CONFIRMED}
    return Review(user=record.created_by, diary_import=record, **verdict, **fields)


def _add_entries(record: DiaryImport, rows: list[Seizures]) -> list[int]:
    shared = {
        "patient_id": record.patient_id,
        "diary_import": record,
        "source": Episode.Source.DIARY,
        "status": Episode.Status.CONFIRMED,
        "reason": reasons.FROM_DIARY,
        "raised_by": record.created_by,
    }
    entries = [Episode(alarm_at=row.entry.onset, **shared, **vars(row.entry)) for row in rows]
    Episode.objects.bulk_create(entries, _BATCH)
    # An episode's status is that of its reviews, so each needs one to stay confirmed.
    confirmations = (
        _confirmation(record, episode_id=e.pk, seen_seconds=e.seconds) for e in entries
    )
    Review.objects.bulk_create(confirmations, _BATCH)
    return [entry.pk for entry in entries]


def _add_doses(record: DiaryImport, placed: list[tuple[Seizures, int]]) -> list[int]:
    given = RescueDose.objects.filter(episode__patient=record.patient_id)
    recorded = {*given.values_list("episode", flat=True)}
    doses = [
        RescueDose(
            episode_id=pk,
            medicine=name,
            dose=dose,
            given_at=row.entry.end,
            recorded_by=record.created_by,
        )
        for row, pk in placed
        for name, dose in row.doses
        if pk not in recorded
    ]
    return [dose.pk for dose in RescueDose.objects.bulk_create(doses, _BATCH)]


def _add_days(record: DiaryImport, plan: Plan) -> list[list[str]]:
    shared = {
        "patient_id": record.patient_id,
        "diary_import": record,
        "recorded_by": record.created_by,
    }
    notes = [DayNote(day=note.day, kind=note.kind, text=note.text, **shared) for note in plan.days]
    DayNote.objects.bulk_create(notes, _BATCH, ignore_conflicts=True)
    return [[note.day.isoformat(), note.kind, note.text] for note in notes]


def _add_medicines(record: DiaryImport, plan: Plan) -> list[list[Any]]:
    medicines = [
        Medicine(patient_id=record.patient_id, **vars(course)) for course in plan.medicines
    ]
    Medicine.objects.bulk_create(medicines)
    return [[medicine.name, medicine.starts.isoformat(), medicine.pk] for medicine in medicines]


def _join(record: DiaryImport, rows: list[tuple[Seizures, int]]) -> None:
    """Confirm recorded episodes. All that a row adds is in its review, so undoing removes it."""
    found = lifecycle.locked(Episode._base_manager.filter(pk__in=[pk for _, pk in rows])).in_bulk()
    pairs = []
    for row, pk in rows:
        if episode := found.get(pk):  # It may have been deleted or merged a moment ago.
            while episode.merged_into:
                episode = episode.merged_into
            pairs.append((episode, row.entry))
    episodes = [episode for episode, _ in pairs]
    with_alerts = Episode.objects.filter(alerts__state__in=OPEN_ALERT_STATES)
    alerting = {*with_alerts.filter(pk__in=[e.pk for e in episodes]).values_list("pk", flat=True)}
    earlier = Review.objects.filter(episode__in=episodes)
    by_doctors = earlier.filter(role=Review.Role.DOCTOR, outdated=False)
    judged = {*by_doctors.values_list("episode", flat=True)}
    # An import that was cut short may have added some of these rows.
    imported = {*earlier.exclude(diary_import=None).values_list("episode", "notes")}
    added = []
    for episode, entry in pairs:
        notes = _account(record.patient, entry)
        # A longer or graver seizure could raise an alert, for as long as one can still be raised.
        live = episode.pk in alerting or timezone.now() <= max(entry.end, episode.end) + MERGE
        said = {} if live else _corrections(episode, entry, episode.pk in judged)
        seen = ((said.get("end") or episode.end) - episode.alarm_at).total_seconds()
        if (episode.pk, notes) not in imported:
            review = _confirmation(record, episode=episode, notes=notes, seen_seconds=seen, **said)
            added.append((review, live))
    Review.objects.bulk_create([review for review, _ in added])
    prefetch_related_objects(episodes, "reviews")
    for review, live in added:
        reviews.apply(review.episode, keep_end=live)


def _corrections(episode: Episode, entry: Entry, judged: bool) -> dict[str, Any]:
    """The times and type that a row gives an episode. ``judged`` means reviewed by a doctor."""
    first, last = min(entry.onset, episode.onset), max(entry.end, episode.end)
    refused = judged and episode.status != Episode.Status.CONFIRMED
    said: dict[str, Any] = {}
    if not refused and entry.end > entry.onset and last - first <= reviews.LONGEST:
        said["onset"] = first if first < episode.onset else None
        said["end"] = last if last > episode.end else None
    if not judged and (entry.type != UNCLASSIFIED or episode.is_fall):
        said["type"] = entry.type
    return said


def _account(patient: Patient, entry: Entry) -> str:
    """A row in words, for the review that it becomes."""
    first, last = (patient.local(at) for at in (entry.onset, entry.end))
    times = f"from {first:%H:%M:%S} to {last:%H:%M:%S}" if last > first else f"at {first:%H:%M:%S}"
    said = {
        "type": entry.type * (entry.type != UNCLASSIFIED),
        "triggers": ", ".join(entry.triggers),
    }
    said |= {name: getattr(entry, name) for name in OBSERVATIONS}
    lines = [
        f"{name.replace('_', ' ').capitalize()}: {text}" for name, text in said.items() if text
    ]
    return "\n".join([f"In the diary {times}.", *lines])
