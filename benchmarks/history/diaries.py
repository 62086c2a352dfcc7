"""Simulated diaries. Each kind gives sorted onsets, in days, at a mean ``rate`` a day.

None has a daily pattern. The methods were chosen on ``TUNING`` and are reported on ``REPORT``.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator

Kind = Callable[[Generator, float, int], np.ndarray]
#: Clusters are begun this many days early, so that a diary can open in the middle of one.
_RUN_IN = 30


def poisson(random: Generator, rate: float, days: int) -> np.ndarray:
    return np.sort(random.uniform(0, days, random.poisson(rate * days)))


def negative_binomial(random: Generator, rate: float, days: int, shape: float) -> np.ndarray:
    """Each day has a rate of its own. A small ``shape`` makes the days differ more."""
    return _by_day(random, rate * random.gamma(shape, 1 / shape, days))


def clusters(random: Generator, rate: float, days: int, size: float, lasts: float) -> np.ndarray:
    """Clusters of ``size`` seizures on average, spread evenly over ``lasts`` days."""
    starts = poisson(random, rate / size, days + _RUN_IN) - _RUN_IN
    times = np.repeat(starts, random.geometric(1 / size, len(starts)))
    return _within(times + random.uniform(0, lasts, len(times)), days)


def self_exciting(random: Generator, rate: float, days: int, more: float, lag: float) -> np.ndarray:
    """Each seizure brings on ``more`` others on average, about ``lag`` days later."""
    generations = [poisson(random, rate * (1 - more), days + _RUN_IN) - _RUN_IN]
    while len(latest := generations[-1]):
        parents = np.repeat(latest, random.poisson(more, len(latest)))
        generations.append(parents + random.exponential(lag, len(parents)))
    return _within(np.concatenate(generations), days)


def cycle(random: Generator, rate: float, days: int, periods: tuple[int, int]) -> np.ndarray:
    """The rate swings by 90% either way, with a period in days from within ``periods``."""
    phases = np.arange(days) / random.uniform(*periods) + random.random()
    return _by_day(random, rate * (1 + 0.9 * np.sin(2 * np.pi * phases)))


def spells(random: Generator, rate: float, days: int, bad: float) -> np.ndarray:
    """Bad spells of about ``bad`` days fill a fifth of the time, at six times the usual rate."""
    lengths = random.geometric([1 / (4 * bad), 1 / bad], (days + 200, 2)).ravel()
    levels = np.repeat(np.resize([0.5, 3], len(lengths)), lengths)
    return _by_day(random, rate * levels[200 : 200 + days])


def with_daily_pattern(
    random: Generator, times: np.ndarray, share: float, peaks: int
) -> np.ndarray:
    """Move a share of the seizures to within about two hours of one or two times of day."""
    centres = random.choice(random.random() + np.arange(peaks) * 0.4, len(times))
    moved = np.floor(times) + random.normal(centres, 2 / 24) % 1
    return np.sort(np.where(random.random(len(times)) < share, moved, times))


def _by_day(random: Generator, rates: np.ndarray) -> np.ndarray:
    days = np.repeat(np.arange(len(rates)), random.poisson(rates))
    return np.sort(days + random.random(len(days)))


def _within(times: np.ndarray, days: int) -> np.ndarray:
    return np.sort(times[(times >= 0) & (times < days)])


TUNING: dict[str, Kind] = {
    "Poisson": poisson,
    "negative binomial, shape 1": partial(negative_binomial, shape=1),
    "clusters of 3 in 6 hours": partial(clusters, size=3, lasts=0.25),
    "clusters of 3 in 2 days": partial(clusters, size=3, lasts=2),
    "cycle of 10 to 20 days": partial(cycle, periods=(10, 20)),
}
REPORT: dict[str, Kind] = {
    "Poisson": poisson,
    "negative binomial, shape 0.3": partial(negative_binomial, shape=0.3),
    "clusters of 4 in 2 hours": partial(clusters, size=4, lasts=1 / 12),
    "clusters of 5 in 4 days": partial(clusters, size=5, lasts=4),
    "self-exciting, over hours": partial(self_exciting, more=0.6, lag=0.2),
    "self-exciting, over days": partial(self_exciting, more=0.6, lag=2),
    "bad spells of a week": partial(spells, bad=7),
    "cycle of 7 to 35 days": partial(cycle, periods=(7, 35)),
    "cycle of 60 to 120 days": partial(cycle, periods=(60, 120)),
}
