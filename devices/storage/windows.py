"""Reading stored windows. All times are true ones, as ingest settled them."""

from bisect import bisect
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from django.db.models import F, QuerySet

from biosignals.framing import ROUNDING
from biosignals.recording import Signal
from core import sql
from devices import wire
from devices.models import Device, Window
from devices.storage import packing

#: SQL that joins each row ``p``, with a device, start and kinds, to its window ``w``. The LIMIT
#: keeps it a lookup, and the earliest and latest start spare Postgres the other days' partitions.
LOOKUP = """LATERAL (
    SELECT * FROM devices_window
    WHERE device_id = p.device AND start = p.start AND kinds = p.kinds
        AND start BETWEEN %(first)s AND %(last)s
    LIMIT 1
) w"""
_LISTED = """
SELECT r.n, w.* FROM json_to_recordset(%(rows)s::json)
    AS r (n int, device bigint, first timestamptz, last timestamptz),
LATERAL (
    SELECT start, "end", kinds, future, received_at, CASE WHEN %(with_data)s THEN data ELSE '' END
    FROM devices_window
    WHERE device_id = r.device AND start < r.last AND "end" > r.first AND start >= r.first - (
        SELECT make_interval(secs => longest_window) FROM devices_device WHERE id = r.device
    ) AND start BETWEEN %(first)s AND %(last)s AND (%(any_kind)s OR kinds & %(kinds)s > 0)
    ORDER BY start, kinds
) w
"""
#: A window that is dated to end this long after its arrival came in a burst, or from a bad clock.
_AHEAD = timedelta(seconds=20)


class Listed(NamedTuple):
    """What identifies a window and places it in time. ``data`` is empty unless it was asked for."""

    start: datetime
    end: datetime
    kinds: int
    future: bool
    received_at: datetime
    data: bytes = b""

    @property
    def is_doubtful(self) -> bool:
        return self.future or self.end > self.received_at + _AHEAD


def read(
    device_id: int,
    start: datetime,
    end: datetime,
    names: Collection[str] | None = None,
    joined: bool = True,
) -> list[Signal]:
    """A device's samples between two times, dated in Unix seconds, in time order.

    Each unbroken stretch of a signal is one Signal, or each window is if ``joined`` is False.
    """
    first, last = start.timestamp(), end.timestamp()
    signals = (
        signal.between(first, last)
        for window in listed(device_id, start, end, names, with_data=True)
        for signal in packing.unpack(window.data)
        if names is None or signal.name in names
    )
    pieces = sorted((s for s in signals if len(s.values)), key=lambda signal: signal.start)
    return join(pieces) if joined else pieces


def listed(
    device_id: int,
    start: datetime,
    end: datetime,
    names: Collection[str] | None = None,
    with_data: bool = False,
    prefer_doubtful: bool = False,
) -> list[Listed]:
    """The windows that hold any time from ``start`` to ``end``, in time order.

    Where a window whose date is doubtful overlaps a trusted one, only the trusted one is listed,
    or only the other with ``prefer_doubtful``.
    """
    return listed_each([(device_id, start, end)], names, with_data, prefer_doubtful)[0]


def listed_each(
    spans: Sequence[tuple[int, datetime, datetime]],
    names: Collection[str] | None = None,
    with_data: bool = False,
    prefer_doubtful: bool = False,
) -> list[list[Listed]]:
    """What ``listed`` gives for each device, start and end, in one query."""
    found: list[list[Listed]] = [[] for _ in spans]
    if spans:
        rows = [
            {"n": n, "device": device, "first": first, "last": last}
            for n, (device, first, last) in enumerate(spans)
        ]
        asked = {
            "rows": sql.as_json(rows),
            "first": min(first for _, first, _ in spans) - timedelta(seconds=wire.MAX_SECONDS),
            "last": max(last for _, _, last in spans),
            "any_kind": names is None,
            "kinds": wire.kinds_of(names or ()),
            "with_data": with_data,
        }
        for number, *row in sql.run(_LISTED, asked):
            found[number].append(Listed(*row))
    return [_without_overlaps(own, prefer_doubtful) for own in found]


def _without_overlaps(found: list[Listed], prefer_doubtful: bool) -> list[Listed]:
    preferred = [window for window in found if window.is_doubtful == prefer_doubtful]
    if len(preferred) == len(found):
        return found
    middles = sorted((w.start + (w.end - w.start) / 2, w.kinds) for w in preferred)

    def is_covered(window: Listed) -> bool:
        inside = middles[bisect(middles, (window.start,)) : bisect(middles, (window.end,))]
        return any(kinds & window.kinds for _, kinds in inside)

    return [w for w in found if w.is_doubtful == prefer_doubtful or not is_covered(w)]


def clock_offset_at(device_id: int, at: datetime) -> float | None:
    """How far a device's clock was ahead in the window just before ``at``, for publishing."""
    stored = overlapping(device_id, at - timedelta(seconds=1), at)
    return stored.values_list("clock_offset", flat=True).last()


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


def shifted(signals: list[Signal], seconds: float) -> list[Signal]:
    """The same signals, dated ``seconds`` later."""
    return [replace(s, start=s.start + seconds) for s in signals] if seconds else signals


def join(signals: Iterable[Signal], exactly: bool = False) -> list[Signal]:
    """Merge signals that follow on from one another, in time order. Gaps stay gaps.

    A sample may be moved by up to half its period. With ``exactly`` none is, so a detector frames
    the result just as it would the parts.
    """
    stretches: list[list[Signal]] = []
    latest: dict[tuple[object, ...], tuple[list[Signal], float]] = {}
    for signal in sorted(signals, key=lambda signal: signal.start):
        form = (signal.name, signal.hz, signal.channels, signal.values.shape[1:])
        stretch, end = latest.get(form, ([], -np.inf))
        if exactly and signal.start < end - ROUNDING and signal.end <= end + ROUNDING:
            # A detector drops a repeat, unless it is joined to the new samples that follow it.
            stretches.append([signal])
            continue
        # The end is counted from the stretch's start, so that jitter cannot add up and move a
        # sample.
        if abs(signal.start - end) > (ROUNDING if exactly else max(0.5 / signal.hz, ROUNDING)):
            stretch, end = [], signal.start
            stretches.append(stretch)
        stretch.append(signal)
        latest[form] = stretch, end + len(signal.values) / signal.hz
    return [
        Signal(s.name, s.hz, np.concatenate([p.values for p in own]), s.start, s.channels, s.unit)
        for own in stretches
        for s in own[:1]
    ]
