"""Tables whose rows each hold many samples of a signal, as a watch sends them."""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from biosignals.errors import BadInput
from biosignals.files import cells, limits
from biosignals.files.labels import meaning_of
from biosignals.files.layout import Layout, split
from biosignals.files.options import Options
from biosignals.files.resampling import slots_of
from biosignals.recording import Array, Signal
from biosignals.units import SIGNALS

_NUMBERED = re.compile(r"(.{1,60}?)[ _\[]?(\d{1,4})\]?( \(.*\))?")
_LIST = re.compile(r"[\[({]?\s*(?:[-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?(?:[,;| ]+|\s*[\])}]?$)){8,}")
#: Fewer numbered columns than this are likelier to be several sensors.
_FEWEST = 8
#: The Open Seizure Database's names for a row's magnitudes.
_MAGNITUDES = ("m", "rawdata")


def without_lists(data: bytes, layout: Layout) -> bytes | None:
    """The table with a column to each sample, if it keeps a list of samples in one cell."""
    listed = [at for at, column in enumerate(layout.sample) if column and _is_list(column[0])]
    if not (listed and layout.header):
        return None
    sizes = {at: max(len(_items(cell)) for cell in layout.sample[at]) for at in listed}
    header = [
        f"{name}*{sizes[at]}" if at in sizes else name for at, name in enumerate(layout.header)
    ]
    text = io.StringIO()
    text.write("\n" * (layout.skip - 1))
    writer = csv.writer(text, delimiter="\t")
    writer.writerow(header)
    lines = cells.open_text(data).readlines()[layout.skip :]
    limits.check_samples(len(lines) * sum(sizes.values()), len(data))
    for row in split(lines, layout.separator):
        spread = (
            (_items(cell) + [""] * sizes[at])[: sizes[at]] if at in sizes else [cell]
            for at, cell in enumerate(row)
        )
        writer.writerow([cell for some in spread for cell in some])
    return text.getvalue().encode()


def _is_list(cell: str) -> bool:
    return bool(_LIST.fullmatch(cell))


def _items(cell: str) -> list[str]:
    return re.findall(r"[^\s,;|\[\](){}]+", cell)


def groups_in(labels: Sequence[str], options: Options) -> dict[str, list[int]]:
    """The columns that are one signal's samples in turn, by that signal's label."""
    numbered: dict[str, list[int]] = defaultdict(list)
    for at, label in enumerate(labels):
        if found := _NUMBERED.fullmatch(label):
            numbered[found[1] + (found[3] or "")].append(at)
    groups = {}
    for label, members in numbered.items():
        label = "magnitude" if label.lower() in _MAGNITUDES else label
        role = meaning_of(label, options).role
        # EEG and muscle sensors have many numbered channels, so only "[0]" marks their samples.
        marked = "[" in labels[members[0]]
        moving = role.startswith(("acc", "linear", "gravity", "ppg"))
        if len(members) >= _FEWEST and (moving or (marked and role in ("", *SIGNALS))):
            groups[label] = members
    return groups


def unpack(
    times: Array, groups: dict[str, Array], others: Sequence[tuple[str, Array]]
) -> list[Signal]:
    """Signals from rows in order of time. Each row covers the time up to its own.

    ``groups`` has an array of (rows, samples) for each label, and ``others`` one value a row.
    """
    samples = np.hstack([*groups.values()])
    is_copy = (np.diff(times) == 0) & (np.nan_to_num(np.diff(samples, axis=0)) == 0).all(axis=1)
    kept = np.append(True, ~is_copy)
    steps = np.diff(times[kept])
    usual = float(np.median(steps))
    if not usual > 0:
        raise BadInput("its rows hold many samples each, but too few different times")
    period = float(steps[np.abs(steps - usual) < usual / 2].mean()) if len(steps) > 50 else usual
    if abs(round(period) / period - 1) < 0.02:
        period = float(round(period))
    slots = slots_of(times[kept], period)
    columns = [*groups.items(), *((label, values[:, None]) for label, values in others)]
    width = sum(values.shape[1] for _, values in columns)
    limits.check_samples((slots[-1] + 1) * width, len(slots) * width)
    signals = []
    for label, values in columns:
        even = np.full((slots[-1] + 1, values.shape[1]), np.nan)
        even[slots] = values[kept]
        if label in groups and meaning_of(label, Options()).role == "acc_mag":
            even[even == 0] = np.nan  # Apps pad a short row with zeros.
        if np.isfinite(even).any():
            hz = float(f"{values.shape[1] / period:.6g}")
            signals.append(Signal(label, hz, even.ravel(), float(times[0]) - period))
    if not signals:
        raise BadInput("it holds no column of numbers besides its times")
    return signals
