"""Diaries that are kept as a calendar: a grid of months and days, with a count in each square."""

import re
from collections.abc import Iterator, Sequence
from itertools import takewhile

from detection.diaries import dates, words
from detection.diaries.rows import Row

LABELS = ["Day", "Month", "Count"]
_SHORTEST_MONTH, _LONGEST_MONTH = 28, 31


def names_month(text: str) -> bool:
    """Whether a text is only a month, such as "March" or "March 2024"."""
    return dates.is_month(re.sub(r"\b(?:19|20)\d\d\b|\bde\b", "", words.plain(text)))


def months_of(titles: Sequence[str], rows: Sequence[Row], days: Sequence[str]) -> Iterator[str]:
    """For each row that gives only its day, the month in the title or heading above it."""
    month, last = next(filter(names_month, reversed(titles)), ""), 0
    for row, day in zip(rows, days, strict=True):
        if len(row.cells) == 1 and names_month(row.cells[0]):
            month, last = row.cells[0], 0
        elif number := re.fullmatch(r"(\d\d?)\D{0,2}", day):
            # Days that start again are of another month, which nothing has named.
            month, last = month if int(number[1]) >= last else "", int(number[1])
        yield month


def squares(rows: Sequence[Row]) -> tuple[int, list[Row]] | None:
    """Where a calendar's header is, and a row under ``LABELS`` for each square that is filled.

    The months may run down its side or along its top. Any other table gives None.
    """
    for at, header in enumerate(rows[:20]):
        if days := _days(header.cells[1:]):
            months = [row for row in rows[at + 1 :] if names_month(row.cells[0])]
            found = [
                Row(row.line, [day, row.cells[0], cell])
                for row in months
                for day, cell in zip(days, row.cells[1:], strict=False)
                if cell
            ]
            return (at, found) if months else None
        names = list(takewhile(names_month, header.cells[1:]))
        below = rows[at + 1 : at + 1 + _LONGEST_MONTH]
        if len(names) > 1 and (days := _days([row.cells[0] for row in below])):
            return at, [
                Row(row.line, [day, month, row.cells[column]])
                for column, month in enumerate(names, 1)
                for day, row in zip(days, below, strict=False)
                if any(row.cells[column : column + 1])
            ]
    return None


def _days(cells: Sequence[str]) -> list[str]:
    """The days of a month, if the cells begin by counting them."""
    days = []
    for number, cell in enumerate(cells[:_LONGEST_MONTH], 1):
        if cell.lstrip("0").rstrip(".") != str(number):
            break
        days.append(str(number))
    return days if len(days) >= _SHORTEST_MONTH else []
