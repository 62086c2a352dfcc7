"""Signals for display: thinning, drawing as an SVG path, and the spectrogram."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from biosignals.recording import Array, Signal

_HIGHEST_SHOWN_HZ = 40


def thin(times: Array, values: Array, size: int) -> tuple[Array, Array]:
    """Keep the lowest and highest of every ``size`` samples at their own times, and so each spike.

    A missing sample is kept too, wherever there is one, so that the line breaks there.
    """
    if size <= 2:
        return times, values
    rows = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    missing = np.isnan(rows)
    picks = [
        np.where(missing, np.inf, rows).argmin(axis=1),
        np.where(missing, -np.inf, rows).argmax(axis=1),
    ]
    starts = np.arange(len(rows)) * size
    holes = (starts + missing.argmax(axis=1))[missing.any(axis=1)]
    kept = np.unique(np.concatenate([[0, len(values) - 1], holes, *(starts + p for p in picks)]))
    return times[kept], values[kept]


def line(pieces: Sequence[Signal], start: float, end: float, buckets: int) -> tuple[Array, Array]:
    """One channel's pieces as a line from ``start`` to ``end``, with NaN in each gap."""
    xs, ys, reached = [np.empty(0)], [np.empty(0)], None
    for piece in pieces:
        # One sample beyond each edge, so that a slow signal still crosses the view.
        shown = piece.between(start - 1 / piece.hz, end + 1 / piece.hz)
        if not len(shown.values):
            continue
        if reached is not None and abs(shown.start - reached) > 0.5 / shown.hz:
            xs.append(np.array([reached]))
            ys.append(np.array([np.nan]))
        times = shown.start + np.arange(len(shown.values)) / shown.hz
        size = min(ceil((end - start) * shown.hz / buckets), len(times))
        x, y = thin(times, shown.values, size)
        xs.append(x)
        ys.append(y)
        reached = shown.end
    return np.concatenate(xs), np.concatenate(ys)


@dataclass(frozen=True)
class Drawing:
    """A signal as an SVG path that breaks at each gap, with its lowest and highest values."""

    path: str
    low: float
    high: float


def one_column(signal: Signal) -> Array:
    """The one value to show for each sample: motion's magnitude, or EEG's first channel."""
    columns = signal.values.reshape(len(signal.values), -1)
    return np.linalg.norm(columns, axis=1) if signal.name == "acc" else columns[:, 0]


def draw(
    pieces: Sequence[Signal], start: float, end: float, size: tuple[int, int], least_span: float = 0
) -> Drawing | None:
    """Draw one signal's pieces in a box of ``size`` (width, height). None if it has no sample.

    The height covers at least ``least_span`` of the signal's unit, so that noise looks small.
    """
    width, height = size
    times, values = line([replace(p, values=one_column(p)) for p in pieces], start, end, width)
    present = np.isfinite(values)
    if not present.any():
        return None
    low, high = values[present].min(), values[present].max()
    span = max(high - low, least_span) or 1
    xs = (times - start) / (end - start) * width
    ys = height / 2 - (values - (low + high) / 2) / span * (height - 6)
    begins = ~np.concatenate([[False], present[:-1]])
    # "h0" draws a sample that stands alone as a dot.
    path = "".join(
        f"M{x:.1f} {y:.1f}h0" if first else f"L{x:.1f} {y:.1f}"
        for x, y, first in zip(*(a[present].tolist() for a in (xs, ys, begins)), strict=True)
    )
    return Drawing(path, low, high)


def spectrogram(
    channels: Sequence[Sequence[Signal]], start: float, end: float, columns: int = 300
) -> tuple[Array, Array, Array]:
    """Times, whole frequencies, and the channels' mean power in dB re 1 µV²/Hz. NaN in gaps.

    Segments last 1 s under a Hann window. Where several fall in a column they are averaged.
    """
    columns = max(1, min(columns, ceil((end - start) * 4)))
    step = (end - start) / columns
    nyquist = min(piece.hz for pieces in channels for piece in pieces) / 2
    hz = np.arange(1, max(2, min(_HIGHEST_SHOWN_HZ + 1, int(nyquist))))
    power, segments = np.zeros((columns, len(hz))), np.zeros(columns)
    per_column = ceil(step)
    centres = start + (np.arange(columns * per_column) + 0.5) * step / per_column
    for piece in (piece for pieces in channels for piece in pieces):
        length = round(piece.hz)
        firsts = np.round((centres - 0.5 - piece.start) * piece.hz).astype(int)
        inside = np.flatnonzero((firsts >= 0) & (firsts + length <= len(piece.values)))
        if length < 4 or not len(inside):
            continue
        samples = piece.values[firsts[inside, None] + np.arange(length)]
        whole = ~np.isnan(samples).any(axis=1)
        samples, window = samples[whole], np.hanning(length)
        spectra = np.fft.rfft((samples - samples.mean(axis=1, keepdims=True)) * window)[:, hz]
        density = 2 * np.abs(spectra) ** 2 / (piece.hz * (window**2).sum())
        np.add.at(power, inside[whole] // per_column, density)
        np.add.at(segments, inside[whole] // per_column, 1)
    mean = power / np.where(segments, segments, np.nan)[:, None]
    return start + (np.arange(columns) + 0.5) * step, hz, 10 * np.log10(mean + 1e-6).T
