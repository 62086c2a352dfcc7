"""Two of four flags: muscle, heart, oxygen and fall.

Alzghoul and Alajlouni (2022), "A Scoring Framework and Apparatus for Epilepsy Seizure Detection
Using a Wearable Belt".
"""

from collections.abc import Collection
from statistics import fmean
from typing import Self

from pydantic import model_validator

from biosignals.detector import MOTION, Level, State, Verdict, lasted, parameter
from biosignals.features.emg import emg_envelope
from biosignals.features.motion import magnitude
from biosignals.readings import PULSE, GaugeDetector, GaugeParameters, Reading, run_length
from biosignals.recording import Array
from biosignals.seizure_types import TONIC_CLONIC

_SIGNALS = {"muscle": ("emg_envelope", "emg"), "heart": PULSE, "oxygen": ("spo2",), "fall": MOTION}
_FLAGS = {"emg": "muscle", "hr": "heart", "spo2": "oxygen", "motion": "fall"}
# A raised pulse alone freezes the long-term mean for this many seconds at most, or the flag
# would stay up all day after a night's slow pulse.
_LONGEST_FREEZE = 300


class VoteParameters(GaugeParameters):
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


class Vote(GaugeDetector[VoteParameters]):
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

    def unable(self, signals: Collection[str]) -> str:
        choices = [_SIGNALS[flag] for flag in self.parameters.flags]
        if sum(bool(set(any_of) & set(signals)) for any_of in choices) >= self.parameters.votes:
            return ""
        listed = "; ".join(" or ".join(any_of) for any_of in choices)
        return f"vote needs {self.parameters.votes} of: {listed}"

    def gauge(self, signal: str, frames: Array, hz: float) -> Array:
        if signal in MOTION:
            return magnitude(frames).max(axis=1)
        if signal == "emg":
            return emg_envelope(frames[..., 0], hz)
        return super().gauge(signal, frames, hz)

    def judge(self, state: State, reading: Reading, resumed: bool) -> Verdict | None:
        settings, now, flag = self.parameters, state["now"], _FLAGS[reading.sensor]
        raised = state["raised"] = {  # each flag's [onset, when it last held, description]
            name: entry
            for name, entry in state.get("raised", {}).items()
            if not lasted(entry[1], now, settings.linger + 1e-3)
        }
        if getattr(settings, flag) and (sign := self._sign(state, flag, reading, resumed)):
            onset = raised[flag][0] if flag in raised else state["since"].get(flag, reading.start)
            raised[flag] = [onset, reading.time, sign]
        if len(raised) < settings.votes:
            state.pop("onset", None)
            return None
        # A flag that had been up for long says nothing about when this event began.
        earliest = max(min(entry[0] for entry in raised.values()), now - settings.linger)
        reason = ", ".join(raised[name][2] for name in _SIGNALS if name in raised)
        state.setdefault("onset", earliest)
        return Verdict(now, Level.ALARM, len(raised), state["onset"], reason, TONIC_CLONIC)

    def _sign(self, state: State, flag: str, reading: Reading, resumed: bool) -> str:
        """In words, the sign that this reading shows, or "" if it shows none."""
        settings, value = self.parameters, reading.value
        state.setdefault("since", {})
        if flag == "heart":
            return self._heart(state, reading, resumed)
        if flag == "muscle":
            tense = run_length(state, flag, value >= settings.muscle_level, reading, resumed)
            return f"muscles tense for {tense:.0f} s" if tense >= settings.muscle_for else ""
        if flag == "oxygen":
            low = run_length(state, flag, value <= settings.oxygen_level, reading, resumed)
            return f"oxygen down to {value:.0f}%" if low >= settings.oxygen_for else ""
        return f"a fall or jolt of {value:.1f} g" if value >= settings.fall_level else ""

    def _heart(self, state: State, reading: Reading, resumed: bool) -> str:
        settings = self.parameters
        if "usual" not in state:  # [the long-term mean, the seconds that it stands on]
            known = "hr" in self.resting
            state["usual"] = [self.resting.get("hr", reading.value), settings.long_term * known]
        recent = state.setdefault("recent", [])
        recent.append([reading.time, reading.value])
        frozen = "onset" in state or 0 < state.get("racing", 0) < _LONGEST_FREEZE
        # A reading joins the long-term mean only as it leaves the recent one, so that the start
        # of a rise cannot lift the mean that it is compared with.
        while lasted(recent[0][0], reading.time, settings.heart_over):
            time, value = recent.pop(0)
            if not frozen:
                mean, weight = state["usual"]
                span = min(round(recent[0][0] - time, 2), settings.stale_after) or 1.0
                weight = min(weight + span, settings.long_term)
                state["usual"] = [mean + (value - mean) * min(1, span / weight), weight]
        pulse, usual = fmean(value for _, value in recent), state["usual"][0]
        racing = round(pulse - usual, 3) > settings.heart_rise
        state["racing"] = run_length(state, "heart", racing, reading, resumed)
        return f"pulse {pulse:.0f} (usually {usual:.0f})" if racing else ""
