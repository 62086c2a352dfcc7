"""Features of acceleration."""

import numpy as np

from biosignals.recording import Array


def magnitude(samples: Array) -> Array:
    """Acceleration's size, gravity included: (..., 3) axes, or (..., 1) magnitudes, to (...)."""
    if samples.shape[-1] == 1:
        return samples[..., 0]
    return np.sqrt(np.einsum("...i,...i->...", samples, samples))


def summed_axes(axes: Array) -> Array:
    """|x| + |y| + |z| of (n, 3) axes, which some watch apps send in place of a magnitude."""
    return np.abs(axes).sum(axis=1)
