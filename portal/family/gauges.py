"""Signals as a family reads them: a gauge and a small line for each sensor."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from biosignals.recording import Array, Signal
from biosignals.resting import recent_readings
from biosignals.units import SIGNALS, mark_missing
from detection.pipeline import routing
from devices.models import Device
from devices.storage import windows
from portal import traces

RECENT = timedelta(minutes=5)
#: The size of a line's drawing, as in ``line.html``.
WIDTH, HEIGHT = 300, 60
#: A reading is given with its age after this many seconds, and not at all after that many.
_FRESH, _STALE = 20, 90
#: For each signal: the ends of its gauge, its decimals, and the least range that its line spans,
#: so that a sensor's noise does not look like an event.
_SCALES = {
    "acc": (0, 1, 2, 1),
    "acc_mag": (0, 1, 2, 1),
    "acc_sd": (0, 1, 2, 0.5),
    "hr": (30, 200, 0, 40),
    "ppg": (30, 200, 0, 0),
    "spo2": (70, 100, 0, 10),
    "eda": (0, 20, 1, 2),
    "eda_rise": (0, 5, 1, 2),
    "temp": (25, 42, 1, 2),
    "emg": (0, 2, 2, 1),
    "emg_envelope": (0, 2, 2, 1),
    "eeg": (0, 0, 0, 200),
}
#: The signal whose name and unit a reading has, where that is not its own.
_READ_AS = {"acc": "acc_sd", "acc_mag": "acc_sd", "ppg": "hr"}


@dataclass(frozen=True)
class Line:
    """One signal as an SVG path, which breaks at each gap, and the range of its values."""

    title: str
    path: str
    extent: str


@dataclass(frozen=True)
class Gauge:
    """A sensor's latest reading. ``level`` and ``rest`` are places on its scale, from 0 to 100."""

    value: str
    unit: str
    age: int
    level: int
    rest: int | None
    resting: str


@dataclass(frozen=True)
class Sensor:
    line: Line
    gauge: Gauge | None
    measured: bool


def recent(device: Device, resting: Mapping[str, float], now: datetime) -> list[Sensor]:
    """What a device has sent in the last five minutes."""
    start = now - RECENT
    own = windows.read(device.pk, device.device_time(start), device.device_time(now))
    return [
        Sensor(
            _line(pieces, start.timestamp(), now.timestamp()),
            _gauge(pieces, resting, now.timestamp()) if name != "eeg" else None,
            measured=name != "eeg",
        )
        for name, pieces in _by_name(routing.shifted(own, -device.clock_offset)).items()
    ]


def lines(signals: Iterable[Signal], start: datetime, end: datetime) -> list[Line]:
    return [_line(each, start.timestamp(), end.timestamp()) for each in _by_name(signals).values()]


def _by_name(signals: Iterable[Signal]) -> dict[str, list[Signal]]:
    pieces = defaultdict(list)
    for signal in windows.join(signals):
        pieces[signal.name].append(replace(signal, values=mark_missing(signal.name, signal.values)))
    return {name: pieces[name] for name in _SCALES if name in pieces}


def _one_column(signal: Signal) -> Array:
    """Motion as its magnitude, and EEG as its first channel."""
    columns = signal.values.reshape(len(signal.values), -1)
    return np.linalg.norm(columns, axis=1) if signal.name == "acc" else columns[:, 0]


def _line(pieces: list[Signal], start: float, end: float) -> Line:
    name, channels = pieces[-1].name, pieces[-1].channels
    kind, (*_, decimals, least) = SIGNALS[name], _SCALES[name]
    title = f"{kind.title} {channels[0]}" if name == "eeg" and channels else kind.title
    flat = [replace(piece, values=_one_column(piece)) for piece in pieces]
    times, values = traces.line(flat, start, end, WIDTH)
    present = np.isfinite(values)
    if not present.any():
        return Line(title, "", "")
    low, high = values[present].min(), values[present].max()
    span = max(high - low, least) or 1
    xs = (times - start) / (end - start) * WIDTH
    ys = HEIGHT / 2 - (values - (low + high) / 2) / span * (HEIGHT - 6)
    begins = ~np.concatenate([[False], present[:-1]])
    # "h0" draws a sample that stands alone as a dot.
    path = "".join(
        f"M{x:.1f} {y:.1f}h0" if first else f"L{x:.1f} {y:.1f}"
        for x, y, first in zip(*(a[present].tolist() for a in (xs, ys, begins)), strict=True)
    )
    extent = f"{low:.{decimals}f} to {high:.{decimals}f} {kind.unit}" if kind.unit else ""
    return Line(title, path, extent)


def _gauge(pieces: list[Signal], resting: Mapping[str, float], now: float) -> Gauge | None:
    name = pieces[0].name
    lasts = [
        piece.start + present[-1] / piece.hz
        for piece in pieces
        if len(present := np.flatnonzero(np.isfinite(_one_column(piece))))
    ]
    age = now - max(lasts, default=0)
    readings = recent_readings(pieces).get(name) if age <= _STALE else None
    if readings is None:
        return None
    low, high, decimals, _ = _SCALES[name]
    read_as = _READ_AS.get(name, name)
    rest = resting.get(read_as)

    def place(value: float) -> int:
        return round(100 * min(max((value - low) / (high - low), 0), 1))

    return Gauge(
        value=f"{readings[-1]:.{decimals}f}",
        unit=SIGNALS[read_as].unit,
        age=round(age) if age > _FRESH else 0,
        level=place(readings[-1]),
        rest=None if rest is None else place(rest),
        resting="" if rest is None else f"{rest:.{decimals}f}",
    )
