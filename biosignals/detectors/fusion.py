"""Ictal's own wrist detector. Any of three judges can raise the alarm.

The recorded network knows real seizures, the textbook network knows simulated convulsions, and
the rest rule is OpenSeizureDetector's, applied only where it is seldom wrong: to a wearer at rest.
"""

from collections.abc import Mapping
from math import exp, inf, log, tanh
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
from biosignals.fusion import coefficients, signs
from biosignals.fusion.features import (
    AXIS,
    FRAME_SECONDS,
    HAS_AXES,
    Feature,
    describe_motion,
    level,
)
from biosignals.fusion.settings import SETTINGS, SettingName
from biosignals.fusion.views import BLANK_HISTORY, RECORDED, TEXTBOOK
from biosignals.recording import Array
from biosignals.seizure_types import TONIC_CLONIC

_CLASSIC = osd.Osd()
_CLASSIC_SHAKING = AXIS.stop  # the column that holds the classic rule's opinion of a frame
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
_MOVING, _TREMBLING, _STRONG = level(0.012), level(0.03), level(0.2)
_REST_FRAMES = 60  # five minutes
_BRIDGED_SECONDS = 15.0  # a longer gap wipes the history
_LULL_SECONDS = 30.0  # a longer pause in the shaking ends an alarm
#: In log-odds: the textbook network's thresholds for a magnitude and for three axes, which no
#: parameter can move; how far below a threshold the warning starts; what each other sign adds.
_TEXTBOOK_THRESHOLDS, _WARNING_WITHIN, _PER_SIGN = (1.0, 3.0), 1.0, 0.5


class FusionParameters(Parameters):
    setting: SettingName = parameter("balanced", "Sensitive, balanced or quiet")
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
    caution = "Misses seizures with little shaking. Brushing, scrubbing or clapping can set it off."
    needs = (MOTION,)
    uses = (("hr",), ("eda",), ("emg", "emg_envelope"), ("spo2",))
    parameter_class = FusionParameters
    _fit_key = coefficients.WHOLE

    def held_out_from(self, group: str) -> Self:
        other = self.adjusted()
        other._fit_key = coefficients.key_without(group)
        return other

    def adjusted(self, **changes: Any) -> Self:
        """The same coefficients with other parameters."""
        other = type(self)(self.parameters.model_dump() | changes)
        other._fit_key = self._fit_key
        return other

    def framing(self, signal: str, hz: float) -> tuple[int, int]:
        return _CLASSIC.framing(signal, hz)

    def measure(self, signal: str, frames: Array, hz: float, channels: tuple[str, ...]) -> Array:
        if signal not in MOTION:
            return signs.levels(signal, frames)
        frames = frames.clip(-64, 64)  # a corrupt sample must not overflow the arithmetic
        _, power, ratio, _ = _CLASSIC.measure(signal, frames, hz, channels).T
        shaking = (power > _CLASSIC.parameters.power) & (ratio > _CLASSIC.parameters.ratio)
        return np.column_stack([describe_motion(frames), shaking])

    def step(self, state: State, frames: Mapping[str, Frames]) -> list[Verdict]:
        verdicts = []
        for signal, end, gap, row in in_time_order(frames):
            if signal in MOTION:
                self._remember(state, gap, row)
                verdicts.append(self._judge(state, end, row))
            else:
                signs.note(state, signal, end, gap, row[0])
        return verdicts

    def _remember(self, state: State, gap: float, row: list[float]) -> None:
        if gap > _BRIDGED_SECONDS or "history" not in state:
            state.update(history=BLANK_HISTORY, streak=0)
        newest = np.array([row[: AXIS.stop]], np.float16)
        state["history"] = np.concatenate([newest, state["history"][:-1]])
        # Time that was not seen counts as rest, since that errs towards alarming.
        restless = state.get("restless", 0.0) * exp(-gap / FRAME_SECONDS / _REST_FRAMES)
        if not row[_CLASSIC_SHAKING]:
            state["streak"] = 0
        else:
            if not state["streak"]:
                state["from_rest"] = restless < SETTINGS[self.parameters.setting].rest_below
            state["streak"] += 1
        state["restless"] = restless + ((row[Feature.POWER] > _MOVING) - restless) / _REST_FRAMES

    def _judge(self, state: State, end: float, row: list[float]) -> Verdict:
        if row[_POWER] < _MOVING:
            return Verdict(end, Level.OK, 0.0, end)
        seen = signs.present(state, end)
        evidence = self._evidence(state["history"], row, len(seen))
        streak = state["streak"]
        from_rest = streak > 0 and self.parameters.rest_rule and state["from_rest"]
        ongoing = end - state.get("alarmed", -inf) < _LULL_SECONDS + 0.5
        score = (1 + tanh(evidence / 2)) / 2
        if evidence > 0 or (from_rest and streak >= 3):
            state["force"] = row[_FORCE]
        elif ongoing and _carries_on(row, state["force"]):
            state["force"] += (row[_FORCE] - state["force"]) / 3
        elif evidence > -_WARNING_WITHIN or (streak >= 2 and (from_rest or row[_POWER] > _STRONG)):
            onset = state["onset"] if ongoing else end - _duration(state["history"], 2)
            return Verdict(end, Level.WARNING, score, onset, _reason(row, end - onset, seen))
        else:
            return Verdict(end, Level.OK, score, end)
        if not ongoing:
            state["onset"] = end - _duration(state["history"], 3)
        state["alarmed"] = end
        reason = _reason(row, end - state["onset"], seen)
        return Verdict(end, Level.ALARM, max(score, 0.5), state["onset"], reason, TONIC_CLONIC)

    def _evidence(self, history: Array, row: list[float], other_signs: int) -> float:
        """How far the more convinced network is above its threshold, in log-odds."""
        fit, evidence = coefficients.load(self._fit_key), -inf
        if TEXTBOOK.is_open(history):
            threshold = _TEXTBOOK_THRESHOLDS[int(row[HAS_AXES])]
            evidence = float(fit.textbook.score(TEXTBOOK.inputs(history))) - threshold
        if RECORDED.is_open(history):
            threshold = fit.thresholds[self.parameters.setting] + self.parameters.margin
            score = float(fit.recorded.score(RECORDED.inputs(history))) + _PER_SIGN * other_signs
            evidence = max(evidence, score - threshold)
        return evidence


def _carries_on(row: list[float], force: float) -> bool:
    """Whether shaking that alarmed is still going: late jerks are too slow to alarm afresh."""
    rhythmic = row[_CLASSIC_SHAKING] or max(row[_JERKS], row[_STRIDES]) > 0.4
    return abs(row[_FORCE] - force) < log(2.5**2) and bool(rhythmic or row[_POWER] > _STRONG)


def _duration(history: Array, least: int) -> float:
    """Seconds of shaking so far: ``least`` frames, and those before that were already fast."""
    earlier = history[least:8]
    shaking = (earlier[:, _POWER] > _TREMBLING) & (earlier[:, _PEAK] > log(3))
    return FRAME_SECONDS * (least + int(shaking.cumprod().sum()))


def _reason(row: list[float], seconds: float, seen: list[str]) -> str:
    return ", ".join([f"rhythmic shaking at {exp(row[_PEAK]):.0f} Hz for {seconds:.0f} s", *seen])
