"""Each detector's cost, and how it grows: ``python -m benchmarks.detectors [NAME...]``.

The recording is twelve simulated minutes with one seizure, repeated. Memory is the most that
detection allocates at once, beyond the recording itself.
"""

import sys
import tracemalloc
from dataclasses import replace
from time import process_time
from typing import Any

import numpy as np

from backend.terminal import table_text
from biosignals import Recording, detect, train_model
from biosignals.detector import Detector
from biosignals.detectors import detector_classes
from biosignals.scoring.candidates import Candidate
from biosignals.simulation import simulate
from tests.biosignals.eeg_support import simulated_eeg

BLOCK_SECONDS = 720
SHORT, LONG = 2.4, 24.0  # hours
#: Ten times the signal may cost this many times as much: linear, with room for a noisy clock.
MOST_GROWTH = 15


def simulated_block(seed: int) -> Recording:
    """Every sensor: motion at 25 Hz, EMG at 100 Hz, two EEG channels at 256 Hz, and the slow ones."""
    block = simulate("tonic-clonic", BLOCK_SECONDS, onset=300, lasts=150, seed=seed)
    block.signals |= simulated_eeg(seed, block.seizures, seconds=BLOCK_SECONDS).signals
    block.group = str(seed)
    return block


def repeated(block: Recording, detector: Detector[Any], hours: float) -> Recording:
    """The signals that ``detector`` reads, for ``hours``."""
    read = {name for any_of in (*detector.needs, *detector.uses) for name in any_of}
    times = round(hours * 3600 / BLOCK_SECONDS)
    return Recording(
        {
            name: replace(signal, values=np.concatenate([signal.values.astype("f4")] * times))
            for name, signal in block.signals.items()
            if name in read
        }
    )


def cost(recording: Recording, detector: Detector[Any]) -> tuple[float, float]:
    """CPU seconds and peak megabytes, from separate runs since tracing memory is slow."""
    began = process_time()
    detect(recording, detector)
    seconds = process_time() - began
    tracemalloc.start()
    detect(recording, detector)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def main(names: list[str]) -> int:
    block, *training = map(simulated_block, range(6))
    rows, linear = [], True
    for candidate in map(Candidate.parse, names or detector_classes()):
        detector = candidate.build()
        if candidate.needs_training:
            detector = candidate.build(train_model(detector, training))
        detect(block, detector)  # imports and compilation are paid once, not per hour
        short, long = (cost(repeated(block, detector, hours), detector) for hours in (SHORT, LONG))
        time_growth, memory_growth = long[0] / short[0], long[1] / short[1]
        linear &= max(time_growth, memory_growth) <= MOST_GROWTH
        per_hour = 1000 * long[0] / LONG
        figures = [per_hour, time_growth, long[1], memory_growth]
        rows.append([candidate.title, *(f"{figure:.1f}" for figure in figures)])
    print(f"Growth is from {SHORT:g} to {LONG:g} hours of signal: linear is {LONG / SHORT:g}.")
    print(table_text(["Detector", "CPU ms per hour", "Growth", "Peak MB", "Growth"], rows, 1))
    return int(not linear)


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
