"""``fusion``, Ictal's own wrist detector. Any of these can raise the alarm:

- the recorded network, which was fitted to real seizures;
- the textbook network, which was fitted to simulated convulsions;
- two fixed rules, in ``shaking_rules``: shaking that began from rest, or that is hard and steady.

A frame of motion is described by ``features``. ``network_inputs`` builds each network's inputs from
the last minute of those, and ``coefficients`` holds the networks. ``other_sensors`` adds evidence.
``python -m biosignals.fusion`` refits the networks, with the code in ``training``.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import exp, inf, log, tanh
from struct import Struct
from typing import Any, Literal, NamedTuple, Self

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
from biosignals.detectors.fusion import coefficients
from biosignals.detectors.fusion.features import (
    AXIS,
    FRAME_SECONDS,
    HAS_AXES,
    Feature,
    describe_motion,
    log_power,
)
from biosignals.detectors.fusion.network_inputs import (
    BLANK_HISTORY,
    HISTORY_FRAMES,
    RECORDED,
    TEXTBOOK,
)
from biosignals.detectors.fusion.other_sensors import OtherSensors, frame_values
from biosignals.detectors.fusion.shaking_rules import (
    ALARM_FRAMES,
    MOVING,
    OSD_SHAKING,
    STRONG,
    ShakingRules,
)
from biosignals.recording import Array
from biosignals.seizure_types import TONIC_CLONIC

_OSD = osd.Osd()
_POWER = AXIS.start + Feature.POWER
_FORCE = AXIS.start + Feature.STRONGEST_SECOND
_PEAK = AXIS.start + Feature.PEAK
_JERKS = AXIS.start + Feature.JERK_REGULARITY
_STRIDES = AXIS.start + Feature.STRIDE_REGULARITY
_TREMBLING, _ABOVE_NOISE = log_power(0.03), log_power(0.12)
#: The history is kept as half-precision bytes, which extend and save far quicker than an array.
_PACKED_ROW = Struct(f"<{AXIS.stop}e")
_NO_HISTORY = BLANK_HISTORY.astype("<f2").tobytes()
_ACTIVE = 0.5  # moving for this share of the time explains a fast pulse or sweat
_BRIDGED_SECONDS = 15.0  # a longer gap wipes the history
_LULL_SECONDS = 30.0  # a longer pause in the shaking ends an alarm
# The next three are in log-odds.
_TEXTBOOK_THRESHOLDS = (2.0, 3.0)  # for a magnitude and for three axes; no parameter moves them
_WARNING_WITHIN = 1.0  # a warning starts this far below a threshold
_PER_ABNORMAL_SENSOR = 0.5  # Each abnormal sensor adds this much to the recorded network's score.

SettingName = Literal["sensitive", "balanced", "quiet"]


class Setting(NamedTuple):
    """How readily the recorded network and the rest rule alarm, and the measured result."""

    #: False alarms per 24 h that the network may raise on the recordings that it was fitted to.
    allowed_per_day: float
    #: Shaking of 0.1 g is from rest if the wearer moved for less than this share of five minutes.
    rest_below: float
    #: Under cross-validation: episodes caught, of 31, and false alarms per 24 h of nurses' work.
    caught: int
    false_alarms: float

    @property
    def figures(self) -> str:
        """The measured result in words, for the person who chooses a setting."""
        return (
            f"caught {self.caught} of 31 recorded seizures, "
            f"with {self.false_alarms:g} false alarms per 24 h of work"
        )


SETTINGS: dict[SettingName, Setting] = {
    "sensitive": Setting(4.0, 0.45, 24, 15),
    "balanced": Setting(0.5, 0.3, 23, 2.2),
    "quiet": Setting(0.1, 0.2, 22, 0.7),
}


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


@dataclass(slots=True)
class FusionState:
    """What ``fusion`` remembers of one wearer. The saved keys must stay until ``version`` rises."""

    #: The last frames' descriptions, packed, newest first.
    history: bytes
    #: When the latest frame that alarmed ended, and when its shaking seemed to begin.
    last_alarm: float
    onset: float
    #: The log power of the shaking that is alarming.
    force: float
    rules: ShakingRules
    sensors: OtherSensors

    @classmethod
    def load(cls, saved: State) -> Self:
        get = saved.get
        return cls(
            get("history", _NO_HISTORY),
            get("alarmed", -inf),
            get("onset", 0),
            get("force", 0),
            ShakingRules(
                get("spell", []), get("steady", 0), get("restless", 0), get("restless_before", 0)
            ),
            OtherSensors(get("usual", {}), get("signs", {})),
        )

    def save(self, saved: State) -> None:
        rules, sensors = self.rules, self.sensors
        saved["history"], saved["restless"] = self.history, rules.activity
        saved["spell"], saved["steady"] = rules.powers, rules.steady_frames
        # The state is stored after every window, so what is not in use is left out.
        if rules.powers:
            saved["restless_before"] = rules.activity_before
        if sensors.usual:
            saved["usual"], saved["signs"] = sensors.usual, sensors.last_abnormal
        if self.last_alarm > -inf:
            saved.update(alarmed=self.last_alarm, onset=self.onset, force=self.force)


class Fusion(Detector[FusionParameters]):
    name = "fusion"
    summary = "Convulsions, told from everyday movement by their rhythm and what came before."
    caution = (
        "Misses seizures with little shaking, and is far surer of one that starts from rest than "
        "of one amid activity. Brushing teeth, scrubbing or a sudden sprint can set it off."
    )
    version = 2
    needs = (MOTION,)
    slowest_motion = osd.Osd.slowest_motion
    uses = (("hr",), ("eda",), ("emg", "emg_envelope"), ("spo2",))
    parameter_class = FusionParameters
    # Cross-validation sets this, to use a fit other than the one to all the recordings.
    _fit: coefficients.Fit | None = None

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
        return _OSD.framing(signal, hz)

    def measure(self, signal: str, frames: Array, hz: float, channels: tuple[str, ...]) -> Array:
        if signal not in MOTION:
            return frame_values(signal, frames)
        frames = frames.clip(-64, 64)  # a corrupt sample must not overflow the arithmetic
        _, power, ratio, _ = _OSD.measure(signal, frames, hz, channels).T
        shaking = (power > _OSD.parameters.power) & (ratio > _OSD.parameters.ratio)
        return np.column_stack([describe_motion(frames), shaking])

    def step(self, state: State, frames: Mapping[str, Frames]) -> list[Verdict]:
        own, verdicts = FusionState.load(state), []
        for signal, end, gap, row in in_time_order(frames):
            if signal in MOTION:
                verdicts.append(self._step_motion(own, end, gap, row))
            else:
                own.sensors.add(signal, end, gap, row[0])
        own.save(state)
        return verdicts

    def _step_motion(self, state: FusionState, end: float, gap: float, row: list[float]) -> Verdict:
        rules = state.rules
        if gap > _BRIDGED_SECONDS:
            state.history = _NO_HISTORY
            rules.interrupt()
        newest = _PACKED_ROW.pack(*row[: AXIS.stop])
        state.history = newest + state.history[: -len(newest)]
        since_alarm = end - state.last_alarm
        rules.add(gap, row, convulsing=since_alarm < FRAME_SECONDS + 0.5)
        if row[_POWER] < MOVING:
            return Verdict(end, Level.OK, 0.0, end)

        history = np.frombuffer(state.history, "<f2").reshape(HISTORY_FRAMES, -1)
        abnormal = state.sensors.abnormal_at(end)
        evidence = self._evidence(history, row, len(abnormal) if rules.activity < _ACTIVE else 0)
        settings = self.parameters
        rest_below = SETTINGS[settings.setting].rest_below if settings.rest_rule else 0
        suspicious = rules.suspicious_frames(rest_below)
        ongoing = since_alarm < _LULL_SECONDS + 0.5
        score = (1 + tanh(evidence / 2)) / 2
        if evidence > 0 or suspicious >= ALARM_FRAMES:
            state.force = row[_FORCE]
        elif ongoing and _carries_on(row, state.force):
            state.force += (row[_FORCE] - state.force) / 3
        elif evidence > -_WARNING_WITHIN or suspicious == ALARM_FRAMES - 1:
            onset = state.onset if ongoing else end - _duration(history, ALARM_FRAMES - 1)
            return Verdict(end, Level.WARNING, score, onset, _reason(row, end - onset, abnormal))
        else:
            return Verdict(end, Level.OK, score, end)
        if not ongoing:
            state.onset = end - _duration(history, ALARM_FRAMES)
        state.last_alarm = end
        reason = _reason(row, end - state.onset, abnormal)
        return Verdict(end, Level.ALARM, max(score, 0.5), state.onset, reason, TONIC_CLONIC)

    def _evidence(self, history: Array, row: list[float], abnormal_sensors: int) -> float:
        """How far the surer network is above its threshold, in log-odds."""
        fit, evidence = self._fit or coefficients.load(), -inf
        if TEXTBOOK.applies_to_one(history) and not _could_be_noise(history):
            threshold = _TEXTBOOK_THRESHOLDS[int(row[HAS_AXES])]
            evidence = float(fit.textbook.score(TEXTBOOK.build(history))) - threshold
        if RECORDED.applies_to_one(history):
            threshold = fit.thresholds[self.parameters.setting] + self.parameters.margin
            score = float(fit.recorded.score(RECORDED.build(history)))
            evidence = max(evidence, score + _PER_ABNORMAL_SENSOR * abnormal_sensors - threshold)
        return evidence


def _could_be_noise(history: Array) -> bool:
    """Whether motion is faint and has no rhythm: the textbook network can mistake such noise."""
    return history.item(_POWER) < _ABOVE_NOISE and sum(history[:3, _JERKS].tolist()) < 3 * 0.32


def _carries_on(row: list[float], force: float) -> bool:
    """Whether shaking that alarmed is still going: late jerks are too slow to alarm afresh."""
    rhythmic = row[OSD_SHAKING] or max(row[_JERKS], row[_STRIDES]) > 0.4
    return abs(row[_FORCE] - force) < log(2.5**2) and bool(rhythmic or row[_POWER] > STRONG)


def _duration(history: Array, least: int) -> float:
    """Seconds of shaking so far: ``least`` frames, and those before that were already fast."""
    earlier = history[least:8]
    shaking = (earlier[:, _POWER] > _TREMBLING) & (earlier[:, _PEAK] > log(3))
    return FRAME_SECONDS * (least + int(shaking.cumprod().sum()))


def _reason(row: list[float], seconds: float, abnormal: list[str]) -> str:
    return ", ".join(
        [f"rhythmic shaking at {exp(row[_PEAK]):.0f} Hz for {seconds:.0f} s", *abnormal]
    )
