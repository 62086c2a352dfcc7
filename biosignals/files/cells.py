"""Text as spreadsheets save it: its encoding, and the numbers in its cells."""

import codecs
import io
import re
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from typing import TextIO

import numpy as np

from biosignals.errors import BadInput
from biosignals.recording import Array

_NUMBER = re.compile(r"[-+−]?(\d[\d.,' \xa0\u202f’]{0,40}|[.,]\d{1,40})([eE][-+]?\d{1,3})?")
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")
_WITH_UNIT = re.compile(r"[-+−]?\d[\d.,]{0,40}\s?([a-zA-Zµμ°][a-zA-Z/^²]{0,5}2?)")
_PLAIN = str.maketrans({"−": "-", **dict.fromkeys("' \xa0\u202f’\"=%")})
MISSING = frozenset(
    ["", "nan", "na", "n/a", "#n/a", "null", "none", "nil", "-", "--", "–", "—", "?", ".", "\\n"]
)


def open_text(data: bytes) -> TextIO:
    """``data`` as lines of text, in UTF-8, UTF-16, UTF-32 or Windows' western encoding."""
    head = data[:4096]
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    else:
        # A long file's first accent, which tells the two apart, may come anywhere in it.
        accent = None if data.isascii() else re.search(rb"[\x80-\xff]", data)
        start = accent.start() if accent else 0
        try:
            codecs.getincrementaldecoder("utf-8")().decode(data[start : start + 65536])
            encoding = "utf-8-sig"
        except UnicodeDecodeError:
            encoding = "cp1252"
    return io.TextIOWrapper(io.BytesIO(data), encoding, errors="replace")


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip().strip("'=\"%")))


def decimal_mark(cells: Iterable[str]) -> str:
    """The decimal mark that ``cells`` prove, or "" if each could be read either way."""
    for cell in map(str.strip, cells):
        if not is_number(cell):
            continue
        if not _GROUPED.fullmatch(cell):
            if marks := re.findall("[.,]", cell):
                return str(marks[-1])
        elif cell.count(",") > 1 or cell.count(".") > 1:
            return "." if "," in cell else ","
    return ""


def table_decimal_mark(columns: Collection[Sequence[str]], separator: str) -> str:
    """The decimal mark of a whole table, or an error if "1,234" could mean two things."""
    if mark := decimal_mark(cell for column in columns for cell in column):
        return mark
    mark = "."
    for column in columns:
        if doubtful := next(filter(_GROUPED.fullmatch, column), None):
            mark = "," if "," in doubtful else "."
            beside_hundreds = any(re.fullmatch(r"-?\d{3}", cell) for cell in column)
            if beside_hundreds or (mark == "," and separator != ";"):
                raise BadInput(
                    f"{doubtful!r} could have a decimal mark or a thousands mark: "
                    "give the decimal mark, as --decimal . or --decimal ,"
                )
    return mark


def shared_unit(cells: Sequence[str]) -> str:
    """The unit that follows the number in most cells, as in "72 bpm", or ""."""
    units = [found[1] for cell in cells if (found := _WITH_UNIT.fullmatch(cell))]
    return units[0] if len({*units}) == 1 and len(units) > sum(map(bool, cells)) / 2 else ""


def numbers(cells: Sequence[str], mark: str) -> tuple[Array, list[int]]:
    """Cells as floats, and the positions of those that are neither a number nor left empty."""
    plain: Iterable[str] = cells
    if mark == ",":  # swapped, so that a cell with a point fails here and is looked at below
        plain = "\0".join(cells).replace(".", "!").replace(",", ".").split("\0")
    with suppress(ValueError):
        return np.fromiter(map(float, plain), float, len(cells)), []
    values, unreadable = np.full(len(cells), np.nan), []
    for position, cell in enumerate(cells):
        if not cell:
            continue
        text = cell.translate(_PLAIN)
        if _GROUPED.fullmatch(text) or ("," in text and "." in text):
            text = text.replace("," if mark == "." else ".", "")
        try:
            values[position] = float(text.replace(",", "."))
        except ValueError:
            if cell.strip().lower() not in MISSING:
                unreadable.append(position)
    return values, unreadable
