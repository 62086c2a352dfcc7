"""What the networks learn from: real recordings, variations of them, and simulations."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator
from scipy.ndimage import uniform_filter1d

from biosignals.detectors.fusion.features import FRAME_SECONDS, describe_motion
from biosignals.detectors.fusion.network_inputs import BLANK_HISTORY
from biosignals.features.motion import magnitude, summed_axes
from biosignals.recording import Array, Recording, Signal
from biosignals.simulation import movement
from biosignals.simulation.convulsion import BEFORE, random_convulsion

_RATES = (16, 20, 25, 25, 32, 50, 100)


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


def motion_of(recording: Recording) -> Signal:
    """The recording's three axes, or else its magnitude."""
    return recording.signals.get("acc") or recording.signals["acc_mag"]


def rows_of(values: Array, hz: float) -> Array:
    """The description of each whole frame. One with a gap in it is blank."""
    size = round(FRAME_SECONDS * hz)
    frames = values[: len(values) // size * size].reshape(len(values) // size, size, -1)
    whole = np.isfinite(frames).all(axis=(1, 2))
    rows = np.tile(BLANK_HISTORY[0], (len(frames), 1))
    rows[whole] = describe_motion(frames[whole].astype(np.float64))
    return rows


def variations(recording: Recording, count: int, rng: Generator) -> Iterator[TrainingExample]:
    """A real seizure played faster or slower, harder or softer, and framed at other moments."""
    motion, (onset, end) = motion_of(recording), recording.seizures[0]
    for number in range(count):
        values = motion.values
        if values.ndim == 2:
            rotated = values @ np.linalg.qr(rng.normal(size=(3, 3)))[0]
            values = summed_axes(rotated) if number % 2 else magnitude(values)
        # Summed axes drift with posture and a true magnitude does not, so the drift is reduced.
        bell = movement.bump(np.arange(-motion.hz, motion.hz + 1) / motion.hz, 0, 0.32)
        values = values - np.nanmean(values)
        slow = np.convolve(np.nan_to_num(values), bell / bell.sum(), "same")
        values = (values - slow * rng.uniform(0, 0.9)) * np.exp(rng.uniform(-0.55, 0.5))
        size = round(FRAME_SECONDS * motion.hz * np.exp(rng.uniform(-0.18, 0.18)))
        skipped = int(rng.integers(size))
        rows = rows_of(values[skipped:], size / FRAME_SECONDS)
        ends = motion.start + (skipped + size * np.arange(1, len(rows) + 1)) / motion.hz
        before, first, last = np.searchsorted(ends, [onset, onset + 8, end + 5])
        yield TrainingExample(rows, recording.group, onset=before, due=slice(first, last))


def rescaled(values: Array, hz: float, rng: Generator) -> Array:
    """The rows of everyday movement as another person might make it: another pace and force."""
    size = round(FRAME_SECONDS * hz * np.exp(rng.uniform(-0.15, 0.15)))
    values = values[rng.integers(size) :]
    posture = uniform_filter1d(np.nan_to_num(values), size // 2, axis=0)
    changed = posture + (values - posture) * np.exp(rng.uniform(-0.4, 0.4))
    return rows_of(changed, size / FRAME_SECONDS)


def simulated_convulsion(rng: Generator) -> TrainingExample:
    """The first 40 s of a convulsion, from perfectly regular to as uneven as a real one."""
    hz, onset, irregularity = rng.choice(_RATES), rng.uniform(25, 30), rng.random() ** 1.5
    convulsion = replace(
        random_convulsion(rng),
        jitter=0.16 * irregularity * rng.random(),
        first_rate=rng.uniform(4.2, 5.8),
        sharpness=np.exp(rng.uniform(-0.9, 0.9)),
        ring_rate=rng.uniform(4, 15),
        overtones=tuple(rng.choice([0, 1]) * (rng.normal(size=(3, 2)) @ [1, 1j]) / [3, 4, 6]),
    )
    convulsion = replace(
        convulsion,
        force=convulsion.force * rng.uniform(0.75, 1.1),
        tremor_force=np.exp(rng.uniform(np.log(0.015), np.log(0.7 * convulsion.force))),
    )
    t = np.arange(round((onset + 40) * hz)) / hz - onset
    moved = convulsion.movement(t, rng, noise=0) * rng.choice([-1, 1])
    if rng.random() < 0.3:  # the jerks take a few seconds to build up
        since = t - convulsion.tonic_seconds
        moved *= np.where(since < 0, 1, (since / rng.uniform(1, 5)).clip(0.1, 1))[:, None]
    # A second direction that lags the first, a force that swells and fades, and a drifting arm.
    lagging = np.roll(moved, rng.integers(0, 1 + hz // 12), axis=0) @ rng.normal(size=(3, 3))
    moved += rng.choice([0, 0.25]) * lagging
    swell = 0.3 * irregularity * movement.wander(t, rng, rng.uniform(0.5, 6))
    moved *= np.exp(swell + rng.choice([0, 1]) * rng.uniform(-0.015, 0.015) * t.clip(0))[:, None]
    gravity = convulsion.gravity + 0.2 * irregularity * rng.random() * _drift(
        t, rng, rng.uniform(1, 8)
    )
    moved += gravity / magnitude(gravity)[:, None]
    earlier = BEFORE[rng.choice(list(BEFORE))](t, rng)
    moved += np.where(t[:, None] < 0, earlier, 0)
    if rng.random() < 0.1:
        moved += movement.walking(t, rng) * (t[:, None] >= 0) * rng.random()
    rows = rows_of(_through_sensor(moved, rng), hz)
    ends = FRAME_SECONDS * np.arange(1, len(rows) + 1) - onset
    before, first = np.searchsorted(ends, [0, convulsion.tonic_seconds + 12])
    if rng.random() < 0.15:  # the stream has only just begun
        rows[:before] = BLANK_HISTORY[0]
    return TrainingExample(rows, onset=before, due=slice(first, None))


def simulated_exercise(rng: Generator) -> TrainingExample:
    """Walking or running from a standing start, so that "simulated" does not mean "seizure"."""
    hz = rng.choice(_RATES)
    t = np.arange(70 * hz) / hz - rng.uniform(5, 15)
    pace = rng.uniform(1.4, 2.95)
    gait = movement.gait(t, rng, pace, force=0.1 * pace**2 * np.exp(rng.uniform(-0.8, 0.6)))
    if rng.random() < 0.3:
        gait = np.outer(np.sin(2 * np.pi * pace * t), rng.normal(0, 0.06 * pace**2, 3))
    return TrainingExample(
        rows_of(_through_sensor(movement.DOWN + gait * (t[:, None] >= 0), rng), hz)
    )


def _drift(t: Array, rng: Generator, seconds: float) -> Array:
    return np.column_stack([movement.wander(t, rng, seconds) for _ in range(3)])


def _through_sensor(axes: Array, rng: Generator) -> Array:
    """As one of many sensors would report it: noisy, clipped, and perhaps only as a magnitude."""
    noise = rng.normal(0, np.exp(rng.uniform(np.log(0.003), np.log(0.05))), axes.shape)
    limit = rng.choice([2, 2, 4, 8, 16])
    axes = (axes + noise).clip(-limit, limit)
    return (axes, magnitude(axes), summed_axes(axes))[rng.choice(3, p=[0.5, 0.42, 0.08])]
