"""Two of four flags: muscle, heart, oxygen and fall.

Alzghoul and Alajlouni (2022), "A Scoring Framework and Apparatus for Epilepsy Seizure Detection
Using a Wearable Belt".
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from statistics import fmean
from typing import Self

from pydantic import model_validator

from biosignals import reasons
from biosignals.detector import MOTION, Level, Verdict, lasted, parameter
from biosignals.features.emg import emg_envelope
from biosignals.features.motion import magnitude
from biosignals.readings import PULSE, ConditionState, Reading, ReadingDetector, ReadingParameters
from biosignals.recording import Array
from biosignals.seizure_types import TONIC_CLONIC

_SIGNALS = {"muscle": ("emg_envelope", "emg"), "heart": PULSE, "oxygen": ("spo2",), "fall": MOTION}
_FLAGS = {"emg": "muscle", "hr": "heart", "spo2": "oxygen", "motion": "fall"}
# A raised pulse alone freezes the long-term mean for this many seconds at most, or the flag
# would stay up all day after a night's slow pulse.
_LONGEST_FREEZE = 300


class VoteParameters(ReadingParameters):
    votes: int = parameter(2, "Flags that must be raised together", "flags", ge=1, le=4)
    muscle: bool = parameter(True, "Count the muscle flag")
    heart: bool = parameter(True, "Count the heart flag")
    oxygen: bool = parameter(True, "Count the oxygen flag")
    fall: bool = parameter(True, "Count the fall flag")
    muscle_level: float = parameter(1.75, "EMG envelope that raises its flag", "mV", gt=0, le=1000)
    muscle_for: float = parameter(10.0, "How long the envelope must stay there", "s", ge=1, le=120)
    heart_rise: float = parameter(10.0, "Pulse over its long-term mean", "bpm", ge=1, le=150)
    heart_over: float = parameter(5.0, "Span of the recent mean pulse", "s", ge=1, le=60)
    long_term: float = parameter(1800.0, "Span of the long-term mean", "s", ge=60, le=86_400)
    oxygen_level: float = parameter(90.0, "Saturation that raises its flag", "%", ge=50, le=100)
    oxygen_for: float = parameter(5.0, "How long oxygen must stay there", "s", ge=1, le=120)
    fall_level: float = parameter(2.0, "Acceleration that counts as a fall", "g", gt=1, le=16)
    linger: float = parameter(60.0, "A flag stays raised for this long after", "s", ge=1, le=600)

    @property
    def flags(self) -> list[str]:
        """The flags that count."""
        return [flag for flag in _SIGNALS if getattr(self, flag)]

    @model_validator(mode="after")
    def _check_votes(self) -> Self:
        if self.votes > len(self.flags):
            raise ValueError(f"{self.votes} votes can never come from {len(self.flags)} flags")
        return self


@dataclass
class VoteState(ConditionState):
    #: For each flag that is raised: when it went up, when it last held, and its description.
    raised: dict[str, tuple[float, float, str]] = field(default_factory=dict)
    #: When the present alarm's event began.
    onset: float | None = None
    #: The long-term mean pulse, and the seconds of readings that it is made of.
    usual: tuple[float, float] | None = None
    #: The last few seconds of pulse, as (time, value).
    recent: list[tuple[float, float]] = field(default_factory=list)
    #: For how many seconds the heart's flag has held.
    racing: float = 0


class Vote(ReadingDetector[VoteParameters, VoteState]):
    name = "vote"
    summary = "Two of four signs together: tense muscles, a raised pulse, low oxygen, a fall."
    caution = (
        "Made for a belt. On a wrist, a knock and a raised pulse are two votes: it alarms over a "
        "hundred times a day at work. Not proven on patients in daily life."
    )
    needs = tuple(_SIGNALS.values())
    rests_on = ("hr",)
    slowest_motion = 0.0
    parameter_class = VoteParameters
    state_class = VoteState

    def unable(self, signals: Collection[str]) -> str:
        choices = [_SIGNALS[flag] for flag in self.parameters.flags]
        if sum(bool(set(any_of) & set(signals)) for any_of in choices) >= self.parameters.votes:
            return ""
        listed = "; ".join(" or ".join(any_of) for any_of in choices)
        return f"vote needs {self.parameters.votes} of: {listed}"

    def frame_readings(self, signal: str, frames: Array, hz: float) -> Array:
        if signal in MOTION:
            return magnitude(frames).max(axis=1)
        if signal == "emg":
            return emg_envelope(frames[..., 0], hz)
        return super().frame_readings(signal, frames, hz)

    def step_reading(self, state: VoteState, reading: Reading, resumed: bool) -> Verdict | None:
        settings, now, flag = self.parameters, state.now, _FLAGS[reading.sensor]
        raised = state.raised = {
            name: (began, held, words)
            for name, (began, held, words) in state.raised.items()
            if not lasted(held, now, settings.linger + 1e-3)
        }
        if getattr(settings, flag) and (found := self._check(state, flag, reading, resumed)):
            onset = raised[flag][0] if flag in raised else state.since.get(flag, reading.start)
            raised[flag] = (onset, reading.time, found)
        if len(raised) < settings.votes:
            state.onset = None
            return None
        if state.onset is None:
            # A flag that had been up for long says nothing about when this event began.
            state.onset = max(min(began for began, _, _ in raised.values()), now - settings.linger)
        reason = ", ".join(raised[name][2] for name in _SIGNALS if name in raised)
        return Verdict(now, Level.ALARM, len(raised), state.onset, reason, TONIC_CLONIC)

    def _check(self, state: VoteState, flag: str, reading: Reading, resumed: bool) -> str:
        """Why this reading raises its flag, in words, or "" if it does not."""
        settings, value = self.parameters, reading.value
        if flag == "heart":
            return self._heart(state, reading, resumed)
        if flag == "muscle":
            tense = state.held_for(flag, value >= settings.muscle_level, reading, resumed)
            is_raised = tense >= settings.muscle_for
            return reasons.MUSCLES_TENSE_FOR % {"seconds": tense} if is_raised else ""
        if flag == "oxygen":
            low = state.held_for(flag, value <= settings.oxygen_level, reading, resumed)
            return reasons.OXYGEN_DOWN % {"value": value} if low >= settings.oxygen_for else ""
        return reasons.JOLT % {"g": value} if value >= settings.fall_level else ""

    def _heart(self, state: VoteState, reading: Reading, resumed: bool) -> str:
        settings = self.parameters
        if state.usual is None:
            known = "hr" in self.resting
            state.usual = (self.resting.get("hr", reading.value), settings.long_term * known)
        recent = state.recent
        recent.append((reading.time, reading.value))
        frozen = state.onset is not None or 0 < state.racing < _LONGEST_FREEZE
        # A reading joins the long-term mean only as it leaves the recent one, so that the start
        # of a rise cannot lift the mean that it is compared with.
        while lasted(recent[0][0], reading.time, settings.heart_over):
            time, value = recent.pop(0)
            if not frozen:
                mean, weight = state.usual
                span = min(round(recent[0][0] - time, 2), settings.stale_after) or 1.0
                weight = min(weight + span, settings.long_term)
                state.usual = (mean + (value - mean) * min(1, span / weight), weight)
        pulse, usual = fmean(value for _, value in recent), state.usual[0]
        racing = round(pulse - usual, 3) > settings.heart_rise
        state.racing = state.held_for("heart", racing, reading, resumed)
        return reasons.PULSE_AND_USUAL % {"value": pulse, "usual": usual} if racing else ""
