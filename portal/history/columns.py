"""A history's figures as the columns of charts, which the page and the report both draw."""

from collections import Counter
from datetime import date

from biosignals.seizure_types import EVENT_TYPES
from portal.charts import Column, Mark, histogram, stacked
from portal.history.days import DAY
from portal.history.entries import CONFIRMED, STATUSES
from portal.history.periods import ENOUGH_MONITORED, Period
from portal.history.summary import Summary

_TYPE_COLOURS = 6
_LENGTHS = (30, 60, 120, 180, 300), ("< 30 s", "30–60 s", "1–2 min", "2–3 min", "3–5 min", "5 min+")
_ANSWERS = (15, 30, 60, 120), ("< 15 s", "15–30 s", "30–60 s", "1–2 min", "2 min+")
STATUS_LEGEND = list(zip(STATUSES, STATUSES, strict=True))
_BASES = {"unmonitored": "not monitored", "diary": "from a diary", "unrecorded": "no record"}


class Charts:
    """The charts of a summary, with the days of ``close_up`` one by one.

    A legend lists each CSS class with its meaning.
    """

    def __init__(self, summary: Summary, close_up: Period) -> None:
        self._letters = {t.period.first: t.letter for t in summary.treatments[::-1] if t.change}
        self._types = [code for code, _ in summary.period.types.most_common()]
        self.daily = stacked([self._day(day) for day in close_up.each_day], 11)
        self.daily_legend = STATUS_LEGEND + _strip_legend(self.daily)
        self.monthly = stacked([self._month(month) for month in summary.period.months])
        self.monthly_legend = _type_legend(self._types) + _strip_legend(self.monthly)
        self.hourly = stacked(_hours(summary), 8)
        self.lengths = stacked(histogram(summary.lengths, *_LENGTHS, CONFIRMED))
        answered = histogram(Counter(summary.answers), *_ANSWERS, "answered")
        nobody = f"Nobody answered: {summary.unanswered}", {CONFIRMED: summary.unanswered}
        self.answers = stacked([*answered, Column("Nobody", *nobody)])

    def _day(self, day: Period) -> Column:
        if not day.seconds:
            return Column(str(day.first.day), "Still to come", {})
        marks = [Mark(0, self._letters[day.first])] if day.first in self._letters else []
        title = described(f"{day.first:%a %d %b}", day)
        return Column(str(day.first.day), title, day.counts, day.monitored, basis(day), marks)

    def _month(self, month: Period) -> Column:
        parts = dict.fromkeys(map(_colour, range(len(self._types))), 0)
        for rank, code in enumerate(self._types):
            parts[_colour(rank)] += month.types[code]
        # The days before the record count as unmonitored, so a first month never looks calm.
        whole = month
        if month.first == month.history.first:
            whole = month.history.between(month.first.replace(day=1), month.last)
        return Column(
            f"{month.first:%b ’%y}",
            described(f"{month.first:%B %Y}", month),
            parts,
            whole.monitored_seconds / (whole.seconds or 1),
            basis(whole),
            [Mark(_across(day), mark) for day, mark in self._letters.items() if _holds(month, day)],
        )


def basis(period: Period) -> str:
    """How a day or a month is shaded: as a key of ``_BASES``, or not at all."""
    if not period.days:
        return "unrecorded"
    if period.diary_days * 2 >= period.days:
        return "diary"
    known = period.monitored_seconds + period.diary_days * DAY.total_seconds()
    return "unmonitored" if known < ENOUGH_MONITORED * period.seconds else ""


def basis_legend(bases: set[str]) -> list[tuple[str, str]]:
    return [(kind, name) for kind, name in _BASES.items() if kind in bases]


def described(title: str, period: Period) -> str:
    """A day or a month in one line, for a pointer or a screen reader."""
    counts = [f"{count} {status}" for status, count in period.counts.items() if count]
    said = [", ".join(counts) or "no events", period.basis]
    if period.first == period.last:
        said += ["marked free of seizures"] * len(period.free_days)
        said += map(str, period.missed_doses)
    return f"{title}: {'; '.join(said)}"


def _strip_legend(columns: list[Column]) -> list[tuple[str, str]]:
    bases = {column.basis for column in columns if column.monitored is not None}
    if bases & {"", "unmonitored"}:
        return [("monitored", "monitored"), *basis_legend(bases | {"unmonitored"})]
    return basis_legend(bases)


def _holds(period: Period, day: date) -> bool:
    return period.first <= day <= period.last


def _across(day: date) -> int:
    return round((day.day - 1) / 31 * 100)


def _colour(rank: int) -> str:
    return f"type-{min(rank, _TYPE_COLOURS - 1)}"


def _type_legend(types: list[str]) -> list[tuple[str, str]]:
    names = [EVENT_TYPES.get(code, code) for code in types]
    if len(names) > _TYPE_COLOURS:
        names[_TYPE_COLOURS - 1 :] = ["other types"]
    return [(_colour(rank), name) for rank, name in enumerate(names)]


def _hours(summary: Summary) -> list[Column]:
    columns = []
    for hour in range(24):
        parts = {status: summary.by_hour[hour, status] for status in STATUSES[:-1]}
        said = ", ".join(f"{count} {status}" for status, count in parts.items())
        columns.append(Column(f"{hour:02}", f"From {hour:02}:00: {said}", parts))
    return columns
