"""Skin conductance over a fixed level: the rule that the seizure detection watch ran as built."""

from biosignals.detector import Level, State, Verdict, lasted, parameter
from biosignals.readings import GaugeDetector, GaugeParameters, Reading


class EdaLevelParameters(GaugeParameters):
    level: float = parameter(
        1.43, "Conductance that alarms (1.43 is 2.88 V on the watch's bridge)", "µS", gt=0, le=100
    )
    every: float = parameter(5.0, "Time between checks", "s", ge=1, le=60)


class EdaLevel(GaugeDetector[EdaLevelParameters]):
    name = "eda-level"
    summary = "Skin conductance at or above a fixed level, checked every 5 s."
    caution = (
        "Many people's skin is above this level whenever they are warm, and it then alarms "
        "without a break: dozens of times a day at work. Others never reach it."
    )
    needs = (("eda",),)
    parameter_class = EdaLevelParameters

    def judge(self, state: State, reading: Reading, resumed: bool) -> Verdict | None:
        if resumed:
            state.pop("onset", None)
        checked = state.setdefault("checked", reading.start)
        if not lasted(checked, reading.time, self.parameters.every):
            return None
        state["checked"] = reading.time
        if reading.value < self.parameters.level:
            state.pop("onset", None)
            return Verdict(reading.time, Level.OK, reading.value, reading.time)
        onset = state.setdefault("onset", reading.start)
        reason = f"sweating: skin conductance is {reading.value:.2f} µS"
        return Verdict(reading.time, Level.ALARM, reading.value, onset, reason)
