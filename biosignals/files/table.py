"""CSV and other tables of text, as phone sensor apps and spreadsheets write them."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from itertools import groupby, pairwise

import numpy as np

from biosignals.errors import BadInput
from biosignals.files import cells, clock, limits, order, packed, resampling
from biosignals.files.channels import recognise
from biosignals.files.labels import Meaning, meaning_of, names_seizure
from biosignals.files.layout import Layout, find_layout
from biosignals.files.options import AXES, Options
from biosignals.files.rows import TableContents, read_columns
from biosignals.files.titles import Titles
from biosignals.recording import Array, Recording, Signal
from biosignals.units import mark_missing

_NO, _YES = ("", "0", "0.0", "false", "no"), ("1", "1.0", "true", "yes")
_NOT_SAMPLES = ("time", "date", "ignore", "label")
#: The name of a file whose x, y and z are those of one sensor.
_SENSOR = re.compile(
    r"(?i)(watch|wrist|phone|headphone)?[ _-]?"
    r"((total)?acceler|linear|gravity|gyro|magnet|orient|compass)[a-z ]*"
)
#: The header of a column that says what took each row.
_SOURCE = re.compile(r"(?i)(device|sensor|source)[ _]?(id|name|type)?")
#: Up to this share of empty cells are gaps in a column. More mean that its sensor is slower.
_SPARSE = 0.05


@dataclass
class Table:
    """A table's channels and labelled stretches, timed in seconds from ``epoch``."""

    #: The name of its file or sheet.
    source: str
    channels: list[Signal]
    epoch: datetime | None
    stretches: list[tuple[float, float, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def recording_of(tables: Sequence[Table], options: Options) -> Recording:
    """Tables that share a clock, as one recording that starts at their first sample."""
    tables = [_on_clock_of(tables[0], table) for table in tables]
    zero = min(channel.start for table in tables for channel in table.channels)
    channels = [replace(c, start=c.start - zero) for table in tables for c in table.channels]
    sources = [table.source if len(tables) > 1 else "" for table in tables for _ in table.channels]
    recording = recognise(channels, options, sources)
    for table in tables:
        recording.warnings += table.warnings
        for start, end, text in table.stretches:
            if names_seizure(text):
                recording.seizures.append((start - zero, end - zero))
            else:
                recording.segments.append((start - zero, end - zero, text))
    if (epoch := tables[0].epoch) and 1900 < epoch.year < 2200:
        recording.started_at = epoch + timedelta(seconds=zero)
    return recording


def _on_clock_of(first: Table, table: Table) -> Table:
    """Times that were written as text count from each table's own first minute."""
    ours, theirs = first.epoch, table.epoch
    if not (ours and theirs) or bool(ours.tzinfo) != bool(theirs.tzinfo):
        return table
    shift = (theirs - ours).total_seconds()
    channels = [replace(channel, start=channel.start + shift) for channel in table.channels]
    stretches = [(start + shift, end + shift, text) for start, end, text in table.stretches]
    return replace(table, channels=channels, stretches=stretches)


def read_table(data: bytes, sensor: str, options: Options) -> Table:
    """``sensor`` is the file's name, which may be all that says what x, y and z measure."""
    layout = find_layout(data, options)
    if spread := packed.without_lists(data, layout):
        data, layout = spread, replace(find_layout(spread, options), titles=layout.titles)
    warnings: list[str] = []
    labels = _labels(layout, sensor, options, warnings)
    meanings = [meaning_of(label, options) for label in labels]
    _refuse_mixed_rows(layout, labels, meanings)
    groups = packed.groups_in(labels, options)
    timed = _time_columns(layout, meanings)
    written = bool(timed) and _share(layout.sample[timed[-1]], clock.looks_like_time) > 0.5
    label = next((at for at, meaning in enumerate(meanings) if meaning.role == "label"), None)
    marks = _decimal_marks(layout, options)
    marks = {
        at: mark
        for at, mark in marks.items()
        if meanings[at].role not in _NOT_SAMPLES or [at] == timed
    }
    columns = read_columns(data, layout, marks, timed if written else [], label)
    warnings += columns.warnings
    for at, meaning in enumerate(meanings):
        if at not in (*marks, *timed) and meaning.role not in ("", *_NOT_SAMPLES):
            warnings.append(f"the column {labels[at]!r} is skipped: it holds text, not numbers")
    if written:
        time = columns.clock.finish(options, warnings)
    elif timed and timed[0] in marks:
        named = [meanings[timed[0]].unit, *re.split(r"[\W_]+", labels[timed[0]])]
        # Rows of many samples come as seldom as readings of the pulse do.
        roles = ["hr"] if groups else [meaning.role for meaning in meanings]
        time = clock.from_numbers(columns.numbers[timed[0]], named, roles, options, warnings)
    elif timed:
        raise BadInput(f"{layout.sample[timed[0]][0][:40]!r} is not a time that Ictal can read")
    elif hz := options.hz or layout.titles.hz:
        limits.check_rate("its title", hz)
        in_a_row = max(map(len, groups.values()), default=1)
        time = clock.Clock(np.arange(len(columns.lines)) * in_a_row / hz)
    else:
        raise BadInput("it has no column of times: give --hz, or name one by --channel LABEL=time")
    times, rows = order.in_order(time, columns.lines, warnings)
    if len(rows) < len(times):
        line = columns.lines[np.isfinite(times).argmin()]
        warnings.append(f"{len(times) - len(rows)} row(s) have no time, as on line {line}")
    # "No reading" is marked first, or resampling would make a slow pulse out of a 0.
    numbers = {
        at: mark_missing(meanings[at].role, values)
        for at, values in columns.numbers.items()
        if at not in timed
    }
    if groups:
        channels = _unpacked(times[rows], rows, labels, numbers, groups)
    else:
        _mark_motion_between_readings(numbers, meanings)
        rows = _without_markers(times, rows, [*numbers.values()])
        if timed and (stated := layout.titles.hz):
            times[rows] = resampling.at_stated_rate(times[rows], stated)
        channels = _channels(times, rows, [(labels[at], values) for at, values in numbers.items()])
    channels = [_in_stated_unit(channel, layout.titles, options) for channel in channels]
    table = Table(sensor, channels, time.epoch, warnings=warnings)
    if label is not None:
        table.stretches = _stretches(columns, labels[label], times, table.channels[0].hz)
    return table


def _labels(layout: Layout, sensor: str, options: Options, warnings: list[str]) -> list[str]:
    width = len(layout.sample)
    labels = [name or f"column {at + 1}" for at, name in enumerate(layout.header or [""] * width)]
    if not layout.header and (stated := layout.titles.labels(layout.sample)):
        chosen = {name.casefold() for name in options.channels}
        pairs = zip(labels, stated, strict=True)
        labels = [plain if plain in chosen or not name else name for plain, name in pairs]
        warnings.append(f"it has no header: by its titles, the columns are {', '.join(labels)}")
    elif not layout.header and not options.channels:
        if width not in (3, 4) or (width == 4 and _swings_about_zero(layout.sample[0])):
            raise BadInput("it has no header: name its columns, as in --channel 'column 1=time'")
        labels = ["time", "x", "y", "z"][-width:]
        warnings.append(f"it has no header: the columns are taken as {', '.join(labels)}")
    if found := _SENSOR.match(sensor):
        return [f"{found[0]} {name}" if _is_axis(name, found[0]) else name for name in labels]
    return labels


def _swings_about_zero(column: Sequence[str]) -> bool:
    """Whether a column's sign keeps changing, as a signal's does and a time's never does."""
    return sum(a.startswith("-") != b.startswith("-") for a, b in pairwise(column)) > 10


def _refuse_mixed_rows(layout: Layout, labels: list[str], meanings: list[Meaning]) -> None:
    """Two sensors whose rows take turns in the same columns would be read as one noisy sensor."""
    axes = [layout.sample[at] for at, meaning in enumerate(meanings) if meaning.role in AXES]
    for label, meaning, column in zip(labels, meanings, layout.sample, strict=True):
        if axes and not meaning.role and _SOURCE.fullmatch(label):
            names = [name for name, cell in zip(column, axes[0], strict=False) if name and cell]
            if len({*names}) < 10 and sum(a != b for a, b in pairwise(names)) > 3 * len({*names}):
                first, second, *_ = dict.fromkeys(names)
                raise BadInput(
                    f"its rows take turns between {first[:40]!r} and {second[:40]!r} under "
                    f"{label!r}: save the rows of each as a file of their own"
                )


def _is_axis(label: str, sensor: str) -> bool:
    """Whether a label names only an axis, which in another sensor's file is not acceleration."""
    with_unit = r"(\s*[(\[].*)?" if not re.search("(?i)acceler| ", sensor) else ""
    return bool(re.fullmatch(f"(?i)[xyz]{with_unit}", label))


def _in_stated_unit(channel: Signal, titles: Titles, options: Options) -> Signal:
    meaning = meaning_of(channel.name, options) if titles.lines else Meaning("")
    signal = "acc" if meaning.role.startswith(("acc", "linear", "gravity")) else meaning.role
    return replace(channel, unit=titles.unit_of(signal)) if signal and not meaning.unit else channel


def _unpacked(
    times: Array,
    rows: Array,
    labels: list[str],
    numbers: dict[int, Array],
    groups: dict[str, list[int]],
) -> list[Signal]:
    nothing = np.full(rows.max() + 1, np.nan)
    samples = {
        label: np.column_stack([numbers.pop(at, nothing)[rows] for at in members])
        for label, members in groups.items()
    }
    return packed.unpack(times, samples, [(labels[at], each[rows]) for at, each in numbers.items()])


def _mark_motion_between_readings(numbers: dict[int, Array], meanings: list[Meaning]) -> None:
    """A headset measures motion more slowly than EEG, and may fill the rows between with zeros."""
    axes = [at for at in numbers if meanings[at].role in AXES]
    if len(axes) == 3 and any(meanings[at].role == "eeg" for at in numbers):
        between = np.all([numbers[at] == 0 for at in axes], axis=0)
        if 0.4 < between.mean() < 1:
            numbers |= {at: np.where(between, np.nan, numbers[at]) for at in axes}


def _without_markers(times: Array, rows: Array, columns: list[Array]) -> Array:
    """Leave out the rows that only note an event, such as a blink, between two of samples."""
    filled = np.zeros(len(rows), bool)
    for values in columns:
        filled |= np.isfinite(values[rows])
    if filled.all() or filled.sum() < 3:
        return rows
    steps = np.diff(times[rows[filled]])
    around = steps[np.clip(np.cumsum(filled) - 1, 0, len(steps) - 1)]
    # Where a sample is missing, its empty row stays, and becomes a gap.
    longest = 1.5 * max(float(np.median(steps)), float(np.quantile(steps, 0.95, method="lower")))
    return rows[filled | (around > longest)]


def _share(sample: Sequence[str], test: Callable[[str], bool]) -> float:
    filled = [cell for cell in sample if cell.lower() not in cells.MISSING]
    return sum(map(test, filled)) / len(filled) if filled else 1.0


def _time_columns(layout: Layout, meanings: list[Meaning]) -> list[int]:
    """The column of times, after the column of dates if the two are apart."""
    usable = [at for at, meaning in enumerate(meanings) if any(layout.sample[at])]
    times = [at for at in usable if meanings[at].role == "time"]
    dates = [at for at in usable if meanings[at].role == "date"]
    if not times:
        unknown = [at for at in usable if meanings[at].role in ("", "date")]
        return [at for at in unknown if _share(layout.sample[at], _has_clock) > 0.5][:1]
    # Of several, take the one that tells the most rows apart.
    best = min(
        times,
        key=lambda at: (meanings[at].rank >= 0, -len({*layout.sample[at]}), meanings[at].rank),
    )
    of_day = _share(layout.sample[best], lambda cell: bool(re.match(r"\d\d?:\d\d", cell))) > 0.5
    if dates and of_day and _share(layout.sample[dates[0]], clock.is_date) > 0.5:
        return [dates[0], best]
    return [best]


def _has_clock(cell: str) -> bool:
    return ":" in cell and clock.looks_like_time(cell)


def _decimal_marks(layout: Layout, options: Options) -> dict[int, str]:
    """The columns of numbers, each with its decimal mark: some apps mix the two."""
    numeric = {at: c for at, c in enumerate(layout.sample) if _share(c, cells.is_number) >= 0.5}
    if options.decimal:
        return dict.fromkeys(numeric, options.decimal)
    usual = cells.table_decimal_mark(numeric.values(), layout.separator)
    return {at: cells.decimal_mark(column) or usual for at, column in numeric.items()}


def _channels(times: Array, rows: Array, columns: list[tuple[str, Array]]) -> list[Signal]:
    """Each column on an even grid. Columns that are filled in the same rows share one."""
    groups: dict[bytes, list[int]] = defaultdict(list)
    for at, (_, values) in enumerate(columns):
        filled = np.isfinite(values[rows])
        if filled.any():
            groups[(filled | (filled.mean() > 1 - _SPARSE)).tobytes()].append(at)
    if not groups:
        raise BadInput("it holds no column of numbers besides its times")
    channels = {}
    for mask, members in groups.items():
        used = rows[np.frombuffer(mask, bool)]
        repeated = np.diff(times[used], prepend=np.nan) == 0
        for at in members:
            repeated[1:] &= np.diff(columns[at][1][used]) == 0
        # A few identical rows are copies. Many are a still sensor under a coarse clock.
        if np.count_nonzero(np.diff(times[used]) == 0) == repeated.sum() < 0.6 * len(used):
            used = used[~repeated]
        spaced = resampling.spread_ties(times[used])
        grid = resampling.grid_for(spaced, len(columns))
        for at in members:
            label, values = columns[at]
            channels[at] = Signal(label, grid.hz, grid.resample(values[used]), float(spaced[0]))
    return [channels[at] for at in sorted(channels)]


def _stretches(
    columns: TableContents, header: str, times: Array, hz: float
) -> list[tuple[float, float, str]]:
    """The runs of rows that have the same label. Under "seizure", a label may be 1 or true."""

    def spelled(text: str) -> str:
        text = unicodedata.normalize("NFKC", text).strip()
        return header if text.lower() in _YES and names_seizure(header) else text

    def meaning_of_run(run: tuple[int, str]) -> str:
        return "seizure" if names_seizure(run[1]) else run[1].casefold()

    spellings = ((first, spelled(text)) for first, text in columns.labels)
    runs = [next(alike) for _, alike in groupby(spellings, meaning_of_run)]
    stretches = []
    for (first, text), (end, _) in pairwise([*runs, (len(times), "")]):
        known = times[first:end][np.isfinite(times[first:end])]
        if len(known) and text.lower() not in _NO:
            stretches.append((float(known.min()), float(known.max()) + 1 / hz, text))
    return stretches
