"""Dating samples by counting them, and keeping that count in step with the clock.

Samples arrive in bursts, so an arrival says only that they were taken no later. Their *lag* is the
time from their date by the count to their arrival. A delay raises it for a moment, a loss raises
it for good, and a crystal's drift moves it slowly.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from ictal_client.eeg.packets import Array

#: Samples that lag by more seconds than this wait, until it is known whether any were lost.
_LATE = 0.5
#: They were lost if the lag has not fallen by the first figure within the second, in seconds.
_CATCHING_UP, _SETTLED = 0.1, 1.0
_LONGEST_WAIT = 5.0
#: Up to this many seconds are sent as missing samples, since Ictal takes a short gap for jitter.
_LONGEST_FILL = 2.0
#: A count that is this many seconds ahead is not drift: the clock was put back, for example.
_FAR_AHEAD = 2.0
#: A lag beyond the first figure moves each window by up to the second, in seconds. That follows a
#: board whose rate is up to 1% out.
_IN_STEP, _NUDGE = 0.05, 0.01
#: Packet numbers may put the count this many seconds ahead of the clock, and no more.
_SLACK = 0.25


class Window(NamedTuple):
    """Up to a second of samples, of shape (n, channels), and the time of the first."""

    start: float
    values: Array


class Timeline:
    """Cuts one connection's samples into windows of a second."""

    def __init__(self, hz: float, channels: int) -> None:
        #: How many samples the clock has shown to be lost.
        self.lost = 0
        self._hz, self._size = hz, round(hz)
        #: The date of the first sample that is not yet in a window, and whether there has been one.
        self._start, self._has_begun = inf, False
        self._dated = self._waiting = np.empty((0, channels))
        #: The lowest lag since the last window, and the lowest of the samples that wait.
        self._lag = self._waiting_lag = inf
        self._gained_at = 0.0

    def has_room(self, lost: int, samples: int, arrived: float) -> bool:
        """Whether there was time for these samples, and for so many lost ones among them."""
        if not self._has_begun and lost <= _SLACK * self._hz:
            return True
        lag = arrived - self._end - (lost + samples) / self._hz
        return lost <= _LONGEST_FILL * self._hz and lag >= -_SLACK

    def add(self, values: Array, arrived: float) -> list[Window]:
        """Take samples that had all arrived by this time, and return the finished windows."""
        self._waiting = np.concatenate([self._waiting, values])
        if not self._has_begun:
            # The very first samples may have been held up, and nothing depends on their date yet.
            self._start = min(self._start, arrived - self._seconds_held)
        lag = arrived - self._end
        if lag < self._waiting_lag - _CATCHING_UP:
            self._gained_at = arrived
        self._waiting_lag = min(self._waiting_lag, lag)
        may_catch_up = arrived - self._gained_at < _SETTLED
        if lag > _LATE and may_catch_up and len(self._waiting) < _LONGEST_WAIT * self._hz:
            return []
        return self._date_waiting()

    def finish(self) -> list[Window]:
        """The windows of all the samples that are left."""
        return (self._date_waiting() if len(self._waiting) else []) + self._cut(least=1)

    @property
    def _seconds_held(self) -> float:
        return (len(self._dated) + len(self._waiting)) / self._hz

    @property
    def _end(self) -> float:
        return self._start + self._seconds_held

    def _date_waiting(self) -> list[Window]:
        lag, windows, lost = self._waiting_lag, [], 0
        if lag > _LATE:
            lost = round(lag * self._hz)
        if lag > _LONGEST_FILL or lag < -_FAR_AHEAD:
            start = self._end + lag - len(self._waiting) / self._hz
            windows = self._cut(least=1)
            self._start, self._lag = start, 0.0
        else:
            missing = np.full((lost, self._dated.shape[1]), np.nan)
            self._dated = np.concatenate([self._dated, missing])
            self._lag = min(self._lag, lag - lost / self._hz)
        self.lost += lost
        self._dated = np.concatenate([self._dated, self._waiting])
        self._waiting, self._waiting_lag = self._waiting[:0], inf
        return windows + self._cut(least=self._size)

    def _cut(self, least: int) -> list[Window]:
        windows = []
        while len(self._dated) >= least:
            values, self._dated = self._dated[: self._size], self._dated[self._size :]
            windows.append(Window(self._start, values))
            self._start += len(values) / self._hz
            if _IN_STEP < abs(self._lag) < inf:
                self._start += max(-_NUDGE, min(_NUDGE, self._lag))
            self._lag, self._has_begun = inf, True
        return windows
