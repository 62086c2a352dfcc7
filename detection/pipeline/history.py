"""Reading stored windows again, to warm a detector up."""

import logging
from collections.abc import Collection
from contextlib import suppress
from datetime import datetime
from itertools import chain
from math import inf
from typing import NamedTuple

from django.db.models import FloatField, Func

from biosignals import Signal
from biosignals.framing import JITTER
from core import sql
from core.times import to_datetime
from devices.storage import packing, windows

log = logging.getLogger(__name__)

#: A new run is given this many seconds of earlier signal before its verdicts count.
WARM_UP = 300.0
_LOOK_BACK = 3600.0
_GRID = 60.0  # This is a multiple of every detector's hop at the usual rates.
_MARGIN = 0.01

_STORED = """
SELECT r.n FROM json_to_recordset(%(rows)s::json)
    AS r (n int, device bigint, first timestamptz, last timestamptz),
LATERAL (
    SELECT FROM devices_window WHERE device_id = r.device AND start >= r.first AND start < r.last
        AND start BETWEEN %(first)s AND %(last)s LIMIT 1
) w
"""


class _Epoch(Func):
    template = "date_part('epoch', %(expressions)s)"
    output_field = FloatField()


class Stretch(NamedTuple):
    """A span of one device's time."""

    device: int
    start: float
    end: float


def with_windows(stretches: Collection[Stretch]) -> set[Stretch]:
    """The stretches in which any stored window starts, found in one query."""
    listed = list(stretches)
    if not listed:
        return set()
    spans = [(to_datetime(s.start - _MARGIN), to_datetime(s.end - _MARGIN)) for s in listed]
    rows = [
        {"n": n, "device": listed[n].device, "first": first, "last": last}
        for n, (first, last) in enumerate(spans)
    ]
    bounds = {"first": min(spans)[0], "last": max(last for _, last in spans)}
    return {listed[n] for (n,) in sql.run(_STORED, {"rows": sql.as_json(rows), **bounds})}


def read(stretch: Stretch, doubtful: bool = False) -> list[Signal]:
    """The whole windows that overlap a stretch, in time order. Unreadable ones are left out.

    With ``doubtful``, windows whose date is doubtful are preferred to any others of the same time.
    """
    return _unpacked(stretch, windows.listed(*_inside(stretch), None, True, doubtful))


def read_each(stretches: Collection[Stretch]) -> dict[Stretch, list[Signal]]:
    """What ``read`` gives for each stretch, in one query."""
    listed = windows.listed_each([_inside(stretch) for stretch in stretches], with_data=True)
    return {s: _unpacked(s, own) for s, own in zip(stretches, listed, strict=True)}


def _inside(stretch: Stretch) -> tuple[int, datetime, datetime]:
    return stretch.device, to_datetime(stretch.start + _MARGIN), to_datetime(stretch.end - _MARGIN)


def _unpacked(stretch: Stretch, stored: list[windows.Listed]) -> list[Signal]:
    with suppress(Exception):  # If one cannot be read, they are tried one by one.
        return in_order([*chain.from_iterable(packing.unpack_each([w.data for w in stored]))])
    signals = []
    for window in stored:
        try:
            signals += packing.unpack(window.data)
        except Exception:
            log.exception("A window of device %s cannot be read", stretch.device)
    return in_order(signals)


def warm_up(stretch: Stretch, doubtful: bool = False) -> list[Signal]:
    """Read a stretch, cut so that its frames fall where they would from the stream's start."""
    origin = _origin(stretch.device, stretch.start)
    start = origin + (stretch.start - origin) // _GRID * _GRID
    signals = read(stretch._replace(start=start), doubtful)
    return [s if s.start >= start else s.between(start, inf) for s in signals]


def in_order(signals: list[Signal]) -> list[Signal]:
    return sorted(signals, key=lambda signal: signal.start)


def _origin(device: int, time: float) -> float:
    """Where the unbroken stream that reaches ``time`` began, within the last hour."""
    earlier = windows.overlapping(device, to_datetime(time - _LOOK_BACK), to_datetime(time))
    origin, reached = time, -inf
    # Numbers are several times quicker to fetch than dates.
    for start, end in earlier.values_list(*(_Epoch(name) for name in ("start", "end"))):
        if start > reached + JITTER:
            origin = start
        reached = max(reached, end)
    return origin if reached + JITTER >= time else time
