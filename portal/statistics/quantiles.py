"""Quantiles of the beta and Student distributions. The tests compare them with SciPy's."""

from math import exp, lgamma, log, log1p, sqrt


def beta_quantile(a: float, b: float, share: float) -> float:
    """The value below which ``share`` of the beta distribution lies, found by bisection."""
    low, high = 0.0, 1.0
    while high - low > 1e-13 * high:
        middle = (low + high) / 2
        low, high = (middle, high) if _beta_share(a, b, middle) < share else (low, middle)
    return (low + high) / 2


def student_quantile(freedom: float, tail: float) -> float:
    """The value below which ``tail`` of Student's t lies. The tail must be under a half."""
    return -sqrt(freedom * (1 / beta_quantile(freedom / 2, 0.5, 2 * tail) - 1))


def _beta_share(a: float, b: float, x: float) -> float:
    """The share of the beta distribution below ``x``, from its continued fraction."""
    # The fraction settles quickly below the mean, and above it the mirror image serves.
    mirrored = x > (a + 1) / (a + b + 2)
    if mirrored:
        a, b, x = b, a, 1 - x
    fraction = 1.0
    for m in range(30 + round(sqrt(a + b)), -1, -1):
        even = (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2))
        odd = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
        fraction = 1 + odd / (1 + even / fraction)
    scale = exp(a * log(x) + b * log1p(-x) + lgamma(a + b) - lgamma(a + 1) - lgamma(b))
    return 1 - scale / fraction if mirrored else scale / fraction
