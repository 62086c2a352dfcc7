"""Reading stored windows.

Windows are stored by their device's clock, which may be wrong. ``read`` corrects for that, and is
what most code wants. Every other function here takes and gives times on the device's clock.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
from django.db.models import F, QuerySet

from biosignals.framing import ROUNDING
from biosignals.recording import Signal
from core import sql
from devices import wire
from devices.models import Device, PendingWindow, Window
from devices.storage import packing

# The LIMIT keeps this a lookup for each row, in the one partition that can hold it.
_LOAD = """
SELECT p.id, w.data
FROM json_to_recordset(%(rows)s::json) AS p (id bigint, device int, start timestamptz, kinds int),
LATERAL (
    SELECT data FROM devices_window
    WHERE device_id = p.device AND start = p.start AND kinds = p.kinds
        AND start BETWEEN %(first)s AND %(last)s
    LIMIT 1
) w
"""


def read(
    device: Device,
    start: datetime,
    end: datetime,
    names: Collection[str] | None = None,
    clock_offset: float | None = None,
    joined: bool = True,
) -> list[Signal]:
    """A device's samples between two true times, dated in true Unix seconds.

    Each unbroken stretch of a signal is one Signal, or each window is if ``joined`` is False.
    ``clock_offset`` is how many seconds the device's clock was ahead at the time, if that differs
    from now.
    """
    offset = device.clock_offset if clock_offset is None else clock_offset
    ahead = timedelta(seconds=offset)
    pieces = read_by_device_clock(device.pk, start + ahead, end + ahead, names)
    return shifted(join(pieces) if joined else pieces, -offset)


def overlapping(device_id: int, start: datetime, end: datetime) -> QuerySet[Window]:
    """A device's windows that hold any time from ``start`` to ``end``, in time order."""
    longest = Device.objects.filter(pk=device_id).values_list("longest_window", flat=True).first()
    return Window.objects.filter(
        device_id=device_id,
        start__gte=start - timedelta(seconds=longest or 0),
        start__lt=end,
        end__gt=start,
    ).order_by("start", "kinds")


def holding(windows: QuerySet[Window], names: Collection[str]) -> QuerySet[Window]:
    """The windows that hold any of these signals."""
    return windows.alias(wanted=F("kinds").bitand(wire.kinds_of(names))).filter(wanted__gt=0)


def read_by_device_clock(
    device_id: int, start: datetime, end: datetime, names: Collection[str] | None = None
) -> list[Signal]:
    """The samples from ``start`` up to ``end``: a Signal for each window and name, in order."""
    windows = overlapping(device_id, start, end)
    if names is not None:
        windows = holding(windows, names)
    first, last = start.timestamp(), end.timestamp()
    signals = (
        signal.between(first, last)
        for data in windows.values_list("data", flat=True)
        for signal in packing.unpack(data)
        if names is None or signal.name in names
    )
    return sorted((s for s in signals if len(s.values)), key=lambda signal: signal.start)


def load_pending(rows: Sequence[PendingWindow]) -> dict[int, list[Signal]]:
    """Each pending window's signals, by its id. One that retention has dropped has none."""
    loaded: dict[int, list[Signal]] = {row.id: [] for row in rows}
    if loaded:
        keys = [
            {"id": row.id, "device": row.device_id, "start": row.start, "kinds": row.kinds}
            for row in rows
        ]
        starts = [row.start for row in rows]
        parameters = {"rows": sql.as_json(keys), "first": min(starts), "last": max(starts)}
        for key, data in sql.run(_LOAD, parameters):
            loaded[key] = packing.unpack(data)
    return loaded


def shifted(signals: list[Signal], seconds: float) -> list[Signal]:
    """The same signals, dated ``seconds`` later."""
    return [replace(s, start=s.start + seconds) for s in signals] if seconds else signals


def join(signals: Iterable[Signal]) -> list[Signal]:
    """Merge signals that follow on from one another, in time order. Gaps stay gaps."""
    stretches: list[list[Signal]] = []
    latest: dict[tuple[object, ...], tuple[list[Signal], float]] = {}
    for signal in sorted(signals, key=lambda signal: signal.start):
        form = (signal.name, signal.hz, signal.channels, signal.values.shape[1:])
        stretch, end = latest.get(form, ([], -np.inf))
        # The end is counted from the stretch's start, so that jitter cannot add up and move a
        # sample.
        if abs(signal.start - end) > max(0.5 / signal.hz, ROUNDING):
            stretch, end = [], signal.start
            stretches.append(stretch)
        stretch.append(signal)
        latest[form] = stretch, end + len(signal.values) / signal.hz
    return [
        replace(stretch[0], values=np.concatenate([signal.values for signal in stretch]))
        for stretch in stretches
    ]
