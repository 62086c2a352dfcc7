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


def spread_and_frequency(frames: Array, hz: float) -> tuple[Array, Array]:
    """For frames (n, size, axes): the standard deviation over all axes, and its mean frequency."""
    count, size, axes = frames.shape
    # NumPy's own sums along the middle axis are several times slower than these products.
    moved = (frames - np.full((1, size), 1 / size) @ frames).reshape(count, size * axes)
    steps = moved[:, axes:] - moved[:, :-axes]
    spread = np.sqrt(np.einsum("ij,ij->i", moved, moved) / size)
    change = np.sqrt(np.einsum("ij,ij->i", steps, steps) / (size - 1))
    return spread, hz / np.pi * np.arcsin(np.minimum(change / (2 * spread + 1e-9), 1))
