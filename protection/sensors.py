"""What a device's samples say about its sensors: which are missing or stuck, and if it is worn.

Reading every sample twice would double the cost of a wearer. So the latest windows are looked
at, and older ones only when those leave a doubt.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from math import inf

import numpy as np

from biosignals.detector import MOTION
from biosignals.features.eeg_quality import eeg_fault
from biosignals.recording import Signal
from biosignals.units import SIGNALS, mark_missing

#: Seconds without a usable sample, after which a sensor is missing.
MISSING = 90.0
#: Seconds of one exact value, after which a sensor is stuck. The others may really be constant.
STUCK = {"hr": 540.0, "eda": 540.0, "ppg": 90.0, "emg": 90.0}
#: Seconds with no motion and no pulse, after which a device is not worn. In 264 hours of sleep
#: the longest such stillness was 23 minutes. A pulse that stopped with the motion says it sooner.
UNWORN, UNWORN_WITH_PULSE_LOST = 1500.0, 120.0

# A change of this many g on any axis is movement. It is above a sensor's noise on a table.
_STILL = 0.02
_GAP = 60.0
_TAKING_OFF = 60.0
_LOOK_BACK_SECONDS = (60.0, UNWORN + 2 * _GAP)

#: Reads the device's samples from one time to another.
Read = Callable[[float, float], Sequence[Signal]]


@dataclass(frozen=True)
class SensorProblem:
    """Something wrong since a time. ``signal`` is empty when the device is not worn."""

    signal: str
    stuck: bool
    since: float
    detail: str


@dataclass
class SensorHistory:
    """When each of one device's signals was last seen to be usable, and last seen to vary."""

    usable: dict[str, float] = field(default_factory=dict)
    varied: dict[str, float] = field(default_factory=dict)
    #: When its present unbroken stream began, once that has mattered.
    began: float = -inf
    _certain: set[tuple[str, bool]] = field(default_factory=set)

    def examine(
        self, latest: Sequence[Signal], sent: Collection[str], read: Read
    ) -> list[SensorProblem]:
        """What is wrong, given the ``latest`` samples and the names of those lately ``sent``."""
        # A slow reading stands for time that has yet to pass, so this is the last sample's time.
        until = max(signal.end - 1 / signal.hz for signal in latest)
        until += min(1, *(1 / signal.hz for signal in latest))
        self._note(latest, inf)
        for seconds in _LOOK_BACK_SECONDS:
            if self._keys(self._problems(sent, until)) <= self._certain:
                break
            self._note(read(until - seconds, until), until - seconds)
        problems = self._problems(sent, until)
        self._certain = self._keys(problems)
        return problems + _eeg_problems(latest)

    @staticmethod
    def _keys(problems: list[SensorProblem]) -> set[tuple[str, bool]]:
        return {(problem.signal, problem.stuck) for problem in problems}

    def _note(self, signals: Sequence[Signal], start: float) -> None:
        """Update the history from ``signals``, which are all the samples from ``start`` on."""
        by_name, reached = defaultdict(list), start
        for signal in signals:
            by_name[signal.name, signal.values.shape[1:]].append(signal)
            if signal.start - reached > _GAP:
                self.began = max(self.began, signal.start)
            reached = max(reached, signal.end)
        for (name, _), own in by_name.items():
            times = np.concatenate([s.start + np.arange(1, len(s.values) + 1) / s.hz for s in own])
            values = mark_missing(name, np.concatenate([s.values for s in own]))
            values = values.reshape(len(times), -1)
            good = np.isfinite(values).all(axis=1)
            if not good.any():
                continue
            times, values = times[good], values[good]
            self.usable[name] = max(self.usable.get(name, -inf), times[-1])
            changes = (np.abs(values - values[-1]) > (_STILL if name in MOTION else 0)).any(axis=1)
            changes |= np.diff(times, prepend=start) > _GAP  # what came before a gap is unknown
            if changes.any():
                self.varied[name] = max(self.varied.get(name, -inf), times[changes][-1])

    def _problems(self, sent: Collection[str], until: float) -> list[SensorProblem]:
        problems, pulse = [], max(self.usable.get(name, -inf) for name in ("hr", "ppg"))
        moved = max(self.varied.get(name, -inf) for name in MOTION)
        if any(until - self.usable.get(name, -inf) < MISSING for name in MOTION):
            last_sign_of_life = max(moved, pulse, self.began)
            taken_off = pulse > moved - _TAKING_OFF
            if until - last_sign_of_life >= (UNWORN_WITH_PULSE_LOST if taken_off else UNWORN):
                return [
                    SensorProblem("", False, last_sign_of_life, "shows no movement and no pulse")
                ]
            if taken_off and until - last_sign_of_life >= MISSING - _TAKING_OFF:
                # The device will soon count as not worn, so the lost pulse gets no notice of its
                # own.
                sent = set(sent) - {"hr", "ppg"}
        for name in sent:
            title = SIGNALS[name].title.lower()
            usable = max(self.usable.get(name, -inf), self.began)
            varied = max(self.varied.get(name, -inf), self.began)
            if until - usable >= MISSING:
                problems.append(SensorProblem(name, False, usable, f"gives no {title} reading"))
            elif name in self.usable and until - varied >= STUCK.get(name, inf) < inf:
                detail = f"has a {title} reading that is stuck, and so unreliable"
                problems.append(SensorProblem(name, True, varied, detail))
        return problems


def _eeg_problems(latest: Sequence[Signal]) -> list[SensorProblem]:
    """A loose electrode, if all of the latest EEG shows it."""
    eeg = [signal for signal in latest if signal.name == "eeg"]
    faults = [eeg_fault(signal.values, signal.hz, signal.channels) for signal in eeg]
    if eeg and all(faults):
        return [SensorProblem("eeg", True, eeg[0].start, f"has a bad signal: {faults[-1]}")]
    return []
