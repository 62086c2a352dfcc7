"""The hours of the day in which seizures are likeliest, and how well they were foretold.

Each seizure is judged by a pattern that was fitted only to earlier days. Its hour is compared only
with the hours of its own day that were monitored as it was, or unmonitored as it was. So a device
that is worn only at night makes no pattern. ``benchmarks.history`` measures both claims.
"""

from math import sqrt
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

#: At most this many hours of the day are named.
NAMED_HOURS = 6
#: A track record needs this many seizures, where those of one cluster count as one.
LEAST_TESTED = 8
#: The first pattern is fitted to this many, counted in the same way.
LEAST_FITTED = 2
#: A pattern is shown when luck would do as well less often than this.
SIGNIFICANCE = 0.04
#: The standard deviation, in hours, of the bell that is put around each seizure.
SMOOTHING = 2.0
_HOURS = np.arange(24)


class Pattern(NamedTuple):
    """The likeliest hours as of now, and the track record of the patterns before it."""

    hours: list[int]
    #: How many seizures were foretold, where those of one cluster count as one.
    tested: float
    #: How often a seizure's hour was ranked above another hour. Chance gives 0.5.
    auc: float
    #: The share of those seizures that came in the hours named beforehand, and what chance gives.
    hits: float
    chance: float
    p_value: float

    @property
    def beats_chance(self) -> bool:
        enough = round(self.tested) >= LEAST_TESTED and bool(self.hours)
        return enough and self.p_value < SIGNIFICANCE and self.hits > self.chance


def pattern(times: np.ndarray, monitored: np.ndarray | None = None) -> Pattern | None:
    """Find the pattern in sorted onsets, or None if there are too few to foretell even one.

    Times are in hours from any midnight on the patient's clock. ``monitored`` has a row for each
    monitored stretch, in order, with its start and end.
    """
    days, hours = np.divmod(np.floor(times).astype(int), 24)
    # The seizures within 12 hours of each other share one vote. Calendar days would not do, since
    # a cluster that crosses midnight would get two.
    weights = 1 / (np.searchsorted(times, times + 12) - np.searchsorted(times, times - 12))
    # The day before is left out of each fit, so that no cluster foretells its own end.
    known = np.searchsorted(days, days - 1)
    tested = np.concatenate([[0], weights.cumsum()])[known] > LEAST_FITTED - 0.5
    if not tested.any():
        return None
    alike = _hours_alike(times, days, monitored)
    seen = _running_total(weights[:, None] * (hours[:, None] == _HOURS))
    expected = _running_total(weights[:, None] * alike)
    fits = np.append(known[tested], len(times))
    risks, named = _fit(seen[fits], expected[fits])

    weights, alike = weights[tested], alike[tested]
    own = np.arange(len(weights)), hours[tested]
    ranks = 0.5 + (np.sign(risks[own][:, None] - risks[:-1]) * alike).sum(axis=1) / 2
    auc, hits, chance = (
        float(np.average(each, weights=weights))
        for each in (ranks, named[own], (named[:-1] * alike).sum(axis=1))
    )
    # By chance a rank is even from 0 to 1, with a variance of 1/12, and a cluster gives only one.
    p_value = NormalDist().cdf((0.5 - auc) * sqrt(12 * weights.sum()))
    return Pattern(_HOURS[named[-1]].tolist(), float(weights.sum()), auc, hits, chance, p_value)


def is_monitored(times: np.ndarray, monitored: np.ndarray) -> np.ndarray:
    """Whether each time lies in a monitored stretch."""
    return np.searchsorted(monitored.ravel(), times, side="right") % 2 == 1


def _hours_alike(times: np.ndarray, days: np.ndarray, monitored: np.ndarray | None) -> np.ndarray:
    """For each seizure, the chance of each hour of its day if there were no pattern."""
    if monitored is None or not len(monitored):
        return np.full((len(times), 24), 1 / 24)
    lengths = monitored[:, 1] - monitored[:, 0]
    so_far = np.column_stack([lengths.cumsum() - lengths, lengths.cumsum()])
    edges = days[:, None] * 24 + np.arange(25)
    shares = np.diff(np.interp(edges, monitored.ravel(), so_far.ravel()))
    alike = np.where(is_monitored(times, monitored)[:, None], shares, 1 - shares).clip(1e-9, 1)
    return alike / alike.sum(axis=1, keepdims=True)


def _running_total(rows: np.ndarray) -> np.ndarray:
    return np.vstack([np.zeros(24), rows.cumsum(axis=0)])


def _fit(seen: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, every hour's risk as a multiple of chance, and whether that hour is named."""
    apart = (_HOURS[:, None] - _HOURS + 12) % 24 - 12
    bell = np.exp(-0.5 * (apart / SMOOTHING) ** 2)
    # This pulls an hour of which little is known towards no pattern.
    doubt = bell[0].sum() / 24
    # Unlike a matrix product, einsum starts no threads, which would spin on after a request.
    seen_near, expected_near = (np.einsum("ij,jk", rows, bell) for rows in (seen, expected))
    risks = (seen_near + doubt) / (expected_near + doubt)
    raised = (risks > 1) & (expected > 0.1 * expected.max(axis=1, keepdims=True))
    order = np.argsort(np.argsort(-risks * raised, axis=1), axis=1)
    return risks, raised & (order < NAMED_HOURS)
