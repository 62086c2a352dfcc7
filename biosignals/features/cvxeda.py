"""Splitting skin conductance into its tonic level and phasic response.

Written from the equations in Greco et al. (2016), "cvxEDA: A Convex Optimization Approach to
Electrodermal Activity Processing", doi:10.1109/TBME.2015.2474131, and solved with Clarabel.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from biosignals.recording import Array

#: The time constants of the Bateman response, in seconds.
_SLOW_TAU, _FAST_TAU = 2.0, 0.7
_KNOT_SECONDS = 10.0
#: The penalties on the driver and on the tonic spline.
_ALPHA, _GAMMA = 8e-4, 1e-2


class Decomposition(NamedTuple):
    """The slow level, the quick responses, and the nerve bursts that drive those."""

    tonic: Array
    phasic: Array
    driver: Array


class _Problem(NamedTuple):
    """Matrices over the unknowns: the response's hidden state, then the tonic coefficients."""

    to_phasic: Any
    to_tonic: Any
    to_driver: Any
    quadratic: Any


def decompose(samples: Array, hz: float) -> Decomposition:
    """Decompose z-scored ``samples``, of which there must be at least three.

    Minimises |phasic + tonic - samples|² / 2 + alpha sum(driver) + gamma |spline|² / 2 with the
    driver never negative.
    """
    problem = _problem(len(samples), hz)
    bursts = len(samples)
    linear = _ALPHA * (problem.to_driver.T @ np.ones(bursts))
    linear -= problem.to_phasic.T @ samples + problem.to_tonic.T @ samples
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.direct_solve_method = False, "qdldl"
    # Refining each step takes half the time and changes nothing that a sensor could resolve.
    settings.iterative_refinement_enable = False
    cones = [clarabel.NonnegativeConeT(bursts)]
    solver = clarabel.DefaultSolver(
        problem.quadratic, linear, -problem.to_driver, np.zeros(bursts), cones, settings
    )
    unknowns = np.array(solver.solve().x)
    driver = problem.to_driver @ unknowns
    return Decomposition(problem.to_tonic @ unknowns, problem.to_phasic @ unknowns, driver)


@lru_cache(maxsize=2)
def _problem(count: int, hz: float) -> _Problem:
    spline = _spline_basis(count, max(1, round(_KNOT_SECONDS * hz)))
    drift = np.column_stack([np.ones(count), np.arange(1, count + 1) / count])
    to_tonic = sparse.hstack([sparse.csc_array((count, count)), spline, drift], format="csc")

    # The bilinear transform of the Bateman response gives two three-term recurrences on one
    # hidden state, which starts at rest: one for the driver, and one for the response.
    slow, fast = 1 / _SLOW_TAU, 1 / _FAST_TAU
    poles = np.convolve([slow + 2 * hz, slow - 2 * hz], [fast + 2 * hz, fast - 2 * hz])
    to_driver, to_phasic = (
        sparse.diags_array(terms, offsets=[0, -1, -2], shape=to_tonic.shape, format="csc")
        for terms in ((poles / (fast - slow)).tolist(), [1.0, 2.0, 1.0])
    )

    model = to_phasic + to_tonic
    penalty = np.concatenate([np.zeros(count), np.full(spline.shape[1], _GAMMA), np.zeros(2)])
    quadratic = sparse.triu(model.T @ model + sparse.diags_array(penalty), format="csc")
    return _Problem(to_phasic, to_tonic, to_driver, quadratic)


def _spline_basis(count: int, spacing: int) -> Any:
    """Cubic B-splines of height 1, centred on a knot every ``spacing`` samples."""
    knots = np.arange(0, count + spacing // 2, spacing)
    offsets = np.arange(1 - 2 * spacing, 2 * spacing)
    distance = np.abs(offsets) / spacing
    shape = ((2 - distance) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 4
    rows = knots[:, None] + offsets
    inside = (rows >= 0) & (rows < count)
    columns, positions = np.nonzero(inside)
    return sparse.csc_array((shape[positions], (rows[inside], columns)), (count, len(knots)))
