"""Excel workbooks, as the text that each sheet's cells would have in a CSV file."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import date, datetime, time, timedelta
from typing import Any

from biosignals.errors import BadInput
from biosignals.files import cells, limits

#: How an .xls file begins, and so does any workbook that has a password.
OLD_OFFICE = b"\xd0\xcf\x11\xe0"
OTHER_DOCUMENT = (
    "it is an office document other than an .xlsx workbook, or it has a password: "
    "save it as CSV or .xlsx"
)
_LAST_ROW = 2**20
_FILLED_ROW = re.compile(rb"</(?:v|is)></c></row>")
_HIDDEN = re.compile(rb'\bhidden="(?:1|true)"')
#: A formula that was saved with no result, as a program that does not calculate leaves it.
_UNCALCULATED = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")


def is_document(archive: zipfile.ZipFile) -> bool:
    """Whether a zip archive is an office document, and not a folder of files."""
    return bool({"[Content_Types].xml", "mimetype"}.intersection(archive.namelist()))


def read_sheets(
    data: bytes,
    most_rows: int = _LAST_ROW,
    most_cells: int = limits.MAX_WORKBOOK_CELLS,
    most_bytes: int = limits.MAX_WORKBOOK_BYTES,
    line_break: str = " ",
) -> dict[str, bytes]:
    """Each visible sheet that holds anything, by its name, as CSV.

    ``line_break`` replaces each one inside a cell, so by default there is a line to each row.
    """
    has_uncalculated = _check(data, most_rows, most_cells, most_bytes)
    try:
        # openpyxl warns of every feature that it leaves out, such as a drop-down list.
        with warnings.catch_warnings(action="ignore"):
            found = _with_formulas(data) if has_uncalculated else _sheets(data)
            sheets = _as_csv(found, most_rows, most_cells, line_break)
    except BadInput:
        raise
    except ModuleNotFoundError:  # `ictal-client` is installed without openpyxl.
        raise BadInput("reading a workbook needs: pip install openpyxl defusedxml") from None
    except Exception as error:  # openpyxl passes on whatever a damaged part happens to raise.
        raise BadInput(f"it is a damaged workbook ({type(error).__name__})") from None
    if not sheets:
        raise BadInput("it is an empty workbook")
    return sheets


def withdrawn_rows(data: bytes) -> set[tuple[str, int]]:
    """The sheet and number of each hidden or struck-through row. Call ``read_sheets`` first."""
    found = set()
    try:
        with warnings.catch_warnings(action="ignore"), zipfile.ZipFile(io.BytesIO(data)) as archive:
            for name, rows in _sheets(data):
                filled = [cell for row in rows for cell in row if cell.value is not None]
                found |= {(name, cell.row) for cell in filled if cell.font.strike}
                # openpyxl says which rows are hidden only if it loads all, which has no bound.
                xml = archive.read(filled[0].parent._worksheet_path) if filled else b""
                for tag in filter(_HIDDEN.search, re.findall(rb"<row [^<>]*>", xml)):
                    found |= {(name, int(each)) for each in re.findall(rb'\br="(\d{1,7})"', tag)}
    except Exception as error:
        raise BadInput(f"it is a damaged workbook ({type(error).__name__})") from None
    return found


def _as_csv(
    found: Iterator[tuple[str, Any]], most_rows: int, most_cells: int, line_break: str
) -> dict[str, bytes]:
    sheets, rows_left, cells_left = {}, most_rows, most_cells
    for name, rows in found:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        for row in rows:
            # A row is as wide as its last cell, so one far cell counts for all before it.
            cells_left -= len(row) or 1
            shown = [_text(cell, line_break) for cell in row]
            rows_left -= any(shown)
            if rows_left < 0 or cells_left < 0:
                raise _too_large(most_rows, most_cells)
            writer.writerow(shown)
        if text.getvalue().strip(',"\n'):
            sheets[name] = text.getvalue().encode("utf-8-sig")
    return sheets


def _check(data: bytes, most_rows: int, most_cells: int, most_bytes: int) -> bool:
    """Refuse what can be seen to be too large without parsing it, which is far slower.

    Returns whether any formula may lack its result.
    """
    limits.check_listing(data)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check_size(limits.check_archive(archive), most_bytes)
        if "xl/workbook.xml" not in archive.namelist():
            raise BadInput(OTHER_DOCUMENT)
        rows = count = uncalculated = 0
        for member in archive.infolist():
            content = archive.read(member)
            if member.filename.startswith("xl/worksheets/"):
                rows += len(_FILLED_ROW.findall(content))
                count += content.count(b"<c ")
                uncalculated += bool(_UNCALCULATED.search(content))
                elements = 4 * most_cells
            else:  # Shared texts and styles are held in memory whole.
                elements = most_cells
            if rows > most_rows or count > most_cells or content.count(b"<") > 2 * elements:
                raise _too_large(most_rows, most_cells)
    return bool(uncalculated)


def _too_large(rows: int, count: int) -> BadInput:
    return BadInput(f"it is over the limit of {rows:,} rows or {count:,} cells for a workbook")


def _with_formulas(data: bytes) -> Iterator[tuple[str, Any]]:
    """The sheets, with a formula in place of a missing result, which must not pass for a blank."""

    def merged(row: Any, formulas: Any) -> list[Any]:
        pairs = zip(row, formulas, strict=True)
        return [b if a.value is None and a.data_type == "n" else a for a, b in pairs]

    for (name, rows), (_, formulas) in zip(_sheets(data), _sheets(data, False), strict=True):
        yield name, map(merged, rows, formulas)


def _sheets(data: bytes, results: bool = True) -> Iterator[tuple[str, Any]]:
    import openpyxl  # Loading it takes a fifth of a second, which other formats need not pay.

    book = openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=results, keep_links=False
    )
    with closing(book):
        sheet: Any
        for sheet in book.worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()  # Many programs state a wrong size.
                yield sheet.title, sheet.iter_rows()


def _text(cell: Any, line_break: str) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, float):
        text = f"{value:.16g}"
        if text[-2:-1] == "." and cell.number_format == "0.00":
            return f"{text}0"  # The time 7.30 is stored as 7.3.
        # A further zero keeps 1.002 from being taken for a thousand and two.
        return text if cells.decimal_mark([text]) or "." not in text else f"{text}0"
    if isinstance(value, date | time | timedelta):
        return _moment(value, cell.number_format.lower())
    return line_break.join(str(value).splitlines())


def _moment(value: date | time | timedelta, style: str) -> str:
    """A date or time, with no more parts than the cell shows or holds.

    That matters for a length: Excel stores the "1:30" of a minute and a half as an hour and a half.
    """
    if isinstance(value, datetime) and ("h" in style or value.time() != time()):
        return value.isoformat(" ")
    if isinstance(value, date):
        return value.isoformat()[:10]
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.combine(date.min, time())
    minutes, seconds = divmod(value.total_seconds(), 60)
    text = f"{minutes // 60:02.0f}:{minutes % 60:02.0f}"
    return f"{text}:{seconds:06.3f}".removesuffix(".000") if seconds or "s" in style else text
