"""A diary's file as tables of text: where each one's header is, and the line of each row."""

import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from statistics import median
from typing import Any, NamedTuple

from biosignals import BadInput
from biosignals.files import layout, limits, workbook
from biosignals.files.cells import open_text
from biosignals.files.formats import ARCHIVE_ERRORS
from biosignals.files.osdb import is_json
from detection.diaries import columns, dates, lengths, seizure_tracker, words

MAX_BYTES, MAX_ROWS, MAX_COLUMNS, MAX_CELLS = 32 * 2**20, 25_000, 200, 2_000_000
#: Titles, headers and totals are allowed this many rows besides.
_SPARE_ROWS = 200
#: A quoted cell may run over this many lines.
_LONGEST_CELL = 100
_TOO_LONG = f"it has more than the limit of {MAX_ROWS:,} rows: split it, and import each part"


class Row(NamedTuple):
    #: Its line in the file or sheet. In JSON, its place in the list of seizures.
    line: int
    cells: list[str]


@dataclass
class Sheet:
    #: Empty unless the file has several.
    name: str
    #: No two are alike. A column with no header is "column 3".
    labels: list[str]
    rows: list[Row]
    #: The lines above the header.
    titles: list[str] = field(default_factory=list)


def open_diary(data: bytes) -> tuple[list[Sheet], list[Any]]:
    """A file's tables, and the medications that it lists if it is Seizure Tracker's."""
    check_size(len(data))
    if data.startswith(workbook.OLD_OFFICE):
        raise BadInput(workbook.OTHER_DOCUMENT)
    if is_json(data):
        seizures, medications = seizure_tracker.read(open_text(data).read())
        return [_of_objects(seizures)], medications
    if not data.startswith(b"PK\x03\x04"):
        return [_of_text("", data, "")], []
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if not workbook.is_document(archive):
                raise BadInput("it is a zip archive: unpack it, and choose the diary in it")
        texts = workbook.read_sheets(data, MAX_ROWS + _SPARE_ROWS, MAX_CELLS, 4 * MAX_BYTES)
    except ARCHIVE_ERRORS:
        raise BadInput("it is damaged or cut short") from None
    return [_of_text(name if len(texts) > 1 else "", text, ",") for name, text in texts.items()], []


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise BadInput(f"it is larger than the limit of {MAX_BYTES // 2**20} MB")


def _of_objects(seizures: list[Any]) -> Sheet:
    if len(seizures) > MAX_ROWS:
        raise BadInput(_TOO_LONG)
    objects = [seizure_tracker.cells_of(seizure) for seizure in seizures]
    keys = [*{key: None for cells in objects for key, cell in cells.items() if cell}]
    _check_width(len(keys), len(objects))
    rows = [Row(at, [cells.get(key, "") for key in keys]) for at, cells in enumerate(objects, 1)]
    return Sheet("", _labels(keys), rows)


def _of_text(name: str, data: bytes, separator: str) -> Sheet:
    """``separator`` is given for a workbook's sheet, whose rows may be wider than its header."""
    is_sheet = bool(separator)
    lines = list(islice(open_text(data), 2**20 + 1))
    if len(lines) > 2**20:
        raise BadInput(_TOO_LONG)
    if not "".join(lines[:1000]).strip():
        raise BadInput("it is empty")
    if max(map(len, lines)) > limits.MAX_LINE or "".join(lines[:20]).count("\0") > 2:
        raise BadInput("it is not a table of text, an .xlsx workbook or Seizure Tracker's JSON")
    top = list(islice(filter(str.strip, lines), _SPARE_ROWS))
    if not (separator or re.search("[\t;,|]", "".join(top))):  # Spaces may line up its columns.
        lines = [re.sub(" {2,}", "\t", line.lstrip(" ")) for line in lines]
    separator = separator or layout.best_separator(top, lambda each: _fit(top, each))
    rows = list(islice(_rows(lines, separator), MAX_ROWS + _SPARE_ROWS + 1))
    if len(rows) > MAX_ROWS + _SPARE_ROWS:
        raise BadInput(_TOO_LONG)
    widest = max((len(row.cells) for row in rows), default=0)
    _check_width(widest, len(rows))
    at, first = _header_position(rows[:_SPARE_ROWS])
    header, body = ([], rows[first:]) if at is None else (rows[at].cells, rows[at + 1 :])
    titles = [" ".join(row.cells) for row in rows[: first if at is None else at]]
    again = [*map(words.folded, header)]
    body = [
        row
        for row in body
        if not (row.cells[0] == "".join(header[:1]) and [*map(words.folded, row.cells)] == again)
    ]
    if header and body and _holds_units(body[0].cells):
        units = body.pop(0).cells + [""] * len(header)
        header = [
            f"{a} ({b.strip('()[]')})" if b else a for a, b in zip(header, units, strict=False)
        ]
    if len(body) > MAX_ROWS:
        raise BadInput(_TOO_LONG)
    # Separators at the end of a header stand for columns that nobody has named.
    named = lines[rows[at].line - 1].count(separator) + 1 if at is not None else widest
    width = widest if is_sheet else max(len(header), min(widest, named))
    return Sheet(name, _labels(header + [""] * (width - len(header))), body, titles)


def _check_width(width: int, rows: int) -> None:
    if width > MAX_COLUMNS or width * rows > MAX_CELLS:
        raise BadInput(f"it is over the limit of {MAX_COLUMNS} columns or {MAX_CELLS:,} cells")


def _rows(lines: Sequence[str], separator: str) -> Iterator[Row]:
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


def _fit(lines: Sequence[str], separator: str) -> tuple[int, int]:
    """How well a separator suits a diary: the dates and times cut out, and the header's columns."""
    rows = list(islice(_rows(lines, separator), 100))
    at, _ = _header_position([Row(row.line, row.cells[:MAX_COLUMNS]) for row in rows])
    header = [] if at is None else rows[at].cells
    fitting = (row for row in rows if len(row.cells) <= (len(header) or MAX_COLUMNS))
    whole = (dates.attempt(cell) for row in fitting for cell in row.cells[:10])
    moments = sum(bool(found and (found.days or found.clock) and not found.rest) for found in whole)
    return moments, _known(header[:MAX_COLUMNS]) + len(header)


def _known(cells: Sequence[str]) -> int:
    return sum(bool(columns.role_by_header(cell)) for cell in cells if len(cell) < 80)


def _header_position(rows: Sequence[Row]) -> tuple[int | None, int]:
    """Where the header is, if there is one, and where the first row with a date is."""
    filled = [sum(map(bool, row.cells)) for row in rows]
    dated = [at for at, row in enumerate(rows) if any(map(dates.is_date, row.cells[:20]))]
    usual = median(filled[at] for at in dated) if dated else 0

    def rank(at: int) -> tuple[bool, int, int]:
        roles = {columns.role_by_header(cell) for cell in rows[at].cells if len(cell) < 80}
        return bool(roles & {"date", "time"}), _known(rows[at].cells), filled[at]

    worded = (
        at for at, row in enumerate(rows) if not any(cell[:1].isdecimal() for cell in row.cells)
    )
    last = dated[-1] if dated else len(rows)
    wide = [at for at in worded if at < last and at not in dated and filled[at] * 2 > usual]
    # A title may hold a date too, but the table's own rows begin with the same kind of cell.
    starts = Counter(dates.is_date(rows[at].cells[0]) for at in dated)
    first = next((at for at in dated if _begins_table(rows[at], starts[True] > starts[False])), 0)
    best = max(wide, key=rank, default=None)
    if best is not None and rank(best)[0]:
        return best, first
    return (first - 1 if first - 1 in wide else None), first


def _begins_table(row: Row, with_date: bool) -> bool:
    found = dates.attempt(row.cells[0])
    return not with_date or bool(found and found.days and not found.rest)


def _holds_units(cells: Sequence[str]) -> bool:
    short = all(len(cell) < 20 and not re.search(r"\d", cell) for cell in cells)
    return short and any(lengths.unit_in(cell) or "yy" in cell.lower() for cell in cells)


def _labels(header: Sequence[str]) -> list[str]:
    labels, seen = [], Counter[str]()
    for at, cell in enumerate(header):
        label = " ".join(seizure_tracker.header_for(cell).split())[:100] or f"column {at + 1}"
        seen[words.folded(label)] += 1
        times = seen[words.folded(label)]
        labels.append(label if times == 1 else f"{label} #{times}")
    return labels
