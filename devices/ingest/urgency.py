"""Which wearers may be convulsing, so that a server that is behind takes them first.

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
#: at any speed, as in slow jerks. docs/measurements/capacity.md says how well these choose.
_FAINTEST, _SLOWEST_HZ, _VIOLENT = 0.04, 2.8, 0.8
#: A fidget is over within this many seconds, and no alarm for shaking comes so soon.
_LONG_ENOUGH = 6.0
#: A wearer stays urgent for this many seconds, since the stillness that follows can alarm too.
_AFTERWARDS = 20.0


def note(entries: Sequence[Entry], until: dict[int, float]) -> None:
    """Mark the urgent entries. ``until`` remembers, by patient, how long theirs will be so.

    All of a patient's devices are urgent together, or a strap's pulse would miss the motion.
    """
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
        for (entry, _), is_shaking in zip(stack, shaking.tolist(), strict=True):
            device, change = entry.device, shape[0] / hz * (1 if is_shaking else -2)
            device.shaken = max(min(device.shaken, _LONG_ENOUGH) + change, 0)
            if device.shaken >= _LONG_ENOUGH:
                until[device.patient_id] = entry.arrival.at + _AFTERWARDS
    for entry in entries if until else ():
        entry.urgent = entry.arrival.at < until.get(entry.device.patient_id, 0)
