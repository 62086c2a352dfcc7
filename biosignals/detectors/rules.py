"""Five sets of multi-sensor rules that name the seizure type, from a thesis on a NodeMCU wearable.

A row of a table is a set of conditions that must hold together. The most severe row wins.
"""

from dataclasses import dataclass, field
from statistics import median
from typing import ClassVar, Self, TypedDict

from pydantic import model_validator

from biosignals import reasons
from biosignals.detector import Level, Verdict, lasted, parameter
from biosignals.features.eda import eda_rise
from biosignals.readings import (
    ANY_MOTION,
    PULSE,
    Reading,
    ReadingDetector,
    ReadingParameters,
    ReadingState,
)
from biosignals.resting import MOVING
from biosignals.seizure_types import TONIC_CLONIC

_PRESERVED, _IMPAIRED = "focal-preserved-consciousness", "focal-impaired-consciousness"
_EDA, _EMG = ("eda", "eda_rise"), ("emg", "emg_envelope")
# A resting level is learned from this many calm seconds, or half as many if movement follows.
_LEARNING_SECONDS = 10
_REMOVED_SECONDS = 600  # after a break this long the device was off, and its rest is out of date
_UNPROVEN = "Not proven on patients in daily life."


class RulesParameters(ReadingParameters):
    hold: float = parameter(10.0, "How long a row must hold", "s", ge=1, le=300)
    shaking_min: float = parameter(0.1, "Least motion spread that is shaking", "g", ge=0, le=16)
    shaking_max: float = parameter(0.8, "More spread than this is exercise", "g", ge=0, le=16)
    eda_slight: float = parameter(0.3, "Slight rise in skin conductance", "µS", ge=0, le=100)
    eda_strong: float = parameter(2.0, "Strong rise in skin conductance", "µS", ge=0, le=100)
    eda_max: float = parameter(20.0, "Greatest rise that counts", "µS", ge=0, le=1000)

    #: Pairs of parameters of which the first may not exceed the second.
    ordered: ClassVar[tuple[tuple[str, str], ...]] = (
        ("shaking_min", "shaking_max"),
        ("eda_slight", "eda_strong"),
        ("eda_strong", "eda_max"),
        ("emg_focal_min", "emg_focal_max"),
        ("emg_tonic_min", "emg_tonic_max"),
    )

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        for low, high in self.ordered:
            if getattr(self, low, 0) > getattr(self, high, 0):
                raise ValueError(f"{low} must not be above {high}")
        return self


class FeverParameters(RulesParameters):
    fever: float = parameter(100.0, "Temperature that must be exceeded", "°F", ge=80, le=115)


class FocalParameters(RulesParameters):
    eda_low: float = parameter(0.7, "Rise under which consciousness is kept", "µS", ge=0, le=100)


class EmgParameters(FocalParameters):
    emg_focal_min: float = parameter(0.055, "Least EMG of a focal seizure", "mV", ge=0, le=5000)
    emg_focal_max: float = parameter(2.2, "Most EMG of a focal seizure", "mV", ge=0, le=5000)
    emg_tonic_min: float = parameter(0.356, "Least EMG of a convulsion", "mV", ge=0, le=5000)
    emg_tonic_max: float = parameter(2.46, "Most EMG of a convulsion", "mV", ge=0, le=5000)
    emg_over_rest: bool = parameter(False, "EMG is amplified, and need only exceed its rest")
    emg_margin: float = parameter(0.0, "By how much it must exceed its rest", "mV", ge=0, le=5000)


class PulseParameters(FocalParameters):
    hr_slight: float = parameter(10.0, "Slight change in pulse", "bpm", ge=0, le=200)
    hr_strong: float = parameter(20.0, "Strong change in pulse", "bpm", ge=0, le=200)


class ExtremePulseParameters(PulseParameters):
    hr_extreme: float = parameter(40.0, "Extreme change in pulse", "bpm", ge=0, le=200)


class EmgAndPulseParameters(EmgParameters, PulseParameters):
    pass


# Each condition: its sensor, and its test of that sensor's value given the parameters.
_CONDITIONS = {
    "shaking": ("motion", lambda p, sd: p.shaking_min <= sd <= p.shaking_max),
    "eda low": ("eda", lambda p, rise: rise < p.eda_low),
    "eda slight": ("eda", lambda p, rise: p.eda_slight <= rise < p.eda_strong),
    "eda strong": ("eda", lambda p, rise: p.eda_strong <= rise <= p.eda_max),
    "eda any": ("eda", lambda p, rise: rise >= p.eda_slight),
    "fever": ("temp", lambda p, celsius: round(celsius * 1.8 + 32, 2) > p.fever),
    "emg focal": ("emg", lambda p, emg: _tense(p, emg, p.emg_focal_min, p.emg_focal_max)),
    "emg tonic": ("emg", lambda p, emg: _tense(p, emg, p.emg_tonic_min, p.emg_tonic_max)),
    "hr slight": ("hr", lambda p, change: abs(change) >= p.hr_slight),
    "hr strong": ("hr", lambda p, change: abs(change) >= p.hr_strong),
    "hr over strong": ("hr", lambda p, change: abs(change) > p.hr_strong),
    "hr extreme": ("hr", lambda p, change: abs(change) >= p.hr_extreme),
}


def _tense(settings: EmgParameters, emg: float, least: float, most: float) -> bool:
    return emg > settings.emg_margin if settings.emg_over_rest else least <= emg <= most


@dataclass(frozen=True)
class Row:
    """A seizure type, and the conditions that suggest it."""

    type: str
    conditions: tuple[str, ...]

    @property
    def sensors(self) -> list[str]:
        """The sensors that the conditions read."""
        return [_CONDITIONS[condition][0] for condition in self.conditions]


class _Rest(TypedDict):
    """One sensor's resting level, as it is learned from the stream."""

    #: None while it is being learned.
    level: float | None
    #: The readings so far without movement, and when the first of them began.
    calm: list[float]
    first: float
    #: The time of the sensor's newest reading.
    seen: float


@dataclass
class RulesState(ReadingState):
    #: Each sensor's newest value as the table reads it. None until its resting level is known.
    values: dict[str, float | None] = field(default_factory=dict)
    #: For each row of the table, since when it has held.
    since: list[float | None] = field(default_factory=list)
    rests: dict[str, _Rest] = field(default_factory=dict)


class Rules(ReadingDetector[RulesParameters, RulesState]):
    """What the five share. Each gives its ``table``, the most severe row first."""

    table: ClassVar[tuple[Row, ...]]
    state_class = RulesState

    def step_reading(self, state: RulesState, reading: Reading, resumed: bool) -> Verdict | None:
        state.values[reading.sensor] = self._value(state, reading)
        since = state.since = state.since or [None] * len(self.table)
        verdict = None
        for index, row in enumerate(self.table):
            if (until := self._holds_until(state, row, reading)) is None:
                since[index] = None
                continue
            began = since[index]
            if began is None or (resumed and reading.sensor in row.sensors):
                began = since[index] = state.now - 1
            if verdict is None and lasted(began, until, self.parameters.hold):
                found = ", ".join(_in_words(name, state.values[name] or 0) for name in row.sensors)
                reason = ", ".join([found, reasons.FOR % {"seconds": until - began}])
                score = len(self.table) - index
                verdict = Verdict(state.now, Level.ALARM, score, began, reason, row.type)
        return verdict

    def _holds_until(self, state: RulesState, row: Row, newest: Reading) -> float | None:
        """The time up to which every sensor meets a row's conditions, or None if one fails."""
        for condition in row.conditions:
            sensor, test = _CONDITIONS[condition]
            value = state.values.get(sensor)
            if value is None or not test(self.parameters, value):
                return None
        until = state.now
        for sensor in row.sensors:
            if (reading := self.current(state, sensor)) is None:
                return None
            until = min(until, max(reading.time, newest.start) if reading.sparse else reading.time)
        return until

    def _value(self, state: RulesState, reading: Reading) -> float | None:
        """A reading as the table wants it: for some sensors, the change from rest."""
        amplified = reading.sensor == "emg" and getattr(self.parameters, "emg_over_rest", False)
        if not (amplified or reading.signal in ("eda", *PULSE)):
            return reading.value
        rest = self.resting.get("hr" if reading.signal == "ppg" else reading.signal)
        if rest is None and (rest := self._rest_from_stream(state, reading)) is None:
            return None
        change = eda_rise(reading.value, rest) if reading.sensor == "eda" else reading.value - rest
        return round(change, 4)

    def _rest_from_stream(self, state: RulesState, reading: Reading) -> float | None:
        """With no learned level: the median of the sensor's first calm seconds."""
        rest = state.rests.get(reading.sensor)
        if rest is None or reading.time - rest["seen"] > _REMOVED_SECONDS:
            rest = _Rest(level=None, calm=[], first=reading.start, seen=reading.time)
            state.rests[reading.sensor] = rest
        rest["seen"] = reading.time
        if rest["level"] is None:
            motion = self.current(state, "motion")
            moving = motion is not None and motion.value >= MOVING
            enough = _LEARNING_SECONDS / 2 if moving else _LEARNING_SECONDS
            if rest["calm"] and lasted(rest["first"], reading.start, enough):
                rest["level"], rest["calm"] = median(rest["calm"]), []
            elif moving:
                rest["calm"] = []
            else:
                rest["first"] = rest["first"] if rest["calm"] else reading.start
                rest["calm"].append(reading.value)
        return rest["level"]


def _in_words(sensor: str, value: float) -> str:
    if sensor == "eda":
        return reasons.SWEATING_UP % {"value": value} if value >= 0.05 else reasons.NO_SWEATING
    if sensor == "hr":
        words = reasons.PULSE_ABOVE_REST if value > 0 else reasons.PULSE_BELOW_REST
        return words % {"value": abs(value)}
    if sensor == "temp":
        return reasons.TEMPERATURE % {"value": value}
    return reasons.SHAKING if sensor == "motion" else reasons.TENSE_MUSCLES


class Rules1(Rules):
    name = "rules-1"
    summary = "Shaking with a rise in skin conductance."
    caution = f"Walking while warm is enough: dozens of alarms a day in ordinary life. {_UNPROVEN}"
    needs = (_EDA, ANY_MOTION)
    rests_on = ("eda",)
    parameter_class = RulesParameters
    table = (
        Row(TONIC_CLONIC, ("shaking", "eda strong")),
        Row(_IMPAIRED, ("shaking", "eda slight")),
    )


class Rules2(Rules):
    name = "rules-2"
    summary = "Shaking with a strong rise in skin conductance and a high temperature."
    caution = f"Skin seldom reaches 100 °F, so it will miss most seizures. {_UNPROVEN}"
    needs = (_EDA, ANY_MOTION, ("temp",))
    rests_on = ("eda",)
    parameter_class = FeverParameters
    table = (Row(TONIC_CLONIC, ("shaking", "eda strong", "fever")),)


class Rules3(Rules):
    name = "rules-3"
    summary = "Muscle activity, with skin conductance and shaking to name the type."
    caution = f"Any 10 s of muscle effort alarms, such as carrying a bag. {_UNPROVEN}"
    needs = (_EDA, ANY_MOTION, _EMG)
    rests_on = ("eda", "emg")
    parameter_class = EmgParameters
    table = (
        Row(TONIC_CLONIC, ("shaking", "eda strong", "emg tonic")),
        Row(_IMPAIRED, ("emg focal", "eda slight")),
        Row(_PRESERVED, ("emg focal", "eda low")),
    )


class Rules4(Rules):
    name = "rules-4"
    summary = "A change in pulse, with skin conductance and shaking to name the type."
    caution = f"A pulse 10 bpm off its rest is enough: it alarms for much of the day. {_UNPROVEN}"
    needs = (_EDA, ANY_MOTION, PULSE)
    rests_on = ("eda", "hr")
    parameter_class = ExtremePulseParameters
    table = (
        Row(TONIC_CLONIC, ("shaking", "eda strong", "hr over strong")),
        Row(TONIC_CLONIC, ("shaking", "eda any", "hr extreme")),
        Row(_IMPAIRED, ("shaking", "eda slight", "hr strong")),
        Row(_PRESERVED, ("hr slight", "eda low")),
    )


class Rules5(Rules):
    name = "rules-5"
    summary = "Muscle activity with a change in pulse; skin conductance and shaking name the type."
    caution = f"Any effort that raises the pulse alarms, such as climbing stairs. {_UNPROVEN}"
    needs = (_EDA, ANY_MOTION, _EMG, PULSE)
    rests_on = ("eda", "emg", "hr")
    parameter_class = EmgAndPulseParameters
    table = (
        Row(TONIC_CLONIC, ("shaking", "eda strong", "emg tonic", "hr over strong")),
        Row(_IMPAIRED, ("emg focal", "eda slight", "hr strong")),
        Row(_PRESERVED, ("emg focal", "hr slight")),
    )
