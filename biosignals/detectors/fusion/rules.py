"""The two rules of ``fusion`` that are not fitted, and have no ``margin``.

Typing, cycling and brushing teeth can shake a wrist as a seizure does. But they follow minutes of
movement, and seldom stop dead. So shaking that the networks let pass still alarms if rest came
before it, or if stillness comes after it. This also catches convulsions that are unlike the few
from which the networks learned.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, exp
from typing import NamedTuple

import numpy as np

from biosignals.detectors.fusion.features import (
    AXIS,
    FAST_SHARE,
    FRAME_SECONDS,
    Feature,
    log_power,
    share_over_3_hz,
)
from biosignals.recording import Array

#: The rest rule alarms at this much evidence. One frame adds at most the second figure, so it
#: takes at least 12 s, and a frame without shaking takes away the third.
_ENOUGH, _MOST, _WITHOUT_SHAKING = 1.45, 0.27, 0.1
_MOVING, FAINTEST = log_power(0.012), log_power(0.02)
#: Activity is averaged over ten minutes. A stream is taken to have begun after a minute of rest.
_ACTIVITY_FRAMES, _REST_BEFORE = 300, 30
#: The stillness rule looks for shaking, and then for 6 s of stillness.
STILL_FRAMES = 3
#: A magnitude hides a sideways movement, so a still wrist is also under this along every axis.
_STILL_AXIS = log_power(0.06)
#: Faint shaking must be nearly unbroken for 32 s, and the wrist must then hardly move at all.
_FAINT_FRAMES, _FAINT, _STILL_AFTER_FAINT = 16, log_power(0.04), log_power(0.017)
#: Hard shaking must add up to enough evidence within 24 s.
_HARD_FRAMES, _HARD, STILL_AFTER_HARD = 12, log_power(0.12), log_power(0.03)
#: That takes at least eight frames, so two frames and the five that fill a gap are too few.
_ENOUGH_HARD, _MOST_HARD = 1.3, 0.18
_FEWEST_FRAMES = ceil(_ENOUGH_HARD / _MOST_HARD)


@dataclass(slots=True)
class RestRule:
    """Adds up shaking that is mostly from 3 to 8 Hz: the clearer it is, the sooner it alarms."""

    #: The share of the time in which the wearer moved, and the frames over which that is known.
    activity: float = 0.0
    frames: float = _REST_BEFORE
    #: The sum of each frame's evidence, which never falls under 0, and what the last frame added.
    evidence: float = 0.0
    added: float = 0.0

    def add(self, row: Sequence[float]) -> None:
        """Take the next frame's evidence."""
        is_shaking = row[Feature.POWER] > FAINTEST
        self.added = min(row[FAST_SHARE], _MOST) if is_shaking else -_WITHOUT_SHAKING
        if self.evidence >= _ENOUGH and self.added <= 0:
            self.evidence /= 2  # Once shaking has stopped, one fidget must not alarm again.
        self.evidence = min(max(self.evidence + self.added, 0), _ENOUGH)

    def remember(self, power: float, alarmed: bool) -> None:
        """Count a frame that is now too old to be part of any present shaking."""
        self.frames = min(self.frames + (not alarmed), _ACTIVITY_FRAMES)
        # An alarm counts for little, or one seizure would hide the next. It must count for
        # something, or a false one might never end.
        frames = 4 * _ACTIVITY_FRAMES if alarmed else self.frames
        self.activity += ((power > _MOVING) - self.activity) / frames

    def skip(self, seconds: float) -> None:
        """Count a long gap as rest, since that errs towards alarming."""
        self.activity *= exp(-seconds / FRAME_SECONDS / _ACTIVITY_FRAMES)
        self.evidence = 0

    def holds(self, rest_below: float, frames_on: int = 0) -> bool:
        """Whether it alarms now, or would after ``frames_on`` more frames like the last."""
        enough = self.evidence + frames_on * self.added >= _ENOUGH
        return enough and self.added > 0 and self.activity < rest_below


class SuddenEnd(NamedTuple):
    """For how many frames the wrist has lain still, and for at least how many it shook before."""

    still: int
    shaking: int


def has_shaken(powers: Sequence[float]) -> bool:
    """A quick test of each frame's power, which every history with a ``sudden_end`` passes."""
    return sorted(powers)[-_FEWEST_FRAMES] > _FAINT


def sudden_end(history: Array, filled: int, least_share: float) -> SuddenEnd | None:
    """The stillness rule: whether fast shaking, either hard or long, has just stopped dead.

    If it was faint, ``least_share`` of its power must have been over 3 Hz. The ``filled`` frames
    before the newest were lost, and so never judged: the alarm may have been due at one of them.
    """
    recent = history[: STILL_FRAMES + filled + 1, [Feature.POWER, AXIS.start]].tolist()
    if still := _frames_under(STILL_AFTER_HARD, recent):
        before = history[still : still + _HARD_FRAMES].astype(np.float32)
        is_hard = before[:, Feature.POWER] > _HARD
        evidence = before[:, FAST_SHARE].clip(-_WITHOUT_SHAKING, _MOST_HARD) * is_hard
        if evidence.sum() > _ENOUGH_HARD:
            return SuddenEnd(still, int(np.flatnonzero(evidence > 0)[-1]) + 1)
    if still := _frames_under(_STILL_AFTER_FAINT, recent):
        # The frame in which the shaking ends is left out.
        before = history[still + 1 : still + 1 + _FAINT_FRAMES].astype(np.float32)
        shares = np.minimum(share_over_3_hz(before), 0.8) * (before[:, Feature.POWER] > _FAINT)
        if shares.mean() > least_share:
            return SuddenEnd(still, _FAINT_FRAMES)
    return None


def _frames_under(limit: float, recent: list[list[float]]) -> int:
    """How many of the newest frames are still, by their two powers. It is 0 if all of them are."""
    moved = (power >= limit or along_axis >= _STILL_AXIS for power, along_axis in recent)
    return next((frame for frame, has_moved in enumerate(moved) if has_moved), 0)
