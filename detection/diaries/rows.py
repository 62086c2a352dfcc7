"""Cutting a diary's lines of text into rows of cells."""

import csv
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from biosignals.files import layout
from detection.diaries import dates

#: A quoted cell may run over this many lines.
_LONGEST_CELL = 100


class Row(NamedTuple):
    #: Its line in the file or sheet. In JSON, its place in the list of seizures.
    line: int
    cells: list[str]


def rows_of(lines: Sequence[str], separator: str) -> Iterator[Row]:
    """The rows that hold anything, without the empty cells at their ends."""
    at = 0
    while at < len(lines):
        line, at = at, at + 1
        if not lines[line].strip(separator + " \n"):
            continue
        cells, taken = _split(lines, line, separator)
        at = line + taken
        cells = [cell.replace("\0", "").strip().strip("\ufeff\u200b") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(line + 1, cells)


def _split(lines: Sequence[str], at: int, separator: str) -> tuple[list[str], int]:
    """A row's cells, and how many lines it takes. A stray quotation mark spoils no other row."""
    following = lines[at : at + _LONGEST_CELL] if '"' in lines[at] else [lines[at]]
    reader: Any = layout.split(following, separator, strict=True)
    with suppress(csv.Error):
        cells = next(reader)
        inner = (line.split(separator) for line in following[1 : reader.line_num])
        if not any(len(row) > 2 and dates.is_date(row[0]) for row in inner):
            return cells, reader.line_num
    if lines[at].count('"') % 2:
        return lines[at].split(separator), 1
    return next(layout.split([lines[at]], separator)), 1
