"""Ictal's cvxEDA against the authors' package: agreement and CPU time on real skin conductance.

python -m benchmarks.eda_decomposition DATA/stress DATA/multi-sensor DATA/work-shifts
"""

import argparse
from pathlib import Path
from time import process_time

import numpy as np
from cvxeda import cvxEDA

from biosignals.features.cvxeda import decompose
from biosignals.files import find, read
from biosignals.recording import Array

LENGTHS = (128, 600, 1800)  # seconds; the first is one frame of eda-tree


def compare(samples: Array, hz: float) -> tuple[float, float, float, float]:
    """The phasic and the tonic correlation, then Ictal's CPU time and the package's."""
    scores = (samples - samples.mean()) / samples.std()
    started = process_time()
    ours = decompose(scores, hz)
    between = process_time()
    phasic, _, tonic, *_ = cvxEDA(scores, 1 / hz, options={"show_progress": False})
    times = between - started, process_time() - between
    agreement = np.corrcoef([ours.phasic, np.ravel(phasic), ours.tonic, np.ravel(tonic)])
    return agreement[0, 1], agreement[2, 3], *times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, help="recordings with eda")
    parser.add_argument("--each", type=int, default=8, help="recordings to take from a folder")
    arguments = parser.parse_args()
    paths = [path for folder in arguments.folders for path in find(folder)[: arguments.each]]
    signals = [signal for path in paths if (signal := read(path).signals.get("eda"))]
    if not signals:
        parser.error("no recording has eda")
    print("seconds  pieces  lowest phasic r  lowest tonic r  Ictal ms  package ms")
    for seconds in LENGTHS:
        pieces = [(s.values[: round(seconds * s.hz)].astype(float), s.hz) for s in signals]
        rows = np.array([compare(samples, hz) for samples, hz in pieces if samples.std() > 0])
        (phasic, tonic), (ours, theirs) = rows[:, :2].min(axis=0), 1000 * rows[:, 2:].mean(axis=0)
        print(f"{seconds:7} {len(rows):7} {phasic:16.5f} {tonic:15.5f} {ours:9.1f} {theirs:11.1f}")


if __name__ == "__main__":
    main()
