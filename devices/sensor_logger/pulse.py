"""Putting a watch's occasional pulse readings beside its motion, at one a second.

Pulse travels only in windows of motion. On its own it would make a watch whose motion has stopped
look alive.
"""

from dataclasses import dataclass, field
from math import ceil

import numpy as np

from biosignals.recording import Array, Signal
from devices.sensor_logger import series

#: A reading stands for this many seconds. That spans the wait for the next, but is too short for
#: one stray reading to pass for a lasting rise.
_LASTS = 8.0
#: A reading that arrives after its motion was stored is still used, if it is no older than this.
_LATEST = 30.0
_KEPT = 300


@dataclass
class Pulse:
    """Recent readings, as rows of the time from which each stands and its value."""

    readings: Array = field(default_factory=lambda: series.empty(1))
    #: The time of the last reading that arrived, so that a repeat of it is not taken for news.
    last_at: float = 0.0

    def add(self, new: Array, stored_until: float) -> None:
        if not len(new):
            return
        time, bpm = new[-1]
        if max(self.last_at, stored_until - _LATEST) < time < stored_until:
            new = np.array([[stored_until, bpm]])
        if not 0 < self.last_at - time <= _LATEST:
            self.last_at = float(time)
        self.readings = series.merged(self.readings, new)[-_KEPT:]

    def beside(self, motion: Signal) -> list[Signal]:
        """The pulse in each second that begins within a window of motion, if there is any."""
        seconds = np.arange(ceil(motion.start - 1e-3), ceil(motion.end - 1e-3))
        if not len(self.readings):
            return []
        latest = np.searchsorted(self.readings[:, 0], seconds + 1) - 1
        times, values = self.readings[latest].T
        good = (latest >= 0) & (seconds + 1 - times <= _LASTS) & (values > 0)
        if not good.any():
            return []
        return [Signal("hr", 1, np.where(good, values, np.nan), float(seconds[0]))]
