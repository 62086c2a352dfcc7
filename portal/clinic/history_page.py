"""The history page: a patient's figures, laid out as charts."""

from collections import Counter
from dataclasses import dataclass
from datetime import date
from itertools import groupby
from statistics import median
from typing import Any, NamedTuple

from dateutil.relativedelta import relativedelta
from django.core.exceptions import BadRequest
from django.db.models import QuerySet
from django.http import QueryDict

from biosignals.seizure_types import EVENT_TYPES
from detection.models import Episode, RescueDose
from patients.models import Medicine, Patient
from portal import history
from portal.charts import ENOUGH_MONITORED, Column, histogram, stacked
from portal.history import DAY, History, Period
from portal.templatetags.formatting import percent

SPANS = {"6": "6 months", "12": "1 year", "24": "2 years", "60": "5 years"}
STATUSES = ("confirmed", "unsure", "unreviewed", "rejected")
_TYPE_COLOURS = 6
_LENGTHS = (30, 60, 120, 180, 300), ("< 30 s", "30–60 s", "1–2 min", "2–3 min", "3–5 min", "5 min+")
_ANSWERS = (15, 30, 60, 120), ("< 15 s", "15–30 s", "30–60 s", "1–2 min", "2 min+")


class Treatment(NamedTuple):
    """The time after a change of medicine. ``letter`` marks the change on the charts."""

    letter: str | None
    change: history.MedicineChange | None
    period: Period


class CalendarCell(NamedTuple):
    classes: str
    title: str = ""
    number: int | str = ""


@dataclass(frozen=True)
class Figures:
    """What both the history page and the PDF report show."""

    patient: Patient
    record: History
    #: The last 30 days, and the 30 before them if the record goes back that far.
    recent: Period
    before: Period | None
    seizures_before: int | None
    last: Episode | None
    #: The part of the history that ``daily`` shows day by day.
    close_up: History
    daily: list[Column]
    monthly: list[Column]
    #: The legend of ``monthly``: each CSS class, with the name of its type of seizure.
    types: list[tuple[str, str]]
    treatments: list[Treatment]
    medicines: QuerySet[Medicine]
    hourly: list[Column]
    lengths: list[Column]
    median_length: float | None
    longest: float | None
    answers: list[Column]
    median_answer: float | None


def context(patient: Patient, query: QueryDict) -> dict[str, Any]:
    """``?months=`` says how far back to look, and ``?month=`` which month to show day by day."""
    span, today = query.get("months", "12"), history.today(patient)
    if span not in SPANS:
        raise BadRequest(f"months must be one of {', '.join(SPANS)}")
    first = max(today - relativedelta(months=int(span) - 1, day=1), history.first_day(patient))
    record = History(patient, first, today)
    month = _month(query.get("month", ""), today) if "month" in query else None
    close_up = (
        History(patient, month, month + relativedelta(day=31))
        if month
        else History(patient, today - 29 * DAY, today)
    )
    shown = month or today.replace(day=1)
    return vars(figures(record, close_up)) | {
        "spans": SPANS,
        "span": span,
        "to_review": history.awaiting_review(patient.episodes.all()).count(),
        "month": month,
        "earlier": shown - relativedelta(months=1),
        "later": month + relativedelta(months=1) if month and close_up.last < today else None,
        "calendar": _calendar(record),
        "doses": RescueDose.objects.filter(episode__patient=patient, episode__drill=False)[:5],
    }


def figures(record: History, close_up: History) -> Figures:
    """Work out the figures for ``record``, with the days of ``close_up`` charted one by one."""
    patient, today = record.patient, record.last
    letters = {change.day: _letter(n) for n, change in enumerate(record.medicine_changes)}
    types = [code for code, _ in record.whole.types.most_common()]
    lengths = [seizure.seconds for seizure in record.whole.seizures if seizure.seconds]
    answers = [seconds for seconds in record.responses if seconds is not None]
    unanswered = len(record.responses) - len(answers)
    before = record.between(today - 59 * DAY, today - 30 * DAY)
    enrolled = patient.local(patient.created_at).date()
    comparable = before.days == 30  # Against only a few days, any count would look like a rise.
    return Figures(
        patient=patient,
        record=record,
        recent=record.between(today - 29 * DAY, today),
        before=before if comparable else None,
        seizures_before=len(before.seizures) if comparable else None,
        last=history.last_seizure(patient),
        close_up=close_up,
        daily=stacked([_day(day, letters) for day in close_up.days], 11),
        monthly=stacked([_by_type(month, types, letters, enrolled) for month in record.months]),
        types=_legend(types),
        treatments=[Treatment(letters.get(p.first), change, p) for change, p in record.treatments],
        medicines=patient.medicines.filter(starts__lte=today).exclude(ends__lt=today),
        hourly=stacked(_hours(record.whole), 8),
        lengths=stacked(histogram(lengths, *_LENGTHS, "confirmed")),
        median_length=median(lengths) if lengths else None,
        longest=max(lengths, default=None),
        answers=stacked(
            [
                *histogram(answers, *_ANSWERS, "answered"),
                Column("Nobody", f"Nobody answered: {unanswered}", {"confirmed": unanswered}),
            ]
        ),
        median_answer=median(answers) if answers else None,
    )


def _month(text: str, today: date) -> date:
    try:
        month = date.fromisoformat(f"{text}-01")
    except ValueError:
        raise BadRequest("month must be written like 2026-03") from None
    return min(max(month, date(1900, 1, 1)), today.replace(day=1))


def _letter(index: int) -> str:
    rounds, letter = divmod(index, 26)
    return f"{chr(ord('A') + letter)}{rounds or ''}"


def _colour(rank: int) -> str:
    return f"type-{min(rank, _TYPE_COLOURS - 1)}"


def _legend(types: list[str]) -> list[tuple[str, str]]:
    names = [EVENT_TYPES.get(code, code) for code in types]
    if len(names) > _TYPE_COLOURS:
        names[_TYPE_COLOURS - 1 :] = ["other types"]
    return [(_colour(rank), name) for rank, name in enumerate(names)]


def _summary(title: str, period: Period) -> str:
    counts = [f"{period.counts[status]} {status}" for status in STATUSES if period.counts[status]]
    monitored = percent(period.monitored)
    return f"{title}: {', '.join(counts) or 'no events'}; {monitored} monitored"


def _day(day: Period, letters: dict[date, str]) -> Column:
    if not day.seconds:
        return Column(str(day.first.day), "Still to come", {})
    return Column(
        str(day.first.day),
        _summary(f"{day.first:%a %d %b}", day),
        {status: day.counts[status] for status in STATUSES},
        day.monitored,
        [(0, letters[day.first])] if day.first in letters else [],
    )


def _by_type(month: Period, types: list[str], letters: dict[date, str], enrolled: date) -> Column:
    # The days before enrolment count as unmonitored, so a first month never looks seizure-free.
    missed = (month.first.day - 1) * DAY.total_seconds() if month.first <= enrolled else 0
    parts = dict.fromkeys(map(_colour, range(len(types))), 0)
    for rank, code in enumerate(types):
        parts[_colour(rank)] += month.types[code]
    inside = (day for day in letters if month.first <= day <= month.last)
    return Column(
        f"{month.first:%b ’%y}",
        _summary(f"{month.first:%B %Y}", month),
        parts,
        month.monitored_seconds / (month.seconds + missed or 1),
        [(round((day.day - 1) / 31 * 100), letters[day]) for day in inside],
    )


def _hours(period: Period) -> list[Column]:
    counts = Counter((entry.onset.hour, entry.status) for entry in period.entries)
    columns = []
    for hour in range(24):
        parts = {status: counts[hour, status] for status in STATUSES[:-1]}
        said = ", ".join(f"{count} {status}" for status, count in parts.items())
        columns.append(Column(f"{hour:02}", f"From {hour:02}:00: {said}", parts))
    return columns


def _calendar(record: History) -> list[tuple[date, list[CalendarCell]]]:
    """The last twelve months at most, each as its first day and its cells from a Monday."""
    since = record.last - relativedelta(months=11, day=1)
    days = (day for day in record.days if day.first >= since)
    months = []
    for first, group in groupby(days, key=lambda day: day.first.replace(day=1)):
        own = list(group)
        cells = [CalendarCell("blank")] * own[0].first.weekday()
        for day in own:
            status = next((status for status in STATUSES if day.counts[status]), "")
            seen = "unmonitored" if day.monitored < ENOUGH_MONITORED else ""
            title = _summary(f"{day.first:%d %b}", day)
            cells.append(
                CalendarCell(f"{status} {seen}", title, day.counts[status] if status else "")
            )
        months.append((first, cells))
    return months
