"""A diary's file as tables of text: where each one's header is, and the line of each row."""

import io
import re
import zipfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from statistics import median
from typing import Any

import charset_normalizer

from biosignals import BadInput
from biosignals.files import layout, limits, workbook
from biosignals.files.cells import open_text
from biosignals.files.formats import ARCHIVE_ERRORS
from biosignals.files.osdb import is_json
from detection.diaries import calendars, columns, dates, lengths, seizure_tracker, words
from detection.diaries.rows import Row, rows_of

MAX_BYTES, MAX_ROWS, MAX_COLUMNS, MAX_CELLS = 32 * 2**20, 25_000, 200, 2_000_000
#: Titles, headers and totals are allowed this many rows besides.
_SPARE_ROWS = 200
_TOO_LONG = f"it has more than the limit of {MAX_ROWS:,} rows: split it, and import each part"


@dataclass
class Sheet:
    #: Empty unless the file is a workbook with several.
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
        return [_of_text("", in_known_encoding(data), "")], []
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if not workbook.is_document(archive):
                raise BadInput("it is a zip archive: unpack it, and choose the diary in it")
        texts = workbook.read_sheets(data, MAX_ROWS + _SPARE_ROWS, MAX_CELLS, 4 * MAX_BYTES)
    except ARCHIVE_ERRORS:
        raise BadInput("it is damaged or cut short") from None
    tables = [_of_text(name, text, ",") for name, text in texts.items()]
    if len(tables) == 1:  # Its name is then only a title, which may give the month or the year.
        tables[0].titles.insert(0, tables[0].name)
        tables[0].name = ""
    return tables, []


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise BadInput(f"it is larger than the limit of {MAX_BYTES // 2**20} MB")


def in_known_encoding(data: bytes) -> bytes:
    """Whole words of bytes that are not ASCII are of another script, such as Cyrillic."""
    word = re.search(rb"[\x80-\xff]{5}", data)
    if word and open_text(data).encoding == "cp1252":
        start = data.rfind(b"\n", 0, word.start()) + 1
        sample = data[start : start + 2**16].rpartition(b"\n")[0] or data[start:]
        if found := charset_normalizer.from_bytes(sample).best():
            return data.decode(found.encoding, "replace").encode()
    return data


def _of_objects(seizures: list[Any]) -> Sheet:
    if len(seizures) > MAX_ROWS:
        raise BadInput(_TOO_LONG)
    _check_width(max((len(each) for each in seizures if isinstance(each, dict)), default=0), 0)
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
    rows = list(islice(rows_of(lines, separator), MAX_ROWS + _SPARE_ROWS + 1))
    if len(rows) > MAX_ROWS + _SPARE_ROWS:
        raise BadInput(_TOO_LONG)
    widest = max((len(row.cells) for row in rows), default=0)
    _check_width(widest, len(rows))
    if calendar := calendars.squares(rows):
        heading, squares = calendar
        if len(squares) > MAX_ROWS:
            raise BadInput(_TOO_LONG)
        above = [" ".join(row.cells) for row in rows[:heading]]
        return Sheet(name, calendars.LABELS, squares, [*above, rows[heading].cells[0]])
    at, first = _header_position(rows[:_SPARE_ROWS])
    header, body = ([], rows[first:]) if at is None else (rows[at].cells, rows[at + 1 :])
    titles = [" ".join(row.cells) for row in rows[: first if at is None else at]]
    again = [*map(words.folded, header)]
    body = [
        row
        for row in body
        if not (row.cells[0] == "".join(header[:1]) and [*map(words.folded, row.cells)] == again)
    ]
    if at:
        header = _with_merged(header, rows[at - 1].cells)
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


def _with_merged(header: list[str], above: list[str]) -> list[str]:
    """A header cell that is merged over two rows has its text in the upper one."""
    if sum(map(bool, above)) < 3:
        return header
    return [own or upper for own, upper in zip_longest(header, above, fillvalue="")]


def _check_width(width: int, rows: int) -> None:
    if width > MAX_COLUMNS or width * rows > MAX_CELLS:
        raise BadInput(f"it is over the limit of {MAX_COLUMNS} columns or {MAX_CELLS:,} cells")


def _fit(lines: Sequence[str], separator: str) -> tuple[int, int]:
    """How well a separator suits a diary: the dates and times cut out, and the header's columns."""
    rows = list(islice(rows_of(lines, separator), 100))
    if calendars.squares(rows):
        return MAX_CELLS, 0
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
    dated = [at for at, row in enumerate(rows) if _has_date(row.cells[:20])]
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


def _has_date(cells: Sequence[str]) -> bool:
    """A header such as "Severity (1-5)" holds no date, though a title's words may."""
    found = [each for each in map(dates.attempt, cells) if each and each.days]
    return bool(found) and (_known(cells) < 2 or not all(each.rest for each in found))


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
