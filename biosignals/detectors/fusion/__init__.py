"""Ictal's own wrist detector. Any of three judges can raise the alarm.

The recorded network knows real seizures, the textbook network knows simulated convulsions, and
fixed rules watch for a spell of shaking that began from rest, or is hard and steady.
"""

from collections.abc import Mapping
from math import exp, inf, log, tanh
from struct import Struct
from typing import Any, Self

import numpy as np

from biosignals.detector import (
    MOTION,
    Detector,
    Frames,
    Level,
    Parameters,
    State,
    Verdict,
    in_time_order,
    parameter,
)
from biosignals.detectors import osd
from biosignals.detectors.fusion import coefficients, other_sensors, shaking_rules
from biosignals.detectors.fusion.features import (
    AXIS,
    FRAME_SECONDS,
    HAS_AXES,
    Feature,
    describe_motion,
    level,
)
from biosignals.detectors.fusion.network_inputs import BLANK_HISTORY, HISTORY, RECORDED, TEXTBOOK
from biosignals.detectors.fusion.settings import SETTINGS, SettingName
from biosignals.detectors.fusion.shaking_rules import ALARM_FRAMES, CLASSIC_SHAKING, MOVING, STRONG
from biosignals.recording import Array
from biosignals.seizure_types import TONIC_CLONIC

_CLASSIC = osd.Osd()
_POWER, _FORCE, _PEAK, _JERKS, _STRIDES = (
    AXIS.start + feature
    for feature in (
        Feature.POWER,
        Feature.STRONGEST_SECOND,
        Feature.PEAK,
        Feature.JERK_REGULARITY,
        Feature.STRIDE_REGULARITY,
    )
)
_TREMBLING, _ABOVE_NOISE = level(0.03), level(0.12)
#: The history is kept as bytes, which cost far less than an array to extend and to save.
_PACKED_ROW = Struct(f"<{AXIS.stop}e")
_NO_HISTORY = BLANK_HISTORY.astype("<f2").tobytes()
_ACTIVE = 0.5  # moving for this share of the time explains a fast pulse or sweat
_BRIDGED_SECONDS = 15.0  # a longer gap wipes the history
_LULL_SECONDS = 30.0  # a longer pause in the shaking ends an alarm
#: In log-odds: the textbook network's thresholds for a magnitude and for three axes, which no
#: parameter can move; how far below a threshold the warning starts; what each other sign adds.
_TEXTBOOK_THRESHOLDS, _WARNING_WITHIN, _PER_SIGN = (2.0, 3.0), 1.0, 0.5


class FusionParameters(Parameters):
    setting: SettingName = parameter(
        "balanced",
        "How readily it alarms",
        notes={name: setting.figures for name, setting in SETTINGS.items()},
    )
    margin: float = parameter(
        0.0,
        "Extra evidence needed, unless the convulsion is a textbook one",
        "log-odds",
        ge=-3,
        le=6,
    )
    rest_rule: bool = parameter(True, "Alarm on faint shaking too when the wearer was at rest")


class Fusion(Detector[FusionParameters]):
    name = "fusion"
    summary = "Convulsions, told from everyday movement by their rhythm and what came before."
    caution = (
        "Misses seizures with little shaking, and is far surer of one that starts from rest than "
        "of one amid activity. Brushing teeth, scrubbing or a sudden sprint can set it off."
    )
    version = 2
    needs = (MOTION,)
    uses = (("hr",), ("eda",), ("emg", "emg_envelope"), ("spo2",))
    parameter_class = FusionParameters
    _fit: coefficients.Fit | None = None  # in place of the one that left nothing out

    def held_out_from(self, group: str) -> Self:
        return self.with_fit(coefficients.load(coefficients.key_without(group)))

    def with_fit(self, fit: coefficients.Fit) -> Self:
        """The same parameters with other coefficients."""
        other = self.adjusted()
        other._fit = fit
        return other

    def adjusted(self, **changes: Any) -> Self:
        """The same coefficients with other parameters."""
        other = type(self)(self.parameters.model_dump() | changes)
        other._fit = self._fit
        return other

    def framing(self, signal: str, hz: float) -> tuple[int, int]:
        return _CLASSIC.framing(signal, hz)

    def measure(self, signal: str, frames: Array, hz: float, channels: tuple[str, ...]) -> Array:
        if signal not in MOTION:
            return other_sensors.levels(signal, frames)
        frames = frames.clip(-64, 64)  # a corrupt sample must not overflow the arithmetic
        _, power, ratio, _ = _CLASSIC.measure(signal, frames, hz, channels).T
        shaking = (power > _CLASSIC.parameters.power) & (ratio > _CLASSIC.parameters.ratio)
        return np.column_stack([describe_motion(frames), shaking])

    def step(self, state: State, frames: Mapping[str, Frames]) -> list[Verdict]:
        verdicts = []
        for signal, end, gap, row in in_time_order(frames):
            if signal in MOTION:
                verdicts.append(self._judge(state, end, gap, row))
            else:
                other_sensors.note(state, signal, end, gap, row[0])
        return verdicts

    def _judge(self, state: State, end: float, gap: float, row: list[float]) -> Verdict:
        if gap > _BRIDGED_SECONDS or "history" not in state:
            state["history"] = _NO_HISTORY
            shaking_rules.forget(state)
        newest = _PACKED_ROW.pack(*row[: AXIS.stop])
        state["history"] = newest + state["history"][: -len(newest)]
        since_alarm = end - state.get("alarmed", -inf)
        shaking_rules.follow(state, gap, row, convulsing=since_alarm < FRAME_SECONDS + 0.5)
        if row[_POWER] < MOVING:
            return Verdict(end, Level.OK, 0.0, end)

        seen = other_sensors.present(state, end)
        evidence = self._evidence(state, row, len(seen) if state["restless"] < _ACTIVE else 0)
        settings = self.parameters
        rest_below = SETTINGS[settings.setting].rest_below if settings.rest_rule else 0
        suspicious = shaking_rules.suspicious_frames(state, rest_below)
        ongoing = since_alarm < _LULL_SECONDS + 0.5
        score = (1 + tanh(evidence / 2)) / 2
        if evidence > 0 or suspicious >= ALARM_FRAMES:
            state["force"] = row[_FORCE]
        elif ongoing and _carries_on(row, state["force"]):
            state["force"] += (row[_FORCE] - state["force"]) / 3
        elif evidence > -_WARNING_WITHIN or suspicious == ALARM_FRAMES - 1:
            onset = state["onset"] if ongoing else end - _duration(state, ALARM_FRAMES - 1)
            return Verdict(end, Level.WARNING, score, onset, _reason(row, end - onset, seen))
        else:
            return Verdict(end, Level.OK, score, end)
        if not ongoing:
            state["onset"] = end - _duration(state, ALARM_FRAMES)
        state["alarmed"] = end
        reason = _reason(row, end - state["onset"], seen)
        return Verdict(end, Level.ALARM, max(score, 0.5), state["onset"], reason, TONIC_CLONIC)

    def _evidence(self, state: State, row: list[float], other_signs: int) -> float:
        """How far the more convinced network is above its threshold, in log-odds."""
        fit, history, evidence = self._fit or coefficients.load(), _history(state), -inf
        if TEXTBOOK.opens(history) and not _could_be_noise(history):
            threshold = _TEXTBOOK_THRESHOLDS[int(row[HAS_AXES])]
            evidence = float(fit.textbook.score(TEXTBOOK.inputs(history))) - threshold
        if RECORDED.opens(history):
            threshold = fit.thresholds[self.parameters.setting] + self.parameters.margin
            score = float(fit.recorded.score(RECORDED.inputs(history))) + _PER_SIGN * other_signs
            evidence = max(evidence, score - threshold)
        return evidence


def _history(state: State) -> Array:
    return np.frombuffer(state["history"], "<f2").reshape(HISTORY, -1)


def _could_be_noise(history: Array) -> bool:
    """Faint and without rhythm. The faintest simulated convulsions look much like that."""
    return history.item(_POWER) < _ABOVE_NOISE and sum(history[:3, _JERKS].tolist()) < 3 * 0.32


def _carries_on(row: list[float], force: float) -> bool:
    """Whether shaking that alarmed is still going: late jerks are too slow to alarm afresh."""
    rhythmic = row[CLASSIC_SHAKING] or max(row[_JERKS], row[_STRIDES]) > 0.4
    return abs(row[_FORCE] - force) < log(2.5**2) and bool(rhythmic or row[_POWER] > STRONG)


def _duration(state: State, least: int) -> float:
    """Seconds of shaking so far: ``least`` frames, and those before that were already fast."""
    earlier = _history(state)[least:8]
    shaking = (earlier[:, _POWER] > _TREMBLING) & (earlier[:, _PEAK] > log(3))
    return FRAME_SECONDS * (least + int(shaking.cumprod().sum()))


def _reason(row: list[float], seconds: float, seen: list[str]) -> str:
    return ", ".join([f"rhythmic shaking at {exp(row[_PEAK]):.0f} Hz for {seconds:.0f} s", *seen])
