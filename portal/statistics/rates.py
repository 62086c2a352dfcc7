"""The ratio of two seizure rates, with an interval that allows for seizures coming in clusters.

Ten seizures in one cluster tell less about a rate than ten that came apart. So each period's count
is divided by its dispersion, which is how much more it varies than a count of independent events
would, and the interval is that of two such smaller counts. ``benchmarks.history`` measures how
often it holds the truth.
"""

from math import inf
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from portal.statistics import quantiles

#: A shorter period can lie wholly inside one good or bad spell.
LEAST_DAYS = 28
#: With seizures on fewer days than this, in both periods together, their clustering is unknown.
LEAST_SEIZURE_DAYS = 6
_TAIL = 0.025
_MOST_WAVES = 24


class Ratio(NamedTuple):
    """The rate after, divided by the rate before, with its 95% interval."""

    value: float
    low: float
    high: float


def ratio(before: np.ndarray, after: np.ndarray) -> Ratio | None:
    """Compare two runs of daily counts. None means that there is too little to compare."""
    if min(len(before), len(after)) < LEAST_DAYS:
        return None
    if np.count_nonzero(before) + np.count_nonzero(after) < LEAST_SEIZURE_DAYS:
        return None
    spread_before, spread_after = _dispersions(before, after)
    then, now = float(before.sum() / spread_before), float(after.sum() / spread_after)
    # This is Jeffreys's interval for the share of the events that came after the change.
    shares = np.array([quantiles.of_beta(now + 0.5, then + 0.5, p) for p in (_TAIL, 1 - _TAIL)])
    low, high = shares / (1 - shares) * (len(before) / spread_before) / (len(after) / spread_after)
    value = float(after.mean() / before.mean()) if then else inf
    return Ratio(value, min(float(low), value), max(float(high), value))


def _dispersions(*periods: np.ndarray) -> list[float]:
    """For each period, the variance of its total divided by that total, on the high side."""
    waves = [_slow_waves(counts) if counts.any() else np.empty(0) for counts in periods]
    both = np.concatenate(waves)
    # A dispersion is itself uncertain, which Student's t allows for.
    widening = (quantiles.of_t(len(both), _TAIL) / NormalDist().inv_cdf(_TAIL)) ** 2
    daily = [counts.var(ddof=1) / counts.mean() for counts in periods if counts.any()]
    # A period that happened to hold no cluster looks steadier than it is, so the other one counts.
    least = max(1, *daily, both.mean() * widening)
    return [float(max(least, own.mean() if len(own) else 0)) for own in waves]


def _slow_waves(counts: np.ndarray) -> np.ndarray:
    """Nearly independent estimates of the dispersion, from the slowest cosines in the counts.

    Slow waves take in clusters that last for days, which the variance of single days leaves out.
    """
    days = len(counts)
    waves = np.arange(1, min(round(0.4 * days ** (2 / 3)), _MOST_WAVES) + 1)
    active = np.flatnonzero(counts)
    # Each cosine sums to zero, so the mean drops out and the empty days can be skipped.
    sizes = (np.cos(np.pi * np.outer(waves, active + 0.5) / days) * counts[active]).sum(axis=1)
    return 2 * sizes**2 / counts.sum()
