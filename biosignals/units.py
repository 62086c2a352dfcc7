"""The signals that Ictal knows, and conversion to their default units."""

from dataclasses import dataclass

import numpy as np

from biosignals.errors import BadInput
from biosignals.recording import Array

STANDARD_GRAVITY = 9.80665


@dataclass(frozen=True)
class Kind:
    """One of the wire format's signals. ``columns`` is None when any number is allowed."""

    title: str
    unit: str
    columns: int | None = 1


SIGNALS = {
    "acc": Kind("Motion", "g", 3),
    "acc_mag": Kind("Motion magnitude", "g"),
    "acc_sd": Kind("Motion spread", "g"),
    "eda": Kind("Skin conductance", "µS"),
    "eda_rise": Kind("Skin conductance rise", "µS"),
    "hr": Kind("Pulse", "bpm"),
    "ppg": Kind("Pulse wave", ""),
    "spo2": Kind("Oxygen saturation", "%"),
    "temp": Kind("Skin temperature", "°C"),
    "emg": Kind("Muscle activity", "mV"),
    "emg_envelope": Kind("Muscle envelope", "mV"),
    "eeg": Kind("EEG", "µV", None),
}

# For each default unit: the spellings that convert to it, as (factor, offset).
_CONVERSIONS: dict[str, dict[str, tuple[float, float]]] = {
    "g": {"g": (1, 0), "mg": (1e-3, 0), "m/s2": (1 / STANDARD_GRAVITY, 0)},
    "µS": {"uS": (1, 0), "nS": (1e-3, 0), "mS": (1e3, 0), "S": (1e6, 0)},
    "bpm": {"bpm": (1, 0), "/min": (1, 0), "1/min": (1, 0)},
    "%": {"%": (1, 0), "percent": (1, 0)},
    "°C": {
        "degC": (1, 0),
        "C": (1, 0),
        "degF": (5 / 9, -160 / 9),
        "F": (5 / 9, -160 / 9),
        "K": (1, -273.15),
    },
    "mV": {"mV": (1, 0), "uV": (1e-3, 0), "V": (1e3, 0)},
    "µV": {"uV": (1, 0), "nV": (1e-3, 0), "mV": (1e3, 0), "V": (1e6, 0)},
}
_SPELLING = str.maketrans({"µ": "u", "μ": "u", "°": "deg", "²": "2", "^": None, " ": None})


def conversion(signal: str, unit: str) -> tuple[float, float]:
    """The (factor, offset) that takes ``signal`` from ``unit`` to its default unit."""
    known = _CONVERSIONS.get(SIGNALS[signal].unit)
    if known is None or not unit:
        return 1, 0
    spelled = unit.translate(_SPELLING).lower()
    for name, change in known.items():
        if name.lower() == spelled:
            return change
    raise BadInput(f"{signal} cannot be in {unit[:20]!r}: use one of {', '.join(known)}")


def to_default_unit(signal: str, values: Array, unit: str) -> Array:
    """``values``, given in ``unit``, in the signal's default unit."""
    factor, offset = conversion(signal, unit)
    return values if (factor, offset) == (1, 0) else values * factor + offset


ZERO_IS_MISSING = ("hr", "spo2")


def mark_missing(signal: str, values: Array) -> Array:
    """Turn the 0 or -1 by which a pulse or oxygen sensor says "no reading" into NaN."""
    return np.where(values > 0, values, np.nan) if signal in ZERO_IS_MISSING else values
