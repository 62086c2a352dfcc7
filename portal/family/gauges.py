"""Turns signals into what the family sees: a gauge and a small line chart for each sensor."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from biosignals.detector import MOTION
from biosignals.recording import Signal
from biosignals.resting import recent_readings
from biosignals.units import SIGNALS, mark_missing
from devices.models import Device
from devices.storage import windows
from portal import traces

RECENT = timedelta(minutes=5)
#: The size of a line's drawing, as in ``line.html``.
WIDTH, HEIGHT = 300, 60
#: A reading is shown with its age after ``_FRESH`` seconds, and is not shown after ``_STALE``.
_FRESH, _STALE = 20, 90
#: Motion, pulse and oxygen are shown before the other signals.
_FIRST = (*MOTION, "acc_sd", "hr", "ppg", "spo2")
_ORDER = sorted(SIGNALS, key=lambda name: name not in _FIRST)


@dataclass(frozen=True)
class Sparkline:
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
    line: Sparkline
    gauge: Gauge | None
    has_gauge: bool


def recent(device: Device, resting: Mapping[str, float], now: datetime) -> list[Sensor]:
    """What a device has sent in the last five minutes."""
    start = now - RECENT
    return [
        Sensor(
            _line(pieces, start.timestamp(), now.timestamp()),
            _gauge(pieces, resting, now.timestamp()) if name != "eeg" else None,
            has_gauge=name != "eeg",
        )
        for name, pieces in _by_name(windows.read(device.pk, start, now, joined=False)).items()
    ]


def lines(signals: Iterable[Signal], start: datetime, end: datetime) -> list[Sparkline]:
    return [_line(each, start.timestamp(), end.timestamp()) for each in _by_name(signals).values()]


def _by_name(signals: Iterable[Signal]) -> dict[str, list[Signal]]:
    pieces = defaultdict(list)
    for signal in windows.join(signals):
        pieces[signal.name].append(replace(signal, values=mark_missing(signal.name, signal.values)))
    return {name: pieces[name] for name in _ORDER if name in pieces}


def _line(pieces: list[Signal], start: float, end: float) -> Sparkline:
    name, channels = pieces[-1].name, pieces[-1].channels
    kind, decimals = SIGNALS[name], SIGNALS[name].scale.decimals
    title = f"{kind.title} {channels[0]}" if name == "eeg" and channels else kind.title
    if not (drawing := traces.draw(pieces, start, end, (WIDTH, HEIGHT), kind.scale.least_span)):
        return Sparkline(title, "", "")
    extent = f"{drawing.low:.{decimals}f} to {drawing.high:.{decimals}f} {kind.unit}"
    return Sparkline(title, drawing.path, extent if kind.unit else "")


def _gauge(pieces: list[Signal], resting: Mapping[str, float], now: float) -> Gauge | None:
    name = pieces[0].name
    lasts = [
        piece.start + present[-1] / piece.hz
        for piece in pieces
        if len(present := np.flatnonzero(np.isfinite(traces.one_column(piece))))
    ]
    age = now - max(lasts, default=0)
    readings = recent_readings(pieces).get(name) if age <= _STALE else None
    if readings is None:
        return None
    low, high, decimals, _ = SIGNALS[name].scale
    read_as = SIGNALS[name].read_as or name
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
