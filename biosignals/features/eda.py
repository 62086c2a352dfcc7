"""Features of skin conductance (electrodermal activity, EDA)."""

from functools import cache
from pathlib import Path
from typing import TypeVar

import numpy as np

from biosignals.features.cvxeda import decompose
from biosignals.recording import Array

#: The rate at which the band-pass filter and the minute's features work.
EDA_HZ = 8
FILTER_TAPS = 545
#: The filter has linear phase, so it delays every frequency by this many seconds.
FILTER_DELAY = (FILTER_TAPS - 1) / 2 / EDA_HZ
MINUTE = 60
MINUTE_FEATURES = ("maximum", "peak-to-peak", "mean frequency", "mean power")

Conductance = TypeVar("Conductance", float, Array)


def eda_rise(conductance: Conductance, rest: float) -> Conductance:
    """The rise over the resting level in µS. A fall is no rise."""
    change = conductance - rest
    return (change + abs(change)) / 2


@cache
def band_pass_taps() -> Array:
    """The equiripple filter: 0.1 to 2 Hz within 1 dB, 60 dB down below 0.07 and above 2.03 Hz.

    Designing it takes SciPy, so its taps are stored. tests/biosignals/features/test_eda.py has
    the design.
    """
    with np.load(Path(__file__).with_name("eda_filter.npz")) as stored:
        return np.asarray(stored["taps"])


def at_eda_rate(samples: Array, hz: float, count: int) -> Array:
    """The first ``count`` samples at 8 Hz: faster signals are averaged, slower interpolated."""
    if hz <= EDA_HZ:
        return np.interp(np.arange(count) / EDA_HZ, np.arange(len(samples)) / hz, samples)
    edges = np.minimum(np.arange(count + 1) * hz / EDA_HZ, len(samples))
    area = np.interp(
        edges, np.arange(len(samples) + 1), np.cumulative_sum(samples, include_initial=True)
    )
    widths = np.diff(edges)
    return np.divide(np.diff(area), widths, out=np.full(count, samples[-1]), where=widths > 1e-6)


def minute_features(samples: Array) -> Array:
    """``MINUTE_FEATURES`` of the phasic response, from 8 Hz samples.

    The first and last ``FILTER_DELAY`` seconds only fill the filter. The decomposition comes
    first, since the filter would remove the tonic level that it models.
    """
    spread = samples.std()
    if spread <= 1e-9 * np.abs(samples).max():
        return np.zeros(len(MINUTE_FEATURES))
    phasic = decompose((samples - samples.mean()) / spread, EDA_HZ).phasic * spread
    response = np.convolve(phasic, band_pass_taps(), "valid")
    power = np.abs(np.fft.rfft(response)) ** 2
    frequency = power @ np.fft.rfftfreq(len(response), 1 / EDA_HZ) / (power.sum() or 1)
    return np.array([response.max(), np.ptp(response), frequency, np.mean(response**2)])
