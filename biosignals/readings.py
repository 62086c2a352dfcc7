"""Each sensor reduced to one reading a second, or to as many as a slow board sends.

Rules that combine sensors work on these readings, and so run alike on raw signals and on the
levels that a board works out for itself and sends one at a time.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf, isnan
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from biosignals.detector import (
    Detector,
    Frames,
    Parameters,
    State,
    Verdict,
    in_time_order,
    parameter,
)
from biosignals.features.emg import emg_rms
from biosignals.features.motion import magnitude
from biosignals.features.pulse import CLEAR, pulse_framing, pulse_rate
from biosignals.recording import Array

ANY_MOTION = ("acc", "acc_mag", "acc_sd")
PULSE = ("hr", "ppg")
#: The sensor behind each signal that is not named after it.
SENSORS = dict.fromkeys(ANY_MOTION, "motion") | {
    "ppg": "hr",
    "eda_rise": "eda",
    "emg_envelope": "emg",
}
#: Fewer samples than this in a second say nothing about shaking.
FEWEST_MOTION_SAMPLES = 4
# A second-choice signal is ignored for this many seconds after a reading of the first choice.
_PREFERENCE_SECONDS = 20


class Reading(NamedTuple):
    """A sensor's value over the second that ends at ``time``.

    A ``sparse`` reading stands until the next one comes. Any other covers only its own second.
    ``detail`` is a second number, for a detector that measures one.
    """

    sensor: str
    signal: str
    time: float
    value: float
    detail: float
    sparse: bool
    frame_end: float

    @property
    def start(self) -> float:
        """When the reading's second began."""
        return self.time - 1


def reading_framing(signal: str, hz: float) -> tuple[int, int]:
    """The size and hop, in samples, of the frames that make one reading each."""
    size = max(1, round(hz))
    return pulse_framing(hz) if signal == "ppg" else (size, size)


def reading_values(signal: str, frames: Array, hz: float) -> Array:
    """Frames (n, size, channels) as n readings, NaN where a frame gives none."""
    if signal in ("acc", "acc_mag"):
        enough = frames.shape[1] >= FEWEST_MOTION_SAMPLES
        return magnitude(frames).std(axis=1) if enough else np.full(len(frames), np.nan)
    if signal == "emg":
        return emg_rms(frames[..., 0], hz)
    if signal == "ppg":
        rate, clarity = pulse_rate(frames[..., 0], hz)
        return np.where(clarity >= CLEAR, rate, np.nan)
    return frames[..., 0].mean(axis=1)


class ReadingParameters(Parameters):
    stale_after: float = parameter(
        30.0, "A sensor that sends nothing for this long counts as missing", "s", ge=2, le=600
    )


@dataclass
class ReadingState:
    """What a ``ReadingDetector`` remembers of one wearer. Each detector adds fields of its own.

    It is saved by its fields' names, so renaming one means raising the detector's ``version``.
    Times are those of readings, and minus infinity means never.
    """

    #: The time of the newest reading.
    now: float = -inf
    #: Each sensor's newest reading.
    latest: dict[str, Reading] = field(default_factory=dict)


@dataclass
class ConditionState(ReadingState):
    """The state of a detector that times how long each of several named conditions has held."""

    #: When each condition that now holds began to.
    since: dict[str, float] = field(default_factory=dict)

    def held_for(self, name: str, holds: bool, reading: Reading, resumed: bool) -> float:
        """Note whether a reading meets a condition, and return the seconds that it has held for."""
        if resumed or not holds:
            self.since.pop(name, None)
        if not holds:
            return 0.0
        return round(1000 * (reading.time - self.since.setdefault(name, reading.time - 1))) / 1000


P = TypeVar("P", bound=ReadingParameters)
S = TypeVar("S", bound=ReadingState)


class ReadingDetector(Detector[P], Generic[P, S]):
    """A detector that decides afresh at each reading, knowing the latest of every sensor."""

    state_class: type[S]

    def framing(self, signal: str, hz: float) -> tuple[int, int]:
        return reading_framing(signal, hz)

    def frame_readings(self, signal: str, frames: Array, hz: float) -> Array:
        """Each frame's value, shape (n,), or its value and one detail, shape (n, 2)."""
        return reading_values(signal, frames, hz)

    def measure(self, signal: str, frames: Array, hz: float, channels: tuple[str, ...]) -> Array:
        values = self.frame_readings(signal, frames, hz).reshape(len(frames), -1)
        rows = np.zeros((len(frames), 3))
        # Samples are single precision: unrounded, a board's 0.8 would lie above a limit of 0.8.
        rows[:, : values.shape[1]] = values.round(4)
        rows[:, 2] = 1 / hz
        return rows

    @abstractmethod
    def step_reading(self, state: S, reading: Reading, resumed: bool) -> Verdict | None:
        """The verdict at ``state.now``, if any. ``resumed`` says that a gap came before it."""

    def step(self, state: State, frames: Mapping[str, Frames]) -> list[Verdict]:
        own, verdicts = self.state_class(**state), []
        latest = own.latest = {name: Reading._make(saved) for name, saved in own.latest.items()}
        stale_after = self.parameters.stale_after
        step_reading, new = self.step_reading, tuple.__new__
        for signal, end, _, (value, detail, period) in in_time_order(frames):
            if isnan(value):
                continue
            sensor, time = SENSORS.get(signal, signal), end if period <= 1 else end - period + 1
            sparse = period > 2 / 3 or signal == "ppg"
            # This takes half as long as Reading(...), and is done for every second of every sensor.
            reading = new(Reading, (sensor, signal, time, value, detail, sparse, end))
            before = latest.get(sensor)
            if before and before.signal != signal and self._is_second_choice(reading, before):
                continue
            latest[sensor] = reading
            if time > own.now:
                own.now = time
            longest_pause = stale_after if sparse else 1.5
            resumed = before is None or time - 1 - before.frame_end > longest_pause
            if verdict := step_reading(own, reading, resumed):
                verdicts.append(verdict)
        state.update(vars(own))
        return verdicts

    def current(self, state: S, sensor: str) -> Reading | None:
        """A sensor's latest reading, unless it is stale."""
        if (reading := state.latest.get(sensor)) is None:
            return None
        fresh = state.now - reading.frame_end <= self.parameters.stale_after + 1e-4
        return reading if fresh else None

    def _is_second_choice(self, reading: Reading, before: Reading) -> bool:
        """Whether a signal that is preferred to this one has just read the same sensor."""
        if reading.time - before.frame_end > _PREFERENCE_SECONDS:
            return False
        choices = next(group for group in (*self.needs, *self.uses) if reading.signal in group)
        return before.signal in choices[: choices.index(reading.signal)]
