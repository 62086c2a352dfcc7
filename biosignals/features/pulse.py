"""Pulse rate from a photoplethysmogram (PPG): the strongest rhythm in 8 s of the wave."""

import numpy as np

from biosignals.recording import Array

FRAME_SECONDS, HOP_SECONDS = 8, 2
#: A wave is clear when this share of its power lies in the pulse and its harmonics.
CLEAR = 0.7

_SLOWEST, _FASTEST = 0.45, 3.8  # Hz: 27 to 228 bpm
_PADDING = 4
_PEAK_WIDTH = 0.17  # Hz, to each side


def pulse_framing(hz: float) -> tuple[int, int]:
    """A frame's size and hop, in samples."""
    return max(1, round(FRAME_SECONDS * hz)), max(1, round(HOP_SECONDS * hz))


def pulse_rate(frames: Array, hz: float) -> tuple[Array, Array]:
    """For frames of shape (n, size): the rate in bpm, and the wave's clarity from 0 to 1."""
    count, size = frames.shape
    if hz < 2 * _FASTEST:
        return np.full(count, np.nan), np.zeros(count)
    ramp = np.linspace(-1, 1, size)
    wave = frames - frames.mean(axis=1, keepdims=True)
    wave -= (wave * ramp).sum(axis=1, keepdims=True) / (ramp**2).sum() * ramp
    frequency = np.fft.rfftfreq(size * _PADDING, 1 / hz)
    band = (frequency >= _SLOWEST - _PEAK_WIDTH) & (frequency <= 2 * _FASTEST)
    power = np.abs(np.fft.rfft(wave * np.hanning(size), size * _PADDING)[:, band]) ** 2
    frequency = frequency[band]

    # Only true peaks count: the slope that breathing leaves at the band's edge is not a pulse.
    peaks = np.zeros_like(power)
    inner = power[:, 1:-1]
    peaks[:, 1:-1] = inner * ((inner > power[:, :-2]) & (inner >= power[:, 2:]))
    peaks[:, (frequency < _SLOWEST) | (frequency > _FASTEST)] = 0
    # A deep notch in each beat can make the second harmonic the stronger one.
    halves = peaks * (np.abs(frequency - frequency[peaks.argmax(axis=1), None] / 2) < 0.06)
    halved = halves.max(axis=1) > 0.5 * peaks.max(axis=1)
    best = np.where(halved, halves.argmax(axis=1), peaks.argmax(axis=1))

    near = power * (np.abs(frequency - frequency[best, None]) <= _PEAK_WIDTH)
    found = peaks.max(axis=1) > 1e-18 * (frames**2).sum(axis=1)  # a flat line has no pulse
    rate = (near * frequency).sum(axis=1) / np.where(found, near.sum(axis=1), np.nan)
    harmonic = np.clip(np.round(frequency / rate[:, None]), 1, 3) * rate[:, None]
    explained = (power * (np.abs(frequency - harmonic) <= _PEAK_WIDTH)).sum(axis=1)
    return 60 * rate, explained / np.where(found, power.sum(axis=1), np.inf)
