"""Stored windows as CSV and JSON, read a few at a time."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import orjson
from django.db.models import Q

from biosignals.framing import ROUNDING
from biosignals.recording import Array, Signal
from biosignals.units import SIGNALS
from devices.models import Device, Window
from devices.storage import joining, packing, windows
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
        for clock_offset, signals in _windows(scope, device, names):
            for signal in signals:
                if signal.start < start or signal.end > end:
                    signal = signal.between(start, end)
                if len(signal.values) and (not names or signal.name in names):
                    (by_clock,) = windows.shifted([signal], clock_offset)
                    yield StoredSignal(device.pk, clock_offset, by_clock)


def _windows(
    scope: Scope, device: Device, names: Collection[str]
) -> Iterator[tuple[float, list[Signal]]]:
    """Read windows in batches of one query each, so a slow download holds no lock or snapshot."""
    rows = Window.objects.filter(scope.holds("start", "end"), device=device)
    if scope.first:
        earliest = history.midnight(scope.patient, scope.first)
        rows = rows.filter(start__gte=earliest - timedelta(seconds=device.longest_window))
    rows = (windows.holding(rows, names) if names else rows).order_by("start", "kinds")
    rest, size, place = rows, 1, (datetime.min.replace(tzinfo=UTC), 0)
    #: For each set of signals whose last window was a short one, where that ended.
    short_until: dict[int, datetime] = {}
    columns = "start", "end", "kinds", "parts", "clock_offset", "data"
    while batch := list(rest.values_list(*columns)[:size]):
        for start, end, kinds, parts, clock_offset, data in batch:
            signals, reached = packing.unpack(data), short_until.pop(kinds, None)
            if parts and reached and start < reached:
                # This was joined during the download, from windows of which some have been read.
                signals = [s.between(reached.timestamp() - 0.5 / s.hz, s.end) for s in signals]
            elif not parts and (end - start).total_seconds() <= joining.SHORT + ROUNDING:
                short_until[kinds] = end
            yield clock_offset, signals
            place = max(place, (start, kinds))
        later = Q(start__gt=place[0]) | Q(start=place[0], kinds__gt=place[1])
        for kinds, reached in short_until.items():
            later |= Q(kinds=kinds, parts__isnull=False, start__lt=reached, end__gt=reached)
        rest = rows.filter(later, start__gte=place[0] - joining.LONGEST)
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
