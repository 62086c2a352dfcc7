"""Empatica E4 exports: a file to a sensor, each with its start, its rate and then its samples."""

import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from itertools import dropwhile, islice
from pathlib import PurePosixPath

import numpy as np

from biosignals.errors import BadInput
from biosignals.files import cells, limits
from biosignals.files.layout import Layout, split
from biosignals.files.rows import read_columns
from biosignals.recording import Recording, Signal

SENSORS = {"acc": "acc", "bvp": "ppg", "eda": "eda", "hr": "hr", "temp": "temp"}
_COUNTS_PER_G = 64
_UNIX_YEARS = (1e9, 4.2e9)
_HEAD_LINES = 50
_ROUNDED = re.compile(r"(?i)\b[1-4][.,]\d{1,7}e\+0?9")


def names_a_sensor(name: str) -> bool:
    return _stem(name) in SENSORS


def is_e4(name: str, data: bytes) -> bool:
    """Whether a file has an E4 sensor's name, and begins with a start and a rate."""
    return names_a_sensor(name) and _read_head(data) is not None


def read_e4(files: Mapping[str, bytes]) -> Recording:
    """One session, from its files by name."""
    recording = Recording({})
    signals, tags = [], []
    for name, data in sorted(files.items()):
        if _stem(name) == "tags" and name.lower().endswith(".csv"):
            tags = [_moment(line.strip(' ",;\n')) for line in cells.open_text(data[: 2**20])]
        elif _stem(name) in SENSORS and not data.strip():
            recording.warnings.append(f"{name} is empty")
        elif _stem(name) in SENSORS:
            try:
                signals += _read_sensor(SENSORS[_stem(name)], data, recording.warnings)
            except BadInput as error:
                raise BadInput(f"{name}: {error}") from None
    if not signals:
        raise BadInput("this E4 export holds no samples")
    zero = min(signal.start for signal in signals)
    if max(signal.start for signal in signals) - zero > 60:
        _refuse_rounded_starts(files)
    recording.signals = {s.name: replace(s, start=s.start - zero) for s in signals}
    recording.segments = [(at - zero, at - zero, "button press") for at in tags if at]
    recording.started_at = datetime.fromtimestamp(zero, UTC)
    return recording


def _refuse_rounded_starts(files: Mapping[str, bytes]) -> None:
    for name, data in files.items():
        if rounded := _ROUNDED.search(cells.open_text(data[:200]).read()):
            raise BadInput(
                f"{name}: a spreadsheet has rounded its start to {rounded[0]}, which parts it "
                "from the other sensors: use the original file, or give this one alone"
            )


def _read_sensor(name: str, data: bytes, warnings: list[str]) -> list[Signal]:
    head = _read_head(data)
    if head is None:
        raise BadInput("it does not begin with a start time and a rate, as an E4's files do")
    start, hz, layout = head
    limits.check_rate(name, hz)
    width = 3 if name == "acc" else 1
    if not layout.sample:
        warnings.append(f"{name} has no samples")
        return []
    if len(layout.sample) != width:
        raise BadInput(f"it has {len(layout.sample)} column(s), not {width}")
    mark = cells.decimal_mark(layout.sample[0]) or ("," if "," in layout.sample[0][0] else ".")
    if width == 1 and layout.separator == "," and mark == ",":
        layout = replace(layout, separator=";")
    columns = read_columns(data, layout, dict.fromkeys(range(width), mark), [], None)
    warnings += [f"{name}: {warning}" for warning in columns.warnings]
    # Some programs put an empty line after every line, which leaves no doubt.
    steps = np.diff(columns.lines)
    if len(steps) and len(wide := np.flatnonzero(steps > steps.min())):
        warnings.append(
            f"{name}: lines with no sample are skipped in {len(wide)} place(s), first after line "
            f"{columns.lines[wide[0]]}. If a sample was deleted there, the later ones are early"
        )
    values = np.column_stack(list(columns.numbers.values()))
    return [Signal(name, hz, values / _COUNTS_PER_G if name == "acc" else values[:, 0], start)]


def _read_head(data: bytes) -> tuple[float, float, Layout] | None:
    lines = list(islice(cells.open_text(data[:8192]), _HEAD_LINES))
    filled = [(at, line) for at, line in enumerate(lines) if line.strip(' ",;\t\n')]
    filled = list(dropwhile(lambda pair: _moment(_cells(pair[1])[0]) is None, filled))
    # A table of Unix times also begins with a moment, but goes on with another.
    if len(filled) < 2 or _moment(_cells(filled[1][1])[0]):
        return None
    starts, rates, *rows = (_cells(line) for _, line in filled)
    hz = cells.numbers(rates, cells.decimal_mark(rates) or ".")[0][0]
    width = max(map(len, rows), default=0)
    sample = list(zip(*(row for row in rows if len(row) == width), strict=True))
    layout = Layout(_separator(filled[0][1]), [], filled[1][0] + 1, sample)
    return _moment(starts[0]) or 0.0, float(hz), layout


def _separator(line: str) -> str:
    # One comma alone is the decimal comma of a file with one column.
    lone = line.count(",") == 1 and not line.strip().endswith(",")
    return next((separator for separator in ";\t|" if separator in line), ";" if lone else ",")


def _cells(line: str) -> list[str]:
    return [cell.strip() for cell in next(split([line], _separator(line))) if cell.strip()] or [""]


def _moment(text: str) -> float | None:
    """A Unix time. Some public data sets rewrite it as a date, in UTC."""
    try:
        if cells.is_number(text):
            at = float(cells.numbers([text], cells.decimal_mark([text]) or ".")[0][0])
        else:
            moment = datetime.fromisoformat(text)
            at = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None
    return at if _UNIX_YEARS[0] < at < _UNIX_YEARS[1] else None


def _stem(name: str) -> str:
    """A file's name, without its ending and what a browser or a file manager adds to a copy."""
    return re.sub(r" ?\(\d+\)$|( -)? copy$", "", PurePosixPath(name).stem.lower())
