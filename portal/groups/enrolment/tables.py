"""A spreadsheet's file as tables of text, with each row numbered as the spreadsheet shows it."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

from biosignals import BadInput
from biosignals.files import layout, workbook
from biosignals.files.cells import open_text
from biosignals.files.formats import ARCHIVE_ERRORS
from detection.diaries.sheets import in_known_encoding
from portal.groups.enrolment import columns

#: The rows are saved in one request, and the page after it has a slip for each.
MAX_BYTES, MAX_ROWS, MAX_COLUMNS = 2**20, 100, 100
#: A workbook may also hold notes and formatted empty cells, which are read but add nobody.
_WORKBOOK_ROWS, _WORKBOOK_CELLS, _WORKBOOK_BYTES = 2000, 100_000, 8 * MAX_BYTES
_TITLE_ROWS, _MOST_LINES = 30, 100_000
_TOO_LONG = f"it has more than the limit of {MAX_ROWS} rows: split it, and enrol each part"
_NO_HEADER = (
    "no row has the heading Name, or First name and Last name: "
    "put headings above the people, as the example file does"
)
_UNSEEN = re.compile("[\0-\x08\x0b-\x1f\x7f\ufeff\u200b\u200e\u200f\u202a-\u202e]")

#: A row's number, and its cells.
Row = tuple[int, list[str]]


class Table(NamedTuple):
    """It holds only what JSON can, so that a form can carry it."""

    #: Empty for a file of text.
    sheet: str
    #: The row of the header. A sheet in which none was found has 0, and no rows.
    row: int
    header: list[str]
    rows: list[Row]
    #: The line above the header, if it tells this table's people from others.
    title: str = ""


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise BadInput(f"it is larger than the limit of {MAX_BYTES // 2**20} MB")


def read(data: bytes) -> list[Table]:
    check_size(len(data))
    if data.startswith(workbook.OLD_OFFICE):
        raise BadInput(workbook.OTHER_DOCUMENT)
    if data.startswith(b"PK\x03\x04"):
        sheets = _sheets(data)
        check_size(sum(map(len, sheets.values())))
    else:
        sheets = {"": in_known_encoding(data)}
    tables = [table for name, text in sheets.items() for table in _tables(name, text)]
    if not any(table.header for table in tables):
        raise BadInput(_NO_HEADER)
    if sum(len(table.rows) for table in tables) > MAX_ROWS:
        raise BadInput(_TOO_LONG)
    if "" not in sheets:
        _check_none_withdrawn(data, tables)
    return tables


def _sheets(data: bytes) -> dict[str, bytes]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if not workbook.is_document(archive):
                raise BadInput("it is not an Excel workbook: save it as .xlsx or CSV")
        return workbook.read_sheets(data, _WORKBOOK_ROWS, _WORKBOOK_CELLS, _WORKBOOK_BYTES, "\n")
    except ARCHIVE_ERRORS:
        raise BadInput("it is damaged or cut short") from None


def _check_none_withdrawn(data: bytes, tables: Sequence[Table]) -> None:
    withdrawn = workbook.withdrawn_rows(data)
    for table in tables:
        if not (columns.is_of_other_people(table.sheet) or columns.is_title_of_others(table.title)):
            for row in (number for number, _ in table.rows if (table.sheet, number) in withdrawn):
                raise BadInput(
                    f"row {row} of the sheet {table.sheet} is hidden or struck through: "
                    "delete it, or show it plainly if that person is to be enrolled"
                )


def _tables(sheet: str, text: bytes) -> list[Table]:
    """A sheet's tables. Each further header starts another, as when staff follow residents."""
    lines = list(islice(open_text(text), _MOST_LINES + 1))
    if len(lines) > _MOST_LINES:
        raise BadInput(_TOO_LONG)
    top = list(islice((line for line in lines if line.strip(' \t;,|"\n')), _TITLE_ROWS))
    if not top:
        raise BadInput("it is empty")
    if "".join(top).count("\0") > 2 or top[0].startswith("%PDF"):
        raise BadInput("it is not a spreadsheet: save it as .xlsx or CSV")
    separator = "," if sheet else layout.best_separator(top, lambda each: _fit(top, each))
    rows = _rows(lines, separator)
    first = list(islice(rows, _TITLE_ROWS))
    # A title such as "Residents" could be a heading too, so a fuller header is preferred.
    scores = [min(_known(cells), 2) for _, cells in first]
    if not any(scores):
        return [Table(sheet, 0, [], [])]
    at = scores.index(2) if 2 in scores else scores.index(1)
    while scores[at : at + 2] == [1, 1] and sum(map(bool, first[at][1])) == 1:
        at += 1
    above = first[at - 1][1] if at else []
    # Whatever is above the header is passed over as a title, which a list of people must not be.
    for (number, cells), score in zip(first[: max(0, at - 1)], scores, strict=False):
        is_dated = re.search(r"\d", "".join(cells))
        if score and not is_dated and min(sum(map(bool, row)) for row in (cells, above)) > 1:
            raise BadInput(
                f"row {number} seems to head a list whose columns are not known: "
                "give it headings as in the example file"
            )
    tables = [Table(sheet, *first[at], [], "".join(above) if _is_title(above) else "")]
    for number, cells in [*first[at + 1 :], *islice(rows, 2 * MAX_ROWS)]:
        if _known(cells) < 2 or _has_role(tables[-1].header, cells):
            tables[-1].rows.append((number, cells))
            continue
        earlier = tables[-1].rows
        title = "".join(earlier.pop()[1]) if earlier and _is_title(earlier[-1][1]) else ""
        tables.append(Table(sheet, number, cells, [], title))
    if next(rows, None):
        raise BadInput(_TOO_LONG)
    needs_title = len(tables) > 1 or columns.is_title_of_others(tables[0].title)
    return tables if needs_title else [tables[0]._replace(title="")]


def _rows(lines: Sequence[str], separator: str) -> Iterator[Row]:
    """The rows that hold anything. A cell with line breaks does not add to their numbers."""
    reader: Any = layout.split(lines, separator)
    number = start = 0
    try:
        for cells in reader:
            if reader.line_num > start + 1:
                # A stray quotation mark would silently swallow the rows below it.
                list(layout.split(lines[start : reader.line_num], separator, strict=True))
            number, start = number + 1, reader.line_num
            if "".join(cells[MAX_COLUMNS:]).strip():
                raise BadInput(f"row {number} has more than the limit of {MAX_COLUMNS} columns")
            if any(kept := [_UNSEEN.sub("", cell).strip() for cell in cells[:MAX_COLUMNS]]):
                yield number, kept
    except csv.Error:
        raise BadInput(
            f'row {number + 1} has a quotation mark (") that is not closed, or a very long cell'
        ) from None


def _fit(lines: Sequence[str], separator: str) -> tuple[int, bool]:
    """How many headings a separator cuts out. A lone column may have commas in its names."""
    best = 0
    for line in lines:
        with suppress(csv.Error):
            cells = next(layout.split([line], separator))[:MAX_COLUMNS]
            best = max(best, _known([cell.strip() for cell in cells]))
    return best, all(separator in line for line in lines[-2:])


def _known(cells: Sequence[str]) -> int:
    """How many of the cells are headings, if the row could be a header."""
    if any(re.fullmatch(r"[-+(]?\d[-\d ()./]{5,}", cell) for cell in cells):
        return 0
    fields = {columns.field_of(cell) for cell in cells if cell} - {""}
    return len(fields) if fields & columns.NAMES else 0


def _has_role(header: Sequence[str], cells: Sequence[str]) -> bool:
    """A row with the role Resident and the surname Last is a person, though both are headings."""
    pairs = zip(header, cells, strict=False)
    return any(columns.field_of(a) in ("role", "type") and columns.role_of(b) for a, b in pairs)


def _is_title(cells: Sequence[str]) -> bool:
    text = "".join(cells)
    says_who = columns.role_by_title(text) or columns.is_title_of_others(text)
    return sum(map(bool, cells)) == 1 and bool(says_who)
