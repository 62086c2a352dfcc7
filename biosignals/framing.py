"""Cutting a stream of samples into analysis frames, the same way however it arrives."""

from dataclasses import dataclass
from math import ceil, inf, isfinite

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from biosignals.recording import Array, Signal
from biosignals.units import ZERO_IS_MISSING, mark_missing

#: A window that starts within this many seconds of the last one's end continues it.
JITTER = 1.0
#: A missing sample repeats the last good one for this long. Beyond that it is a gap.
HOLD = 0.5
#: Start times that agree this closely differ only by rounding.
ROUNDING = 0.002
_FEW = 16  # Up to this many values, plain Python is quicker than NumPy.


@dataclass(slots=True)
class FrameBatch:
    """Frames of one unbroken stretch: ``samples`` has shape (frames, size, channels)."""

    samples: Array
    ends: list[float]
    gap: float  # seconds of signal missing before the first frame


@dataclass(slots=True)
class Stream:
    """How far one signal has been read, and the samples that await their frame.

    Sample number i was taken at ``origin + i / hz``. Working from a count, and not by adding
    window lengths, keeps times identical wherever the windows were cut.
    """

    hz: float
    columns: int
    origin: float
    count: int = 0
    #: The samples that do not yet fill a frame, flattened.
    tail: Array | None = None
    last_good: list[float] | None = None
    missing: int = 0  # samples since the last good one
    #: Whether a gap lies between the last frame and the next.
    broken: bool = True
    last_frame_end: float = -inf

    @property
    def end(self) -> float:
        """When the next sample is due."""
        return self.origin + self.count / self.hz

    def push(self, signal: Signal, size: int, hop: int) -> list[FrameBatch]:
        """Take the next samples, and return the frames that they complete."""
        values = np.asarray(signal.values, np.float32)
        if values.ndim != 2:
            values = values.reshape(len(values), -1)
        if abs(signal.start - self.end) > ROUNDING:
            values = self._align(signal.start, values)
        if not len(values):
            return []
        if _is_whole(signal.name, values):
            self.last_good, self.missing = values[-1].tolist(), 0
            self.count += len(values)
            return self._frame(values, self.count, size, hop)
        values, stretches = self._hold(mark_missing(signal.name, values))
        batches, position = [], 0
        for first, last in stretches:
            if first > position:
                self._break()
            batches += self._frame(values[first:last], self.count + last, size, hop)
            position = last
        if position < len(values):
            self._break()
        self.count += len(values)
        return batches

    def _align(self, start: float, values: Array) -> Array:
        """Place a window that does not follow on exactly, dropping what was already seen."""
        lateness = start - self.end
        tolerance = max(JITTER, 0.5 / self.hz)
        if lateness < -tolerance or start + len(values) / self.hz <= self.end + ROUNDING:
            return values[ceil((-lateness - ROUNDING) * self.hz) :]
        if lateness > tolerance:
            self._break()
            self.last_good = None
        self.origin, self.count = float(start), 0
        return values

    def _hold(self, values: Array) -> tuple[Array, list[tuple[int, int]]]:
        """Bridge brief drop-outs, and find the stretches between the longer ones."""
        index = np.arange(len(values))
        good = np.isfinite(values).all(axis=1)
        source = np.maximum.accumulate(np.where(good, index, -1))
        age = np.where(source >= 0, index - source, index + 1 + self.missing)
        usable = age <= HOLD * self.hz
        held = values[source]
        if self.last_good is None:
            usable &= source >= 0
        else:
            held[source < 0] = self.last_good
        if source[-1] >= 0:
            self.last_good = held[-1].tolist()
        self.missing = int(age[-1])
        edges = np.flatnonzero(np.diff(usable, prepend=False, append=False)).tolist()
        return held, list(zip(edges[::2], edges[1::2], strict=True))

    def _frame(self, values: Array, upto: int, size: int, hop: int) -> list[FrameBatch]:
        if (tail := self.tail) is not None:
            values = np.concatenate([tail.reshape(-1, self.columns), values])
        length = len(values)
        count = (length - size) // hop + 1 if length >= size else 0
        self.tail = values[count * hop :].flatten() if count * hop < length else None
        if not count:
            return []
        if size == hop or count == 1:
            samples = values[: count * size].reshape(count, size, self.columns)
        else:
            samples = sliding_window_view(values, size, axis=0)[::hop].transpose(0, 2, 1)
        first_end, origin, hz = upto - length + size, self.origin, self.hz
        ends = [origin + end / hz for end in range(first_end, first_end + count * hop, hop)]
        gap = 0.0
        if self.broken:
            gap = max(ends[0] - size / hz - self.last_frame_end, 1 / hz)
        self.broken, self.last_frame_end = False, ends[-1]
        return [FrameBatch(samples, ends, gap)]

    def _break(self) -> None:
        self.tail, self.broken = None, True


def _is_whole(name: str, values: Array) -> bool:
    """Whether no sample is missing."""
    if values.size <= _FEW:
        few = values.ravel().tolist()
        return isfinite(sum(few)) and (name not in ZERO_IS_MISSING or min(few) > 0)
    # A sum of squares is the quickest test. Values so large that it overflows take the slow way.
    return isfinite(np.vdot(values, values)) and (name not in ZERO_IS_MISSING or values.min() > 0)
