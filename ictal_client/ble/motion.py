"""Giving times to a watch's motion, whose packets carry neither a time nor a counter.

A packet can only arrive after its samples were taken. So if it is late and those behind it catch
up, it was merely delayed, and if they all stay as late, samples before it were lost.
"""

from collections import deque
from itertools import takewhile
from math import inf
from typing import Any, NamedTuple

from ictal_client.ble.rate import HZ, SendingRate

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


class MotionTimeline:
    """Turns one watch's packets into windows, in which lost samples are None."""

    def __init__(self) -> None:
        self._rate = SendingRate()
        self._waiting: deque[_Packet] = deque(maxlen=_MOST_WAITING)
        #: The window that is being filled, and when its last sample was taken.
        self._signal, self._hz, self._end = "", HZ, -inf
        self._samples: list[Any] = []
        self._full: list[MotionWindow] = []
        self.heard_at = -inf

    def add(self, signal: str, samples: list[Any], now: float, may_pad: bool) -> None:
        if samples:
            self._waiting.append(_Packet(now, signal, samples))
            self._rate.count(len(samples), now, may_pad)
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
