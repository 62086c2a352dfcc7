"""How many simulated convulsions ``fusion`` misses: python -m benchmarks.textbook [COUNT].

It runs with the least sensitive parameters that there are, on a seed that fitting does not use.
"""

import sys
from collections import defaultdict
from collections.abc import Iterator
from math import inf

import numpy as np

from biosignals import detect, make_detector
from biosignals.features.motion import magnitude
from biosignals.recording import Array, Recording, Signal
from biosignals.simulation import movement
from biosignals.simulation.convulsion import BEFORE, Convulsion, random_convulsion, unit_vector


def recording_of(
    convulsion: Convulsion,
    hz: float = 25.0,
    *,
    signal: str = "acc",
    before: str = "rest",
    onset: float = 30.0,
    after: float = 15.0,
    clip: float = 16.0,
    seed: int = 0,
) -> Recording:
    """The convulsion at ``onset``, after one of ``BEFORE``, on a sensor of ±``clip`` g."""
    rng = np.random.default_rng(seed)
    t = np.arange(round((onset + convulsion.seconds + after) * hz)) / hz - onset
    down = unit_vector(convulsion.gravity)
    earlier = BEFORE[before](t, rng) @ _reflection(movement.DOWN, down)
    moved = np.where(t[:, None] < 0, earlier, convulsion.movement(t, rng))
    axes = np.clip(moved + down, -clip, clip)
    return Recording(
        {signal: Signal(signal, hz, axes if signal == "acc" else magnitude(axes))},
        seizures=[(onset, onset + convulsion.seconds)],
        label="simulated tonic-clonic",
    )


def textbook_convulsions(count: int, seed: int = 0) -> Iterator[Recording]:
    """Convulsions on assorted sensors, each of which must alarm within 40 s of its onset."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        yield recording_of(
            random_convulsion(rng),
            float(rng.choice([16, 20, 25, 32, 50, 100])),
            signal="acc" if rng.random() < 0.6 else "acc_mag",
            before=str(rng.choice(list(BEFORE))),
            onset=rng.uniform(20, 60),
            clip=float(rng.choice([2, 4, 8, 16])),
            seed=int(rng.integers(2**32)),
        )


def _reflection(source: Array, target: Array) -> Array:
    """The matrix that reflects one unit vector onto another."""
    normal = source - target
    return np.eye(3) - 2 * np.outer(normal, normal) / max(normal @ normal, 1e-12)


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
