"""The clip viewer's EEG filters. The tests compare them with SciPy's."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from math import ceil, cos, log, pi, sqrt, tan

import numpy as np

from biosignals.recording import Array, Signal

_NOTCH_QUALITY = 30
#: The response to one sample is followed until it has fallen to this share.
_NEGLIGIBLE = 1e-13

#: A filter's weights for a sample and the two before it, and then for its last two outputs.
Section = tuple[float, float, float, float, float]


def filtered(piece: Signal, low: float, high: float, notch: float) -> Signal:
    """Apply zero-phase filters, given in Hz. A 0 turns one off, and none reaches across a gap."""
    sections = tuple(
        design(pi * hz / piece.hz)
        for hz, design in ((low, _low_cut), (high, _high_cut), (notch, _notch))
        if 0 < hz < piece.hz / 2
    )
    if not sections:
        return piece
    values, second = piece.values.astype(float), round(piece.hz)
    response = _response(sections, len(values) + 2 * second)
    for run in _unbroken(values):
        # Each end is continued by its mirror image, so that the filter does not ring there.
        padding = min(run.stop - run.start - 1, second)
        samples = np.pad(values[run], padding, "reflect", reflect_type="odd")
        for _ in ("forwards", "backwards"):
            # The filter starts as if the first value had always been there.
            level = 0 if 0 < low < piece.hz / 2 else samples[0]
            samples = (_convolved(samples - samples[0], response) + level)[::-1]
        values[run] = samples[padding : len(samples) - padding]
    return replace(piece, values=values)


def _low_cut(angle: float) -> Section:
    """A Butterworth filter of the first order. The angle is π times the frequency over the rate."""
    k = tan(angle)
    return 1 / (1 + k), -1 / (1 + k), 0, (1 - k) / (1 + k), 0


def _high_cut(angle: float) -> Section:
    """A Butterworth filter of the second order."""
    k = tan(angle)
    scale = 1 + sqrt(2) * k + k**2
    gain = k**2 / scale
    return gain, 2 * gain, gain, 2 * (1 - k**2) / scale, (sqrt(2) * k - 1 - k**2) / scale


def _notch(angle: float) -> Section:
    gain = 1 / (1 + tan(angle / _NOTCH_QUALITY))
    middle = 2 * gain * cos(2 * angle)
    return gain, -middle, gain, middle, 1 - 2 * gain


@lru_cache(maxsize=4)
def _response(sections: tuple[Section, ...], longest: int) -> Array:
    """What the sections, one after another, make of a single sample of 1."""
    slowest = max(np.abs(np.roots([1, -own[3], -own[4]])).max() for own in sections)
    length = ceil(log(_NEGLIGIBLE) / log(np.clip(slowest, 0.5, 1 - 1e-12)))
    values = [1.0] + [0.0] * min(length, longest)
    for now, last, earlier, last_out, earlier_out in sections:
        outputs = [0.0, 0.0]
        for value in np.convolve(values, [now, last, earlier])[:-2].tolist():
            outputs.append(value + last_out * outputs[-1] + earlier_out * outputs[-2])
        values = outputs[2:]
    return np.array(values)


def _convolved(samples: Array, response: Array) -> Array:
    response = response[: len(samples)]
    needed = len(samples) + len(response)
    # The transform is quick only at a length whose prime factors are small.
    unit = 2 ** max(needed.bit_length() - 4, 0)
    size = ceil(needed / unit) * unit
    spectrum = np.fft.rfft(samples, size) * np.fft.rfft(response, size)
    return np.fft.irfft(spectrum, size)[: len(samples)]


def _unbroken(values: Array) -> Iterator[slice]:
    edges = np.flatnonzero(np.diff(np.isfinite(values), prepend=False, append=False))
    return (slice(first, last) for first, last in edges.reshape(-1, 2).tolist())
