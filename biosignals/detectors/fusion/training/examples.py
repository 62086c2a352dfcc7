"""Recordings and variations of them, as the rows that the networks learn from."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.spatial.transform import Rotation

from biosignals.detectors.fusion.features import (
    CALM,
    FRAME_SECONDS,
    Feature,
    describe_motion,
    log_power,
)
from biosignals.detectors.fusion.history import HISTORY_FRAMES, frames_lost
from biosignals.features.motion import magnitude, summed_axes
from biosignals.framing import Stream
from biosignals.recording import Array, Recording, Signal
from biosignals.simulation import movement

#: The links that a share of the examples is sent over: the share of windows lost, and their length.
_POOR_LINKS, _OVER_A_POOR_LINK = ((0.1, 0.2), (0.2, 1.0), (0.2, 2.0), (0.2, 5.0)), 0.25


@dataclass(frozen=True)
class TrainingExample:
    """A recording's frames, as rows of ``describe_motion``."""

    rows: Array
    group: str = ""
    weight: float = 1.0
    #: How many frames end before the seizure begins.
    onset: int = 0
    #: For a seizure, the frames of which at least one should alarm.
    due: slice = field(default_factory=lambda: slice(0))

    @property
    def histories(self) -> Array:
        """The history at each frame. The wrist is taken to have lain still before the first."""
        before = np.tile(CALM, (HISTORY_FRAMES, 1))
        padded = np.concatenate([before, self.rows], dtype=np.float16)
        return sliding_window_view(padded, HISTORY_FRAMES, axis=0).transpose(0, 2, 1)[1:, ::-1]


def motion_of(recording: Recording) -> Signal:
    """The recording's three axes, or else its magnitude."""
    return recording.signals.get("acc") or recording.signals["acc_mag"]


def rows_of(values: Array, hz: float) -> tuple[Array, Array]:
    """Each frame's row and the time at which it ends, with gaps filled in as they are live."""
    size, stream = round(FRAME_SECONDS * hz), Stream(hz, values.size // len(values), 0.0)
    rows, owed = [np.empty((0, len(CALM)))], 0.0
    ends: list[float] = []
    for batch in stream.push(Signal("motion", hz, values), size, size):
        own = describe_motion(batch.samples.astype(np.float64))
        if batch.gap > HISTORY_FRAMES * FRAME_SECONDS:
            lost, filling = HISTORY_FRAMES * bool(ends), CALM
        else:
            (lost, owed), filling = frames_lost(owed + batch.gap), (rows[-1][-1] + own[0]) / 2
        rows += [np.tile(filling, (lost, 1)), own]
        ends += [batch.ends[0]] * lost + batch.ends
    return np.concatenate(rows, dtype=np.float16), np.array(ends)


def seizure(
    values: Array, hz: float, onset: float, due: tuple[float, float], rng: Generator
) -> TrainingExample:
    """Samples with a seizure that should alarm between two times, in seconds after its onset."""
    rows, ends = rows_of(perhaps_with_loss(values, hz, rng), hz)
    before, first, last = np.searchsorted(ends - onset, [0, *due], "right")
    return TrainingExample(rows, onset=before, due=slice(first, last))


def perhaps_with_loss(values: Array, hz: float, rng: Generator) -> Array:
    """The samples, which sometimes have the gaps of a poor link."""
    if rng.random() > _OVER_A_POOR_LINK:
        return values
    share, seconds = _POOR_LINKS[rng.integers(len(_POOR_LINKS))]
    windows = (np.arange(len(values)) / hz / seconds + rng.random()).astype(int)
    lost, values = (rng.random(windows[-1] + 1) < share)[windows], values.copy()
    values[lost] = np.nan
    return values


def variations(recording: Recording, count: int, rng: Generator) -> Iterator[TrainingExample]:
    """A real seizure played faster or slower, harder or softer, and framed at other moments."""
    motion, (onset, end) = motion_of(recording), recording.seizures[0]
    # Summed axes drift with posture and a true magnitude does not, so the drift is reduced.
    bell = movement.bump(np.arange(-motion.hz, motion.hz + 1) / motion.hz, 0, 0.32)
    for number in range(count):
        values = motion.values
        if values.ndim == 2:
            rotated = values @ np.linalg.qr(rng.normal(size=(3, 3)))[0]
            values = summed_axes(rotated) if number % 2 else magnitude(values)
        values = values - np.nanmean(values)
        slow = np.convolve(np.nan_to_num(values), bell / bell.sum(), "same")
        values = (values - slow * rng.uniform(0, 0.9)) * np.exp(rng.uniform(-0.6, 0.4))
        hz, skipped = _at_another_pace(motion.hz, rng)
        began = ((onset - motion.start) * motion.hz - skipped) / hz
        yield seizure(values[skipped:], hz, began, (8, (end - onset) * motion.hz / hz + 5), rng)


def busy_part(axes: Array, hz: float) -> Array:
    """The stretches of a recording that lie around ten seconds or more of movement."""
    size = round(FRAME_SECONDS * hz)
    frames = np.nan_to_num(axes[: len(axes) // size * size]).reshape(-1, size, 3)
    moving = describe_motion(frames.astype(np.float64))[:, Feature.POWER] > log_power(0.04)
    busy = maximum_filter1d(uniform_filter1d(moving.astype(float), 6) > 0.8, HISTORY_FRAMES)
    return axes[: len(busy) * size][np.repeat(busy, size)]


def as_another_person(axes: Array, hz: float, rng: Generator) -> tuple[Array, float]:
    """Everyday movement at another pace and force, and a slightly different angle, and its rate."""
    posture = uniform_filter1d(np.nan_to_num(axes), round(2.5 * hz), axis=0)
    turn = Rotation.from_rotvec(rng.normal(0, 0.2, 3)).as_matrix()
    changed = posture + (axes - posture) @ turn * np.exp(rng.uniform(-0.4, 0.4))
    hz, skipped = _at_another_pace(hz, rng)
    return perhaps_with_loss(changed[skipped:], hz, rng), hz


def _at_another_pace(hz: float, rng: Generator) -> tuple[float, int]:
    """A rate at which to play samples, and how many to skip so that frames begin elsewhere."""
    size = round(FRAME_SECONDS * hz * np.exp(rng.uniform(-0.16, 0.16)))
    return size / FRAME_SECONDS, int(rng.integers(size))
