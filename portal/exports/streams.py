"""Files that are written as they are sent, so that their size costs no memory."""

import csv
import io
import os
import time
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

import orjson
from django.db.models import QuerySet

Stream = Iterator[bytes]

_CHUNK = 2**17
_BATCH = 500
#: On a busy machine a download pauses for this many times as long as it has worked.
_PAUSE_RATIO = 5
#: Excel needs this byte order mark to read a file as UTF-8.
BOM = b"\xef\xbb\xbf"
_FORMULA = tuple("=+-@＝＋－＠")


def in_batches(rows: QuerySet[Any], size: int = _BATCH) -> Iterator[Any]:
    """Rows in the queryset's order. No cursor or transaction stays open while a client reads."""
    ids = list(rows.values_list("pk", flat=True))
    for first in range(0, len(ids), size):
        yield from rows.filter(pk__in=ids[first : first + size])


def in_chunks(pieces: Iterable[bytes]) -> Stream:
    """Join small pieces into chunks that are large enough to be worth a write."""
    chunk = bytearray()
    for piece in pieces:
        chunk += piece
        if len(chunk) >= _CHUNK:
            yield bytes(chunk)
            chunk.clear()
    yield bytes(chunk)


def throttled(chunks: Stream) -> Stream:
    """Pause between chunks while the machine is overloaded, so that alerts come first."""
    worked = time.thread_time()
    for chunk in chunks:
        yield chunk
        if (seconds := time.thread_time() - worked) > 0.02:
            if os.getloadavg()[0] > (os.cpu_count() or 1):
                time.sleep(min(1, _PAUSE_RATIO * seconds))
            worked = time.thread_time()


def csv_line(cells: Iterable[Any]) -> bytes:
    """One line of CSV, escaped so that a spreadsheet takes no text for a formula."""
    line = io.StringIO()
    csv.writer(line).writerow(
        _escape_formulas(cell) if isinstance(cell, str) else cell for cell in cells
    )
    return line.getvalue().encode()


def _escape_formulas(text: str) -> str:
    # Where the separator is a semicolon or a tab, a spreadsheet begins a cell after each one.
    for separator in ";\t\r\n":
        parts = text.split(separator)
        text = separator.join(
            f"'{part}" if part.lstrip(' "').startswith(_FORMULA) else part for part in parts
        )
    return text


def json_list(items: Iterable[Any]) -> Stream:
    """A JSON array with an item on each line. NaN becomes null."""
    yield b"["
    before = b"\n"
    for item in items:
        yield before + orjson.dumps(item, str, orjson.OPT_SERIALIZE_NUMPY)
        before = b",\n"
    yield b"\n]\n"


class _Pipe(io.RawIOBase):
    def __init__(self) -> None:
        self.written = bytearray()

    def write(self, data: Any) -> int:
        self.written += data
        return len(data)

    def drain(self) -> bytes:
        data, self.written = bytes(self.written), bytearray()
        return data


def archive(files: Iterable[tuple[str, Iterable[bytes]]]) -> Stream:
    """A zip archive of (name, contents). Its members carry no date."""
    pipe = _Pipe()
    with zipfile.ZipFile(pipe, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as zipped:
        for name, contents in files:
            with zipped.open(name, "w", force_zip64=True) as member:
                for chunk in in_chunks(contents):
                    member.write(chunk)
                    yield pipe.drain()
    yield pipe.drain()
