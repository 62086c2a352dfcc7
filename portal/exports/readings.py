"""Stored windows as CSV and JSON, read a few at a time."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from datetime import timedelta
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import orjson

from biosignals.recording import Array, Signal
from biosignals.units import SIGNALS
from devices.models import Device, Window
from devices.storage import packing, windows
from portal import history
from portal.exports import streams
from portal.exports.scope import Scope

COLUMNS = ("device", "clock_offset", "signal", "unit", "channel", "time", "value", "x", "y", "z")
_BATCH_BYTES, _BATCH_WINDOWS = 2**21, 500


class StoredSignal(NamedTuple):
    """One signal of one window, dated by a clock that was ``clock_offset`` seconds ahead."""

    device: int
    clock_offset: float
    signal: Signal


def of(scope: Scope, names: Collection[str] = (), drills: bool = False) -> Iterator[StoredSignal]:
    """The stored signals by device, oldest first. If ``names`` are given, only those are read."""
    patient = scope.patient
    start = history.midnight(patient, scope.first).timestamp() if scope.first else -np.inf
    end = history.midnight(patient, scope.last + history.DAY).timestamp() if scope.last else np.inf
    for device in patient.devices.all() if drills else patient.devices.filter(drill=False):
        for clock_offset, data in _windows(scope, device, names):
            for signal in packing.unpack(data):
                if signal.start < start or signal.end > end:
                    signal = signal.between(start, end)
                if len(signal.values) and (not names or signal.name in names):
                    (by_clock,) = windows.shifted([signal], clock_offset)
                    yield StoredSignal(device.pk, clock_offset, by_clock)


def _windows(scope: Scope, device: Device, names: Collection[str]) -> Iterator[tuple[float, Any]]:
    """Read windows in batches of one query each, so a slow download holds no lock or snapshot."""
    rows = Window.objects.filter(scope.holds("start", "end"), device=device)
    if scope.first:
        earliest = history.midnight(scope.patient, scope.first)
        rows = rows.filter(start__gte=earliest - timedelta(seconds=device.longest_window))
    rows = (windows.holding(rows, names) if names else rows).order_by("start", "kinds")
    rest, size = rows, 1
    while batch := list(rest.values_list("start", "kinds", "clock_offset", "data")[:size]):
        yield from ((clock_offset, data) for *_, clock_offset, data in batch)
        start, kinds, *_ = batch[-1]
        rest = rows.filter(start__gte=start).exclude(start=start, kinds__lte=kinds)
        largest = max(len(data) for *_, data in batch)
        size = min(size * 4, _BATCH_WINDOWS, _BATCH_BYTES // largest + 1)


def as_json(readings: Iterable[StoredSignal]) -> streams.Stream:
    return streams.json_list(map(_described, readings))


def _described(reading: StoredSignal) -> dict[str, Any]:
    signal = reading.signal
    return {
        "device": reading.device,
        "clock_offset": reading.clock_offset,
        "name": signal.name,
        "unit": SIGNALS[signal.name].unit,
        "hz": signal.hz,
        "time": round(signal.start, 6),
        "channels": signal.channels,
        "values": np.ascontiguousarray(signal.values),
    }


def as_csv(readings: Iterable[StoredSignal]) -> streams.Stream:
    """A line for each sample of each channel, except that motion's three axes share one."""
    yield streams.BOM + streams.csv_line(COLUMNS)
    for device, clock_offset, signal in readings:
        if signal.name == "acc":
            yield _lines(_label(device, clock_offset, "acc", ""), signal, slice(2, 5))
            continue
        columns = signal.values.reshape(len(signal.values), -1).T
        unnamed = map(str, range(1, len(columns) + 1)) if len(columns) > 1 else [""]
        for channel, values in zip(signal.channels or unnamed, columns, strict=True):
            label = _label(device, clock_offset, signal.name, channel)
            yield _lines(label, replace(signal, values=values), 1)


@lru_cache(1024)
def _label(device: int, clock_offset: float, name: str, channel: str) -> bytes:
    cells = device, clock_offset, name, SIGNALS[name].unit, channel
    return streams.csv_line(cells).removesuffix(b"\r\n") + b","


def _lines(label: bytes, signal: Signal, columns: slice | int) -> bytes:
    table: Array = np.full((len(signal.values), 5), np.nan)
    table[:, 0] = (signal.start + np.arange(len(table)) / signal.hz).round(6)
    table[:, columns] = signal.values
    # orjson prints numbers many times faster than the csv module does.
    numbers = orjson.dumps(table, option=orjson.OPT_SERIALIZE_NUMPY)[2:-2].replace(b"null", b"")
    return label + numbers.replace(b"],[", b"\r\n" + label) + b"\r\n"
