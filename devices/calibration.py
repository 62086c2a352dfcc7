"""From a board's raw ADC counts to a signal's default unit.

A device's calibration maps each signal to two or more points ``[counts, value]``. Values are
interpolated between the points, and the first and last stretch go on for ever: nothing is clipped.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from django.core.exceptions import ValidationError

from biosignals.errors import BadInput
from biosignals.recording import Array
from biosignals.units import SIGNALS

Calibration = dict[str, list[list[float]]]

MAX_POINTS = 64


@dataclass(frozen=True)
class Preset:
    """The calibration of a published board."""

    title: str
    points: Calibration


def _counts(volts: float, supply: float) -> float:
    return round(volts / supply * 1023, 2)


PRESETS = {
    "threshold-board": Preset(
        "Analogue accelerometer (threshold): 10 bits, 3.3 V, 0.33 V/g",
        {"acc": [[511.5, 0], [1023, 5]]},
    ),
    "vote-belt": Preset(
        "Belt (vote): muscle envelope, 200 counts = 1.75 mV",
        {"emg_envelope": [[0, 0], [200, 1.75]]},
    ),
    "rules-nodemcu": Preset(
        "NodeMCU wearable (rules-1 to rules-5): motion and temperature, 10 bits, 3.3 V",
        {"acc": [[195, -1], [335, 1]], "temp": [[0, -50], [1023, 280]]},
    ),
    "eda-watch": Preset(
        "Skin conductance watch (eda-level, eda-tree): bridge on 10 bits, 5 V",
        {
            "eda": [
                [_counts(2.78, 5), 1.30],
                [_counts(2.86, 5), 1.39],
                [_counts(2.95, 5), 1.57],
                [_counts(3.03, 5), 2.07],
            ]
        },
    ),
    "eeg-headband": Preset(
        "Headband (eeg-lda): 12 bits, 3.3 V, gain of 1,000 about the midpoint",
        {"eeg": [[2048, 0], [4096, 1650]]},
    ),
}


def convert(signal: str, counts: Array, calibration: Calibration) -> Array:
    """``counts`` in the signal's default unit."""
    if signal not in calibration:
        if not SIGNALS[signal].unit:
            return counts
        raise BadInput(f"{signal} is in counts, but this device has no calibration for {signal}")
    xs, ys = np.array(sorted(calibration[signal]), float).T
    stretch = np.searchsorted(xs[1:-1], counts)
    return ys[stretch] + (counts - xs[stretch]) * (np.diff(ys) / np.diff(xs))[stretch]


def validate_calibration(calibration: Any) -> None:
    """Raise a ValidationError unless ``convert`` can use it."""
    if not isinstance(calibration, dict):
        raise ValidationError("A calibration maps each signal to its points.")
    for signal, points in calibration.items():
        if signal not in SIGNALS:
            raise ValidationError(f"There is no signal {signal!r}: use {', '.join(SIGNALS)}.")
        if not isinstance(points, list) or not all(map(_is_point, points)):
            raise ValidationError(f"Each point of {signal} is two numbers: counts, then value.")
        if not 2 <= len(points) <= MAX_POINTS:
            raise ValidationError(f"{signal} needs from 2 to {MAX_POINTS} points.")
        if np.diff(sorted(counts for counts, _ in points)).min() < 1e-6:
            raise ValidationError(f"Two points of {signal} have the same counts.")


def _is_point(point: Any) -> bool:
    return (
        isinstance(point, list)
        and len(point) == 2
        and all(type(number) in (int, float) and abs(number) < 1e12 for number in point)
    )
