"""What motion misses: a racing or very slow pulse, low oxygen, and collapse after a convulsion."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from math import exp, inf
from statistics import median

import numpy as np

from biosignals import reasons
from biosignals.detector import Level, Verdict, parameter
from biosignals.features.motion import spread_and_frequency
from biosignals.features.pulse import FRAME_SECONDS
from biosignals.readings import (
    ANY_MOTION,
    FEWEST_MOTION_SAMPLES,
    PULSE,
    ConditionState,
    Reading,
    ReadingDetector,
    ReadingParameters,
)
from biosignals.recording import Array, Signal
from biosignals.runner import Run

#: For this many seconds after a convulsion, a fast pulse is expected and a missing one is not.
AFTERMATH_SECONDS = 600.0

# The baseline pulse comes from bins of 10 s over the last two minutes, without the latest 20 s.
_BIN_SECONDS, _HISTORY_SECONDS, _RECENT_SECONDS = 10, 120, 20
_LONGEST_RISE = 300  # After this many seconds a raised pulse becomes the new baseline.
# For this many seconds after activity, a raised pulse is put down to that activity.
_SETTLING_SECONDS = 60
_STILL = 0.05  # g
#: Shaking of this many g, at this frequency or more, for this long, is a convulsion.
_CONVULSING, _CONVULSING_HZ, _CONVULSING_SECONDS = 0.2, 2.5, 10
_LONG_SILENT = 1800  # a sensor silent for this many seconds was not lost to the convulsion
_FEWEST_READINGS = 3  # two stray readings from a slow sensor are not a sustained fall


class VitalsParameters(ReadingParameters):
    rise: float = parameter(30.0, "Rise in pulse at rest that alarms", "bpm", ge=5, le=150)
    rise_for: float = parameter(10.0, "How long the rise must last", "s", ge=1, le=120)
    active: float = parameter(0.1, "Mean motion that is not rest", "g", gt=0, le=2)
    slow: float = parameter(40.0, "A pulse under this alarms", "bpm", ge=20, le=100)
    slow_for: float = parameter(15.0, "How long the slow pulse must last", "s", ge=1, le=300)
    oxygen: float = parameter(90.0, "Oxygen saturation under this alarms", "%", ge=50, le=100)
    oxygen_for: float = parameter(20.0, "How long the low oxygen must last", "s", ge=1, le=300)
    slow_after: float = parameter(
        50.0, "A pulse under this alarms when still after a convulsion", "bpm", ge=20, le=120
    )
    still_for: float = parameter(
        20.0, "Stillness after a convulsion that makes poor signs alarm", "s", ge=5, le=300
    )


@dataclass
class VitalsState(ConditionState):
    #: How many readings in a row have met each condition.
    counts: dict[str, int] = field(default_factory=dict)
    #: The time of the newest reading of motion, and the motion's mean over about 10 s, in g.
    motion_at: float = -inf
    activity: float = 0
    #: When that mean was last above ``active``, and when a single reading last was.
    active: float = -inf
    jolted: float = -inf
    #: For how many seconds the wearer has been still.
    still: float = 0
    #: When the wearer last convulsed.
    convulsed: float = -inf
    #: The pulse over the last two minutes in bins of [start, sum, count], and its median there.
    history: list[list[float]] = field(default_factory=list)
    before: float | None = None
    #: The last few seconds of pulse, as (time, value).
    recent: list[tuple[float, float]] = field(default_factory=list)
    #: The pulse that a rise is measured from, and for how many seconds it has been exceeded.
    base: float | None = None
    risen: float = 0


class Vitals(ReadingDetector[VitalsParameters, VitalsState]):
    name = "vitals"
    summary = "A sudden fast pulse at rest, a very slow pulse, low oxygen, or collapse afterwards."
    caution = (
        "Misses seizures that raise the pulse only a little, and alarms 5 to 12 times a day under "
        "stress or exercise. Sleep apnoea also lowers oxygen, and a device taken off after a "
        "convulsion looks like a lost pulse."
    )
    needs = (PULSE, ("spo2",))
    sees_seizures = False
    uses = (ANY_MOTION,)
    parameter_class = VitalsParameters
    state_class = VitalsState

    def unable(self, signals: Collection[str]) -> str:
        return "" if {*PULSE, "spo2"} & set(signals) else "vitals needs hr, ppg or spo2"

    def poor_signs(self, signals: Sequence[Signal], ended: float) -> Verdict | None:
        """The first alarm over pulse or oxygen after a convulsion that ``ended`` at that time.

        Any detector may have found the convulsion. The fast pulse that follows one is no alarm.
        ``signals`` must begin before the onset: a sensor that was never seen cannot be missed.
        """
        if self._plainly_well(signals):
            return None
        verdicts = Run(self, state={"convulsed": ended}).feed(signals)
        return next((v for v in verdicts if 0 < v.time - ended <= AFTERMATH_SECONDS), None)

    def _plainly_well(self, signals: Sequence[Signal]) -> bool:
        """Whether each vital sign is unbroken, up to date and in range: a cheap first test."""
        settings, names = self.parameters, [signal.name for signal in signals]
        floors = {"hr": max(settings.slow, settings.slow_after), "spo2": settings.oxygen}
        latest = max((signal.end for signal in signals), default=0)
        return "ppg" not in names and all(
            names.count(signal.name) == 1
            and latest - signal.end < settings.stale_after - 2
            and (signal.values > floors[signal.name]).all()
            for signal in signals
            if signal.name in floors
        )

    def frame_readings(self, signal: str, frames: Array, hz: float) -> Array:
        """Motion is the spread over all axes, with its mean frequency as the detail."""
        if signal not in ("acc", "acc_mag") or frames.shape[1] < FEWEST_MOTION_SAMPLES:
            return super().frame_readings(signal, frames, hz)
        return np.column_stack(spread_and_frequency(frames, hz))

    def step_reading(self, state: VitalsState, reading: Reading, resumed: bool) -> Verdict | None:
        if reading.sensor == "motion":
            self._follow_motion(state, reading, resumed)
            return self._lost_vital_sign(state) if state.convulsed > -inf else None
        if reading.sensor == "spo2":
            return self._low_oxygen(state, reading, resumed)
        if reading.signal == "ppg" and reading.time - state.jolted < FRAME_SECONDS:
            return None  # the rhythm in the wave may be the arm's
        rise = self._rise(state, reading, resumed)
        return self._slow_pulse(state, reading, resumed) or rise

    def _follow_motion(self, state: VitalsState, reading: Reading, resumed: bool) -> None:
        time, value, active = reading.time, reading.value, self.parameters.active
        if resumed:
            state.activity = value - value * exp(-1 / 10)
        else:
            elapsed = round(time - state.motion_at) if time > state.motion_at else 0
            state.activity = value + (state.activity - value) * exp(-elapsed / 10)
        state.motion_at = time
        if state.activity > active:
            state.active = time
        if value > active:
            state.jolted = time
        state.still = state.held_for("still", value < _STILL, reading, resumed)
        if value < _CONVULSING and "shaking" not in state.since:
            return  # This is the usual case, so it returns early for speed.
        # A board's own spread comes without a frequency.
        quick = reading.signal == "acc_sd" or reading.detail >= _CONVULSING_HZ
        shaking = quick and value >= _CONVULSING
        if state.held_for("shaking", shaking, reading, resumed) >= _CONVULSING_SECONDS:
            state.convulsed = max(time, state.convulsed)

    def _after_convulsion(self, state: VitalsState) -> bool:
        return state.now - state.convulsed <= AFTERMATH_SECONDS

    def _collapsed(self, state: VitalsState) -> bool:
        """Whether the wearer has lain still for long enough, soon after a convulsion."""
        return (
            self._after_convulsion(state)
            and state.still >= self.parameters.still_for
            and self.current(state, "motion") is not None
        )

    def _lost_vital_sign(self, state: VitalsState) -> Verdict | None:
        """A sensor that read until the convulsion, and reads no more although the arm is still."""
        sensor = "hr" if "hr" in state.latest else "spo2"
        if not self._collapsed(state) or sensor not in state.latest:
            return None
        last, now = state.latest[sensor], state.now
        # Sensors often drop out during the shaking itself, so the wait starts when it is over.
        lost = max(last.frame_end, state.convulsed)
        if state.convulsed - last.time > _LONG_SILENT:
            return None
        if now - lost < self.parameters.stale_after:
            return None
        reason = reasons.PULSE_LOST if sensor == "hr" else reasons.OXYGEN_LOST
        return self._alarm(state, lost, reason)

    def _low_oxygen(self, state: VitalsState, reading: Reading, resumed: bool) -> Verdict | None:
        settings = self.parameters
        low = _sustained(state, "oxygen", reading.value < settings.oxygen, reading, resumed)
        if low < settings.oxygen_for:
            return None
        level = reasons.OXYGEN_DOWN % {"value": int(reading.value)}
        reason = ", ".join([level, reasons.LOW_FOR % {"seconds": low}])
        return self._alarm(state, reading.time - low, reason)

    def _slow_pulse(self, state: VitalsState, reading: Reading, resumed: bool) -> Verdict | None:
        settings = self.parameters
        limit = max(settings.slow, settings.slow_after if self._collapsed(state) else 0)
        slow = _sustained(state, "slow", reading.value < limit, reading, resumed)
        if slow < settings.slow_for:
            return None
        reason = reasons.PULSE_SLOW % {"value": reading.value, "seconds": slow}
        return self._alarm(state, reading.time - slow, reason)

    def _rise(self, state: VitalsState, reading: Reading, resumed: bool) -> Verdict | None:
        settings, time = self.parameters, reading.time
        before = _pulse_before(state, reading)
        if resumed or not 0 < state.risen < _LONGEST_RISE:
            # The baseline is frozen during a rise, or it would follow the rise and hide it.
            state.base = before
        recent, base = state.recent, state.base
        recent.append((time, reading.value))
        while time - recent[0][0] >= 4.5:
            del recent[0]
        pulse = median([value for _, value in recent])
        # A baseline that is itself too slow has already alarmed, or came from a poor wave.
        raised = base is not None and settings.slow <= base <= pulse - settings.rise
        resting = time - state.active > _SETTLING_SECONDS
        unexplained = raised and resting and not self._after_convulsion(state)
        risen = state.risen = _sustained(state, "rise", unexplained, reading, resumed, fewest=1)
        if risen < settings.rise_for:
            return None
        words = reasons.PULSE_ROSE_AT_REST if self.current(state, "motion") else reasons.PULSE_ROSE
        reason = words % {"usual": base, "value": pulse}
        return self._alarm(state, time - risen, reason)

    def _alarm(self, state: VitalsState, onset: float, reason: str) -> Verdict:
        if self._collapsed(state):
            reason = reasons.COLLAPSED % {"reason": reason}
        return Verdict(state.now, Level.ALARM, 1.0, onset, reason)


def _sustained(
    state: VitalsState,
    name: str,
    holds: bool,
    reading: Reading,
    resumed: bool,
    fewest: int = _FEWEST_READINGS,
) -> float:
    """As ``held_for``, but 0 until at least ``fewest`` readings have met the condition."""
    counts = state.counts
    if not holds and not counts.get(name):  # This is the usual case, so it returns early for speed.
        return 0.0
    counts[name] = (0 if resumed else counts.get(name, 0)) + 1 if holds else 0
    seconds = state.held_for(name, holds, reading, resumed)
    return seconds if counts[name] >= fewest else 0.0


def _pulse_before(state: VitalsState, reading: Reading) -> float | None:
    """Add a reading to the history, and give the median pulse from 2 minutes to 20 s ago."""
    bins = state.history
    if not bins or reading.time - bins[-1][0] > _BIN_SECONDS - 0.01:
        bins[:] = [b for b in bins if reading.time - b[0] < _HISTORY_SECONDS + 0.01]
        old = [
            total / count
            for start, total, count in bins
            if reading.time - start > _RECENT_SECONDS + 0.01
        ]
        state.before = median(old) if old else None
        bins.append([reading.time, 0.0, 0])
    bins[-1][1] += reading.value
    bins[-1][2] += 1
    return state.before
