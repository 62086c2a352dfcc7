"""The one list of the signals that Ictal knows, and conversion to their default units.

It imports no NumPy, so that ``ictal-client serial`` can check units where there is none.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import nan
from typing import TYPE_CHECKING, NamedTuple

from biosignals.errors import BadInput

if TYPE_CHECKING:
    from biosignals.recording import Array

STANDARD_GRAVITY = 9.80665


class Scale(NamedTuple):
    """How a signal is shown: the ends of its gauge, and the decimal places of a reading."""

    low: float
    high: float
    decimals: int
    #: A plot spans at least this much, so that a sensor's noise does not look like an event.
    least_span: float


@dataclass(frozen=True)
class SignalType:
    """One of the wire format's signals."""

    #: Its place in the bit set that is stored with every window. It must never change.
    bit: int
    title: str
    unit: str
    scale: Scale
    #: The values in one sample, or None when any number is allowed.
    columns: int | None = 1
    #: The signal whose name and unit its readings and resting level take, if not its own.
    read_as: str = ""
    #: Regular expressions for the letters and digits of a file's column or channel, best first.
    file_labels: tuple[str, ...] = ()
    #: Other names for an Adafruit IO feed that carries it, separated by spaces.
    feed_names: str = ""


#: The words for acceleration in a file's label, and for where it was measured.
MOTION_LABEL = (
    r"(?:acc(?:el(?:eration|erometer)?)?|beschleunigung|aceleracion|accelerazione|aceleracao)+"
)
PLACE_LABEL = r"(?:raw|total|wrist|watch|phone|motion|sensor)?"

# fmt: off
SIGNALS = {
    "acc": SignalType(
        0, "Motion", "g", Scale(0, 1, 2, 1), columns=3, read_as="acc_sd",
        feed_names="accel acceleration accelerometer",
    ),
    "acc_mag": SignalType(
        1, "Motion magnitude", "g", Scale(0, 1, 2, 1), read_as="acc_sd",
        file_labels=(
            rf"{PLACE_LABEL}(?:absolute)?{MOTION_LABEL}(?:mag|magnitude|norm|total)?",
            r"(?:vector)?magnitude|tgf|gftotal|svm|vm",
        ),
        feed_names="accelmag magnitude",
    ),
    "acc_sd": SignalType(
        2, "Motion spread", "g", Scale(0, 1, 2, 0.5),
        file_labels=(r"accsd",), feed_names="accelsd sd std stddev",
    ),
    "eda": SignalType(
        3, "Skin conductance", "µS", Scale(0, 20, 1, 2),
        file_labels=(r"(?:eda|gsr|electrodermal|galvanic|skinconduct).*",),
        feed_names="gsr conductance skinconductance",
    ),
    "eda_rise": SignalType(
        4, "Skin conductance rise", "µS", Scale(0, 5, 1, 2),
        file_labels=(r"edarise",), feed_names="gsrrise",
    ),
    "hr": SignalType(
        5, "Pulse", "bpm", Scale(30, 200, 0, 40),
        file_labels=(r"hr|heartrate(?:bpm)?|pulse(?:rate)?|puls|bpm|pr|herzfrequenz",),
        feed_names="bpm heart heartbeat heartrate pulse pulserate",
    ),
    "ppg": SignalType(
        6, "Pulse wave", "", Scale(30, 200, 0, 0), read_as="hr",
        file_labels=(r"(?:ppg|bvp|pleth).*",),
    ),
    "spo2": SignalType(
        7, "Oxygen saturation", "%", Scale(70, 100, 0, 10),
        file_labels=(r"s[pa][o0]2|o2sat|osat|oxygen(?:saturation)?|bloodoxygen",),
        feed_names="o2 o2sat oxygen",
    ),
    "temp": SignalType(
        8, "Skin temperature", "°C", Scale(25, 42, 1, 2),
        file_labels=(r"(?:skin|body|wrist)?temp(?:erature?)?(?:skin|body|wrist|rectal)?",),
        feed_names="bodytemp bodytemperature skintemp tempc temperature",
    ),
    "emg": SignalType(
        9, "Muscle activity", "mV", Scale(0, 2, 2, 1), file_labels=(r"s?emg.*|.*emg\d?",),
    ),
    # A feed carries one reading at a time, so one that is called "emg" must be the envelope.
    "emg_envelope": SignalType(
        10, "Muscle envelope", "mV", Scale(0, 2, 2, 1),
        file_labels=(r"emgenv(?:elope)?",), feed_names="emg muscle",
    ),
    "eeg": SignalType(11, "EEG", "µV", Scale(0, 0, 0, 200), columns=None, file_labels=(r"eeg.*",)),
}
# fmt: on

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
    if signal not in ZERO_IS_MISSING:
        return values
    return values.__array_namespace__().where(values > 0, values, nan)
