"""Approximate entropy against antropy, frame by frame: ``python -m benchmarks.entropy``."""

from collections.abc import Callable
from time import process_time

import antropy
import numpy as np

from biosignals.features.entropy import approximate_entropy
from biosignals.recording import Array

FRAMES, SIZE = 2400, 64  # ten minutes at 256 Hz
TARGET = 100


def timed(measure: Callable[[Array], Array], frames: Array) -> tuple[float, Array]:
    """The least CPU time of three runs, after one that may compile, and the values."""
    measure(frames[:2])
    times = []
    for _ in range(3):
        began = process_time()
        values = measure(frames)
        times.append(process_time() - began)
    return min(times), values


def main() -> int:
    frames = np.random.default_rng(0).normal(size=(FRAMES, SIZE)).cumsum(axis=1)
    ours, values = timed(approximate_entropy, frames)
    theirs, expected = timed(lambda rows: np.array(list(map(antropy.app_entropy, rows))), frames)
    difference = np.abs(values - expected).max()
    print(f"CPU time for a frame of {SIZE} samples")
    print(f"Ictal    {ours / FRAMES * 1e6:7.1f} µs")
    print(f"antropy  {theirs / FRAMES * 1e6:7.1f} µs")
    print(f"{theirs / ours:.0f} times faster (target {TARGET}); values differ by {difference:.1e}")
    return int(theirs / ours < TARGET or difference > 1e-9)


if __name__ == "__main__":
    raise SystemExit(main())
