"""A patient's EEG as labelled frames to train on, and how well a threshold does on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from biosignals.errors import BadInput
from biosignals.events import MERGE_SECONDS
from biosignals.recording import Array

#: Frames this close before and after a seizure are not background: marks are never exact.
BEFORE, AFTER = 10.0, 30.0
LEAST_BACKGROUND, LEAST_SEIZURE = 10.0, 3.0  # seconds
#: Seconds put between recordings, so that nothing reaches from one into the next.
_APART = 1000.0


@dataclass(frozen=True)
class MeasuredFrames:
    """Unbroken frames: when each ends, its features (n, channels, k) and faults (n, channels)."""

    ends: Array
    features: Array
    faulty: Array


@dataclass(frozen=True)
class LabelledFrames:
    """The frames of all of a patient's recordings, on one timeline."""

    ends: Array
    features: Array
    faulty: Array
    #: Seconds from one frame to the next.
    hop: float
    background: Array
    #: For each seizure: its frames' indices, and their seconds since its onset.
    seizures: list[tuple[Array, Array]]

    @classmethod
    def label(
        cls,
        recordings: Sequence[tuple[Sequence[MeasuredFrames], Sequence[tuple[float, float]]]],
        frame: float,
        hop: float,
    ) -> Self:
        """From each recording's stretches and seizures. A frame lasts ``frame`` seconds."""
        times, marks, offset = [], [], 0.0
        for own, marked in recordings:
            times += [stretch.ends + offset for stretch in own]
            marks += [(onset + offset, end + offset) for onset, end in marked]
            last = [own[-1].ends[-1] if own else 0.0, *(end for _, end in marked)]
            offset += max(last) + _APART
        stretches = [stretch for own, _ in recordings for stretch in own]
        if not stretches:
            raise BadInput("the recordings hold no unbroken EEG")
        ends = np.concatenate(times)
        faulty = np.concatenate([stretch.faulty for stretch in stretches])
        usable = np.asarray(~faulty.all(axis=1))
        if not usable.any():
            raise BadInput("the EEG is flat, saturated or swamped by mains hum throughout")
        background, seizures = usable.copy(), []
        for onset, end in marks:
            background[slice(*np.searchsorted(ends, [onset - BEFORE, end + AFTER]))] = False
            inside = np.arange(*np.searchsorted(ends, [onset + frame, end], "right"))
            if len(inside := inside[usable[inside]]):
                seizures.append((inside, ends[inside] - onset))
        features = np.concatenate([stretch.features for stretch in stretches])
        return cls(ends, features, faulty, hop, background, seizures)

    @property
    def ictal(self) -> Array:
        """The indices of all the seizures' frames."""
        return np.concatenate([np.empty(0, int), *(frames for frames, _ in self.seizures)])

    def require(self, usable: ArrayLike) -> None:
        """Refuse to learn when too few frames of either kind are ``usable``."""
        usable = np.asarray(usable)
        if usable[self.ictal].sum() * self.hop < LEAST_SEIZURE:
            raise BadInput(f"the marked seizures hold under {LEAST_SEIZURE:.0f} s of usable EEG")
        if usable[self.background].sum() * self.hop < LEAST_BACKGROUND:
            raise BadInput(
                f"training needs at least {LEAST_BACKGROUND:.0f} s of usable EEG away from any "
                "seizure: add a recording that has none"
            )

    def trailing(self, scores: Array, count: int, reduce: Any) -> Array:
        """``reduce`` of each frame's last ``count`` scores. NaN where a gap is among them."""
        padded = np.concatenate([np.full(count - 1, np.nan), scores])
        stretch = np.cumsum(np.diff(self.ends, prepend=-np.inf) > 1.5 * self.hop)
        unbroken = stretch == np.concatenate([np.zeros(count - 1), stretch])[: len(scores)]
        return np.where(unbroken, reduce(sliding_window_view(padded, count), axis=1), np.nan)

    def performance(self, alarming: Array) -> dict[str, Any]:
        """The seizures caught and the false alarms, if these frames alarmed."""
        delays = [
            float(since[alarming[frames]][0])
            for frames, since in self.seizures
            if alarming[frames].any()
        ]
        pauses = np.diff(self.ends[alarming & self.background], prepend=-np.inf)
        false_alarms = int((pauses > MERGE_SECONDS).sum())
        hours = float(self.background.sum()) * self.hop / 3600
        return {
            "caught": len(delays),
            "median_delay": round(median(delays), 1) if delays else None,
            "false_alarms": false_alarms,
            "false_alarms_per_hour": round(false_alarms / hours, 2),
        }

    def describe(self) -> dict[str, Any]:
        """How much there was to learn from, for a model's summary."""
        return {
            "seizures": len(self.seizures),
            "seizure_seconds": round(len(self.ictal) * self.hop),
            "background_seconds": round(float(self.background.sum()) * self.hop),
        }
