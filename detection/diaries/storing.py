"""Adding a diary to a patient's record. It alerts nobody, and leaves no background work."""

import re
from typing import Any

from django.db import connection, transaction
from django.utils import timezone

from biosignals import reasons
from biosignals.seizure_types import UNCLASSIFIED
from core.locks import Part, lock_patient
from core.transactions import limit_idling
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
#: ``Alert.OPEN``, which is in a layer above this one.
OPEN_ALERT_STATES = ("grace", "escalating", "acknowledged", "attended", "unanswered")


def file_name(name: str) -> str:
    """A name that can be stored and shown."""
    return re.sub(r"[\x00-\x1f\ud800-\udfff]", "_", name)[-255:] or "diary"


def add(patient: Patient, user: Any, name: str, diary: Diary) -> tuple[Plan, DiaryImport | None]:
    """Store what is new in a diary, whole or not at all. With nothing new there is no import."""
    with transaction.atomic():
        lock_patient(patient.pk, Part.IMPORTS)
        plan = planning.plan(patient, diary)
        if not plan.adds_anything:
            return plan, None
        record = patient.diary_imports.create(name=file_name(name), created_by=user)
        placed = [*zip(plan.new, _add_entries(record, plan.new), strict=True), *plan.joined]
        record.added = {
            "entries": [
                [planning.slot_of(patient, e.onset, e.timing), e.type, e.count, pk]
                for e, pk in ((row.entry, pk) for row, pk in placed)
            ],
            "doses": _add_doses(record, placed),
            "days": _add_days(record, plan),
            "medicines": _add_medicines(record, plan),
        }
        record.save(update_fields=["added"])
        audit.record(user, patient.pk, "change", f"diary import {record.pk}, {len(placed)} entries")
        if plan.joined:
            hold_episodes(patient.pk)
            _join(record, plan)
    return plan, record


def hold_episodes(patient_id: int) -> None:
    """Take the lock that detection waits for, once the slow part of a transaction is done."""
    connection.check_constraints()  # These would otherwise be checked last, with the lock held.
    limit_idling()
    lock_patient(patient_id, Part.EPISODES)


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


def _join(record: DiaryImport, plan: Plan) -> None:
    """Confirm recorded episodes. All that a row adds is in its review, so undoing removes it."""
    ids = [pk for _, pk in plan.joined]
    episodes = lifecycle.locked(Episode._base_manager.filter(pk__in=ids)).in_bulk()
    own = record.patient.episodes
    alerting = {*own.filter(alerts__state__in=OPEN_ALERT_STATES).values_list("pk", flat=True)}
    by_doctors = own.filter(reviews__role=Review.Role.DOCTOR, reviews__outdated=False)
    judged = {*by_doctors.values_list("pk", flat=True)}
    for row, pk in plan.joined:
        episode, entry = episodes.get(pk), row.entry
        if episode is None:  # It was deleted a moment ago.
            continue
        while episode.merged_into:
            episode = episode.merged_into
        first, last = min(entry.onset, episode.onset), max(entry.end, episode.end)
        # A longer or graver seizure could raise an alert, for as long as one can still be raised.
        live = episode.pk in alerting or timezone.now() <= last + MERGE
        refused = episode.pk in judged and episode.status != Episode.Status.CONFIRMED
        said: dict[str, Any] = {}
        if not (live or refused) and entry.end > entry.onset and last - first <= reviews.LONGEST:
            said["onset"] = first if first < episode.onset else None
            said["end"] = last if last > episode.end else None
        if not (live or episode.pk in judged) and (entry.type != UNCLASSIFIED or episode.is_fall):
            said["type"] = entry.type
        seen = ((said.get("end") or episode.end) - episode.alarm_at).total_seconds()
        notes = _account(record.patient, entry)
        _confirmation(record, episode=episode, notes=notes, seen_seconds=seen, **said).save()
        reviews.apply(episode, keep_end=live)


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
