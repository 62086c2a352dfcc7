"""Reading a diary's file into entries and day notes. Nothing here touches the database."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import UTC, date, time, timedelta
from itertools import pairwise

from django.utils import timezone

from biosignals import BadInput
from detection.diaries import (
    calendars,
    columns,
    date_order,
    dates,
    observations,
    sheets,
    words,
)
from detection.diaries import seizure_tracker as tracker
from detection.diaries.choices import FIRST_YEAR, Choices, Question, Remark, Unclear, listed_lines
from detection.diaries.columns import Column
from detection.diaries.counts import counts_in, type_in
from detection.diaries.observations import Cells
from detection.diaries.shapes import LeftOut, Shapes, tells_of_seizure
from detection.diaries.timing import Times
from detection.episodes import reviews
from detection.episodes.diary import Entry, Timing, times_on
from detection.models import DayNote
from patients.models import Patient

_MOST_MEDICINES = 1000
#: A sheet with none of these is about something else, if another sheet has one.
_OF_SEIZURES = {"length", "end", "type", "count", "count_of_type", "seizure_free", "missed_dose"}
_OTHER_SHEET = re.compile(r"medi[ck]|\bmeds\b|drugs|appointment|visits|contacts|summary|totals")


@dataclass
class Seizures:
    """An entry as a row gives it."""

    sheet: str
    line: int
    entry: Entry
    #: Each rescue medicine, with its dose.
    doses: list[tuple[str, str]]


@dataclass
class NotedDay:
    sheet: str
    line: int
    day: date
    kind: str
    text: str = ""


@dataclass
class Diary:
    """All that was read from a file. While it has ``questions``, some rows are missing from it."""

    seizures: list[Seizures] = field(default_factory=list)
    days: list[NotedDay] = field(default_factory=list)
    medicines: list[tracker.Course] = field(default_factory=list)
    bad: list[Remark] = field(default_factory=list)
    #: Rows that tell of no seizure, such as totals and comments.
    left_out: list[Remark] = field(default_factory=list)
    questions: dict[str, Question] = field(default_factory=dict)
    columns: dict[str, Column] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def why_empty(self) -> str:
        """Why nothing at all could be read, or "" if something could."""
        if self.seizures or self.days or self.medicines:
            return ""
        if remarks := self.bad or self.left_out:
            return f"no row could be read, as on {remarks[0]}"
        return "it has no rows with a date: if a column holds dates, say which"


def read(data: bytes, patient: Patient, choices: Choices) -> Diary:
    """Raises ``BadInput`` if the file as a whole cannot be read."""
    tables, medications = sheets.open_diary(data)
    diary = Diary()
    readers = [_SheetReader(sheet, patient, choices, diary) for sheet in tables]
    known = {words.folded(label) for sheet in tables for label in sheet.labels}
    known |= {f"column {at + 1}" for sheet in tables for at in range(len(sheet.labels))}
    if unknown := [label for label in choices.columns if words.folded(label) not in known]:
        raise BadInput(f"it has no column {unknown[0][:100]!r}: it has {', '.join(diary.columns)}")
    for reader in _about_other_things(readers):
        readers.remove(reader)
        diary.warnings.append(
            f"The sheet {reader.sheet.name!r} lists no seizures, so it is left out."
        )
    written = [each for reader in readers for each in reader.times.dates]
    hint = next((reader.times.hint for reader in readers if reader.times.hint), "")
    orders = (choices.date_order,) if choices.date_order else date_order.settle(written, hint)
    for reader in readers:
        reader.times.orders = orders
        if reader.times.dates or (len(readers) == 1 and reader.has_dates):
            reader.read()
        elif reader.sheet.rows:
            name = f"The sheet {reader.sheet.name!r}" if reader.sheet.name else "It"
            diary.warnings.append(f"{name} has no column of dates, so nothing is read from it.")
    if len(orders) == 1 and any("" not in each.days for each in written):
        diary.warnings.append(f"Dates are read with the {dates.ORDERS[orders[0]]}.")
    if date_order.looks_swapped(written):
        diary.warnings.append(
            "Only the dates up to the 12th are stored as dates, so a spreadsheet may have swapped "
            "their day and month: check them."
        )
    if any(reader.times.has_doubtful_midnights for reader in readers):
        diary.warnings.append(
            "A date with the time 00:00 is read as midnight. If its time is unknown, remove that."
        )
    used = (column for reader in readers for column in reader.columns)
    if others := dict.fromkeys(c.label for c in used if c.role == "other" and c.cells):
        diary.warnings.append(f"These columns are kept in the notes: {', '.join(others)}.")
    if len(medications) > _MOST_MEDICINES:
        raise BadInput(f"it lists more medications than the limit of {_MOST_MEDICINES:,}")
    for medication in medications:
        try:
            diary.medicines.append(tracker.course_of(medication))
        except BadInput as error:
            diary.warnings.append(f"A medication is left out: {error}.")
    return diary


def _about_other_things(readers: list["_SheetReader"]) -> list["_SheetReader"]:
    """The sheets whose dates are those of medicines, appointments or the like."""
    any_described = any(reader.roles & _OF_SEIZURES for reader in readers)
    others = []
    for reader in readers:
        name = words.plain(reader.sheet.name)
        if _OTHER_SHEET.search(name):
            is_other = not reader.roles & {"type", "length"}
        else:
            is_other = any_described and "other" in reader.roles and not reader.roles & _OF_SEIZURES
            is_other = is_other and not re.search(rf"\b(?:{words.SEIZURE})\b|\d", name)
        if is_other:
            others.append(reader)
    return others if len(others) < len(readers) else []


class _SheetReader:
    def __init__(
        self, sheet: sheets.Sheet, patient: Patient, choices: Choices, diary: Diary
    ) -> None:
        self.sheet, self._patient, self._diary = sheet, patient, diary
        width = len(sheet.labels)
        padded = [(row.cells + [""] * width)[:width] for row in sheet.rows]
        by_column = [*zip(*padded, strict=True)] or [()] * width
        self.columns = columns.assign(sheet.labels, by_column, choices.columns)
        for column in self.columns:
            diary.columns.setdefault(column.label, column)
            _refuse_several_patients(column)
        self.roles = {column.role for column in self.columns}
        self.has_dates = bool(self.roles & {"date", "time"})
        self._rows = [self._by_role(row.cells) for row in sheet.rows]
        for above, cells in pairwise(self._rows):
            for role in ("type", "length", "triggers"):
                if any(words.is_ditto(cell) for _, cell in cells[role]):
                    cells[role] = above[role]
        if "month" not in self.roles:
            days = [" ".join(cell for _, cell in cells["date"]) for cells in self._rows]
            months = calendars.months_of([sheet.name, *sheet.titles], sheet.rows, days)
            for cells, month in zip(self._rows, months, strict=True):
                cells["month"] = [("", month)] * bool(month)
        self.times = Times(sheet, self.columns, self._rows, choices, patient.zone)
        self._bare_lines: list[int] = []
        self._today = patient.local(timezone.now()).date()

    def _by_role(self, cells: list[str]) -> dict[str, list[tuple[str, str]]]:
        found = defaultdict(list)
        for column, cell in zip(self.columns, cells, strict=False):
            if cell and not words.is_blank(cell):
                found[column.role].append((column.label, cell))
        # A comma in the last column's text, with no quotes round it, cuts it into more cells.
        if more := [cell for cell in cells[len(self.columns) :] if cell]:
            found["notes"].append(("", ", ".join(more)))
        return found

    def read(self) -> None:
        diary, name = self._diary, self.sheet.name
        bare_is_seizure = self._bare_date_is_seizure()
        rows = [*zip(self.sheet.rows, self._rows, strict=True)]
        shapes = Shapes(self.columns, rows)
        for row, cells in rows:
            try:
                shapes.check(row, cells)
                self._read_row(row.line, cells, bare_is_seizure)
            except LeftOut as reason:
                diary.left_out.append(Remark(name, row.line, str(reason)))
            except BadInput as error:
                diary.bad.append(Remark(name, row.line, str(error)))
            except Unclear as doubt:
                self._ask(row.line, doubt)
                try:  # Its length may be unclear too, and one round of questions is enough.
                    self.times.length(cells, None, None, [])
                except Unclear as another:
                    self._ask(row.line, another)
                except BadInput:
                    continue
        if self._bare_lines and any(map(tells_of_seizure, self._rows)):
            diary.warnings.append(
                f"A row with no time, kind or length counts as one seizure: "
                f"check {listed_lines(self._bare_lines)}{name and f' of {name}'}."
            )

    def _ask(self, line: int, doubt: Unclear) -> None:
        question = Question(self.sheet.name, line, str(doubt), doubt.choice, doubt.answers)
        self._diary.questions.setdefault(doubt.choice, question)

    def _bare_date_is_seizure(self) -> bool:
        """It is not, in a calendar that lists every day or in a diary that counts every seizure."""
        told = [cells for cells in self._rows if tells_of_seizure(cells)]
        if "count_of_type" in self.roles:
            return False
        counted = sum(bool(cells["count"]) for cells in self._rows)
        if counted > len(self._rows) / 2 or (counted and all(cells["count"] for cells in told)):
            return False
        order = self.times.orders[0]
        days = [each.days.get("") or each.days.get(order) for each in self.times.dates]
        steps = [
            abs(dates.as_date(a) - dates.as_date(b)).days for a, b in pairwise(days) if a and b
        ]
        every_day = len(steps) > 5 and sum(step <= 1 for step in steps) > 0.9 * len(steps)
        return not (every_day and told)

    def _read_row(self, line: int, cells: Cells, bare_is_seizure: bool) -> None:
        kept: list[str] = []
        own_day, written = self.times.moment(cells, kept)
        counts = counts_in(cells, kept)
        missed = observations.missed_doses(cells)
        told = tells_of_seizure(cells) or bool(written.clock)
        free = any(not words.is_no(cell) for _, cell in cells["seizure_free"])
        free |= any(words.says_free(cell) for _, cell in cells["type"])
        free |= bool(counts) and not any(count for count, _ in counts)
        if not (told or counts):
            free |= any(words.says_free(cell) or words.is_no(cell) for _, cell in cells["type"])
            free |= any(words.says_free(cell) for _, cell in cells["notes"])
            missed += ["" for _, cell in cells["notes"] if words.says_missed_dose(cell)]
            told = any(words.is_no(cell) for _, cell in cells["seizure_free"])
        if any(words.says_no_seizure(cell) for _, cell in cells["type"]):
            raise LeftOut("it says that this was no seizure")
        if not counts and not free:
            only_dose = any(words.says_missed_dose(cell) for _, cell in cells["type"])
            if (told and not only_dose) or (bare_is_seizure and own_day and not missed):
                counts = [(1, type_in(cells, kept))]
                self._bare_lines += [line] * (not told)
            elif not missed:
                raise LeftOut("it tells of no seizure, and does not say that the day was free")
        if free and any(count for count, _ in counts):
            raise BadInput("it counts seizures, but marks the day as free of them")
        day = own_day or self.times.day_above()
        self._check_day(day, written)
        place = self.sheet.name, line
        self._add_seizures(place, cells, day, written, [each for each in counts if each[0]], kept)
        self._diary.days += [
            NotedDay(*place, day, DayNote.Kind.MISSED_DOSE, text) for text in missed
        ]
        self._diary.days += [NotedDay(*place, day, DayNote.Kind.SEIZURE_FREE)] * free

    def _check_day(self, day: date, written: dates.Written) -> None:
        if day > self._today + timedelta(bool(written.clock)):
            raise BadInput(f"{day.day} {day:%B %Y} is in the future: check the date")
        if day.year < FIRST_YEAR:
            raise BadInput(f"that date is before {FIRST_YEAR}: check the year")

    def _add_seizures(
        self,
        place: tuple[str, int],
        cells: Cells,
        day: date,
        written: dates.Written,
        counts: list[tuple[int, str]],
        kept: list[str],
    ) -> None:
        if not counts:
            return
        onset = self.times.onset(day, written)
        length = self.times.length(cells, onset, written.until, kept)
        if written.clock == time() and length == timedelta(1):  # A calendar app's "all day".
            onset, length = None, timedelta()
        if onset:
            onset = onset.astimezone(UTC)
            times = onset, onset + length
            reviews.check_times(*times)
        else:
            now = timezone.now()
            reviews.check_times(now - length, now)
            first, last = times_on(self._patient, day, length)
            times = first, min(last, now)
        timing = Timing.TIME if onset else Timing.DAY
        described, doses = observations.described(cells, kept), observations.rescue_doses(cells)
        for count, kind in counts:
            entry = Entry(*times, timing, count, kind, **described)
            self._diary.seizures.append(Seizures(*place, entry, doses))
            doses = []


def _refuse_several_patients(column: Column) -> None:
    if re.fullmatch(r"patient(?: name| id)?|paciente", words.plain(column.label)):
        names = {words.plain(cell) for cell in column.cells if not words.says_total(cell)}
        if len(names) > 1 and column.role != "ignore":
            raise BadInput(
                f"it names {len(names)} people under {column.label!r}: keep only one's rows"
            )
