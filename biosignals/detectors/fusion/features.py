"""What ``fusion`` measures in each 5 s frame of motion.

Everything comes from a spectrum with 0.2 Hz bins and no mean, so neither the sample rate nor the
level at which a magnitude rests leaves a trace.
"""

from enum import IntEnum

import numpy as np

from biosignals.features.motion import magnitude
from biosignals.recording import Array

FRAME_SECONDS = 5
#: Added to every power, in g², so that a sensor's own noise does not show.
_FLOOR = 1e-4
_BAND_EDGES = [2, 6, 11, 14, 18, 23, 30, 41]  # bins: 0.4 Hz to 8 Hz, and then what is faster
_SHAKING = _BAND_EDGES[1]  # anything slower is a change of posture
_POINTS = 160  # Every frame is resampled to this many points.
_JERK_LAGS, _STRIDE_LAGS = slice(5, 20), slice(20, 48)  # in 32nds of a second
#: The last bin that every supported sensor reaches (8 Hz), and the last that a watch does (12 Hz).
_COMMON_TOP, _WATCH_TOP = 40, 60


class Feature(IntEnum):
    """The columns of a frame's description. Each band's share of the power follows them."""

    # The logarithm of the shaking's power in g²: over the frame, and in three of its seconds.
    POWER = 0
    WEAKEST_SECOND = 1
    MIDDLE_SECOND = 2
    STRONGEST_SECOND = 3
    PEAK = 4  # the logarithm of the strongest frequency
    PACE = 5  # the logarithm of the rate at which the movement repeats
    PEAK_SHARE = 6  # the share of the power that lies around the strongest frequency
    ENTROPY = 7  # the entropy of the spectrum
    SKEW = 8
    KURTOSIS = 9
    JERK_REGULARITY = 10  # the highest autocorrelation at a lag of 0.16 to 0.6 s
    STRIDE_REGULARITY = 11  # the highest autocorrelation at a lag of 0.6 to 1.5 s


WIDTH = len(Feature) + len(_BAND_EDGES)
#: A row describes the motion twice: its magnitude, and its component along the strongest axis.
#: The second description ends with a 1 if there were three axes to choose from.
MAGNITUDE, AXIS = slice(0, WIDTH), slice(WIDTH, 2 * WIDTH + 1)
HAS_AXES = AXIS.stop - 1


def describe_motion(frames: Array) -> Array:
    """Frames (n, size, 3 axes or 1 magnitude) as rows (n, AXIS.stop)."""
    size = _spectrum(magnitude(frames))
    has_axes = frames.shape[2] > 1
    along = _along_strongest_axis(frames) if has_axes else size
    flag = np.full((len(frames), 1), has_axes)
    rows = np.hstack([_describe(size, _COMMON_TOP), _describe(along, _WATCH_TOP), flag])
    skew = rows[:, AXIS.start + Feature.SKEW]
    np.abs(skew, out=skew)  # The sign is dropped, because an axis may point either way.
    return rows


def log_power(g: float) -> float:
    """The value of a power column for shaking whose RMS is ``g``."""
    return float(np.log(g * g + _FLOOR))


def _spectrum(samples: Array) -> Array:
    """(..., size) samples to (..., bins). Bins that a slow sensor cannot reach stay 0."""
    found = np.fft.rfft(samples, norm="forward")[..., 1 : _WATCH_TOP + 1]
    spectrum = np.zeros((*samples.shape[:-1], _WATCH_TOP + 2), np.complex64)
    spectrum[..., 1 : found.shape[-1] + 1] = found
    return spectrum


def _along_strongest_axis(frames: Array) -> Array:
    """The spectrum of the first principal component: the magnitude hides sideways shaking."""
    spectra = _spectrum(frames.transpose(0, 2, 1))
    shaking = spectra[:, :, _SHAKING:].view(np.float32)
    axis = np.linalg.eigh(shaking @ shaking.transpose(0, 2, 1))[1][:, :, -1]
    return (axis[:, None, :] @ spectra.view(np.float32))[:, 0].view(np.complex64)


def _describe(spectrum: Array, top: int) -> Array:
    """Spectra (n, bins), cut off above bin ``top``, as rows (n, WIDTH)."""
    spectrum = spectrum.copy()
    spectrum[:, top + 1 :] = 0
    # Half plain and half Hann-tapered: sharp peaks, yet a frame's edges still count.
    tapered = 0.5 * spectrum
    tapered[:, 1:-1] -= 0.25 * (spectrum[:, :-2] + spectrum[:, 2:])
    power = np.abs(spectrum) ** 2 + 8 / 3 * np.abs(tapered) ** 2
    bands = np.add.reduceat(power, _BAND_EDGES, axis=1)
    shaking = power[:, _SHAKING : top + 1]
    total = shaking.sum(axis=1) + _FLOOR
    shares = (shaking + _FLOOR / shaking.shape[1]) / total[:, None]

    # The peak is the strongest three neighbouring bins. `lean` places it between bins.
    trios = power[:, _SHAKING - 1 : -2] + power[:, _SHAKING:-1] + power[:, _SHAKING + 1 :]
    frame, peak = np.arange(len(power)), trios.argmax(axis=1) + _SHAKING
    around_peak = trios.max(axis=1)
    lean = (power[frame, peak + 1] - power[frame, peak - 1]) / (around_peak + _FLOOR)

    # The autocorrelation, without movement under 0.8 Hz. A parabola places its peak between lags.
    power[:, :4] = 0
    correlation = np.fft.irfft(power, _POINTS, norm="forward")
    correlation /= correlation[:, :1] + 2 * _FLOOR
    lag = correlation[:, _JERK_LAGS].argmax(axis=1) + _JERK_LAGS.start
    early, best, late = (
        correlation[frame, lag - 1],
        correlation[frame, lag],
        correlation[frame, lag + 1],
    )
    between = (late - early) / (2 * np.maximum(2 * best - early - late, 0.05))

    # The waveform of the shaking alone, for its power second by second and for its shape.
    spectrum[:, :_SHAKING] = 0
    wave = np.fft.irfft(spectrum, _POINTS, norm="forward")
    square = wave * wave
    seconds = np.sort(square.reshape(len(wave), FRAME_SECONDS, -1).mean(axis=2)) + _FLOOR
    variance = seconds.mean(axis=1)
    return np.column_stack(
        [
            np.log(total),
            np.log(seconds[:, ::2]),
            np.log((peak + lean) / FRAME_SECONDS),
            np.log(_POINTS / FRAME_SECONDS / (lag + between.clip(-0.5, 0.5))),
            around_peak / total,
            -(shares * np.log(shares)).sum(axis=1),
            (square * wave).mean(axis=1) / variance**1.5,
            np.log1p((square * square).mean(axis=1) / variance**2),
            best,
            correlation[:, _STRIDE_LAGS].max(axis=1),
            np.log((bands + _FLOOR) / total[:, None] + 0.01),
        ]
    )
