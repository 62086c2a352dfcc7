"""Telling a diary's own rows from its totals and comments, and from rows whose cells slipped."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from biosignals import BadInput
from biosignals.seizure_types import UNCLASSIFIED
from detection.diaries import calendars, dates, words
from detection.diaries.columns import Column
from detection.diaries.observations import Cells
from detection.diaries.rows import Row
from detection.diaries.timing import date_text, time_text

#: A cell in any of these says that its row tells of a seizure.
_OF_A_SEIZURE = ("time", "end", "length", "type", "warning_signs", "injury", "recovery", "rescue")
_SUMMED = ("count", "count_of_type", "length")
#: A detector's list of events, such as Ictal's own export, marks some with these.
_NOT_CONFIRMED = ("rejected", "unreviewed", "unsure", "false alarm")
_DELETED = ("deleted", "isdeleted")
#: A comment begins so, which "#12" and a spreadsheet's "####" or "#REF!" do not.
_COMMENT = re.compile(r"//|#+ |#[a-zA-Z][a-z]")


class LeftOut(Exception):
    """A row is no entry, and nothing is wrong with it."""


def tells_of_seizure(cells: Cells) -> bool:
    said = (cell for role in _OF_A_SEIZURE for _, cell in cells[role])
    return any(
        not (words.is_no(c) or words.says_free(c) or words.says_missed_dose(c)) for c in said
    )


class Shapes:
    """Checks the rows of one sheet in turn."""

    def __init__(self, columns: Sequence[Column], rows: Sequence[tuple[Row, Cells]]) -> None:
        self._columns = columns
        self._last_line = next((row.line for row, cells in reversed(rows) if _is_dated(cells)), 0)
        self._sums: Counter[str] = Counter()

    def check(self, row: Row, cells: Cells) -> None:
        """Raise ``LeftOut`` for a total or a comment, and ``BadInput`` for a row that is askew."""
        filled = [cell for cell in row.cells if cell]
        if not filled:
            raise BadInput("it has no date")
        if _COMMENT.match(row.cells[0]) or (len(filled) == 1 and self._is_comment(row, cells)):
            raise LeftOut(f"a comment ({filled[0][:40]})")
        for label, cell in cells["other"]:
            if words.plain(label) in ("status", "verdict") and words.plain(cell) in _NOT_CONFIRMED:
                raise LeftOut(f"it is {words.plain(cell)}, and so no confirmed seizure")
            if words.is_yes(cell) and words.plain(label).replace(" ", "") in _DELETED:
                raise LeftOut("it is marked as deleted")
        numbers = {
            label: int(cell)
            for role in _SUMMED
            for label, cell in cells[role]
            if cell.isdecimal() and len(cell) < 10
        }
        if not _is_dated(cells):
            if any(map(words.says_total, filled[:2])):
                raise LeftOut(f"a total ({filled[0][:40]})")
            if len(numbers) == len(filled) and numbers.items() <= self._sums.items():
                raise LeftOut("a total of the rows above")
        self._sums.update(numbers)
        if len(row.cells) > len(self._columns) and self._has_slipped(row):
            raise BadInput("it has more cells than the header: put quotes round any with a comma")

    def _is_comment(self, row: Row, cells: Cells) -> bool:
        """Whether a row's only cell is a heading such as "March 2024", or words below the table."""
        text = row.cells[-1]
        found = dates.attempt(text)
        if _is_dated(cells) or (found and found.clock and not found.rest):
            return False
        if len(row.cells) > 1:
            if row.line > self._last_line and not text[0].isdecimal():
                return words.seizure_type(text)[0] == UNCLASSIFIED or len(text.split()) > 4
            return not (tells_of_seizure(cells) or any(cells[role] for role in (*_SUMMED, "date")))
        is_year = re.fullmatch(r"\W*(?:(?:19|20)\d\d\W*)*", text[:150])
        below = row.line > self._last_line and not re.match(r"\W*\d+\W+\w+\W+\d", text)
        return bool(below or is_year or calendars.names_month(text))

    def _has_slipped(self, row: Row) -> bool:
        cut_number = any(
            column.role == "length" and a.isdecimal() and b[:1].isdecimal()
            for column, (a, b) in zip(self._columns, pairwise(row.cells), strict=False)
        )
        return cut_number or self._columns[-1].role in ("date", "time", "end", "count")


def _is_dated(cells: Cells) -> bool:
    """Whether a row has a date of its own. "Printed on 4 March 2024" is none."""
    text = date_text(cells) or time_text(cells)
    found = dates.attempt(text)
    return bool(found and found.days and (not found.rest or text[:1].isdecimal()))
