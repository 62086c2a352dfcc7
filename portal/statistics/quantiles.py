"""Quantiles of the beta distribution and of Student's t.

SciPy has both, but importing it would add 14 MB to the web server for good. The tests compare them.
"""

from functools import cache
from math import exp, lgamma, log, log1p, sqrt

_PRECISION = 1e-13
_MOST_STEPS, _MOST_TERMS = 200, 10_000


def of_beta(a: float, b: float, chance: float) -> float:
    """The value that a Beta(a, b) variable stays below with this chance, which is not 0 or 1."""
    log_scale = lgamma(a + b) - lgamma(a) - lgamma(b)
    low, high, x = 0.0, 1.0, a / (a + b)
    for _ in range(_MOST_STEPS):
        weight = exp(log_scale + a * log(x) + b * log1p(-x))
        # The fraction converges quickly only on the lower side of the distribution.
        if x < (a + 1) / (a + b + 2):
            excess = weight * _fraction(a, b, x) / a - chance
        else:
            excess = 1 - weight * _fraction(b, a, 1 - x) / b - chance
        low, high = (low, x) if excess > 0 else (x, high)
        # This is Newton's step. Where it would leave the bracket, the bracket is halved instead.
        step = excess * x * (1 - x) / weight if weight else 1.0
        if abs(step) <= 1e-10 * min(x, 1 - x) or high - low < 1e-15:
            break
        x = x - step if low < x - step < high else (low + high) / 2
    return x


@cache
def of_t(freedom: int, tail: float) -> float:
    """The value that Student's t exceeds with the chance `tail`, which is below a half."""
    return sqrt(freedom * (1 / of_beta(freedom / 2, 0.5, 2 * tail) - 1))


def _fraction(a: float, b: float, x: float) -> float:
    """The continued fraction of the incomplete beta function, by Lentz's method."""
    value, upper, lower = 1.0, 1.0, 0.0
    for n in range(1, _MOST_TERMS):
        m = n // 2
        factor = -(a + m) * (a + b + m) if n % 2 else m * (b - m)
        term = factor * x / ((a + n - 1) * (a + n))
        upper, lower = (1 + term / upper) or 1e-300, 1 / ((1 + term * lower) or 1e-300)
        value *= upper * lower
        if n % 2 and abs(upper * lower - 1) < _PRECISION:
            break
    return 1 / value
