"""Features of muscle activity. Samples lie along the last axis."""

import numpy as np

from biosignals.recording import Array

#: Surface EMG needs hundreds of samples a second, so a slower signal is a board's own level.
RAW_HZ = 100


def emg_rms(samples: Array, hz: float) -> Array:
    """The root mean square of each run of samples."""
    return np.sqrt(np.mean(_without_offset(samples, hz) ** 2, axis=-1))


def emg_envelope(samples: Array, hz: float) -> Array:
    """The rectified mean of each run of samples, as an analogue envelope circuit gives."""
    return np.mean(np.abs(_without_offset(samples, hz)), axis=-1)


def _without_offset(samples: Array, hz: float) -> Array:
    return samples - samples.mean(axis=-1, keepdims=True) if hz >= RAW_HZ else samples
