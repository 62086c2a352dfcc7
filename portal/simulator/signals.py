"""What the simulated wearer sends: a scenario's signals, except where a slider is held."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from biosignals.recording import Recording, Signal
from biosignals.simulation import SCENARIOS, movement, simulate
from devices import wire

#: Seconds. A scenario ends, so that a forgotten page does not send for ever.
LENGTH = 600
#: Every scenario opens with this much rest, for the detectors that compare with what came before.
LEAD_IN = 5
DYING_BATTERY = "dying-battery"
TITLES = {name: scenario.title for name, scenario in SCENARIOS.items()}
TITLES[DYING_BATTERY] = "A dying battery"


@dataclass(frozen=True)
class Slider:
    title: str
    unit: str
    low: float
    high: float
    step: float
    rest: float


_REST = SCENARIOS["rest"]
SLIDERS = {
    "force": Slider("Motion: force", "g", 0, 3, 0.05, 0),
    "rate": Slider("Motion: rate of shaking", "Hz", 0.5, 10, 0.5, 5),
    "hr": Slider("Pulse", "bpm", 20, 220, 1, _REST.hr),
    "eda": Slider("Skin conductance", "µS", 0, 20, 0.1, _REST.eda),
    "emg": Slider("Muscle activity", "mV", 0, 3, 0.005, _REST.emg),
    "spo2": Slider("Oxygen saturation", "%", 60, 100, 0.5, _REST.spo2),
    "temp": Slider("Skin temperature", "°C", 28, 42, 0.1, _REST.temp),
    "battery": Slider("Battery", "%", 0, 100, 1, 90),
}


@dataclass(frozen=True)
class Moment:
    """One second of the simulated wearer's signals."""

    signals: dict[str, Signal]
    battery: float

    def message(self, time: int) -> dict[str, Any]:
        """This second as a message in the wire format, starting at a Unix time."""
        dated = [replace(signal, start=time) for signal in self.signals.values()]
        return wire.message_of(dated) | {"battery": self.battery}

    def levels(self) -> dict[str, float]:
        """The value for each slider. Motion's force is its peak, and its rate is left out."""
        motion, muscle = self.signals["acc"].values, self.signals["emg"].values
        return {name: float(s.values.mean()) for name, s in self.signals.items()} | {
            "force": float(np.linalg.norm(motion - movement.DOWN, axis=1).max()),
            "emg": float(np.sqrt(np.mean(muscle**2))),
            "battery": self.battery,
        }


def moment(scenario: str, second: int, held: Mapping[str, float], time: int) -> Moment:
    """One ``second`` of a scenario, with the sliders that are ``held`` overriding its signals.

    The Unix ``time`` gives shaking its phase, so that it runs on unbroken from second to second.
    """
    recording = _recording("rest" if scenario == DYING_BATTERY else scenario)
    signals = {name: s.between(second, second + 1) for name, s in recording.signals.items()}
    rng = np.random.default_rng(time)
    for name in held.keys() & signals.keys():
        count = len(signals[name].values)
        values = held[name] * (rng.normal(size=count) if name == "emg" else np.ones(count))
        signals[name] = replace(signals[name], values=values)
    if "force" in held:
        t = time % 3600 + np.arange(len(signals["acc"].values)) / signals["acc"].hz
        swing = held["force"] * np.sin(2 * np.pi * held.get("rate", SLIDERS["rate"].rest) * t)
        values = np.outer(1 + swing, movement.DOWN) + movement.sleeping(t, rng)
        signals["acc"] = replace(signals["acc"], values=values)
    battery = max(0, 30 - second) if scenario == DYING_BATTERY else SLIDERS["battery"].rest
    return Moment(signals, held.get("battery", battery))


@lru_cache(maxsize=4)
def _recording(scenario: str) -> Recording:
    return simulate(scenario, LENGTH, onset=LEAD_IN)
