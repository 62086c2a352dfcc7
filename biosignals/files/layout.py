"""Finding a table in text: its separator, its header, and where its rows begin."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from typing import Any

from biosignals.errors import BadInput
from biosignals.files import limits
from biosignals.files.cells import MISSING, is_number, open_text, shared_unit
from biosignals.files.clock import looks_like_time
from biosignals.files.labels import meaning_of
from biosignals.files.options import Options
from biosignals.files.titles import LISTING, Titles

COMMENTS = ("# ", "//")
_SEPARATORS = "\t;,|"
_DECLARED = re.compile(rf'"?sep=([{_SEPARATORS}])"?[\s{_SEPARATORS}]*')
_SAMPLE_LINES = 400
_SAMPLE_BYTES = 2**19
_MAX_TITLE_LINES = 100
_REPEATED = re.compile(r"(.{1,60}?)\s?(?:[*×]\s?(\d{1,4})|\[(\d{2,4})\])( ?\(.*\))?")
#: A row holds many samples of its last column's signal when it has at least this many more cells.
_MANY = 8


@dataclass(frozen=True)
class Layout:
    """How a table is written, as found from its first lines."""

    separator: str
    #: Empty when the table has no header.
    header: list[str]
    #: The number of lines above the first row.
    skip: int
    #: The first rows, by column.
    sample: list[tuple[str, ...]]
    titles: Titles = field(default_factory=Titles)
    #: By column, a unit that is written in each cell, and is not part of ``sample``.
    suffixes: dict[int, str] = field(default_factory=dict)


def split(lines: Iterable[str], separator: str, strict: bool = False) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def find_layout(data: bytes, options: Options) -> Layout:
    lines = open_text(data[:_SAMPLE_BYTES]).readlines()
    if len(data) > _SAMPLE_BYTES:
        lines.pop()
        if not lines and b"\0" not in data[:_SAMPLE_BYTES]:
            raise BadInput(f"its first line is over the limit of {limits.MAX_LINE:,} characters")
    filled = ((at, line) for at, line in enumerate(lines) if line.strip(_SEPARATORS + ' "\n'))
    numbered = list(islice(filled, _SAMPLE_LINES))
    texts = [line for _, line in numbered]
    if not texts or "\0" in texts[0] or "".join(texts).count("\0") > len(texts):
        raise BadInput("it is not a recording in any format that Ictal reads")
    separator = _separator(texts)
    rows = _rows(texts, separator)
    for at, text in enumerate(texts[:_MAX_TITLE_LINES]):
        # A header that is a comment keeps its commas when the rows are saved another way.
        if text.startswith("#") and len(rows[at]) == 1 and len(rows[-1]) > _MANY:
            [rows[at]] = _rows([text], ",")
    top = _header_position(rows, options)
    header = [cell.lstrip("#/% ").strip() for cell in rows[top]] if top >= 0 else []
    filled_rows = (at for at in range(top + 1, len(rows)) if _is_data(rows[at], texts[at]))
    first = next((at for at in filled_rows if header or not _is_title(rows[at], rows)), None)
    if first is None:
        raise BadInput("it holds no rows of numbers, and is in no other format that Ictal reads")
    below = rows[top + 1]
    if first == top + 2 and len(below) <= len(header) and not any(map(_is_value, below)):
        header = [_with_unit(*pair) for pair in zip_longest(header, below, fillvalue="")]
    if len(header) == 1 and separator == ",":  # the commas are those of a lone column's decimals
        separator, rows = ";", _rows(texts, ";")
    body = [rows[at] for at in range(first, len(rows)) if _is_data(rows[at], texts[at])]
    sample = list(zip_longest(*body, fillvalue=""))
    while len(sample) > len(header) and not "".join(sample[-1]).strip():
        sample.pop()
    header = _with_repeats(header, len(sample), options)
    if header and len(sample) > len(header) and sum(map(bool, sample[len(header)])) > len(body) / 2:
        raise BadInput(
            f"line {numbered[first][0] + 1} has more cells than the header's {len(header)}: "
            "if it has decimal commas, save it with semicolons between the columns"
        )
    if header:
        sample = (sample + [()] * len(header))[: len(header)]
    titles = Titles(texts[: top if header else first])
    suffixes = {at: unit for at in range(len(header)) if (unit := shared_unit(sample[at]))}
    for at, unit in suffixes.items():
        sample[at] = without_suffix(sample[at], unit)
        header[at] = header[at] if header[at].endswith((")", "]")) else _with_unit(header[at], unit)
    return Layout(separator, header, numbered[first][0], sample, titles, suffixes)


def without_suffix(cells: Iterable[str], unit: str) -> tuple[str, ...]:
    return tuple(cell.strip().removesuffix(unit).strip() for cell in cells)


def _rows(lines: list[str], separator: str) -> list[list[str]]:
    rows = [next(split([line], separator), []) for line in lines]
    if separator != " " and max(map(len, rows)) > limits.MAX_CHANNELS:
        raise BadInput(f"it has more columns than the limit of {limits.MAX_CHANNELS}")
    return [[cell.strip() for cell in row[: limits.MAX_CHANNELS]] for row in rows]


def best_separator(lines: Sequence[str], score: Callable[[str], Any]) -> str:
    """The separator that the first line declares, or else the one with the highest score."""
    declared = _DECLARED.fullmatch(lines[0])
    return declared[1] if declared else max(_SEPARATORS, key=score)


def _separator(lines: list[str]) -> str:
    """The separator that cuts the last of ``lines`` into the most values and the least else."""
    tail = lines[len(lines) // 2 :][-40:]

    def score(separator: str) -> float:
        rows = [row for row in _rows(tail, separator) if len(row) > 1]
        cells = [cell for row in rows for cell in row if cell]
        uncut = sum(any(other in cell for other in "\t;|") for cell in cells)
        return sum(map(_is_value, cells)) - 2 * uncut

    best = best_separator(lines, score)
    if _DECLARED.fullmatch(lines[0]):
        return best
    # A separator that the header lacks may be that of a list of samples inside one cell.
    for outer in _SEPARATORS if best not in lines[0] else "":
        header, last = _rows([lines[0], lines[-1]], outer)
        has_list = any(cell.count(best) >= _MANY - 1 for cell in last)
        if has_list and len(header) == len(last) > 1 and all(header) and _is_value(last[0]):
            return outer
    spaced = [cell for row in _rows(tail, " ") for cell in row]
    if score(" ") > max(score(best), 0) and sum(map(_is_value, spaced)) > 0.7 * len(spaced):
        only_decimal_commas = best == "," and ", " not in tail[0]
        return " " if score(best) <= 0 or only_decimal_commas else best
    return best


def _header_position(rows: list[list[str]], options: Options) -> int:
    """The row of text that names the most known columns, or -1. Titles have fewer cells."""
    best, position = (0, 0, 0), -1
    width = len(rows[len(rows) * 3 // 4])
    run = 0
    for at, row in enumerate(rows[:_MAX_TITLE_LINES]):
        cells = [cell for cell in row if cell]
        if any(map(_is_value, cells)):
            run += 1
            if run > 30:
                break
            continue
        # Where spaces separate the columns, they also cut a title into its words.
        title = " ".join(cells[:3] if cells[:1] in (["#"], ["%"], ["//"]) else cells[:1])
        if LISTING.match(title) or re.match(r"[%#/].*\w ?[=:] \w", title):
            continue
        names = (found[1] if (found := _REPEATED.fullmatch(cell)) else cell for cell in cells)
        known = sum(bool(meaning_of(name.lstrip("#/% "), options).role) for name in names)
        rank = (int(len(cells) > width / 2), known, len(cells))
        lone = len(row) == 1 == known and width <= 2
        if (rank[0] or known > 1 or lone) and rank > best and at + 1 < len(rows):
            best, position, run = rank, at, 0
    return position


def _with_repeats(header: list[str], width: int, options: Options) -> list[str]:
    """A header with a label to each sample, where one such as "accel*125" stands for many."""
    spare = width - len(header)
    if not header or spare < _MANY - 1:
        return header
    repeats = [_REPEATED.fullmatch(label) for label in header]
    if not any(repeats):
        # Decimal commas can at most double the cells of a row.
        if spare <= len(header) or not meaning_of(header[-1], options).role:
            return header
        name, bracket, unit = header[-1].partition(" (")
        repeats[-1] = _REPEATED.fullmatch(f"{name}*{spare + 1}{bracket}{unit}")
    labels = []
    for label, found in zip(header, repeats, strict=True):
        if found:
            unit = f" {found[4].strip()}" if found[4] else ""
            labels += [f"{found[1]}[{n}]{unit}" for n in range(int(found[2] or found[3]))]
        else:
            labels.append(label)
        if len(labels) > limits.MAX_CHANNELS:
            raise BadInput(f"it has more columns than the limit of {limits.MAX_CHANNELS}")
    return labels


def _is_title(row: list[str], rows: list[list[str]]) -> bool:
    """Whether a row with a number in it, such as "Rate,250", begins unlike the table's rows."""
    usual = rows[len(rows) * 3 // 4]
    worded = bool(re.match(r"[%#]|[^\W\d]{2}", row[0])) and row[0].lower() not in MISSING
    return worded and bool(usual) and _is_value(usual[0]) and row is not usual


def _with_unit(label: str, unit: str) -> str:
    unit = unit.strip("()[]")
    return f"{label} ({unit})" if unit.strip("-=") else label


def _is_value(cell: str) -> bool:
    if cell[:1].isalpha():  # a header may name its zone, as in "time (-05:00)"
        cell = cell.partition("(")[0]
    return is_number(cell) or looks_like_time(cell) or bool(shared_unit([cell]))


def _is_data(row: list[str], line: str) -> bool:
    cells = [cell for cell in row if cell.lower() not in MISSING]
    values = sum(map(_is_value, cells))
    return values > 0 and values >= len(cells) / 4 and not line.startswith(COMMENTS)
