"""Skin conductance over a fixed level: the rule that the seizure detection watch ran as built."""

from dataclasses import dataclass

from biosignals import reasons
from biosignals.detector import Level, Verdict, lasted, parameter
from biosignals.readings import Reading, ReadingDetector, ReadingParameters, ReadingState


class EdaLevelParameters(ReadingParameters):
    level: float = parameter(
        1.43, "Conductance that alarms (1.43 is 2.88 V on the watch's bridge)", "µS", gt=0, le=100
    )
    every: float = parameter(5.0, "Time between checks", "s", ge=1, le=60)


@dataclass
class EdaLevelState(ReadingState):
    #: When the level was last checked, and since when it has been too high.
    checked: float | None = None
    onset: float | None = None


class EdaLevel(ReadingDetector[EdaLevelParameters, EdaLevelState]):
    name = "eda-level"
    summary = "Skin conductance at or above a fixed level, checked every 5 s."
    caution = (
        "Many people's skin is above this level whenever they are warm, and it then alarms "
        "without a break: dozens of times a day at work. Others never reach it."
    )
    needs = (("eda",),)
    parameter_class = EdaLevelParameters
    state_class = EdaLevelState

    def step_reading(self, state: EdaLevelState, reading: Reading, resumed: bool) -> Verdict | None:
        if resumed:
            state.onset = None
        if state.checked is None:
            state.checked = reading.start
        if not lasted(state.checked, reading.time, self.parameters.every):
            return None
        state.checked = reading.time
        if reading.value < self.parameters.level:
            state.onset = None
            return Verdict(reading.time, Level.OK, reading.value, reading.time)
        if state.onset is None:
            state.onset = reading.start
        reason = reasons.SWEATING_LEVEL % {"value": reading.value}
        return Verdict(reading.time, Level.ALARM, reading.value, state.onset, reason)
