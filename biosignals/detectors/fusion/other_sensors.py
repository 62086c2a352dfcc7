"""Signs of a seizure in pulse, skin conductance, muscle and oxygen. They only ever add evidence.

No recording that was fitted to has a seizure with the last three, so the limits are set by hand.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from biosignals.detector import State
from biosignals.recording import Array

_USUAL_FRAMES = 36  # the usual level follows the last three minutes
_FRESH_SECONDS = 15.0


class Sign(NamedTuple):
    """``shows(now, usual)`` says whether a level is suspicious, and ``words`` how to report it."""

    shows: Callable[[float, float], bool]
    words: str


_MUSCLE = Sign(lambda now, usual: now > max(0.3, 4 * usual), "muscles tense")
SIGNS = {
    "hr": Sign(lambda now, usual: now > max(100, usual + 25), "pulse {:.0f}"),
    "eda": Sign(lambda now, usual: now > max(usual + 1, 1.5 * usual), "sudden sweating"),
    "emg": _MUSCLE,
    "emg_envelope": _MUSCLE,
    "spo2": Sign(lambda now, usual: now < min(91, usual - 4), "oxygen {:.0f}%"),
}


def levels(signal: str, frames: Array) -> Array:
    """Each frame's level, as (n, 1)."""
    return frames.std(axis=1) if signal == "emg" else np.mean(frames, axis=1)


def note(state: State, signal: str, time: float, gap: float, now: float) -> None:
    """Compare a sensor's level with its usual one."""
    usual = state.setdefault("usual", {})
    if gap > 600 or signal not in usual:
        usual[signal] = now
    if SIGNS[signal].shows(now, usual[signal]):
        state.setdefault("signs", {})[signal] = [time, now]
    usual[signal] += (now - usual[signal]) / _USUAL_FRAMES


def present(state: State, time: float) -> list[str]:
    """The signs seen in the last few seconds, in words."""
    return [
        SIGNS[signal].words.format(value)
        for signal, (seen, value) in sorted(state.get("signs", {}).items())
        if time - seen < _FRESH_SECONDS + 0.5
    ]
