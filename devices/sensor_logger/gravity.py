"""Bringing the app's motion to g with gravity included. No push says what its unit is."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from biosignals.recording import Array
from biosignals.units import conversion
from devices.sensor_logger import series
from devices.sensor_logger.decoding import Motion

#: What gravity reads in m/s², and the length that divides that from its reading in g.
_METRIC = 1 / conversion("acc", "m/s2")[0]
_BETWEEN = _METRIC**0.5
#: Gravity is within this share of 1 g. So is all of the motion of a device at rest.
_TOLERANCE = 0.25
#: No arm is shaken with more than this many g for most of the time.
_MOST_SHAKING = 7.0
#: A reading waits for its gravity for this many seconds of other readings, or longer if unused.
_WAITS, _UNUSED_WAITS = 5.0, 60.0
#: After this many seconds of acceleration with no gravity at all, none is taken to be coming.
_NOT_COMING = 2.5
#: Gravity that was read this many seconds after a reading will do for it.
_SOON_AFTER = 0.05
_SLOWEST_STEP = 1.0
_MOST_WAITING = 20_000


@dataclass
class Gravity:
    """Acceleration that waits for its gravity, and gravity that waits for its acceleration."""

    acceleration: Array = field(default_factory=series.empty)
    gravity: Array = field(default_factory=series.empty)
    #: What 1 g reads where gravity is included, once this recording has shown it at rest.
    one_g: float = 0.0
    #: Until then, the sums of x, y and z so far, and the number of readings.
    sums: list[float] = field(default_factory=lambda: [0.0] * 4)

    @property
    def is_missing(self) -> bool:
        """Whether acceleration keeps coming without any gravity."""
        return not len(self.gravity) and series.span(self.acceleration) >= _NOT_COMING

    def add(self, motion: Motion, are_done: Callable[[Array], Array]) -> Array:
        """The readings that are now complete, as rows of time, x, y and z in g.

        ``are_done`` says of each time whether its motion has been stored.
        """
        whole = motion.with_gravity
        if not len(whole):
            joined = self._join(motion.without_gravity, motion.gravity, are_done)
            if len(self.gravity) or len(joined) or not len(whole := motion.uncalibrated):
                return joined
        self.acceleration = self.gravity = series.empty()
        return np.column_stack([whole[:, 0], whole[:, 1:] / self._unit(whole)])

    def _join(self, new: Array, new_gravity: Array, are_done: Callable[[Array], Array]) -> Array:
        lengths = np.linalg.norm(new_gravity[:, 1:], axis=1)
        new_gravity = new_gravity[np.abs(lengths / _one_g(lengths) - 1) <= _TOLERANCE]
        if not (len(new) or len(new_gravity)):
            return series.empty()
        rows = series.merged(self.acceleration, new)
        gravity = series.merged(self.gravity, new_gravity)
        ready = _has_gravity(rows[:, 0], gravity)
        # The other half may be a whole push away, on either side.
        arrived = new if len(new) else new_gravity
        reach = max(_WAITS, 1.5 * series.span(arrived))
        # What is still unused waits for longer, since pushes may be out of order too.
        waiting = rows[~ready]
        self.acceleration = _around(
            waiting, arrived, np.full(len(waiting), bool(len(gravity))), reach
        )
        self.gravity = _around(gravity, arrived, ~are_done(gravity[:, 0]), reach)
        if not ready.any():
            return series.empty()
        # Shaking does not change the length of gravity, so each reading shows its own unit.
        units = _one_g(np.linalg.norm(gravity[:, 1:], axis=1))
        times = rows[ready, 0]
        in_g = np.column_stack([gravity[:, 0], gravity[:, 1:] / units[:, None]])
        own_units = units[np.searchsorted(gravity[:, 0], times)]
        total = rows[ready, 1:] / own_units[:, None] + series.interpolated(in_g, times)
        return np.column_stack([times, total])

    def _unit(self, rows: Array) -> float:
        """What 1 g reads in rows that include gravity."""
        if self.one_g:
            return self.one_g
        lengths = np.linalg.norm(rows[:, 1:], axis=1)
        for one_g in (1.0, _METRIC):
            if series.span(rows) >= series.GAP and np.abs(lengths / one_g - 1).max() <= _TOLERANCE:
                self.one_g = one_g
                return one_g
        # Shaking averages out of the mean vector. So does gravity if the device keeps turning over,
        # but then the lengths show the unit.
        self.sums = np.add(self.sums, [*rows[:, 1:].sum(axis=0), len(rows)]).tolist()
        steady = np.linalg.norm(self.sums[:3]) / self.sums[3]
        return _METRIC if steady > _BETWEEN or np.median(lengths) > _MOST_SHAKING else 1.0


def _one_g(lengths: Array) -> Array:
    return np.where(lengths > _BETWEEN, _METRIC, 1.0)


def _has_gravity(times: Array, gravity: Array) -> Array:
    """For each time, whether gravity was read on both sides of it, or just after."""
    widest = max(series.GAP, 2.5 * min(series.usual_step(gravity), _SLOWEST_STEP))
    known = np.concatenate([[-np.inf], gravity[:, 0], [np.inf]])
    after = np.searchsorted(known, times)
    return (known[after] - known[after - 1] <= widest) | (known[after] - times <= _SOON_AFTER)


def _around(rows: Array, arrived: Array, is_unused: Array, reach: float) -> Array:
    reaches = np.where(is_unused, max(reach, _UNUSED_WAITS), reach)
    return rows[np.abs(rows[:, 0] - arrived[-1, 0]) <= reaches][-_MOST_WAITING:]
