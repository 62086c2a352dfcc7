"""Which wearers may be convulsing, so that a detection worker that is behind takes them first.

This decides only the order. Every window is analysed, whatever is found here.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from biosignals.detector import MOTION
from biosignals.features.motion import spread_and_frequency
from biosignals.readings import FEWEST_MOTION_SAMPLES
from biosignals.recording import Array
from devices.ingest.entries import Entry

#: Shaking is motion of this many g that is faster than walking. Motion of the last figure counts
#: at any speed, as in slow jerks or a fall.
_FAINTEST, _SLOWEST_HZ, _VIOLENT = 0.025, 2.8, 0.5
#: A wearer stays urgent for this many seconds, since the stillness that follows can alarm too.
_AFTERWARDS = 60.0


def note(entries: Sequence[Entry]) -> None:
    """Set ``urgent_until`` for each device whose live windows show shaking."""
    stacks: dict[tuple[float, tuple[int, ...]], list[tuple[Entry, Array]]] = defaultdict(list)
    for entry in entries:
        for signal in entry.message.signals:
            is_motion = signal.name in MOTION and len(signal.values) >= FEWEST_MOTION_SAMPLES
            if is_motion and not entry.arrival.backlog:
                stacks[signal.hz, signal.values.shape].append((entry, signal.values))
    for (hz, shape), stack in stacks.items():
        frames = np.concatenate([values for _, values in stack]).reshape(len(stack), shape[0], -1)
        spread, frequency = spread_and_frequency(frames, hz)
        for number in np.flatnonzero(np.isnan(spread)):
            whole = frames[number][np.isfinite(frames[number]).all(axis=1)]
            if len(whole) >= FEWEST_MOTION_SAMPLES:
                (spread[number],), (frequency[number],) = spread_and_frequency(whole[None], hz)
        shaking = (spread > _FAINTEST) & (frequency > _SLOWEST_HZ) | (spread > _VIOLENT)
        for number in np.flatnonzero(shaking):
            entry = stack[number][0]
            entry.device.urgent_until = entry.arrival.at + _AFTERWARDS
