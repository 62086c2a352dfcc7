"""Putting samples with uneven times on an even grid, leaving gaps as gaps."""

from dataclasses import dataclass

import numpy as np

from biosignals.errors import BadInput
from biosignals.files import limits
from biosignals.recording import Array

#: A pause is a gap when it is longer than both of these. Shorter ones are a phone's jitter.
_GAP_STEPS, _GAP_SECONDS = 2.5, 0.25
#: Some apps stamp samples as they arrive in batches, up to this many seconds apart.
_LONGEST_BATCH = 0.5
TOO_COARSE = (
    "it has too few different times to show its rate: if a spreadsheet has rounded them, "
    "use the original file, or give --hz with --channel LABEL=ignore"
)


@dataclass(frozen=True)
class Grid:
    """Where samples fall among evenly spaced ones, counted from the first."""

    hz: float
    positions: Array
    in_gap: Array

    def resample(self, values: Array) -> Array:
        even = np.interp(np.arange(len(self.in_gap)), self.positions, values)
        even[self.in_gap] = np.nan
        return even


def slots_of(times: Array, period: float) -> Array:
    """The place in turn of each batch of samples, of which one is due every ``period``."""
    # A phone stamps each batch on arrival, a second or so early or late: they follow on.
    return np.cumsum([0, *np.maximum(1, np.rint(np.diff(times) / period - 0.1))]).astype(int)


def at_stated_rate(times: Array, hz: float) -> Array:
    """Even times in place of ones that were stamped in bursts, if the two never drift apart."""
    even = np.arange(len(times)) / hz
    in_bursts = np.mean(np.diff(times) < 0.5 / hz) > 0.3 if hz > 0 else False
    return times[0] + even if in_bursts and np.ptp(times - even) < _LONGEST_BATCH else times


def spread_ties(times: Array) -> Array:
    """Rows stamped by a clock too coarse for them, spaced evenly within each tick."""
    ticks, firsts, counts = np.unique(times, return_index=True, return_counts=True)
    if len(ticks) > 0.9 * len(times) or len(ticks) < 2:
        return times
    # With only two distinct times, the file may hold just part of each, so they give no rate.
    if len(ticks) == 2 and counts.max() > 2:
        raise BadInput(TOO_COARSE)
    steps = np.diff(ticks)
    tick = float(np.median(steps))
    usual = float(np.median(counts[1:-1] if len(counts) > 2 else counts.max()))
    shares = np.where(counts > 0.75 * usual, counts, usual)
    lengths = np.append(np.where(steps < 1.5 * tick, steps, tick), tick)
    starts = ticks.copy()
    shares[[0, -1]] = np.maximum(counts[[0, -1]], usual)
    starts[0] += lengths[0] * (1 - counts[0] / shares[0])  # it began partway through a tick
    within = np.arange(len(times)) - np.repeat(firsts, counts)
    return np.repeat(starts, counts) + within * np.repeat(lengths / shares, counts)


def grid_for(times: Array, columns: int) -> Grid:
    """The grid for ascending ``times``. If they are even but for rounding, no value changes."""
    times = times - times[0]
    steps = np.diff(times)
    steps = steps[steps > 0]
    if not len(steps):
        return Grid(1.0, times, np.zeros(1, bool))
    median = float(np.median(steps))
    between_bursts = min(1.5 * float(np.quantile(steps, 0.9, method="lower")), _LONGEST_BATCH)
    longest = max(_GAP_STEPS * median, _GAP_SECONDS, between_bursts)
    alike = steps[np.abs(steps - median) < 0.6 * median]
    step = float((alike if len(alike) > 0.9 * len(steps) else steps[steps <= longest]).mean())
    limits.check_rate("its column of times", 1 / step)
    rounded = float(round(1 / step)) if step < 1 else 1 / round(step)
    close = abs(rounded * step - 1) < 0.02
    for hz in ([rounded] if close else []) + [float(f"{1 / step:.{n}g}") for n in (3, 4, 6, 9)]:
        positions = np.rint(times * hz)
        if np.quantile(np.abs(times * hz - positions), 0.99) < 0.26:
            break
    else:
        hz = rounded if close else float(f"{1 / step:.3g}")
        positions = times * hz
    length = int(positions[-1] + 1e-6) + 1
    limits.check_samples(length * columns, len(times) * columns)
    in_gap = np.zeros(length, bool)
    for at in np.flatnonzero(np.diff(times) > longest):
        in_gap[int(positions[at]) + 1 : int(np.ceil(positions[at + 1]))] = True
    return Grid(hz, positions, in_gap)
