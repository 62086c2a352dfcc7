"""Sampled signals, and the recording that holds them."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from math import ceil
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True, slots=True, eq=False)
class Signal:
    """Evenly spaced samples of one sensor.

    Parameters
    ----------
    name : str
        One of the wire format's names, such as "acc" or "hr", or any other channel's label.
    hz : float
        Samples a second.
    values : ndarray, shape (n,) or (n, channels)
        The samples, oldest first: (n, 3) for ``acc``, and (n, channels) for ``eeg``. NaN is a
        missing sample. Under a wire-format name they are in its default unit: g for motion, bpm
        for ``hr``, µS for ``eda``, % for ``spo2``, °C for ``temp``, mV for ``emg``, µV for ``eeg``.
    start : float
        The first sample's time, in seconds.
    channels : tuple of str
        The names of the columns, for ``eeg``.
    unit : str
        The unit of a signal whose name is not one of the wire format's.
    """

    name: str
    hz: float
    values: Array
    start: float = 0.0
    channels: tuple[str, ...] = ()
    unit: str = ""

    @property
    def end(self) -> float:
        """When the sample after the last one is due, in seconds."""
        return self.start + len(self.values) / self.hz

    def between(self, start: float, end: float) -> "Signal":
        """A part of the signal.

        Parameters
        ----------
        start, end : float
            Times in seconds. A sample taken at ``start`` is included, and one at ``end`` is not.

        Returns
        -------
        Signal
            It shares this one's memory, and is empty if no sample lies in that time.
        """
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
    """Signals on one timeline, with their labels. Times are seconds from the recording's start.

    Parameters
    ----------
    signals : dict of str to Signal
        By their names in the wire format.
    seizures : list of (float, float)
        Each marked seizure's onset and end.
    segments : list of (float, float, str)
        The start, end and text of every other annotation, such as an activity.
    subject : str
        Who was recorded.
    group : str
        Shared by recordings that must not be split between training and scoring.
    label : str
        What the whole recording is of, such as "tonic-clonic".
    started_at : datetime, optional
        The wall-clock time of second 0. It has no zone when the file names none.
    unrecognised : list of Signal
        The file's channels that are none of the wire format's signals.
    warnings : list of str
        What the reader had to assume or leave out, for a person to read.
    """

    signals: dict[str, Signal]
    seizures: list[tuple[float, float]] = field(default_factory=list)
    segments: list[tuple[float, float, str]] = field(default_factory=list)
    subject: str = ""
    group: str = ""
    label: str = ""
    started_at: datetime | None = None
    unrecognised: list[Signal] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def seconds(self) -> float:
        """The time at which the last signal ends, in seconds."""
        return max((s.end for s in [*self.signals.values(), *self.unrecognised]), default=0.0)
