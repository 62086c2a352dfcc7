"""What each of the two networks of ``fusion`` is given, out of the last minute of frames."""

from dataclasses import dataclass
from functools import cached_property
from operator import gt

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from biosignals.detectors.fusion.features import (
    AXIS,
    HAS_AXES,
    MAGNITUDE,
    Feature,
    describe_motion,
    log_power,
)
from biosignals.recording import Array

HISTORY_FRAMES = 11
#: What is assumed of the frames before a stream began: that the wrist lay still.
BLANK_HISTORY = describe_motion(np.zeros((HISTORY_FRAMES, 1, 1))).astype(np.float16)

_TRENDS = slice(Feature.STRONGEST_SECOND, Feature.PACE + 1)
# Changes between frames are clipped to these. A larger change of frequency means that the peak has
# jumped to another harmonic.
_LARGEST_CHANGE = np.array([2.0, 0.2, 0.2], np.float32)


@dataclass(frozen=True, eq=False)
class NetworkInput:
    """When one network is asked, and how its inputs are built from a history.

    A history is (..., HISTORY_FRAMES, columns): rows of ``describe_motion``, the newest first.
    """

    #: The magnitude's columns, or those of the strongest axis.
    columns: slice
    #: Runs of frames, as (newest, past the oldest), that are each averaged.
    spans: tuple[tuple[int, int], ...]
    #: The shaking, in g, that each of the newest frames needs before the network is asked.
    least: tuple[float, ...]
    #: The newest frame needs this much if it has three axes, which show shaking in any direction.
    least_with_axes: float = 0.0

    def applies_to_one(self, history: Array) -> bool:
        """``applies`` for one history, at a fraction of the cost."""
        middle = history[: len(self.least), self._force].tolist()
        return all(map(gt, middle, self._least_powers_listed[int(history.item(HAS_AXES))]))

    def applies(self, history: Array) -> Array:
        """Whether there has been enough shaking, for long enough, to ask the network."""
        middle = history[..., : len(self.least), self._force]
        return (middle > self._least_powers[history[..., 0, HAS_AXES].astype(int)]).all(axis=-1)

    def build(self, history: Array) -> Array:
        """Each span's mean description, and how force and rhythm changed from frame to frame."""
        own = history[..., self.columns].astype(np.float32)
        change = own[..., :4, _TRENDS] - own[..., 1:5, _TRENDS]
        change = np.maximum(np.minimum(change, _LARGEST_CHANGE), -_LARGEST_CHANGE)
        shape = (*own.shape[:-2], -1)
        means, change = (self._averaging @ own).reshape(shape), change.reshape(shape)
        return np.concatenate([means, change, np.abs(change)], axis=-1)

    @cached_property
    def _force(self) -> int:
        return self.columns.start + Feature.MIDDLE_SECOND

    @cached_property
    def _least_powers(self) -> Array:
        """``least`` as log powers: one row for a magnitude, and one for three axes."""
        with_axes = (max(self.least[0], self.least_with_axes), *self.least[1:])
        return np.array([list(map(log_power, own)) for own in (self.least, with_axes)], np.float16)

    @cached_property
    def _least_powers_listed(self) -> list[list[float]]:
        return self._least_powers.tolist()

    @cached_property
    def _averaging(self) -> Array:
        matrix = np.zeros((len(self.spans), HISTORY_FRAMES), np.float32)
        for row, (newest, oldest) in zip(matrix, self.spans, strict=True):
            row[newest:oldest] = 1 / (oldest - newest)
        return matrix


#: Fitted to real seizures, of which nearly all were recorded as magnitudes.
RECORDED = NetworkInput(MAGNITUDE, ((0, 1), (1, 2), (2, 4), (4, 7), (7, 11)), (0.1, 0.1, 0.05))
#: Fitted to simulated convulsions, which reach forces and directions that the real ones lack.
TEXTBOOK = NetworkInput(
    AXIS, ((0, 1), (1, 3), (3, 4), (4, 5), (5, 6), (6, 7), (7, 8)), (0.01,) * 3, 0.045
)


def histories(rows: Array) -> Array:
    """The history at each of a stream's rows."""
    padded = np.concatenate([BLANK_HISTORY[1:], rows], dtype=np.float16)
    return sliding_window_view(padded, HISTORY_FRAMES, axis=0).transpose(0, 2, 1)[:, ::-1]
