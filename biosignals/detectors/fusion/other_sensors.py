"""Abnormal pulse, skin conductance, muscle activity and oxygen, as extra evidence for ``fusion``.

They can lower a threshold, and never raise one. No recording that was fitted to has a seizure with
the last three, so the limits are chosen and not fitted.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from biosignals import reasons
from biosignals.recording import Array

#: These signals are judged in frames of this length.
SENSOR_SECONDS = 5
_USUAL_FRAMES = 36  # the usual value follows the last three minutes
_RECENT_SECONDS = 15.0
_REMOVED_SECONDS = 600  # after a gap this long, the usual value is out of date


class _Check(NamedTuple):
    #: Takes a sensor's present value and its usual one.
    is_abnormal: Callable[[float, float], bool]
    #: For an alarm's reason. It is formatted with the value.
    words: str


_MUSCLE = _Check(lambda now, usual: now > max(0.3, 4 * usual), reasons.MUSCLES_TENSE)
_CHECKS = {
    "hr": _Check(lambda now, usual: now > max(100, usual + 25), reasons.PULSE),
    "eda": _Check(lambda now, usual: now > max(usual + 1, 1.5 * usual), reasons.SUDDEN_SWEATING),
    "emg": _MUSCLE,
    "emg_envelope": _MUSCLE,
    "spo2": _Check(lambda now, usual: now < min(91, usual - 4), reasons.OXYGEN),
}


def frame_values(signal: str, frames: Array) -> Array:
    """Each frame's mean, or for raw EMG its RMS, as (n, 1)."""
    return frames.std(axis=1) if signal == "emg" else np.mean(frames, axis=1)


@dataclass(slots=True)
class OtherSensors:
    """What is remembered of one wearer's sensors other than motion, by signal name."""

    usual: dict[str, float]
    #: The time and value of each signal's last abnormal frame.
    last_abnormal: dict[str, tuple[float, float]]

    def add(self, signal: str, time: float, gap: float, value: float) -> None:
        """Take a frame's value, and compare it with the signal's usual one."""
        usual = self.usual
        if gap > _REMOVED_SECONDS or signal not in usual:
            usual[signal] = value
        if _CHECKS[signal].is_abnormal(value, usual[signal]):
            self.last_abnormal[signal] = (time, value)
        usual[signal] += (value - usual[signal]) / _USUAL_FRAMES

    def abnormal_at(self, time: float) -> list[str]:
        """In words, what was abnormal in the few seconds up to ``time``."""
        return [
            _CHECKS[signal].words % {"value": value}
            for signal, (seen, value) in sorted(self.last_abnormal.items())
            if time - seen < _RECENT_SECONDS + 0.5
        ]
