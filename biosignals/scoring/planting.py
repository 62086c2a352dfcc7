"""Planting a seizure clip in someone's daily life: ten minutes of that life, and then the clip.

The past is converted to the clip's form, so that the seam between them tells a detector nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from biosignals.detector import MOTION
from biosignals.features.motion import magnitude
from biosignals.recording import Array, Recording, Signal
from biosignals.scoring import szcore
from biosignals.scoring.scores import RecordingSource

PAST_SECONDS = 600.0
#: The past is longer by a random part of this, so that frames fall on the clip at any phase.
PHASE_SECONDS = 10.0
#: A past has no gap in its motion longer than this many seconds.
LONGEST_GAP = 5.0
#: These change slowly, so a past can be scaled to meet the clip. A waveform such as EEG cannot.
LEVELS = ("hr", "eda", "spo2", "temp")
#: Motion's level on each side of the seam is its median over this many seconds.
_SEAM_SECONDS = 2.0
#: Two sensors at rest may disagree on the size of gravity by up to this much, in g.
_CALIBRATION = 0.1


@dataclass(frozen=True, slots=True)
class Stretch:
    """The times of one recording at which a past can end."""

    source: RecordingSource
    first: float
    last: float


@dataclass(frozen=True, slots=True)
class Moment:
    """A past: from ``start`` to ``end`` of a recording."""

    source: RecordingSource
    start: float
    end: float


def motion_of(recording: Recording) -> Signal | None:
    """Three axes, or else a magnitude, if either has a reading."""
    found = (recording.signals[name] for name in MOTION if name in recording.signals)
    return next((signal for signal in found if _present(signal.values).any()), None)


def stretches_in(source: RecordingSource, recording: Recording) -> list[Stretch]:
    """Where the recording has a whole past behind it, with no long gap and no seizure."""
    if (motion := motion_of(recording)) is None:
        return []
    times = motion.start + np.flatnonzero(_present(motion.values)) / motion.hz
    for onset, end in recording.seizures:
        times = times[(times < onset - szcore.BEFORE) | (times > end + szcore.AFTER)]
    runs = np.split(times, np.flatnonzero(np.diff(times) > LONGEST_GAP + 1 / motion.hz) + 1)
    needed = PAST_SECONDS + PHASE_SECONDS
    return [
        Stretch(source, float(run[0] + needed), float(run[-1]))
        for run in runs
        if len(run) and run[-1] - run[0] > needed
    ]


def random_moment(life: Sequence[Stretch], random: np.random.Generator) -> Moment:
    """Any moment of a life, each as likely as another."""
    totals = list(accumulate(stretch.last - stretch.first for stretch in life))
    position = random.uniform(0, totals[-1])
    index = int(np.searchsorted(totals, position))
    end = life[index].last - (totals[index] - position)
    return Moment(life[index].source, end - PAST_SECONDS - random.uniform(0, PHASE_SECONDS), end)


def plant(clip: Recording, life: Recording, start: float, end: float) -> tuple[Recording, float]:
    """The life from ``start`` to ``end`` and then the clip, and the time of the seam.

    Only signals that both have are kept. One that appeared at the seam would give the seam away,
    and would be evidence that the life's false alarms were counted without.
    """
    own, lived = motion_of(clip), motion_of(life)
    assert own is not None and lived is not None
    begins = own.start + int(_present(own.values).argmax()) / own.hz
    own = own.between(begins, own.end)
    if lived.name == "acc_mag":
        own = as_magnitude(own)
    past = _motion_leading_to(own, lived.between(start, end))
    seam = len(past) / own.hz
    signals = {own.name: replace(own, values=np.concatenate([past, own.values]), start=0.0)}
    shift = seam - begins
    for name in LEVELS:
        if name in clip.signals and name in life.signals:
            after = clip.signals[name].between(begins, clip.seconds)
            before = life.signals[name].between(start, end)
            if _present(before.values).any() and _present(after.values).any():
                signals[name] = _joined_levels(
                    replace(before, start=before.start - start),
                    replace(after, start=after.start + shift),
                )
    seizures = [(onset + shift, over + shift) for onset, over in clip.seizures]
    return replace(clip, signals=signals, seizures=seizures, segments=[], unrecognised=[]), seam


def as_magnitude(motion: Signal) -> Signal:
    """Motion as an ``acc_mag``."""
    values = magnitude(motion.values) if motion.values.ndim > 1 else motion.values
    return Signal("acc_mag", motion.hz, values, motion.start)


def _motion_leading_to(clip: Signal, lived: Signal) -> Array:
    """The lived motion at the clip's rate and in its form, ending where the clip begins.

    It is turned and shifted but never scaled, so the wearer seems to move as much as they did.
    """
    past = _resampled(lived, clip.hz)
    if clip.name == "acc_mag":
        past = magnitude(past).reshape(-1, *clip.values.shape[1:])
    present = np.flatnonzero(_present(past))
    past = past[: present[-1] + 1]
    near = max(1, round(_SEAM_SECONDS * clip.hz))
    before, after = np.median(past[present[-near:]], axis=0), np.nanmedian(clip.values[:near], 0)
    if clip.name == "acc_mag":
        past = past + (after - before)
    elif min(sizes := (np.linalg.norm(before), np.linalg.norm(after))) > 0:
        down = after / sizes[1]
        past = past @ _rotation(before / sizes[0], down).T
        past += down * np.clip(sizes[1] - sizes[0], -_CALIBRATION, _CALIBRATION)
    # What step is left comes from a wrist in mid-movement, and is spread over the last seconds.
    past[-near:] += np.multiply.outer(np.arange(1, near + 1) / near, clip.values[0] - past[-1])
    return past


def _resampled(signal: Signal, hz: float) -> Array:
    """The samples at another rate, as (n, columns), with their gaps.

    It goes through the spectrum, because straight lines between samples would weaken shaking.
    """
    values = signal.values.reshape(len(signal.values), -1).astype(np.float64)
    if signal.hz == hz:
        return values
    old, new = len(values), round(len(values) * hz / signal.hz)
    present = _present(values)
    known = np.flatnonzero(present)
    filled = np.column_stack([np.interp(np.arange(old), known, own[known]) for own in values.T])
    # A mirror image joins the two ends, which the spectrum would otherwise take for a step.
    spectrum = np.fft.rfft(np.concatenate([filled, filled[::-1]]), axis=0)
    result = np.fft.irfft(spectrum, 2 * new, axis=0)[:new] * (new / old)
    result[~present[np.arange(new) * old // new]] = np.nan
    return result


def _rotation(source: Array, target: Array) -> Array:
    """The matrix of the shortest turn from one unit vector to another, as two reflections."""
    halfway = source + target
    if np.linalg.norm(halfway) < 1e-4:  # They are opposite, so any perpendicular lies halfway.
        halfway = np.cross(source, np.eye(3)[np.abs(source).argmin()])
    first, second = (np.eye(3) - 2 * np.outer(v, v) / (v @ v) for v in (source, halfway))
    return np.asarray(second @ first)


def _joined_levels(before: Signal, after: Signal) -> Signal:
    """``before`` at the rate of ``after`` and scaled to meet it, and then ``after``."""
    times = after.start - np.arange(int(after.start * after.hz), 0, -1) / after.hz
    lived, own = before.values.ravel(), after.values.ravel()
    sampled = before.start + np.arange(len(lived)) / before.hz
    past = np.interp(times, sampled, lived)
    past[(times < before.start) | (times > before.end)] = np.nan
    if len(readings := past[past > 0]):
        past *= own[np.isfinite(own)][0] / readings[-1]
    if after.name == "spo2":
        past = np.minimum(past, 100)
    start = after.start - len(past) / after.hz
    return replace(after, values=np.concatenate([past, own]), start=start)


def _present(values: Array) -> Array:
    return np.asarray(np.isfinite(values).all(axis=tuple(range(1, values.ndim))))
