"""Power in frequency bands."""

from collections.abc import Sequence

import numpy as np

from biosignals.recording import Array


def power_spectrum(frames: Array, hz: float) -> tuple[Array, Array]:
    """(frequencies, power in each bin) of (..., n) frames, less their mean, under a Hann window.

    A sine of amplitude A has a total power of A² / 2, at any rate and frame size.
    """
    size = frames.shape[-1]
    window = np.hanning(size + 1)[:-1]
    spectrum = np.fft.rfft((frames - frames.mean(axis=-1, keepdims=True)) * window)
    power = (spectrum.real**2 + spectrum.imag**2) / (size * np.sum(window**2))
    power[..., 1 : (size + 1) // 2] *= 2  # for the negative frequencies
    return np.fft.rfftfreq(size, 1 / hz), power


def sum_bands(frequencies: Array, power: Array, edges: Sequence[float]) -> Array:
    """A spectrum's power between each edge and the next: (..., bins) to (..., bands).

    A bin that straddles an edge is shared, so the result does not jump with the sample rate.
    """
    width = frequencies[1]
    below = np.clip((np.asarray(edges)[:, None] - frequencies) / width + 0.5, 0, 1)
    # Not a matrix product, whose rounding would depend on how many frames are measured at once.
    return np.einsum("...f,bf->...b", power, np.diff(below, axis=0))


def band_powers(frames: Array, hz: float, edges: Sequence[float]) -> Array:
    """The power of (..., n) frames in each band. A band past half the rate has none."""
    return sum_bands(*power_spectrum(frames, hz), edges)
