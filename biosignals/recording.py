"""Sampled signals, and the recording that holds them."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from math import ceil
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True, slots=True, eq=False)
class Signal:
    """Evenly spaced samples of one sensor. NaN marks a missing sample.

    ``values`` has time along its first axis: shape (n,), or (n, channels) for ``acc`` and
    ``eeg``. ``start`` is the first sample's time in seconds. A signal with one of the wire
    format's names is in that name's default unit; ``unit`` is for those that have another name.
    """

    name: str
    hz: float
    values: Array
    start: float = 0.0
    channels: tuple[str, ...] = ()
    unit: str = ""

    @property
    def end(self) -> float:
        """When the sample after the last one is due."""
        return self.start + len(self.values) / self.hz

    def between(self, start: float, end: float) -> "Signal":
        """The samples taken from ``start`` up to, but not at, ``end``."""
        first, last = self._index(start), self._index(end)
        if (first, last) == (0, len(self.values)):
            return self
        return replace(self, values=self.values[first:last], start=self.start + first / self.hz)

    def _index(self, time: float) -> int:
        # The margin keeps a sample that falls on `time` on one side despite rounding.
        position = (min(max(time, self.start), self.end) - self.start - 1e-5) * self.hz
        return max(0, min(ceil(position), len(self.values)))


@dataclass(eq=False)
class Recording:
    """Signals on one timeline, with their labels. Times are seconds from its start."""

    signals: dict[str, Signal]
    seizures: list[tuple[float, float]] = field(default_factory=list)
    segments: list[tuple[float, float, str]] = field(default_factory=list)
    subject: str = ""
    group: str = ""
    label: str = ""
    #: The wall-clock time of second 0. It has no zone when the file names none.
    started_at: datetime | None = None
    #: Channels that the file holds and that are none of the wire format's signals.
    unrecognised: list[Signal] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def seconds(self) -> float:
        """The time at which the last signal ends."""
        return max((s.end for s in [*self.signals.values(), *self.unrecognised]), default=0.0)
