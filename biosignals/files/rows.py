"""Reading a table's rows into arrays, a batch at a time so that memory stays near their size."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice, zip_longest

import numpy as np

from biosignals.errors import BadInput
from biosignals.files import cells, limits
from biosignals.files.clock import TextClock
from biosignals.files.layout import COMMENTS, Layout, split, without_suffix
from biosignals.recording import Array

_BATCH_CELLS = 20_000


@dataclass
class TableContents:
    """A table's contents. ``lines`` holds each row's line number, for messages."""

    lines: Array
    numbers: dict[int, Array]
    clock: TextClock
    #: Runs of rows with the same text in the label column, as (first row, text).
    labels: list[tuple[int, str]]
    warnings: list[str] = field(default_factory=list)


def read_columns(
    data: bytes, layout: Layout, marks: Mapping[int, str], timed: Sequence[int], label: int | None
) -> TableContents:
    """Read the columns that are wanted, each given by its position.

    ``marks`` has each numeric column's decimal mark, ``timed`` the columns that hold a date or a
    time as text, and ``label`` the column of labels, if there is one.
    """
    limits.check_lines(data)
    if not timed and label is None and (plain := _read_plain_numbers(data, layout, marks)):
        return plain
    parts: dict[int, list[Array]] = {at: [] for at in marks}
    whole = TableContents(np.zeros(0), {}, TextClock(), [])
    numbered, count, bad, example = [], 0, 0, ""
    for lines, columns in _batches(data, layout):
        numbered.append(lines)
        for at, mark in marks.items():
            if at in layout.suffixes:
                columns[at] = without_suffix(columns[at], layout.suffixes[at])
            values, unreadable = cells.numbers(columns[at], mark)
            parts[at].append(values)
            bad += len(unreadable)
            if unreadable and not example:
                example = f"{columns[at][unreadable[0]][:30]!r} on line {lines[unreadable[0]]}"
        if timed:
            whole.clock.add([*map(" ".join, zip(*(columns[at] for at in timed), strict=True))])
        for row, text in enumerate(columns[label] if label is not None else (), count):
            if not whole.labels or whole.labels[-1][1] != text:
                whole.labels.append((row, text))
        count += len(lines)
    if not count:
        raise BadInput("it holds no rows of numbers")
    if bad:
        whole.warnings.append(f"{bad} cell(s) are not numbers and count as missing, as {example}")
    whole.lines = np.concatenate(numbered)
    whole.numbers = {at: np.concatenate(parts.pop(at)) for at in marks}
    return whole


def _read_plain_numbers(
    data: bytes, layout: Layout, marks: Mapping[int, str]
) -> TableContents | None:
    """A table with a plain number in every cell, by NumPy's parser, which is much faster."""
    if {*marks.values()} != {"."} or layout.separator == " ":
        return None
    try:
        values = np.loadtxt(
            _lines(data, layout.skip),
            delimiter=layout.separator,
            comments=None,
            quotechar='"',
            usecols=[*marks],
            ndmin=2,
        )
    except ValueError:
        return None
    limits.check_samples(values.size)
    if layout.skip + len(values) < data.count(b"\n"):  # empty lines, so numbering would be off
        return None
    lines = np.arange(len(values), dtype=np.int32) + layout.skip + 1
    return TableContents(lines, dict(zip(marks, values.T, strict=True)), TextClock(), [])


def _batches(data: bytes, layout: Layout) -> Iterator[tuple[Array, list[tuple[str, ...]]]]:
    """Line numbers and columns of cells, without empty rows, comments and repeated headers."""
    width = len(layout.sample)
    size = _BATCH_CELLS // width + 1
    reader = split(_lines(data, layout.skip), layout.separator, strict=True)
    line, total, present = layout.skip + 1, 0, 0
    try:
        while batch := list(islice(reader, size)):
            # An app that is stopped leaves half a time on its last line, which reads as another.
            if 1 < len(batch) < size and len(batch[-1]) == 1 < len(batch[-2]):
                batch.pop()
            kept = [
                at
                for at, row in enumerate(batch)
                if any(row) and row != layout.header and not row[0].startswith(COMMENTS)
            ]
            rows = batch if len(kept) == len(batch) else [batch[at] for at in kept]
            total, present = total + len(rows) * width, present + sum(map(len, rows))
            limits.check_samples(total, present)
            if rows:
                columns = list(islice(zip_longest(*rows, fillvalue=""), width))
                yield np.array(kept) + line, columns + [("",) * len(rows)] * (width - len(columns))
            line += len(batch)
    except csv.Error as error:
        raise BadInput(f"a quotation mark is out of place after line {line - 1}: {error}") from None


def _lines(data: bytes, skip: int) -> Iterator[str]:
    text = cells.open_text(data)
    while part := text.read(2**16):
        block = io.StringIO(part + text.readline(limits.MAX_LINE + 1)).readlines()
        if len(max(block, key=len)) > limits.MAX_LINE:
            raise BadInput(f"it has a line longer than the limit of {limits.MAX_LINE:,} characters")
        yield from block[skip:]
        skip = max(0, skip - len(block))
