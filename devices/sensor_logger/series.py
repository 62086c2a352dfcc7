"""Readings that wait from one push to the next: rows of a time and values, in time order."""

import numpy as np

from biosignals.recording import Array

#: Readings further apart than this many seconds have a gap between them. It is more than a phone's
#: jitter, and less than the shortest push, whose loss must show.
GAP = 0.15
#: Waiting readings this many seconds from the new ones will never be joined to them.
_FAR = 120.0
#: Of the readings within one tick, one is kept. That drops repeats, and bounds what can wait.
_TICKS_A_SECOND = 2000


def empty(values: int = 3) -> Array:
    return np.empty((0, 1 + values))


def merged(waiting: Array, new: Array) -> Array:
    """Both sets of rows in time order, without repeats."""
    if not len(new):
        return waiting
    near = (waiting[:, 0] >= new[0, 0] - _FAR) & (waiting[:, 0] <= new[-1, 0] + _FAR)
    rows = np.concatenate([waiting[near], new])
    return rows[np.unique(np.rint(rows[:, 0] * _TICKS_A_SECOND), return_index=True)[1]]


def span(rows: Array) -> float:
    """The seconds from the first row to the last."""
    return float(rows[-1, 0] - rows[0, 0]) if len(rows) else 0.0


def usual_step(rows: Array) -> float:
    """The usual seconds between rows, or 0 if there are too few to tell."""
    return float(np.median(np.diff(rows[:, 0]))) if len(rows) > 3 else 0.0


def interpolated(rows: Array, times: Array) -> Array:
    """The values at other times. Beyond the ends, the first and last are held."""
    return np.column_stack([np.interp(times, rows[:, 0], column) for column in rows[:, 1:].T])
