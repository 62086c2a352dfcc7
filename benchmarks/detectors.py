"""Each detector's cost, and how it grows: ``python -m benchmarks.detectors [NAME...]``.

The recording is twelve simulated minutes with one seizure, repeated. Memory is the rise in
resident size on Linux, the recording included. It fails if either grows faster than linearly.
"""

import sys
from dataclasses import replace
from multiprocessing import get_context
from resource import RUSAGE_SELF, getrusage
from time import process_time
from typing import Any

import numpy as np

from biosignals import Recording, detect, train_model
from biosignals.detector import Detector
from biosignals.detectors import detector_classes
from biosignals.scoring.candidates import Candidate
from biosignals.simulation import simulate
from tests.biosignals.eeg_support import simulated_eeg

BLOCK_SECONDS = 720
SHORT, LONG = 2.4, 24.0  # hours
#: Ten times the signal may cost this many times as much. Linear is 10 and quadratic 100, and CPU
#: time on a busy machine varies by well over a half.
MOST_GROWTH = 20


def simulated_block(seed: int) -> Recording:
    """Motion at 25 Hz, EMG at 100 Hz, two EEG channels at 256 Hz, and the slow sensors."""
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


def cost(block: Recording, detector: Detector[Any], hours: float) -> tuple[float, float]:
    """CPU seconds, and the megabytes by which this process's peak grew. Call it in a new one."""
    before = getrusage(RUSAGE_SELF).ru_maxrss
    recording = repeated(block, detector, hours)
    began = process_time()
    detect(recording, detector)
    seconds, rise = process_time() - began, 1024 * (getrusage(RUSAGE_SELF).ru_maxrss - before)
    # A small recording may fit in memory that the parent had freed, and so not show as a rise.
    return seconds, max(rise, sum(own.values.nbytes for own in recording.signals.values())) / 1e6


def main(names: list[str]) -> int:
    block, *training = map(simulated_block, range(6))
    print(f"{'':10}{'CPU ms per hour':>20}{'Peak MB':>20}")
    print(f"{'Detector':10}" + f"{SHORT:8g} h{LONG:8g} h" * 2)
    linear = True
    for candidate in map(Candidate.parse, names or detector_classes()):
        detector = candidate.build()
        if candidate.needs_training:
            detector = candidate.build(train_model(detector, training))
        detect(block, detector)  # imports and compilation are paid once, not per hour
        with get_context("fork").Pool(1, maxtasksperchild=1) as pool:
            short, long = (pool.apply(cost, (block, detector, hours)) for hours in (SHORT, LONG))
        linear &= long[0] <= MOST_GROWTH * short[0] and long[1] <= MOST_GROWTH * max(short[1], 1)
        figures = [1000 * short[0] / SHORT, 1000 * long[0] / LONG, short[1], long[1]]
        print(f"{candidate.title:10}" + "".join(f"{x:10.1f}" for x in figures), flush=True)
    return int(not linear)


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
