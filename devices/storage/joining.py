"""Joining a small board's very short windows into one for each minute, a few minutes later.

A row and its index entries take eight times the room of a fifth of a second of motion. No sample is
changed, and ``part_of`` gives each short window back, so that a repeat of one is still recognised.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np
from django.db import transaction
from django.db.models import F, Q, QuerySet
from django.utils import timezone

from biosignals.framing import ROUNDING
from biosignals.recording import Signal
from core import sql
from core.times import to_datetime
from core.transactions import brief_transaction
from devices.models import END_BY_CLOCK, START_BY_CLOCK, Device, Window
from devices.storage import deferred, packing, partitions, pending

#: Windows of at most this many seconds are joined, within each minute of the clock.
SHORT, LONGEST = 0.5, timedelta(minutes=1)
MOST_PARTS = 600
#: By this time after its arrival, a window's date is certain and its rate has been checked.
AFTER = timedelta(minutes=5)
#: A backlog may bring older windows, so this much is gone over again once a day.
_LOOKED_BACK = timedelta(days=2)
_SAME_START = 0.01
_AT_ONCE, _RUN_SECONDS = timedelta(minutes=20), 30.0

_SHORT_WINDOWS = """
SELECT date_part('epoch', start), date_part('epoch', "end"), kinds, clock_offset, boot, seq,
    received_at, data
FROM devices_window
WHERE device_id = %(device)s AND start >= %(first)s AND start < %(last)s AND NOT stray
    AND NOT future AND parts IS NULL AND "end" <= start + %(short)s
    AND received_at < %(before)s AND "end" < received_at + interval '10 s'
ORDER BY kinds, start
"""
_DELETE = """
DELETE FROM devices_window WHERE device_id = %(device)s AND start BETWEEN %(first)s AND %(last)s
    AND start = ANY(%(starts)s) AND kinds = %(kinds)s AND NOT stray AND parts IS NULL
RETURNING 1
"""


class Part(NamedTuple):
    """A window as it was first stored. Its times are Unix seconds."""

    start: float
    end: float
    seq: int | None
    data: bytes

    def holds(self, data: bytes) -> bool:
        """Whether it has the same samples as these packed ones, however each is dated or packed."""
        if self.data[packing.HEAD_BYTES :] == data[packing.HEAD_BYTES :]:
            return True
        own, others = packing.unpack_each([packing.dated(each, 0) for each in (self.data, data)])
        return _form(own) == _form(others) and all(
            np.array_equal(a.values.astype("f4"), b.values.astype("f4"), equal_nan=True)
            for a, b in zip(own, others, strict=True)
        )


def part_of(window: Window, number: int) -> Part:
    """One of the windows of which a stored one was joined, from 0. Past their end, the last."""
    start, end, data = window.start.timestamp(), window.end.timestamp(), bytes(window.data)
    if not window.parts:
        return Part(start, end, window.seq, data)
    number, step = min(number, window.parts - 1), (end - start) / window.parts
    own = [
        replace(signal, values=np.split(signal.values, window.parts)[number], start=0.0)
        for signal in window.signals()
    ]
    start, seq = start + number * step, None if window.seq is None else window.seq + number
    return Part(start, start + step, seq, packing.dated(packing.pack(own), start))


def find(
    stored: QuerySet[Window], start: float, data: bytes, by_clock: bool = False
) -> Part | None:
    """The window among ``stored`` that has these packed samples, and this start.

    With ``by_clock``, the start is the one that its device gave it.
    """
    if by_clock:
        stored = stored.alias(first=START_BY_CLOCK, last=END_BY_CLOCK)
    else:
        stored = stored.alias(first=F("start"), last=F("end"))
    at, margin = to_datetime(start), timedelta(seconds=_SAME_START)
    near = stored.filter(first__range=(at - LONGEST, at + margin))
    for window in near.filter(Q(first__gte=at - margin) | Q(parts__isnull=False, last__gt=at)):
        step = (window.end - window.start).total_seconds() / (window.parts or 1)
        into = start - window.clock_offset * by_clock - window.start.timestamp()
        if (part := part_of(window, max(0, round(into / step)))).holds(data):
            return part
    return None


class Joiner:
    """The periodic job. What it remembers only saves it from looking at the same windows again."""

    def __init__(self) -> None:
        self._reached: dict[int, datetime] = {}
        self._day: date | None = None
        self._to_reindex: set[date] = set()

    def run(self) -> None:
        now, deadline = timezone.now(), time.monotonic() + _RUN_SECONDS
        if now.date() != self._day:
            self._day, self._reached = now.date(), {}
        # Detection finds a pending window by its start, so it must stay as it is until then.
        before = min(now - AFTER, deferred.oldest() or now, pending.live()[1] or now)
        until = before.replace(second=0, microsecond=0)
        boards = Device.objects.filter(
            last_seen__gt=now - _LOOKED_BACK,
            timeline__window_seconds__gt=0,
            timeline__window_seconds__lte=SHORT,
        )
        oldest = until - _LOOKED_BACK
        for device in sorted(
            boards.values_list("pk", flat=True), key=lambda pk: self._reached.get(pk, oldest)
        ):
            while (first := self._reached.get(device, oldest)) < until:
                if time.monotonic() > deadline:
                    return
                last = min(first + _AT_ONCE, until)
                self._to_reindex |= _join_between(device, first, last, before)
                self._reached[device] = last
        for day in sorted(self._to_reindex):
            if day < until.date():
                self._to_reindex.remove(day)
                partitions.reindex(day)


class _Short(NamedTuple):
    start: float
    end: float
    kinds: int
    clock_offset: float
    boot: int | None
    seq: int | None
    received_at: datetime
    data: bytes


def _join_between(device: int, first: datetime, last: datetime, before: datetime) -> set[date]:
    """Join a device's short windows that were received ``before``. Returns the days of any."""
    asked = {"device": device, "first": first, "last": last, "before": before}
    rows = sql.run(_SHORT_WINDOWS, asked | {"short": timedelta(seconds=SHORT + ROUNDING)})
    windows = list(map(_Short._make, rows))
    signals, days = packing.unpack_each([window.data for window in windows]), set()
    for run in _runs(windows, signals):
        days.add(_replace(device, windows[run], signals[run]))
    return days


def _runs(windows: Sequence[_Short], signals: Sequence[list[Signal]]) -> Iterator[slice]:
    """The runs of two or more windows that can be joined."""
    first = 0
    for number in range(1, len(windows) + 1):
        count = number - first
        if number == len(windows) or not (
            _form(signals[number]) == _form(signals[first])
            and _follows(windows[first], signals[first], windows[number], count)
        ):
            if count > 1:
                yield slice(first, number)
            first = number


def _form(signals: list[Signal]) -> list[tuple[object, ...]]:
    first = signals[0].start
    return [(s.name, s.hz, s.values.shape, s.channels, round(s.start - first, 5)) for s in signals]


def _follows(first: _Short, signals: list[Signal], window: _Short, count: int) -> bool:
    """Whether a window is the next after ``count`` like ``first``, with no sample out of place."""
    step = len(signals[0].values) / signals[0].hz
    is_filled = all(
        abs(s.start - first.start) < 1e-5 and abs(len(s.values) / s.hz - step) < 1e-6
        for s in signals
    )
    # As when stored windows are read, a sample may be moved by up to half its period.
    leeway = max(0.5 / max(signal.hz for signal in signals), ROUNDING)
    is_next = window.seq == (None if first.seq is None else first.seq + count)
    minute = LONGEST.total_seconds()
    return (
        is_filled
        and is_next
        and count < MOST_PARTS
        and (window.boot, window.clock_offset) == (first.boot, first.clock_offset)
        and abs(window.start - first.start - count * step) <= leeway
        and window.start // minute == first.start // minute
        and (count + 1) * step <= minute + 1e-7
    )


def _replace(device: int, windows: Sequence[_Short], signals: Sequence[list[Signal]]) -> date:
    first, starts = windows[0], [to_datetime(window.start) for window in windows]
    joined = [
        replace(same[0], values=np.concatenate([signal.values for signal in same]), start=0.0)
        for same in zip(*signals, strict=True)
    ]
    asked = {"device": device, "starts": starts, "first": starts[0], "last": starts[-1]}
    with brief_transaction():
        # Another watchdog may have joined them, or the patient may have been erased.
        if len(sql.run(_DELETE, asked | {"kinds": first.kinds})) < len(windows):
            transaction.set_rollback(True)
        else:
            Window.objects.create(
                device_id=device,
                start=starts[0],
                end=to_datetime(first.start + joined[0].end),
                kinds=first.kinds,
                received_at=max(window.received_at for window in windows),
                clock_offset=first.clock_offset,
                boot=first.boot,
                seq=first.seq,
                parts=len(windows),
                data=packing.dated(packing.pack(joined), first.start),
            )
    return starts[0].date()
