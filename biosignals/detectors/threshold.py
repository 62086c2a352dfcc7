"""Mean acceleration over a trigger.

Chettiar, Arimbour, Suvarna and Nadar, "Generalized Epileptic Seizure Alert System".
"""

from collections.abc import Mapping

from biosignals import reasons
from biosignals.detector import (
    MOTION,
    Detector,
    Frames,
    Level,
    Parameters,
    State,
    Verdict,
    parameter,
)
from biosignals.features.motion import magnitude
from biosignals.recording import Array


class ThresholdParameters(Parameters):
    rate: float = parameter(5.0, "Rate to which the motion is thinned", "Hz", ge=0.1, le=1000)
    trigger: float = parameter(1.7, "Mean acceleration that alarms", "g", gt=0, le=16)
    block: int = parameter(2, "Samples in each mean", "samples", ge=1, le=1000)


class Threshold(Detector[ThresholdParameters]):
    name = "threshold"
    summary = "Mean acceleration, gravity included, above a trigger."
    caution = "Alarms on any brisk movement: over a hundred times a day in ordinary life."
    needs = (MOTION,)
    slowest_motion = 0.0
    parameter_class = ThresholdParameters

    def framing(self, signal: str, hz: float) -> tuple[int, int]:
        size = self._stride(hz) * self.parameters.block
        return size, size

    def measure(self, signal: str, frames: Array, hz: float, channels: tuple[str, ...]) -> Array:
        stride = self._stride(hz)
        return magnitude(frames[:, stride - 1 :: stride]).mean(axis=1, keepdims=True)

    def step(self, state: State, frames: Mapping[str, Frames]) -> list[Verdict]:
        trigger, words = self.parameters.trigger, reasons.STRONG_MOVEMENT
        verdicts = [
            Verdict(end, Level.ALARM, mean, end - new.seconds, words % {"g": mean})
            for new in frames.values()
            for end, (mean,) in zip(new.ends, new.rows, strict=True)
            if mean > trigger
        ]
        return sorted(verdicts, key=lambda verdict: verdict.time)

    def _stride(self, hz: float) -> int:
        """The paper thins by dropping samples: its "5 Hz" is every third one of 16 Hz."""
        return max(1, round(hz / self.parameters.rate))
