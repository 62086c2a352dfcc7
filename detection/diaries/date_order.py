"""Whether a diary's dates have the day or the month first, as far as its rows show."""

from collections.abc import Sequence
from datetime import date

from biosignals import BadInput
from detection.diaries import dates
from detection.diaries.choices import Unclear
from detection.diaries.dates import ORDERS, Day, Written


def settle(written: Sequence[Written], hint: str) -> tuple[str, ...]:
    """The orders that the dates leave open. ``hint`` is for dates that prove neither."""
    doubtful = [each for each in written if each.days and "" not in each.days]
    proven = {order for each in doubtful if len(fits := _fitting(each)) == 1 for order in fits}
    orders = tuple(proven) if len(proven) == 1 else ("dmy", "mdy")
    if hint and not proven:
        return (hint,)
    if doubtful and all("ymd" in each.days for each in doubtful):
        # 13/03/24 could be a day of 2013, but that is only likely if it brings the rows together.
        others = [order for order in orders if all(order in each.days for each in doubtful)]
        if not others:
            return ("ymd",)
        if all(4 * _span(doubtful, "ymd") < _span(doubtful, order) for order in others):
            return (*orders, "ymd")
    return orders


def looks_swapped(written: Sequence[Written]) -> bool:
    """Whether a spreadsheet seems to have read the dates that it could in the other order.

    It then stores those with a day up to 12 as dates, and leaves the others as they were typed.
    """
    stored = [each.days[""] for each in written if "" in each.days]
    typed = [each for each in written if "" not in each.days]
    return (
        min(len(stored), len(typed)) > 1
        and all(day <= 12 for _, _, day in stored)
        and not any({"dmy", "mdy"} <= each.days.keys() for each in typed)
    )


def day_of(written: Written, orders: Sequence[str]) -> Day:
    """The one day that a date can be in these orders."""
    if "" in written.days:
        return written.days[""]
    readings = {order: written.days[order] for order in orders if order in written.days}
    if not readings:
        raise BadInput(f"is not a date with the {ORDERS[orders[0]]}, as the others are")
    if len({*readings.values()}) > 1:
        spelled = (_spelled(day) for day in readings.values())
        raise Unclear("date_order", f"could be {' or '.join(spelled)}", tuple(readings))
    return next(iter(readings.values()))


def _fitting(written: Written) -> list[str]:
    """The orders in which it is a date, and falls on the weekday that is written beside it."""
    fits = [order for order in ("dmy", "mdy") if order in written.days]
    if written.weekday is None or not all(written.days[order][0] for order in fits):
        return fits
    return [o for o in fits if dates.as_date(written.days[o]).weekday() == written.weekday] or fits


def _span(written: Sequence[Written], order: str) -> int:
    days = [dates.as_date(each.days[order]) for each in written]
    return (max(days) - min(days)).days


def _spelled(day: Day) -> str:
    return f"{day[2]} {date(2000, day[1], 1):%B} {day[0] or ''}".strip()
