"""What ``fusion`` measures in each 2 s frame of motion.

A frame loses its mean and its slope, and is resampled to 32 Hz. So neither the sample rate nor the
level at which a magnitude rests leaves a trace. Skewness is left out on purpose: it tells a watch
that sends |x| + |y| + |z| from other sensors, and nearly all the recorded seizures come from one.
"""

from enum import IntEnum
from functools import lru_cache

import numpy as np

from biosignals.features.motion import magnitude
from biosignals.recording import Array

FRAME_SECONDS = 2
#: Added to every power, in g², so that a sensor's own noise does not show.
_FLOOR = 1e-4
#: Added to every share of a power, so that its logarithm does not depend on what is hardly there.
_LEAST_SHARE = 0.02
#: A frame with less movement than this, in g RMS, is calm and is not analysed. The limit is lower
#: for a magnitude than for three axes, because a magnitude hides most of a sideways movement.
CALM_MAGNITUDE, _CALM_AXES = 0.007, 0.02
#: A frame is resampled to this many points, and its spectrum has four bins to 1 Hz.
_POINTS, _BINS_PER_HZ = 64, 4
#: Shaking is what lies from 1.25 to 12 Hz. Anything slower is a change of posture.
_SHAKING, _TOP = 5, 48
_BAND_EDGES = [4, 9, 12, 16, 22, 32]  # 1, 2.25, 3, 4, 5.5 and 8 Hz
_BAND_CENTRES = np.log(np.convolve([*_BAND_EDGES, _TOP], [0.5, 0.5], "valid") / _BINS_PER_HZ)
#: The bands from 3 to 8 Hz.
_FAST_BANDS = slice(2, 5)
#: Movement is looked at for repeats after 0.16 to 0.8 s. These are 32nds of a second.
_LAGS = np.arange(5, 27)
_TAPER = 2**0.5 * np.sin(np.pi * (np.arange(_POINTS) + 0.5) / _POINTS)


class Feature(IntEnum):
    """The columns of a frame's description. Each band's share of the shaking follows them."""

    #: The logarithms of the shaking's power in g², of its strongest frequency, and of the rate at
    #: which it repeats.
    POWER = 0
    PEAK = 1
    PACE = 2
    #: The power of the weakest half second, and of the change of posture, against the shaking's.
    WEAKEST = 3
    POSTURE = 4
    #: The share of the power around the strongest frequency, and how exactly the movement repeats.
    PEAK_SHARE = 5
    REGULARITY = 6
    KURTOSIS = 7


WIDTH = len(Feature) + len(_BAND_EDGES)
#: A row describes the motion twice: its magnitude, and its component along the strongest axis.
#: The second description ends with a 1 if there were three axes to choose from.
MAGNITUDE, AXIS = slice(0, WIDTH), slice(WIDTH, 2 * WIDTH + 1)
HAS_AXES = AXIS.stop - 1
#: The last column: the share of the magnitude's power that lies from 3 to 8 Hz, less the share
#: that white noise would put there.
FAST_SHARE = AXIS.stop


def describe_motion(frames: Array) -> Array:
    """Frames (n, size, 3 axes or 1 magnitude) as rows (n, FAST_SHARE + 1)."""
    rows, has_axes = np.tile(CALM, (len(frames), 1)), frames.shape[2] > 1
    averaging = np.full((1, frames.shape[1]), 1 / frames.shape[1])
    moved = (frames - averaging @ frames).reshape(len(frames), frames.shape[1] * frames.shape[2])
    least = (_CALM_AXES if has_axes else CALM_MAGNITUDE) ** 2 * frames.shape[1]
    if not (stirred := np.einsum("ij,ij->i", moved, moved) > least).any():
        return rows
    frames = frames[stirred].clip(-64, 64)  # A corrupt sample must not overflow the arithmetic.
    frames, resample = _without_held_samples(frames), _resampler(frames.shape[1])
    waves = magnitude(frames) @ resample
    if has_axes:
        waves = np.vstack([waves, _along_strongest_axis(frames.transpose(0, 2, 1) @ resample)])
    described, fast = _describe(waves)
    count, top = len(frames), min(_TOP, frames.shape[1]) / _BINS_PER_HZ
    of_noise = max((min(8, top) - 3) / top, 5 / 12)
    parts = described[:count], described[-count:], np.full(count, has_axes), fast[:count] - of_noise
    rows[stirred] = np.column_stack(parts)
    return rows


def log_power(g: float) -> float:
    """The value of a power column for shaking whose RMS is ``g``."""
    return float(np.log(g * g + _FLOOR))


def share_over_3_hz(rows: Array) -> Array:
    """The share of the magnitude's power that is faster than 3 Hz, for each row."""
    fast = np.exp(rows[:, len(Feature) + _FAST_BANDS.start : WIDTH]) - _LEAST_SHARE
    return np.asarray(fast.sum(axis=1) / (1 + np.exp(rows[:, Feature.POSTURE]) - _LEAST_SHARE))


def mean_frequency(rows: Array) -> float:
    """The mean logarithm of the shaking's frequency in these rows, along the strongest axis."""
    shares = np.exp(rows[:, AXIS.start + len(Feature) : HAS_AXES], dtype=np.float32).sum(axis=0)
    return float(shares @ _BAND_CENTRES / shares.sum())


def _without_held_samples(frames: Array) -> Array:
    """Replace a brief drop-out in the midst of movement by the samples half a second away.

    Framing bridges a drop-out by repeating the last sample, which would make shaking look slow.
    """
    size = frames.shape[1]
    repeats = np.zeros(frames.shape[:2], bool)
    repeats[:, 1:] = (frames[:, 1:] == frames[:, :-1]).all(axis=2)
    held = repeats & np.roll(repeats, 1, axis=1) & np.roll(repeats, -1, axis=1)
    held |= np.roll(held, 1, axis=1) | np.roll(held, -1, axis=1)
    # A coarse sensor repeats samples by itself, often and in runs of any length.
    held &= ((repeats & ~held).sum(axis=1) <= size // 25)[:, None]
    held &= (held.sum(axis=1) < 0.45 * size)[:, None]
    if not held.any():
        return frames
    source = np.arange(size) - size // 4
    source[source < 0] += size // 2
    return np.where(held[..., None], frames[:, source], frames)


@lru_cache(maxsize=16)
def _resampler(size: int) -> Array:
    """The matrix that turns a frame into its shaking at ``_POINTS`` points, and then its posture.

    It goes by way of the cosine transform, whose term k has the frequency of spectrum bin k.
    """

    def cosines(points: int) -> Array:
        terms = np.arange(min(size, _TOP + 1))
        return np.cos(np.pi * np.outer((np.arange(points) + 0.5) / points, terms))

    line = np.linalg.qr(np.vander(np.linspace(-1, 1, size), 2))[0]
    terms = cosines(size) * 2 / size
    terms -= line @ (line.T @ terms)
    shaking = terms[:, _SHAKING:] @ cosines(_POINTS).T[_SHAKING:]
    return np.hstack([shaking, terms[:, :_SHAKING]])


def _along_strongest_axis(axes: Array) -> Array:
    """The first principal component of resampled axes. The magnitude hides sideways shaking."""
    shaking = axes[..., :_POINTS]
    strongest = np.linalg.eigh(shaking @ shaking.transpose(0, 2, 1))[1][:, :, -1]
    return (strongest[:, None] @ axes)[:, 0]


def _describe(resampled: Array) -> tuple[Array, Array]:
    """Resampled frames as rows (n, WIDTH), and the share of each one's power from 3 to 8 Hz."""
    wave, frame = resampled[:, :_POINTS], np.arange(len(resampled))
    posture, square = (resampled[:, _POINTS:] ** 2).sum(axis=1) / 2, wave * wave
    half_seconds = square.reshape(len(wave), 4, -1).mean(axis=2) + _FLOOR
    power = half_seconds.mean(axis=1)

    spectrum = 4 * np.abs(np.fft.rfft(wave * _TAPER, 2 * _POINTS, norm="forward")) ** 2
    total = spectrum.sum(axis=1) + _FLOOR
    bands = np.add.reduceat(spectrum, _BAND_EDGES, axis=1) / total[:, None]
    # The peak is the strongest three neighbouring bins. `lean` places it between bins.
    trios = spectrum[:, 3:_TOP] + spectrum[:, 4 : _TOP + 1] + spectrum[:, 5 : _TOP + 2]
    peak, around_peak = trios.argmax(axis=1) + 4, trios.max(axis=1)
    lean = 2 * (spectrum[frame, peak + 1] - spectrum[frame, peak - 1]) / (around_peak + _FLOOR)

    correlation = np.fft.irfft(np.abs(np.fft.rfft(wave, 2 * _POINTS)) ** 2)[:, : _LAGS[-1] + 2]
    correlation /= (_POINTS - np.arange(_LAGS[-1] + 2)) * power[:, None]
    # What repeats after one lag also repeats after two, so the shorter is slightly preferred.
    lag = _LAGS[(correlation[:, _LAGS] - 0.012 * _LAGS).argmax(axis=1)]
    early, best, late = (correlation[frame, lag + step] for step in (-1, 0, 1))
    between = (late - early) / (2 * np.maximum(2 * best - early - late, 0.05))

    described = [
        np.log(power),
        np.log((peak + lean.clip(-1, 1)) / _BINS_PER_HZ),
        np.log(_POINTS / FRAME_SECONDS / (lag + between.clip(-0.5, 0.5))),
        np.log(half_seconds.min(axis=1) / power),
        np.log(posture / power + _LEAST_SHARE),
        around_peak / total,
        best,
        np.log1p((square * square).mean(axis=1) / power**2),
        np.log(bands + _LEAST_SHARE),
    ]
    return np.column_stack(described), bands[:, _FAST_BANDS].sum(axis=1) / (1 + posture / power)


#: The row of a frame in which the wrist lay still.
CALM = np.concatenate([*_describe(np.zeros((2, _POINTS + _SHAKING)))[0], [0, -5 / 12]])
