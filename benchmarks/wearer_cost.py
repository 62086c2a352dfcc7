"""What the default detector costs for each kind of wearer: python -m benchmarks.wearer_cost.

Live, 100 simulated wearers are advanced together, and each one's state is loaded and saved at every
window, as on the server. The least of three runs is given.
"""

from collections.abc import Callable
from functools import partial
from time import process_time

import numpy as np

from biosignals import Recording, Signal, detect, make_detector
from biosignals.runner import Run, advance
from biosignals.simulation import simulate

WEARERS, SECONDS = 100, 120
DETECTOR = make_detector()


def live(motions: list[Signal], window: int) -> None:
    states = [Run(DETECTOR).dumps()] * len(motions)
    for start in np.arange(0, SECONDS, window):
        runs = [Run.loads(DETECTOR, state) or Run(DETECTOR) for state in states]
        windows = ([motion.between(start, start + window)] for motion in motions)
        advance(list(zip(runs, windows, strict=True)))
        states = [run.dumps() for run in runs]


def milliseconds_per_hour(work: Callable[[], object]) -> float:
    def once() -> float:
        began = process_time()
        work()
        return process_time() - began

    return 1000 * min(once() for _ in range(3)) / (WEARERS * SECONDS / 3600)


def main() -> None:
    print(f"{'CPU ms per hour':16}{'a file':>10}{'5 s windows':>14}{'1 s windows':>14}")
    for scenario in ("sleep", "rest", "walking"):
        scenes = (simulate(scenario, SECONDS, onset=0, seed=seed) for seed in range(WEARERS))
        motions = [scene.signals["acc"] for scene in scenes]
        joined = Signal("acc", motions[0].hz, np.concatenate([each.values for each in motions]))
        in_a_file = milliseconds_per_hour(partial(detect, Recording({"acc": joined}), DETECTOR))
        windowed = (milliseconds_per_hour(partial(live, motions, window)) for window in (5, 1))
        print(f"{scenario:16}{in_a_file:10.0f}" + "".join(f"{cost:14.0f}" for cost in windowed))


if __name__ == "__main__":
    main()
