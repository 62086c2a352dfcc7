"""When each row of a diary's sheet happened, and for how long."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import cached_property
from itertools import pairwise

from biosignals import BadInput
from detection.diaries import date_order, dates, lengths, words
from detection.diaries.choices import Choices, Unclear
from detection.diaries.columns import Column, is_half_of_day
from detection.diaries.dates import Written
from detection.diaries.observations import Cells
from detection.diaries.sheets import Sheet

_SHARE = r"0(?:[.,]\d+)?"
#: An end before its start is on the next day, unless that would make a seizure longer than this.
_OVER_MIDNIGHT = timedelta(hours=6)


@contextmanager
def about(cell: str) -> Iterator[None]:
    """Put a cell's text before what is said to be wrong with it."""
    try:
        yield
    except BadInput as error:
        raise BadInput(f"{cell[:60]!r} {error}") from None
    except Unclear as doubt:
        raise Unclear(doubt.choice, f"{cell[:60]!r} {doubt}", doubt.answers) from None


def date_text(cells: Cells) -> str:
    """A row's date, put together if its day, month and year are apart. A ditto mark is none."""
    text = " ".join(cell for _, cell in cells["date"])
    if words.is_ditto(text):
        return ""
    month, year = (" ".join(cell for _, cell in cells[role]) for role in ("month", "year"))
    if month and re.fullmatch(r"\d\d?\D{0,2}", text):
        if month.isdecimal() and 1 <= int(month[:3]) <= 12:
            month = f"{date(2000, int(month), 1):%B}"
        text = f"{text} {month}"
    found = dates.attempt(text) if year else None
    yearless = found and found.days and not any(day[0] for day in found.days.values())
    return f"{text} {year}" if yearless else text


def time_text(cells: Cells) -> str:
    parts = [cell for label, cell in cells["time"] if not is_half_of_day(label)]
    if len(parts) > 1 and all(map(str.isdecimal, parts)):
        parts = [":".join(f"{part:0>2}" for part in parts)]
    halves = [cell for label, cell in cells["time"] if is_half_of_day(label)]
    return " ".join(parts + halves)


class Times:
    """Reads the rows of one sheet in turn, since a row may lean on those above it."""

    def __init__(
        self,
        sheet: Sheet,
        columns: Sequence[Column],
        rows: Sequence[Cells],
        choices: Choices,
        zone: tzinfo,
    ) -> None:
        self._choices, self._zone = choices, zone
        seasons = (datetime(2024, month, 1, tzinfo=zone) for month in (1, 7))
        names = {(moment.tzname() or "").lower() for moment in seasons}
        # An abbreviation such as CST means several zones, and the patient's own is the likeliest.
        self._own_zones = tuple(sorted(name for name in names - {"gmt", "utc"} if name.isalpha()))
        timed = [column for column in columns if column.role in ("date", "time")]
        labels = words.folded(" ".join(column.label for column in timed))
        self._in_utc = bool(re.search(r"(?<![a-z])(?:utc|gmt)(?![a-z+-])", labels))
        texts = [date_text(cells) or time_text(cells) for cells in rows]
        #: Every date that can be read, for settling their order.
        self.dates = [found for text in texts if (found := dates.attempt(text)) and found.days]
        self.hint = _order_stated(labels) or _order_by_custom(labels, texts)
        # Alone, 0.25 is 00:25. Among others like it, it is a spreadsheet's quarter of a day.
        clocks = [cell for column in timed if column.role == "time" for cell in column.cells]
        self._shares_of_day = sum(bool(re.fullmatch(_SHARE, c)) for c in clocks) > max(
            1, len(clocks) * 0.9
        )
        self.orders: tuple[str, ...] = ()
        # A program that writes dates as moments gives every one the time 00:00.
        midnights = [each.clock == time() and not each.zone for each in self.dates]
        self._only_days = len(midnights) > 1 and all(midnights)
        self.has_doubtful_midnights = any(midnights) and not self._only_days
        years = {*re.findall(r"\b(?:19|20)\d\d\b", " ".join([sheet.name, *_plain_titles(sheet)]))}
        self._year = choices.year or (int(years.pop()) if len(years) == 1 else None)
        self._above: date | None = None
        self._last: date | None = None
        self._units = {c.label: self._unit_of(c, sheet) for c in columns if c.role == "length"}
        self._gained = {
            c.label: lengths.gained_hours(c.cells) for c in columns if c.role == "length"
        }

    def moment(self, cells: Cells, kept: list[str]) -> tuple[date | None, Written]:
        """A row's own date, if it has one, and its time. Wording to keep is added to ``kept``."""
        text, clock = date_text(cells), time_text(cells)
        above, self._above = self._above, None  # No row may lean on a date that cannot be read.
        with about(text):
            dated = dates.read(text, False, self._own_zones)
            if text and not dated.days and not dated.clock:
                raise BadInput("is not a date")
            day = self._day(dated) if dated.days else None
        self._above = day or above
        with about(clock):
            timed = self._time(clock, bool(cells["count"]))
            if timed.days and not day:
                self._above = day = self._day(timed)
        if self._only_days:
            dated, timed = (replace(w, clock=None) if w.days else w for w in (dated, timed))
        kept += [f"Date: {text}"] * bool(dated.rest)
        kept += [f"Time: {clock}"] * bool(
            timed.rest or (clock and not timed.clock and not timed.days)
        )
        return day, timed if timed.clock else dated

    def _time(self, text: str, counted: bool) -> Written:
        if self._shares_of_day and re.fullmatch(_SHARE, text):
            text += "000" if text != "0" else ""
        elif words.is_no(text) and text != "0":
            return Written()
        try:
            return dates.read(text, True, self._own_zones)
        except BadInput:
            several = len(re.findall(r"\d:\d\d(?!:)|\d ?[ap]m", text.lower())) > 1
            if several and not counted:
                raise BadInput("has several times: give each a row, or give their number") from None
            if several or re.fullmatch(r"(?i)\D*\d\d? ?[-–] ?\d\d? ?(?:[ap]m|h|uhr)", text):
                return Written(rest=text)
            raise

    def day_above(self) -> date:
        if not self._above:
            raise BadInput("it has no date, and nor has the row above it")
        return self._above

    def onset(self, day: date, written: Written) -> datetime | None:
        if not written.clock:
            return None
        zone = written.zone or (UTC if self._in_utc else self._zone)
        return datetime.combine(day, written.clock, zone)

    def length(
        self, cells: Cells, onset: datetime | None, until: time | None, kept: list[str]
    ) -> timedelta:
        """The length that is given, or else the time from the onset to the end, or else none."""
        seconds = 0.0
        given = list(cells["length"])
        if len(given) == 2 and words.plain(given[1][0]).startswith("unit"):
            given = [(given[0][0], f"{given[0][1]} {given[1][1]}")]
        for label, cell in given:
            with about(cell):
                found = self._length(label, cell)
            seconds += found.seconds if found else 0
            kept += [f"{label}: {cell}"] * (found.vague if found else not words.is_no(cell))
        if seconds > 2 * 86_400:
            raise BadInput("an episode can last at most 24 hours")
        text = " ".join(cell for _, cell in cells["end"])
        with about(text):
            end = dates.read(text, True, self._own_zones) if text else Written(clock=until)
            if seconds or not (onset and end.clock):
                kept += [f"End: {text}"] * bool(text and not (onset and end.clock))
                return timedelta(seconds=round(seconds))
            day = (
                dates.as_date(date_order.day_of(end, self.orders), onset.year)
                if end.days
                else onset.date()
            )
            ended = datetime.combine(day, end.clock, end.zone or onset.tzinfo)
            length = timedelta(seconds=ended.timestamp() - onset.timestamp())
            if length < timedelta() and not end.days:
                # "12:58" to "1:02" is on a clock of twelve hours.
                turn = timedelta(hours=12 if (onset.hour, end.clock.hour) == (12, 1) else 24)
                length += turn if length + turn < _OVER_MIDNIGHT else timedelta()
            if length < timedelta():
                raise BadInput("is an end that comes before the onset")
        return length

    def _length(self, label: str, cell: str) -> lengths.Length | None:
        unit, chosen = self._units[label], self._choices.length_unit
        if self._gained[label] and cell.count(":") == 2 and unit != "h":
            if not chosen and cell == self._gained[label]:
                reason = "could be in hours, or be minutes and seconds that a spreadsheet changed"
                raise Unclear("length_unit", reason, ("min", "h"))
            cell = cell.rpartition(":")[0] if chosen in ("s", "min") else cell
        try:
            return lengths.read(cell, unit)
        except lengths.NeedsUnit:
            raise Unclear("length_unit", "is a length with no unit", tuple(lengths.UNITS)) from None

    def _unit_of(self, column: Column, sheet: Sheet) -> str:
        stated = re.search(
            r"(?:durations?|lengths?)\W+(?:\w+ ){0,2}in (\w+)", " ".join(sheet.titles).lower()
        )
        unit = lengths.unit_in(column.label) or self._choices.length_unit
        return (
            unit
            or lengths.unit_in(stated[1] if stated else "")
            or lengths.shared_unit(column.cells)
        )

    def _day(self, written: Written) -> date:
        day = date_order.day_of(written, self.orders)
        if day[0]:
            found = dates.as_date(day)
        elif self._last:
            # A diary runs on in one direction, so a month that turns back begins another year.
            turn = (day[1] - self._last.month) * self._direction
            found = dates.as_date(day, self._last.year + self._direction * (turn < -1))
        elif self._year:
            found = dates.as_date(day, self._year)
        else:
            raise Unclear("year", "has no year")
        self._last = found
        return found

    @cached_property
    def _direction(self) -> int:
        """1 if the oldest row comes first, and -1 if the newest does."""
        order = self.orders[0]
        days = [
            day[1:] for each in self.dates if (day := each.days.get("") or each.days.get(order))
        ]
        return -1 if sum((b > a) - (b < a) for a, b in pairwise(days)) < -1 else 1


def _plain_titles(sheet: Sheet) -> list[str]:
    """A date in a title is that of a birth or of printing, and says nothing of the rows."""
    return [title for title in sheet.titles if len(re.findall(r"\d+", title)) == 1]


def _order_stated(labels: str) -> str:
    """The order that a header such as "Date (dd/mm/yyyy)" gives."""
    spellings = {
        "ymd": r"(yy|aa|jj)\W?mm\W?dd",
        "dmy": r"\b(dd?|jj|tt)\Wmm?\b",
        "mdy": r"\bmm?\Wdd?\b",
    }
    return next((order for order, each in spellings.items() if re.search(each, labels)), "")


def _order_by_custom(labels: str, texts: Sequence[str]) -> str:
    """Only English puts the month first in a date such as 01.02.2024."""
    if not re.search(r"datum|fecha|\bdat[ao]\b|дата|uhrzeit|heure", labels):
        return ""
    numeric = [text for text in texts if re.search(r"(?<![\d:])\d\d?[-/.] ?\d\d?[-/.]", text)]
    dotted = all(re.search(r"\d\. ?\d\d?\. ?\d{4}", text) for text in numeric)
    return "dmy" if numeric and dotted else ""
