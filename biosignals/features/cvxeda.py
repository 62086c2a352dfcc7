"""Splitting skin conductance into its tonic level and phasic response.

Written from the equations in Greco et al. (2016), "cvxEDA: A Convex Optimization Approach to
Electrodermal Activity Processing", doi:10.1109/TBME.2015.2474131. The quadratic program is solved
here, by Mehrotra's predictor-corrector method, because the general solvers need SciPy.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from biosignals.features.banded import Banded
from biosignals.recording import Array

#: The time constants of the Bateman response, in seconds.
_SLOW_TAU, _FAST_TAU = 2.0, 0.7
_KNOT_SECONDS = 10.0
#: The penalties on the driver and on the tonic spline.
_ALPHA, _GAMMA = 8e-4, 1e-2
#: The search ends when the cost is within this much of its least, for each sample.
_TOLERANCE = 1e-12
_MOST_STEPS = 60


class Decomposition(NamedTuple):
    """The slow level, the quick responses, and the nerve bursts that drive those."""

    tonic: Array
    phasic: Array
    driver: Array


class _Recurrence(NamedTuple):
    """A matrix whose every row weighs one sample of the hidden state and the two before it."""

    terms: Array

    def of(self, state: Array) -> Array:
        return np.convolve(state, self.terms)[: len(state)]

    def transposed(self, values: Array) -> Array:
        return np.convolve(values, self.terms[::-1])[2:]

    def squared(self, weights: Array) -> list[Array]:
        """The upper diagonals of Mᵀ diag(weights) M."""
        products = (self.terms[k:] * self.terms[: 3 - k] for k in range(3))
        return [np.convolve(weights, own[::-1])[2:] for own in products]


class _Problem(NamedTuple):
    """The unknowns are the response's hidden state, and the tonic level's coefficients."""

    to_phasic: _Recurrence
    to_driver: _Recurrence
    to_tonic: Array
    penalty: Array
    #: The cost's second derivatives: within the state, between the two, within the coefficients.
    state_curvature: list[Array]
    shared_curvature: Array
    tonic_curvature: Array


class _Point(NamedTuple):
    """A guess at the solution, or a step from one. The prices are the driver's multipliers."""

    state: Array
    coefficients: Array
    driver: Array
    prices: Array

    def moved(self, step: "_Point", share: float) -> "_Point":
        """Take the step, but only ``share`` of the way to a negative driver or price."""
        fall = -min((step.driver / self.driver).min(), (step.prices / self.prices).min())
        length = share / max(fall, share)
        return _Point(*(own + length * change for own, change in zip(self, step, strict=True)))

    @property
    def gap(self) -> float:
        """How far the cost may be above its least, for each sample."""
        return float(self.driver @ self.prices) / len(self.driver)


def decompose(samples: Array, hz: float) -> Decomposition:
    """Decompose z-scored ``samples``, of which there must be at least three.

    Minimises |phasic + tonic - samples|² / 2 + alpha sum(driver) + gamma |spline|² / 2 with the
    driver never negative.
    """
    count, problem = len(samples), _problem(len(samples), hz)
    point = _Point(np.zeros(count), np.zeros_like(problem.penalty), np.ones(count), np.ones(count))
    for _ in range(_MOST_STEPS):
        try:
            point = _improved(point, problem, samples)
        except np.linalg.LinAlgError:  # Rounding allows no closer answer.
            break
        if point.gap < _TOLERANCE:
            break
    tonic, phasic = problem.to_tonic @ point.coefficients, problem.to_phasic.of(point.state)
    return Decomposition(tonic, phasic, problem.to_driver.of(point.state))


def _improved(point: _Point, problem: _Problem, samples: Array) -> _Point:
    """One step of Newton's method, towards a point at which each driver x price is smaller."""
    to_phasic, to_driver, to_tonic, penalty, state_curvature, shared, tonic_curvature = problem
    error = to_phasic.of(point.state) + to_tonic @ point.coefficients - samples
    state_slope = to_phasic.transposed(error) + to_driver.transposed(_ALPHA - point.prices)
    tonic_slope = error @ to_tonic + penalty * point.coefficients
    mismatch = to_driver.of(point.state) - point.driver

    # The state's equations are banded. Eliminating them leaves a few for the coefficients.
    weights = point.prices / point.driver
    banded = Banded(list(map(np.add, state_curvature, to_driver.squared(weights))))
    coupling = banded.solve(shared)
    remaining = tonic_curvature - shared.T @ coupling

    def step_to(products: Array | float) -> _Point:
        wanted = products / point.driver - point.prices
        state = banded.solve(to_driver.transposed(wanted - weights * mismatch) - state_slope)
        coefficients = np.linalg.solve(remaining, -tonic_slope - state @ shared)
        state -= coupling @ coefficients
        driver = to_driver.of(state) + mismatch
        return _Point(state, coefficients, driver, wanted - weights * driver)

    trial = step_to(0)
    aim = point.moved(trial, 1).gap ** 3 / point.gap**2
    return point.moved(step_to(aim - trial.driver * trial.prices), 0.99)


@lru_cache(maxsize=2)
def _problem(count: int, hz: float) -> _Problem:
    spline = _spline_basis(count, max(1, round(_KNOT_SECONDS * hz)))
    to_tonic = np.column_stack([spline, np.ones(count), np.arange(1, count + 1) / count])
    penalty = np.append(np.full(spline.shape[1], _GAMMA), [0, 0])

    # The bilinear transform of the Bateman response gives two three-term recurrences on one
    # hidden state, which starts at rest: one for the driver, and one for the response.
    slow, fast = 1 / _SLOW_TAU, 1 / _FAST_TAU
    poles = np.convolve([slow + 2 * hz, slow - 2 * hz], [fast + 2 * hz, fast - 2 * hz])
    to_driver, to_phasic = _Recurrence(poles / (fast - slow)), _Recurrence(np.array([1.0, 2, 1]))
    return _Problem(
        to_phasic,
        to_driver,
        to_tonic,
        penalty,
        state_curvature=to_phasic.squared(np.ones(count)),
        shared_curvature=np.apply_along_axis(to_phasic.transposed, 0, to_tonic),
        tonic_curvature=to_tonic.T @ to_tonic + np.diag(penalty),
    )


def _spline_basis(count: int, spacing: int) -> Array:
    """Cubic B-splines of height 1, centred on a knot every ``spacing`` samples."""
    knots = np.arange(0, count + spacing // 2, spacing)
    distance = np.abs(np.arange(count)[:, None] - knots) / spacing
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 4
