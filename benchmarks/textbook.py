"""How many simulated convulsions ``fusion`` misses: python -m benchmarks.textbook [COUNT].

It runs with the least sensitive parameters that there are, on a seed that fitting does not use.
"""

import sys
from collections import defaultdict
from math import inf

import numpy as np

from biosignals import detect, make_detector
from biosignals.simulation import textbook_convulsions


def main(count: int) -> None:
    detector = make_detector("fusion", {"setting": "quiet", "margin": 6, "rest_rule": False})
    delays = defaultdict(list)
    for recording in textbook_convulsions(count, seed=2):
        (signal,), ((onset, _),) = recording.signals, recording.seizures
        alarms = [event.alarm for event in detect(recording, detector) if event.end > onset]
        delays[signal].append(min(alarms, default=inf) - onset)
    for signal, own in sorted(delays.items()):
        print(
            f"{signal}: {np.sum(np.array(own) <= 40)} of {len(own)} within 40 s,",
            f"{np.isinf(own).sum()} never, median {np.median(own):.0f} s",
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 2000)
