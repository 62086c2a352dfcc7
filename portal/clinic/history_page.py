"""The history page: a patient's figures, laid out as charts and a calendar."""

from datetime import date
from typing import Any, NamedTuple

from dateutil.relativedelta import relativedelta
from django.core.exceptions import BadRequest
from django.http import QueryDict

from detection.models import RescueDose
from patients.models import Patient
from portal import history
from portal.history import DAY, History, Period, Summary, columns, details

SPANS = {"6": "6 months", "12": "1 year", "24": "2 years", "60": "5 years"}
#: The list under the days shows this many events at most.
_MOST_LISTED = 60
_NOTE_LEGEND = [("free", "marked free of seizures"), ("missed", "missed dose")]


class CalendarCell(NamedTuple):
    classes: str
    title: str = ""
    number: int | str = ""


def context(patient: Patient, query: QueryDict) -> dict[str, Any]:
    """``?months=`` says how far back to look, and ``?month=`` which month to show day by day."""
    span, past = query.get("months", "12"), History(patient)
    if span not in SPANS:
        raise BadRequest(f"months must be one of {', '.join(SPANS)}")
    summary = Summary(past, past.today - relativedelta(months=int(span) - 1, day=1))
    month = _month(query.get("month", ""), past.today) if "month" in query else None
    days = past.between(past.today - 29 * DAY, past.today)
    if month:
        days = past.between(month, month + relativedelta(day=31))
    calendar = [(each.first, _cells(each)) for each in summary.period.months[-12:]]
    drawn = {name for _, cells in calendar for cell in cells for name in cell.classes.split()}
    notes = [entry for entry in _NOTE_LEGEND if entry[0] in drawn]
    return {
        "patient": patient,
        "summary": summary,
        "period": summary.period,
        "charts": columns.Charts(summary, days),
        "close_up": days,
        "listed": details.with_details(days.episodes())[:_MOST_LISTED],
        "spans": SPANS,
        "span": span,
        "to_review": history.awaiting_review(patient.episodes.all()).count(),
        "month": month,
        "earlier": (month or past.today.replace(day=1)) - relativedelta(months=1),
        "later": month + relativedelta(months=1) if month and days.last < past.today else None,
        "calendar": calendar,
        "calendar_legend": columns.STATUS_LEGEND + notes + columns.basis_legend(drawn - {"diary"}),
        "doses": RescueDose.objects.filter(episode__patient=patient, episode__drill=False)[:5],
    }


def _month(text: str, today: date) -> date:
    try:
        month = date.fromisoformat(f"{text}-01")
    except ValueError:
        raise BadRequest("month must be written like 2026-03") from None
    return min(max(month, date(1900, 1, 1)), today.replace(day=1))


def _cells(month: Period) -> list[CalendarCell]:
    """A month's days, from a Monday."""
    cells = [CalendarCell("blank")] * month.first.weekday()
    for day in month.each_day:
        status = next((status for status, count in day.counts.items() if count), "")
        # A free day is known to be one, whether or not it was monitored.
        classes = ["free"] if day.free_days else [status, columns.basis(day)]
        classes += ["missed"] * bool(day.missed_doses)
        number = "✓" if day.free_days else day.counts.get(status, "")
        title = columns.described(f"{day.first:%d %b}", day)
        cells.append(CalendarCell(" ".join(classes), title, number))
    return cells
