"""The error of the pulse from PPG, against the ECG's rate in the TROIKA treadmill recordings.

python -m benchmarks.pulse_error DATA/ppg
"""

import argparse
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from biosignals.features.motion import magnitude
from biosignals.features.pulse import CLEAR, FRAME_SECONDS, pulse_framing, pulse_rate
from biosignals.files import read
from biosignals.recording import Array, Signal

#: Motion that spreads more than this, in g, can put a rhythm of its own into the wave.
DISTURBING = 0.1


class Pulse(NamedTuple):
    """The rate in bpm over the frame that ends at each of ``ends``, and whether to trust it."""

    ends: Array
    rate: Array
    reliable: Array


def pulse_from_ppg(ppg: Signal, motion: Signal | None = None) -> Pulse:
    """The pulse every 2 s. It is unreliable where the wave is unclear or the wearer moves."""
    size, hop = pulse_framing(ppg.hz)
    if len(ppg.values) < size:
        return Pulse(np.empty(0), np.empty(0), np.empty(0, bool))
    frames = sliding_window_view(np.asarray(ppg.values, float), size)[::hop]
    parts = [pulse_rate(frames[i : i + 512], ppg.hz) for i in range(0, len(frames), 512)]
    rate, clarity = np.concatenate(parts, axis=1)
    ends = ppg.start + (size + hop * np.arange(len(frames))) / ppg.hz
    reliable = clarity >= CLEAR
    if motion is not None:
        during = (motion.between(end - FRAME_SECONDS, end).values for end in ends)
        reliable &= [
            not len(values) or magnitude(values.reshape(len(values), -1)).std() <= DISTURBING
            for values in during
        ]
    return Pulse(ends, rate, reliable)


def errors(path: Path) -> Array:
    """Rows of: each frame's error in bpm, whether its wave is clear, and whether it is reliable."""
    signals = read(path).signals
    with np.load(path) as file:
        reference = json.loads(str(file["meta"]))["reference_hr"]
    alone, with_motion = (pulse_from_ppg(signals["ppg"], acc) for acc in (None, signals["acc"]))
    count = min(len(reference), len(alone.rate))
    error = np.abs(alone.rate[:count] - reference[:count])
    return np.array([error, alone.reliable[:count], with_motion.reliable[:count]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help=".npz recordings with ppg, acc and reference_hr")
    if not (paths := sorted(parser.parse_args().folder.glob("*.npz"))):
        parser.error("the folder holds no .npz recordings")
    error, clear, reliable = np.concatenate([errors(path) for path in paths], axis=1)
    print(f"{'frames':24} count  share  mean error  median error  within 5 bpm")
    for name, chosen in {
        "all": np.isfinite(error),
        "clear wave": clear > 0,
        "reliable: clear, at rest": reliable > 0,
        "flagged unreliable": np.isfinite(error) & (reliable == 0),
    }.items():
        own = error[chosen]
        print(
            f"{name:24} {len(own):5} {chosen.mean():6.0%} {own.mean():11.1f}"
            f" {np.median(own):13.1f} {np.mean(own <= 5):13.0%}"
        )


if __name__ == "__main__":
    main()
