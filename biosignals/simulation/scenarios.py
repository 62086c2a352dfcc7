"""Named scenarios with motion, pulse, skin conductance, muscle, oxygen and temperature."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from biosignals.errors import BadInput
from biosignals.recording import Array, Recording, Signal
from biosignals.simulation import movement
from biosignals.simulation.convulsion import Convulsion

_RECOVERY_SECONDS = 45.0


@dataclass(frozen=True)
class Scenario:
    """What the wrist does, and the level that each other signal heads for meanwhile."""

    title: str
    movement: movement.Movement
    hr: float = 68.0
    eda: float = 0.8
    #: The muscle signal's RMS, in mV.
    emg: float = 0.015
    spo2: float = 97.5
    temp: float = 33.5
    #: How long it lasts unless told otherwise. None is for an activity, which goes on and on.
    lasts: float | None = None
    seizure: bool = False


_TONIC_CLONIC = Convulsion()
SCENARIOS = {
    "rest": Scenario("Rest", movement.resting),
    "sleep": Scenario("Sleep", movement.sleeping, hr=56, emg=0.006, spo2=96.5, temp=34.5),
    "walking": Scenario("Walking", movement.walking, hr=95, eda=1.0, emg=0.04),
    "running": Scenario("Running", movement.running, hr=150, eda=2.5, emg=0.2, spo2=96.5),
    "brushing-teeth": Scenario("Brushing teeth", movement.brushing, hr=76, emg=0.05),
    "tonic-clonic": Scenario(
        "Tonic-clonic seizure",
        _TONIC_CLONIC.movement,
        hr=145,
        eda=8.0,
        emg=2.1,
        spo2=82,
        temp=34.2,
        lasts=_TONIC_CLONIC.seconds,
        seizure=True,
    ),
    "focal-preserved-consciousness": Scenario(
        "Focal preserved consciousness seizure",
        movement.resting,
        hr=84,
        eda=1.0,
        emg=0.15,
        lasts=60,
        seizure=True,
    ),
    "focal-impaired-consciousness": Scenario(
        "Focal impaired consciousness seizure",
        movement.fumbling,
        hr=104,
        eda=1.4,
        emg=0.25,
        spo2=93,
        lasts=90,
        seizure=True,
    ),
    "fall": Scenario("A fall", movement.falling, hr=88, eda=1.2, lasts=120),
}

# For each level: its rate in Hz, the seconds that it takes to respond, and its natural drift.
_LEVELS = {
    "hr": (1.0, 8.0, 1.8),
    "eda": (4.0, 12.0, 0.015),
    "spo2": (1.0, 30.0, 0.35),
    "temp": (1.0, 120.0, 0.03),
}
_EMG_HZ = 100.0


def simulate(
    name: str,
    seconds: float = 120.0,
    *,
    onset: float = 0.0,
    lasts: float | None = None,
    hz: float = 25.0,
    seed: int = 0,
) -> Recording:
    """``seconds`` of a simulated wearer: rest, then from ``onset`` the scenario, then stillness.

    ``lasts`` overrides the scenario's own length, and ``hz`` is the motion's rate.
    """
    if name not in SCENARIOS:
        raise BadInput(f"there is no scenario {name!r}: choose from {', '.join(SCENARIOS)}")
    scenario, rest, rng = SCENARIOS[name], SCENARIOS["rest"], np.random.default_rng(seed)
    lasts = lasts or scenario.lasts or np.inf
    if name == "tonic-clonic":
        tonic = min(_TONIC_CLONIC.tonic_seconds, lasts / 2)
        convulsion = replace(_TONIC_CLONIC, seconds=lasts, tonic_seconds=tonic)
        scenario = replace(scenario, movement=convulsion.movement)

    def times(rate: float) -> Array:
        return np.arange(round(seconds * rate)) / rate - onset

    signals = [Signal("acc", hz, _motion(scenario, times(hz), lasts, rng))]
    for level, (rate, lag, drift) in _LEVELS.items():
        t, calm = times(rate), getattr(rest, level)
        change = (getattr(scenario, level) - calm) * _response(t, lasts, lag)
        signals.append(Signal(level, rate, calm + change + drift * movement.wander(t, rng, 4)))
    t = times(_EMG_HZ)
    rms = np.where((t >= 0) & (t < lasts), scenario.emg, rest.emg)
    signals.append(Signal("emg", _EMG_HZ, rms * rng.normal(size=len(t))))
    span = (onset, min(onset + lasts, seconds))
    return Recording(
        {signal.name: signal for signal in signals},
        seizures=[span] if scenario.seizure and onset < seconds else [],
        segments=[(*span, name)] if onset < seconds else [],
        label=f"simulated {name}",
    )


def _motion(scenario: Scenario, t: Array, lasts: float, rng: Generator) -> Array:
    phases = [movement.resting(t, rng), scenario.movement(t, rng), movement.sleeping(t, rng)]
    return movement.DOWN + np.choose(np.digitize(t, [0, lasts])[:, None], phases)


def _response(t: Array, lasts: float, lag: float) -> Array:
    """From 0 towards 1 while the scenario lasts, and slowly back afterwards."""
    risen = 1 - np.exp(-np.clip(t, 0, lasts) / lag)
    return risen * np.exp(-np.maximum(t - lasts, 0) / _RECOVERY_SECONDS)
