"""What the simulated wearers send, encoded beforehand so that sending costs little."""

from dataclasses import dataclass

import numpy as np
import orjson

from biosignals import Recording, Signal, make_detector, train_model
from biosignals.detector import Model
from biosignals.simulation import simulate

WINDOW_SECONDS = 5
#: Each wearer does one of these. Moving costs detection more than lying still.
_ACTIVITIES = ("sleep", "rest", "sleep", "rest", "walking")
_LOOP_SECONDS, _SEIZURE_SECONDS = 600, 60
_EEG_HZ, _EEG_CHANNELS = 256, ("C3-P3", "C4-P4")

#: Each window's message, less its opening brace, before which the sender puts the time.
Windows = list[bytes]


@dataclass(frozen=True)
class Payloads:
    """Stretches of ordinary life, which are sent in a loop, and one seizure."""

    loops: list[Windows]
    seizure: Windows


def wrist(pulse_every: int = WINDOW_SECONDS) -> Payloads:
    """Three axes at 25 Hz, to the milli-g, and a reading of the pulse every so many seconds."""

    def windows(scenario: str, seconds: int, seed: int) -> Windows:
        signals = simulate(scenario, seconds, lasts=seconds, seed=seed).signals
        pulse = Signal("hr", 1 / pulse_every, signals["hr"].values[::pulse_every])
        return _encoded({"acc": (signals["acc"], 3), "hr": (pulse, 0)}, seconds)

    loops = [windows(activity, _LOOP_SECONDS, seed) for seed, activity in enumerate(_ACTIVITIES)]
    return Payloads(loops, windows("tonic-clonic", _SEIZURE_SECONDS, 0))


def headband() -> tuple[Payloads, Model]:
    """Two EEG channels at 256 Hz, to 0.1 µV, and an ``eeg`` model of that wearer."""

    def windows(seed: int, seconds: int, onset: float) -> Windows:
        return _encoded({"eeg": (_eeg(seed, seconds, onset).signals["eeg"], 1)}, seconds)

    payloads = Payloads([windows(0, _LOOP_SECONDS, np.inf)], windows(1, _SEIZURE_SECONDS, 0))
    recordings = [_eeg(seed, 300, 260) for seed in (2, 3)]
    return payloads, train_model(make_detector("eeg"), recordings)


def _eeg(seed: int, seconds: int, onset: float) -> Recording:
    """Noise, with a 5 Hz rhythm from ``onset``."""
    times = np.arange(seconds * _EEG_HZ) / _EEG_HZ
    values = np.random.default_rng(seed).normal(0, 20, (len(times), len(_EEG_CHANNELS)))
    values += (120 * np.sin(2 * np.pi * 5 * times) * (times >= onset))[:, None]
    signal = Signal("eeg", _EEG_HZ, values, channels=_EEG_CHANNELS)
    return Recording({"eeg": signal}, [(onset, seconds)] if onset < seconds else [])


def _encoded(signals: dict[str, tuple[Signal, int]], seconds: int) -> Windows:
    """``signals`` has each signal with its number of decimal places."""
    windows = []
    for start in range(0, seconds, WINDOW_SECONDS):
        described = {}
        for name, (signal, places) in signals.items():
            values = signal.between(start, start + WINDOW_SECONDS).values.round(places)
            described[name] = {"hz": signal.hz, "values": values.tolist()}
            if signal.channels:
                described[name]["channels"] = signal.channels
        windows.append(orjson.dumps({"signals": described, "battery": 80})[1:])
    return windows
