"""Learning a wearer's resting levels: each sensor's mean over a few calm seconds."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from biosignals.errors import BadInput
from biosignals.features.emg import RAW_HZ
from biosignals.framing import Stream
from biosignals.readings import reading_framing, reading_values
from biosignals.recording import Array, Signal
from biosignals.units import SIGNALS

#: How much recent signal to learn from. A slow board sends only a few readings in this time.
RESTING_SECONDS = 30
#: The wearer is moving when the acceleration's magnitude spreads this much in a second, in g.
MOVING = 0.1
_TENSE = 0.2  # mV RMS of raw EMG


def learn_resting(signals: Iterable[Signal]) -> dict[str, float]:
    """Each sensor's resting level over the last 30 s of ``signals``, by signal name.

    Motion is given as ``acc_sd`` and a pulse wave as ``hr``. A sensor without readings is left
    out. Raises BadInput, with the reason, when the wearer is not calm.
    """
    usable = [s for s in signals if s.name in SIGNALS and s.name != "eeg" and len(s.values)]
    readings = recent_readings(usable)
    if "hr" in readings:
        readings.pop("ppg", None)
    if not readings:
        raise BadInput("no sensor that has a resting level sent a reading: is the device on?")
    raw_emg = any(signal.name == "emg" and signal.hz >= RAW_HZ for signal in usable)
    levels = {}
    for signal, values in readings.items():
        name = SIGNALS[signal].read_as or signal
        if reason := _why_not_calm(name, values, raw_emg):
            raise BadInput(f"the wearer is not calm: {reason}. Try again after a quiet minute")
        levels[name] = round(float(values.mean()), 4)
    return levels


def recent_readings(signals: list[Signal]) -> dict[str, Array]:
    """Each signal's readings over the last 30 s, oldest first, without the missing ones."""
    # From the last sample, not the end: a slow signal ends long after its last sample.
    start = max((signal.end - 1 / signal.hz for signal in signals), default=0) - RESTING_SECONDS
    streams: dict[tuple[str, float], Stream] = {}
    found: dict[str, list[float]] = defaultdict(list)
    for whole in sorted(signals, key=lambda signal: signal.start):
        signal = whole.between(start, whole.end)
        if not len(signal.values):
            continue
        name, hz, columns = signal.name, signal.hz, signal.values.size // len(signal.values)
        stream = streams.setdefault((name, hz), Stream(hz, columns, signal.start))
        for batch in stream.push(signal, *reading_framing(name, hz)):
            values = reading_values(name, batch.samples.astype(float), hz)
            found[name] += values[np.isfinite(values)].tolist()
    return {name: np.array(values) for name, values in found.items() if values}


def _why_not_calm(name: str, values: Array, raw_emg: bool) -> str:
    """What shows that these readings were not taken at rest, or "". Outliers are ignored."""
    low, middle, high = np.percentile(values, [5, 50, 95])
    if name == "acc_sd" and high >= MOVING:
        return f"they are moving ({high:.2f} g)"
    if name == "hr" and middle > 120:
        return f"their pulse is {middle:.0f}"
    if name == "hr" and high - low > 20:
        return f"their pulse is changing, between {low:.0f} and {high:.0f}"
    if name in ("eda", "eda_rise") and high - low > max(0.3, 0.1 * middle):
        return f"their skin conductance is changing, by {high - low:.1f} µS"
    if name == "spo2" and middle <= 90:
        return f"their oxygen is {middle:.0f}%"
    if name == "emg" and raw_emg and middle > _TENSE:
        return f"their muscles are tense ({middle:.2f} mV)"
    if name in ("emg", "emg_envelope") and high > 3 * low + _TENSE:
        return "their muscles are working"
    return ""
