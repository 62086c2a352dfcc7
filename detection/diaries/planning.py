"""Comparing a diary with the patient's record, to find what importing it would add."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, timedelta

from biosignals.seizure_types import UNCLASSIFIED
from detection.diaries.choices import Remark, listed_lines
from detection.diaries.reading import Diary, NotedDay, Seizures
from detection.diaries.seizure_tracker import Course
from detection.episodes import reviews
from detection.models import DayNote, Episode, Review
from patients.models import Patient

#: People give the minute in which a seizure began, and a detector gives the second.
_MINUTE = timedelta(minutes=1)


@dataclass
class Plan:
    """What importing a diary adds, and what it does not."""

    diary: Diary
    new: list[Seizures] = field(default_factory=list)
    #: Rows that tell of an episode that Ictal has recorded, each with that episode's id.
    joined: list[tuple[Seizures, int]] = field(default_factory=list)
    already_there: list[Seizures] = field(default_factory=list)
    days: list[NotedDay] = field(default_factory=list)
    days_already_there: int = 0
    medicines: list[Course] = field(default_factory=list)
    bad: list[Remark] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def seizures(self) -> int:
        """How many seizures the new entries stand for."""
        return sum(row.entry.count for row in self.new)

    @property
    def adds_anything(self) -> bool:
        return bool(self.new or self.joined or self.days or self.medicines)


@dataclass
class _Known:
    """Seizures that are in the diary, of which ``left`` are not yet matched with a row."""

    episode_id: int
    left: int


def slot_of(patient: Patient, onset: datetime, timing: str) -> str:
    """The minute or the day by which a row is known again. A spreadsheet may drop the seconds."""
    if timing == Episode.Timing.DAY:
        return patient.local(onset).date().isoformat()
    return onset.astimezone(UTC).isoformat()[:16]


def plan(patient: Patient, diary: Diary) -> Plan:
    found = Plan(diary, bad=list(diary.bad), warnings=list(diary.warnings))
    columns = ("onset", "end", "timing", "count", "type", "source", "status", "diary_import")
    own = patient.episodes.filter(drill=False).exclude(timing=Episode.Timing.UNDATED)
    # A rejected entry marks a stretch of ordinary life, for training.
    own = own.exclude(source=Episode.Source.DIARY, status=Episode.Status.REJECTED)
    episodes = list(own.only("patient", *columns).order_by("onset"))
    unknown, matched = _without_known(patient, episodes, found)
    _join_overlaps(unknown, [e for e in episodes if e.pk not in matched], found)
    _warn_of_doubts(patient, episodes, matched, found)
    _plan_days(patient, episodes, found)
    _plan_medicines(patient, found)
    found.bad.sort(key=lambda remark: (remark.sheet, remark.line))
    return found


def _known(patient: Patient, episodes: list[Episode]) -> dict[str, dict[str, list[_Known]]]:
    """What is in the diary, by slot and type.

    An imported entry is known both as its row gave it and as it is now, so that correcting or
    deleting it does not make that row new again.
    """
    known: dict[str, dict[str, list[_Known]]] = defaultdict(lambda: defaultdict(list))
    imported = {}
    for added in patient.diary_imports.values_list("added", flat=True):
        for slot, kind, count, episode_id in added.get("entries", ()):
            imported[episode_id] = _Known(episode_id, count)
            known[slot][kind].append(imported[episode_id])
    for episode in episodes:
        if episode.source == Episode.Source.DIARY:
            entry = imported.get(episode.pk) or _Known(episode.pk, 0)
            entry.left = max(entry.left, episode.count)
            known[slot_of(patient, episode.onset, episode.timing)][episode.type].append(entry)
    return known


def _without_known(
    patient: Patient, episodes: list[Episode], found: Plan
) -> tuple[list[Seizures], set[int]]:
    """The rows that the diary lacks, and the episodes that the other rows are."""
    known, seen = _known(patient, episodes), set()
    rows: list[Seizures] = []
    for row in found.diary.seizures:
        # Two like rows with no time are two seizures, but two cannot begin at one time.
        same = repr(row.entry) if row.entry.timing == Episode.Timing.TIME else None
        (found.already_there if same in seen else rows).append(row)
        seen |= {same} - {None}
    slots = [known.get(slot_of(patient, row.entry.onset, row.entry.timing), {}) for row in rows]
    lacking, matched = [row.entry.count for row in rows], set()
    for exactly in (True, False):
        for at, (row, by_type) in enumerate(zip(rows, slots, strict=True)):
            for kind, entries in by_type.items():
                fits = kind == row.entry.type or (
                    not exactly and UNCLASSIFIED in (kind, row.entry.type)
                )
                while fits and entries and lacking[at]:
                    taken = min(lacking[at], entries[-1].left)
                    lacking[at] -= taken
                    entries[-1].left -= taken
                    matched.add(entries[-1].episode_id)
                    if not entries[-1].left:
                        entries.pop()
    found.already_there += [row for row, count in zip(rows, lacking, strict=True) if not count]
    return [_part(row, count) for row, count in zip(rows, lacking, strict=True) if count], matched


def _part(row: Seizures, count: int) -> Seizures:
    """A row for only ``count`` of its seizures, since the others are recorded."""
    if count == row.entry.count:
        return row
    note = f"The diary gives {row.entry.count} here, and the others are recorded apart."
    notes = "\n".join(filter(None, [row.entry.notes, note]))
    return replace(row, entry=replace(row.entry, count=count, notes=notes), doses=[])


def _join_overlaps(rows: list[Seizures], episodes: list[Episode], found: Plan) -> None:
    """Pair rows with the episodes that they overlap. Each episode is the seizure of one row."""
    free = [e for e in episodes if e.timed and e.count == 1 and not e.diary_import_id]
    onsets = [episode.onset for episode in free]
    longest = min(max((e.end - e.onset for e in free), default=timedelta()), reviews.LONGEST)
    taken: set[int] = set()
    for row in rows:
        entry, near = row.entry, []
        if entry.timing == Episode.Timing.TIME:
            first = bisect_left(onsets, entry.onset - longest)
            near = free[first : bisect_right(onsets, entry.end + _MINUTE)]
        same = [e for e in near if e.pk not in taken and _is_same_seizure(e, row)]
        if not same:
            found.new.append(row)
            continue
        best = max(same, key=lambda e: (e.status == Episode.Status.CONFIRMED, e.seconds))
        taken.add(best.pk)
        found.joined.append((replace(row, entry=replace(entry, count=1)), best.pk))
        if entry.count > 1:
            found.new.append(_part(row, entry.count - 1))


def _is_same_seizure(episode: Episode, row: Seizures) -> bool:
    entry, written = row.entry, episode.source == Episode.Source.DIARY
    if written and len({episode.type, entry.type} - {UNCLASSIFIED}) > 1:
        return False
    in_that_minute = not (written or entry.onset.second) and episode.onset < entry.onset + _MINUTE
    return episode.end >= entry.onset and (episode.onset <= entry.end or in_that_minute)


def _warn_of_doubts(
    patient: Patient, episodes: list[Episode], matched: set[int], found: Plan
) -> None:
    joined = {pk: row for row, pk in found.joined}
    judged = Review.objects.filter(episode__in=joined, role=Review.Role.DOCTOR, outdated=False)
    overruled = judged.exclude(episode__status=Episode.Status.CONFIRMED)
    if rows := [joined[pk] for pk in {*overruled.values_list("episode", flat=True)}]:
        found.warnings.append(
            f"A doctor has not accepted the event of {_lines(rows)} as a seizure, and that stands."
        )
    recorded = {
        (patient.local(e.onset).date(), e.timed)
        for e in episodes
        if e.status != Episode.Status.REJECTED and e.pk not in matched and e.pk not in joined
    }
    beside = [
        row
        for row in found.new
        if (patient.local(row.entry.onset).date(), row.entry.timing != Episode.Timing.TIME)
        in recorded
    ]
    if beside:
        found.warnings.append(
            f"The record has another seizure on the day of {_lines(beside)}. One of the two has "
            "no time, so both count: delete one if they are the same."
        )


def _lines(rows: list[Seizures]) -> str:
    return listed_lines(row.line for row in rows)


def _plan_days(patient: Patient, episodes: list[Episode], found: Plan) -> None:
    onsets = [e.onset for e in episodes if e.status == Episode.Status.CONFIRMED]
    onsets += [row.entry.onset for row in (*found.new, *(row for row, _ in found.joined))]
    with_seizures = {patient.local(onset).date() for onset in onsets}
    noted = {*patient.day_notes.values_list("day", "kind", "text")}
    for added in patient.diary_imports.values_list("added", flat=True):
        noted |= {
            (date.fromisoformat(day), kind, text) for day, kind, text in added.get("days", ())
        }
    for note in found.diary.days:
        if (note.day, note.kind, note.text) in noted:
            found.days_already_there += 1
        elif note.kind == DayNote.Kind.SEIZURE_FREE and note.day in with_seizures:
            reason = "it marks the day as free of seizures, but a seizure is recorded on it"
            found.bad.append(Remark(note.sheet, note.line, reason))
        else:
            found.days.append(note)
            noted.add((note.day, note.kind, note.text))


def _plan_medicines(patient: Patient, found: Plan) -> None:
    """A medicine that the record has at any of the same time is left as the record has it."""
    recorded = list(patient.medicines.all())
    imports = patient.diary_imports.values_list("added", flat=True)
    earlier = {
        (name, starts) for added in imports for name, starts, _ in added.get("medicines", ())
    }
    for course in dict.fromkeys(found.diary.medicines):
        if (course.name, course.starts.isoformat()) in earlier:
            continue
        if any(
            other.name.casefold() == course.name.casefold()
            and (
                other.starts == course.starts
                or (
                    other.starts < (course.ends or date.max)
                    and course.starts < (other.ends or date.max)
                )
            )
            for other in recorded
        ):
            found.warnings.append(
                f"{course.name} from {course.starts} is left out: the record has it then."
            )
        else:
            found.medicines.append(course)
