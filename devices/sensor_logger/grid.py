"""Resampling uneven readings onto one even grid, however they were cut into pushes.

Sample number n lies at the Unix time n / HZ, so windows can neither overlap nor drift. A sample is
made once the readings on both sides of it have arrived, and is never made twice.
"""

from dataclasses import dataclass, field
from math import ceil, floor

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from biosignals.framing import HOLD
from biosignals.recording import Array, Signal
from devices.sensor_logger import series

HZ = 25
#: Readings are interpolated at this many points for each sample, and those points are filtered.
_FINE = 16
#: The filter reaches this many samples to each side. It keeps what is under 9 Hz, and stops what is
#: over 16 Hz, which would otherwise fold down to where a convulsion's rhythm lies.
_REACH = 6
_TAPS = np.sinc(np.arange(-_REACH * _FINE, _REACH * _FINE + 1) / _FINE)
_TAPS *= np.kaiser(len(_TAPS), 5)
_TAPS /= _TAPS.sum()
#: A reading stands for this many seconds on each side, so that a late push fills all of its gap.
_EDGE = 0.015
#: A gap is kept open for a late push until this many seconds of readings have followed it.
_PATIENCE = 3.0
#: Short pushes are gathered into windows of at least this many samples.
_FEWEST = 13
#: Each stretch is a row to store, so one push may not bring more than this many.
_MOST_STRETCHES = 64
_MOST_SPANS = 64


@dataclass
class Grid:
    """The readings that samples still need, and the spans of sample numbers that have been made."""

    waiting: Array = field(default_factory=series.empty)
    #: Each is [first, end), and they are in order.
    made: list[list[int]] = field(default_factory=list)

    @property
    def end(self) -> float:
        """The time at which the latest samples end."""
        return self.made[-1][1] / HZ if self.made else 0.0

    def has_made(self, time: float) -> bool:
        return bool(self.are_made_at(np.array([time]))[0])

    def are_made_at(self, times: Array) -> Array:
        return self._are_made(np.ceil(times * HZ))

    def add(self, new: Array) -> list[Signal]:
        """Take rows of time, x, y and z, and return the windows that they complete."""
        if not len(new) or not len(rows := _accompanied(series.merged(self.waiting, new))):
            return []
        until = floor(self._reach(rows[:, 0]) * HZ) - _REACH + 1
        windows = []
        # A brief gap is left as missing samples, which the detectors bridge.
        stretches = np.split(rows, np.flatnonzero(np.diff(rows[:, 0]) > HOLD) + 1)
        for stretch in stretches[-_MOST_STRETCHES:]:
            first, last = ceil((stretch[0, 0] - _EDGE) * HZ), floor((stretch[-1, 0] + _EDGE) * HZ)
            numbers = np.arange(first, min(last + 1, until))
            numbers = numbers[~self._are_made(numbers)]
            for run in filter(len, np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)):
                start, end = int(run[0]), int(run[-1]) + 1
                if end == until and len(run) < _FEWEST:
                    until = start
                else:
                    windows.append(Signal("acc", HZ, _samples(stretch, start, end), start / HZ))
                    self._note(start, end)
        self.waiting = rows[rows[:, 0] >= (until - _REACH) / HZ - HOLD]
        return windows

    def _reach(self, times: Array) -> float:
        """The last reading before a gap that may yet be filled, or else the last of all."""
        before = np.flatnonzero(np.diff(times) > series.GAP)
        for at in before[times[before + 1] > times[-1] - _PATIENCE]:
            if not self.has_made(times[at + 1]):
                return float(times[at])
        return float(times[-1])

    def _are_made(self, numbers: Array) -> Array:
        return np.searchsorted(np.ravel(self.made), numbers, "right") % 2 == 1

    def _note(self, start: int, end: int) -> None:
        spans: list[list[int]] = []
        for span in sorted([*self.made, [start, end]]):
            if spans and span[0] <= spans[-1][1]:
                spans[-1][1] = span[1]
            else:
                spans.append(span)
        if len(spans) > _MOST_SPANS:  # The oldest gap is given up.
            spans[:2] = [[spans[0][0], spans[1][1]]]
        self.made = spans


def _accompanied(rows: Array) -> Array:
    """The rows that have a neighbour. One with a stray time must not pass for the newest."""
    close = np.diff(rows[:, 0], prepend=-np.inf, append=np.inf) <= series.GAP
    return rows[close[:-1] | close[1:]]


def _samples(rows: Array, start: int, end: int) -> Array:
    """The samples with these numbers, NaN where they lie in a gap."""
    points = np.arange((start - _REACH) * _FINE, (end - 1 + _REACH) * _FINE + 1) / (_FINE * HZ)
    around = sliding_window_view(series.interpolated(rows, points), len(_TAPS), axis=0)[::_FINE]
    samples = np.einsum("sat,t->sa", around, _TAPS)
    times = np.arange(start, end) / HZ
    after = np.searchsorted(rows[:, 0], times).clip(1, len(rows) - 1)
    since, until = times - rows[after - 1, 0], rows[after, 0] - times
    samples[(since + until > series.GAP) & (np.minimum(since, until) > _EDGE)] = np.nan
    return samples
