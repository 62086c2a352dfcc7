"""Telling EEG from what a loose electrode or an overloaded amplifier sends in its place."""

import numpy as np

from biosignals.features.bands import power_spectrum, sum_bands
from biosignals.recording import Array

#: What each code of ``fault_codes`` means. 0 is usable signal.
FAULTS = ("", "flat", "saturated", "swamped by mains hum")
_FLAT = 0.5  # µV, as a standard deviation: under an amplifier's own noise
_OVERLOAD = 2000.0  # µV, likewise: several times the largest seizure
#: (distance from an extreme as a share of the range, share of samples that may be so near).
#: A pure sine has 13% within the first and 29% within the second, which allows for noisy rails.
_RAILS = ((0.01, 0.2), (0.05, 0.5))
# A channel is clipped when more than this share of its samples repeat its extreme exactly.
_CLIPPED_SHARE = 0.03
_CLIPPED_RANGE = 100.0  # µV: in a smaller signal, the converter's own steps make repeats
_MAINS_SHARE = 0.8  # A channel is mains hum when the hum has more than this share of its power.
_EEG_REACH = 30.0  # Hz


def fault_codes(frames: Array, hz: float) -> Array:
    """An index into ``FAULTS`` for each frame of µV: (..., n) to (...). One second suits best."""
    spread = frames.std(axis=-1)
    saturated = _is_clipped(frames) | (spread > _OVERLOAD)
    # Hum comes before saturation, since at some rates its few samples a cycle look clipped.
    return np.select([spread < _FLAT, _is_hum(frames, hz), saturated], [1, 3, 2], 0)


def eeg_fault(values: Array, hz: float, channels: tuple[str, ...] = ()) -> str:
    """What is wrong with a stretch of EEG, (n,) or (n, channels) in µV, or "" if nothing is.

    A channel is at fault when most of its seconds are. Under a second is not judged.
    """
    size = max(2, round(hz))
    seconds = len(values) // size
    if not seconds:
        return ""
    frames = np.asarray(values[: seconds * size], np.float64).reshape(seconds, size, -1)
    found = []
    for index, own in enumerate(frames.transpose(2, 0, 1)):
        codes = fault_codes(own[np.isfinite(own).all(axis=1)], hz)
        if np.count_nonzero(codes) > len(codes) / 2:
            name = channels[index] if channels else index + 1
            found.append(f"EEG channel {name} is {FAULTS[np.bincount(codes[codes > 0]).argmax()]}")
    return "; ".join(found)


def _is_clipped(frames: Array) -> Array:
    low, high = frames.min(axis=-1, keepdims=True), frames.max(axis=-1, keepdims=True)
    distance, span = np.minimum(frames - low, high - frames), high - low
    repeats = (distance[..., 1:] == 0) & (np.diff(frames) == 0) & (span > _CLIPPED_RANGE)
    clipped = repeats.mean(axis=-1) > _CLIPPED_SHARE
    for margin, share in _RAILS:
        clipped |= (distance <= margin * span).mean(axis=-1) > share
    return clipped


def _is_hum(frames: Array, hz: float) -> Array:
    frequencies, power = power_spectrum(frames, hz)
    width = 1 + 1.5 * frequencies[1]  # the window spreads a tone over three bins
    hum = np.zeros(frames.shape[:-1])
    for mains in (50, 60):
        # A low sample rate aliases the mains frequency to this one.
        seen = abs(mains - hz * round(mains / hz))
        if seen > _EEG_REACH:  # any lower, and it cannot be told from the brain's own rhythms
            band = sum_bands(frequencies, power, [seen - width, seen + width])[..., 0]
            hum = np.maximum(hum, band)
    return hum > _MAINS_SHARE * power.sum(axis=-1)
