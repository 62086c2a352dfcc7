"""How the proof stands on a link that loses windows: python -m benchmarks.protection.loss [HOURS].

A simulated sleeper's windows go through the default detector and the proof, with no server.
"""

import os
import sys
from dataclasses import replace

import django
import numpy as np

from biosignals import make_detector
from biosignals.runner import Run
from biosignals.simulation import simulate

SHARES, WINDOWS = (0.2, 0.3, 0.4, 0.6), (2, 5)


def measure(share: float, window: int, hours: float) -> tuple[float, int]:
    """The share of the time for which the proof had lapsed, and how often it did so."""
    from detection.pipeline.proof import Judged, Proof, State

    motion, rng = simulate("sleep", 600).signals["acc"], np.random.default_rng(0)
    run, proof, lapsed, last = Run(make_detector()), Proof(), [], 0.0
    for start in range(0, round(hours * 3600), window):
        now = start + window
        if rng.random() >= share:
            signal, last = (
                replace(motion.between(start % 600, start % 600 + window), start=start),
                now,
            )
            run.feed([signal])
            proof.record(Judged(run.detector, 1, {"acc": 1}, [signal], run.stepped, False), {}, now)
        standings = proof.standings([run.detector], {1: last}, now)
        lapsed.append(any(each.state is State.LAPSED for each in standings))
    return float(np.mean(lapsed)), int((np.diff(np.array(lapsed, int)) > 0).sum())


if __name__ == "__main__":
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "backend.settings")
    django.setup()
    hours = float(sys.argv[1]) if sys.argv[1:] else 8
    for share in SHARES:
        for window in WINDOWS:
            lapsed, times = measure(share, window, hours)
            print(f"{share:.0%} of {window} s windows: lapsed {times} times, for {lapsed:.1%}")
