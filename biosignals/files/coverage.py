"""How much of a recording a detector can analyse, so that "no events" is never misleading."""

from typing import Any

import numpy as np

from biosignals.detector import Detector
from biosignals.errors import BadInput
from biosignals.recording import Recording, Signal

_LEAST_SHARE_REPORTED = 0.05


def check_coverage(recording: Recording, detector: Detector[Any]) -> list[str]:
    """Raise ``BadInput`` if the detector cannot run. Else warn of what it will not see."""
    runs = {name: _unbroken_runs(signal) for name, signal in recording.signals.items()}
    present = [name for name, lengths in runs.items() if lengths]
    if reason := detector.unable(present):
        held = ", ".join(present) or "no signal that Ictal knows"
        others = ", ".join(signal.name for signal in recording.unrecognised[:8])
        advice = f"; --channel LABEL=SIGNAL can name its other channels: {others}" if others else ""
        raise BadInput(f"{reason} (the file holds {held}{advice})")
    warnings = []
    for any_of in detector.needs:
        if name := next((name for name in any_of if name in present), None):
            signal = recording.signals[name]
            size = detector.framing(name, signal.hz)[0]
            lost = 1 - sum(length for length in runs[name] if length >= size) / len(signal.values)
            if max(runs[name]) < size:
                warnings.append(
                    f"nothing was judged: {detector.name} needs {size / signal.hz:g} s of {name} "
                    "without a gap"
                )
            elif lost > _LEAST_SHARE_REPORTED:
                warnings.append(f"{lost:.0%} of {name} was not judged, because of gaps")
    return warnings


def _unbroken_runs(signal: Signal) -> list[int]:
    """The length, in samples, of each stretch with no gap."""
    missing = np.isnan(signal.values)
    whole = ~(missing.any(axis=1) if missing.ndim == 2 else missing)
    edges = np.flatnonzero(np.diff(whole, prepend=False, append=False))
    return list((edges[1::2] - edges[::2]).tolist())
