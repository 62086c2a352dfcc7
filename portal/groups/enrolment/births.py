"""Dates of birth, whose order of day and month is settled by the whole column."""

import re
from collections.abc import Iterable
from dataclasses import replace
from datetime import date

from django.utils import timezone

from biosignals import BadInput
from detection.diaries import date_order, dates
from detection.diaries.choices import Unclear

_HOW = "Write it such as 12 March 1950"
#: Nobody is taken to be older than this when a year has only two digits.
_OLDEST = 110


class Column:
    def __init__(self, cells: Iterable[str], order: str) -> None:
        """``order`` is "dmy" or "mdy" for dates that prove neither, or is empty."""
        written = [found for cell in cells if (found := _written(cell))]
        self.orders = date_order.settle(written, order)
        self.is_swapped = date_order.looks_swapped(written)

    def read(self, cell: str) -> date:
        if re.fullmatch(r"\d{5}([.,]0+)?", cell):
            raise BadInput(
                "is a number, and not a date. Format the column as dates, and save again"
            )
        if (written := _written(cell)) is None:
            raise BadInput(f"is not a date with a day, a month and a year. {_HOW}")
        if self.is_swapped and "" in written.days and len({*written.days[""][1:]}) > 1:
            raise BadInput(
                "may have had its day and month swapped by the spreadsheet, which left other "
                "dates as text. Write every date such as 12 March 1950"
            )
        try:
            return dates.as_date(date_order.day_of(_in_century(written, cell), self.orders))
        except Unclear as error:
            raise BadInput(
                f"{error}. Choose how dates are written, or write the month as a word"
            ) from None


def _written(cell: str) -> dates.Written | None:
    # A bare number may be a spreadsheet's count of days, an age, or a date with no separators.
    if len(cell) > 60 or re.fullmatch(r"(?!\d{8}$)\d+([.,]\d+)?", cell):
        return None
    if (found := dates.attempt(cell)) is None or found.rest:
        return None
    days = {order: day for order, day in found.days.items() if order != "ymd" and day[0]}
    return replace(found, days=days) if days else None


def _in_century(written: dates.Written, cell: str) -> dates.Written:
    """A diary takes "45" for 2045, but a birth is in the past."""
    if re.search(r"\d{4}", cell):
        return written
    now, short = timezone.now().year, (next(iter(written.days.values()))[0] or 0) % 100
    year = now - (now - short) % 100
    if now - year + 100 <= _OLDEST:
        raise BadInput(f"could be in {year - 100} or {year}. Write the year in full")
    return replace(written, days={order: (year, *day[1:]) for order, day in written.days.items()})
