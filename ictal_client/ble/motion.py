"""Giving times to a watch's motion, whose packets carry neither a time nor a counter.

A packet can only arrive after its samples were taken. So if it is late and those behind it catch
up, it was merely delayed, and if they all stay as late, samples before it were lost.
"""

from collections import deque
from itertools import takewhile
from math import inf
from typing import Any, NamedTuple

#: The rate of both watches' sensors.
HZ = 25
WINDOW_SECONDS = 2
#: A packet waits this long for those behind it, which show whether it was merely delayed.
WAIT_SECONDS = 1.0
#: A shorter loss becomes missing samples. A longer one ends the window, and Ictal sees the gap.
_LONGEST_HOLE = 1.5
#: Lateness under this many seconds, or under half a packet, is the radio's jitter.
_JITTER = 0.06
#: The share by which a sensor may run slower than the stated rate, with no loss being assumed.
_DRIFT = 0.05
#: Minutes of packets, in case the disk hangs.
_MOST_WAITING = 5000


class MotionWindow(NamedTuple):
    signal: str
    #: On the clock that gave the packets' arrivals.
    start: float
    samples: list[Any]
    hz: int


class _Packet(NamedTuple):
    arrived: float
    signal: str
    samples: list[Any]


class DeliveredRate:
    """The rate at which a watch really sends, which is never taken to be under the sensor's.

    Most PineTimes with firmware 0.7 send about 29 samples a second. Loss can only lower the count
    of a span, and a burst raises it only briefly, so the rate is the highest that has lately been
    kept up for three spans in a row.
    """

    _SPAN_SECONDS, _SPANS_REMEMBERED, _LEAST_CHANGE = 4.0, 225, 0.04

    def __init__(self) -> None:
        self.hz = HZ
        self._began, self._count = -inf, 0
        self._spans: deque[float] = deque([0.0], maxlen=3)
        self._kept_up: deque[float] = deque(maxlen=self._SPANS_REMEMBERED)

    def count(self, samples: int, now: float) -> None:
        self._count += samples
        if now - self._began < self._SPAN_SECONDS:
            return
        self._spans.append(self._count / (now - self._began))
        self._kept_up.append(min(self._spans))
        self._began, self._count = now, 0
        rate = max(HZ, *self._kept_up)
        if abs(rate - self.hz) > self._LEAST_CHANGE * self.hz:
            self.hz = round(rate)


class MotionTimeline:
    """Turns one watch's packets into windows, in which lost samples are None."""

    def __init__(self) -> None:
        self._rate = DeliveredRate()
        self._waiting: deque[_Packet] = deque(maxlen=_MOST_WAITING)
        #: The window that is being filled, and when its last sample was taken.
        self._signal, self._hz, self._end = "", HZ, -inf
        self._samples: list[Any] = []
        self._full: list[MotionWindow] = []
        self.heard_at = -inf

    def add(self, signal: str, samples: list[Any], now: float) -> None:
        if samples:
            self._waiting.append(_Packet(now, signal, samples))
            self._rate.count(len(samples), now)
            self.heard_at = now

    def take(self, now: float) -> list[MotionWindow]:
        """The windows that are ready. With ``now`` infinite, that is all that has come."""
        ready = takewhile(lambda packet: packet.arrived <= now - WAIT_SECONDS, self._waiting)
        for _, end in zip(list(ready), self._latest_ends(), strict=False):
            self._place(self._waiting.popleft(), end)
        if now - self.heard_at > WAIT_SECONDS + _LONGEST_HOLE:
            self._cut(len(self._samples))
        full, self._full = self._full, []
        return full

    def _latest_ends(self) -> list[float]:
        """For each waiting packet, the latest time at which its last sample can have been taken."""
        ends, limit = [], inf
        for packet in reversed(self._waiting):
            ends.append(min(limit, packet.arrived))
            limit = ends[-1] - len(packet.samples) / self._rate.hz
        return ends[::-1]

    def _place(self, packet: _Packet, end: float) -> None:
        hz = self._rate.hz
        seconds = len(packet.samples) / hz
        lateness = end - seconds - self._end
        if lateness > _LONGEST_HOLE or (packet.signal, hz) != (self._signal, self._hz):
            self._cut(len(self._samples))
            self._signal, self._hz, self._end = packet.signal, hz, end
        elif lateness > max(_JITTER, seconds / 2):
            self._samples += [None] * round(lateness * hz)
            self._end = end
        else:
            self._end += seconds + min(lateness, _DRIFT * seconds)
        self._samples += packet.samples
        while len(self._samples) >= WINDOW_SECONDS * hz:
            self._cut(WINDOW_SECONDS * hz)

    def _cut(self, count: int) -> None:
        if count:
            start = self._end - len(self._samples) / self._hz
            self._full.append(MotionWindow(self._signal, start, self._samples[:count], self._hz))
            del self._samples[:count]
