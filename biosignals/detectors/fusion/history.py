"""The last 48 s of frames, and what each of the two networks of ``fusion`` is given of them.

A history is (..., HISTORY_FRAMES, columns): rows of ``describe_motion``, the newest first.
"""

from dataclasses import dataclass
from math import log

import numpy as np

from biosignals.detectors.fusion.features import (
    AXIS,
    CALM,
    CALM_MAGNITUDE,
    FRAME_SECONDS,
    MAGNITUDE,
    Feature,
    log_power,
)
from biosignals.recording import Array

HISTORY_FRAMES = 24
#: A network is asked only if the wrist shakes now, and did so in six of the last seven frames.
SHAKING_FRAMES = 6
#: At most this many frames of one gap are filled in. A longer gap is closed up.
_MOST_FILLED = 5
#: A network sees the mean of each of these runs of frames: the newest, and the one past the oldest.
_SPANS = ((0, 2), (2, 5), (5, 9), (9, 15), (15, 24))
_AVERAGING = np.array(
    [
        [(new <= frame < old) / (old - new) for frame in range(HISTORY_FRAMES)]
        for new, old in _SPANS
    ],
    np.float32,
)
_TRENDS = slice(Feature.POWER, Feature.PACE + 1)
#: Changes between frames are clipped to these. A larger change of frequency means that the peak has
#: jumped to another harmonic.
_LARGEST_CHANGE = np.array([2.0, 0.3, 0.3], np.float32)
#: The newest frame is no longer shaking if it has under a quarter of the force of those before.
_STOPPED = log(4**2)


@dataclass(frozen=True, eq=False)
class NetworkInput:
    """When one network is asked, and how its inputs are built from a history."""

    #: The magnitude's columns, or those of the strongest axis.
    columns: slice
    #: A frame shows shaking if its log power is over this.
    least: float
    #: Greater power is taken as this, so that a network cannot find a convulsion too violent.
    most: float

    def applies(self, history: Array) -> Array:
        """Whether there has been enough shaking, for long enough, to ask the network."""
        powers = history[..., : SHAKING_FRAMES + 1, self.columns.start].astype(np.float32)
        goes_on = powers[..., 0] > np.maximum(powers[..., 1:].mean(axis=-1) - _STOPPED, self.least)
        return goes_on & ((powers > self.least).sum(axis=-1) >= SHAKING_FRAMES)

    def build(self, history: Array) -> Array:
        """Each span's mean description, and how much force and rhythm varied within it."""
        own = history[..., self.columns].astype(np.float32)
        # Frames without shaking are all made alike, or a sensor could be known by its noise.
        own[own[..., Feature.POWER] <= self.least] = CALM[self.columns]
        np.minimum(own[..., Feature.POWER], self.most, out=own[..., Feature.POWER])
        change = np.minimum(np.abs(own[..., :-1, _TRENDS] - own[..., 1:, _TRENDS]), _LARGEST_CHANGE)
        spans = np.concatenate([_AVERAGING @ own, _AVERAGING[:, :-1] @ change], axis=-1)
        return spans.reshape(*own.shape[:-2], spans.shape[-2] * spans.shape[-1])


#: Fitted to real seizures, of which nearly all were recorded as magnitudes.
RECORDED = NetworkInput(MAGNITUDE, log_power(0.025), log_power(0.3))
#: Fitted to simulated convulsions, which reach forces and directions that the real ones lack.
TEXTBOOK = NetworkInput(AXIS, log_power(CALM_MAGNITUDE), log_power(2))


def frames_lost(owed: float) -> tuple[int, float]:
    """How many frames to fill in for ``owed`` seconds without one, and the seconds left over.

    A lost frame is taken to lie between its neighbours. Closing each gap up instead would make a
    seizure on a poor link look shorter than it is.
    """
    lost = max(0, int(min(owed, 1e9) / FRAME_SECONDS + 0.25))
    if lost > _MOST_FILLED:
        return _MOST_FILLED, 0.0
    return lost, max(owed - lost * FRAME_SECONDS, -FRAME_SECONDS)


def continued(history: Array, frames: int) -> Array:
    """The history as it would be if its last ``frames`` came again."""
    return np.concatenate([history[:frames], history[:-frames]])
