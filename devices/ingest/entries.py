"""The forms of a message in ingest: as it arrives, once it is parsed, and its result."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any

import numpy as np

from biosignals.recording import Signal
from devices import wire
from devices.calibration import Calibration
from devices.ingest.timeline import Timeline
from devices.storage import packing

#: Clock offsets that differ by less than this many seconds are one offset.
SAME_OFFSET = 0.01


@dataclass(slots=True)
class Arrival:
    """A payload from a device whose credentials have been checked."""

    username: str
    payload: bytes
    at: float
    backlog: bool = False
    #: A reason to refuse it that was found before parsing. Any event in it is still kept.
    refusal: str = ""
    #: If it may have waited in the broker while ingest was away, when that absence began.
    earliest: float | None = None
    #: It has been deferred, so a batch that is tried again must not defer it a second time.
    is_deferred: bool = False
    #: The id of the deferred row that it was read from, which is deleted as it is stored.
    deferred_id: int | None = None
    #: It was deferred long ago and newer messages are urgent, so it is analysed as backlog.
    is_stale: bool = False


@dataclass(frozen=True, slots=True)
class Move:
    """A correction to the date of a device's windows that were received ``since`` a time."""

    since: float
    #: The windows start between these times, and have this clock offset unless it is None.
    first: float
    last: float
    offset: float | None
    seconds: float
    #: Until when detection should still leave them alone, or None if their date is now certain.
    due_at: float | None

    def leads_to(self, other: "Move") -> bool:
        """Whether this leaves its windows with the clock offset that ``other`` looks for."""
        if self.offset is None or other.offset is None:
            return self.offset is other.offset
        return abs(self.offset - self.seconds - other.offset) < SAME_OFFSET

    def covers(self, entry: "Entry") -> bool:
        """Whether a window that is not yet stored is one of these."""
        same_clock = self.offset is None or abs(entry.clock_offset - self.offset) < SAME_OFFSET
        placed = self.first <= entry.start <= self.last
        return entry.received >= self.since and placed and same_clock and not entry.repeat


@dataclass(slots=True)
class DeviceState:
    """A device's row, as batches read and update it. Times are Unix seconds."""

    timeline: Timeline
    id: int
    patient_id: int
    drill: bool
    username: str
    calibration: Calibration
    clock_offset: float
    longest_window: float
    seen_before: float | None
    last_seen: float = 0.0
    last_live: float | None = None
    battery: float | None = None
    signals: dict[str, float] = field(default_factory=dict)
    widest_offset: float = 0.0
    #: Corrections to what is stored: of windows, and of events by when they were received.
    moves: list[Move] = field(default_factory=list)
    event_times: dict[float, float] = field(default_factory=dict)
    #: For how many seconds it has shaken. That is not saved, so at first it is taken to be long.
    shaken: float = inf


@dataclass(slots=True)
class PackedSamples:
    """A message's signals, packed. Its times are seconds from the window's start."""

    data: bytes
    checksum: int
    kinds: int
    #: The name, rate and length (``step``) of its main signal, by which the window is dated.
    main: str
    hz: float
    step: float
    last_sample: float
    length: float

    @classmethod
    def of_each(cls, windows: Sequence[Sequence[Signal]]) -> list["PackedSamples"]:
        found = []
        for signals, data in zip(windows, packing.pack_each(windows, True), strict=True):
            main, kinds, last_sample, length = wire.main_signal(signals), 0, -inf, -inf
            for signal in signals:
                kinds, end = kinds | wire.BITS[signal.name], signal.end
                last_sample, length = max(last_sample, end - 1 / signal.hz), max(length, end)
            described = main.name, main.hz, main.end, last_sample, length
            found.append(cls(data, zlib.crc32(data), kinds, *described))
        return found


@dataclass(slots=True)
class Entry:
    """A parsed message. ``dating`` dates it, and ``writer`` stores it."""

    arrival: Arrival
    device: DeviceState
    message: wire.Message
    samples: PackedSamples | None = None
    #: When it arrived. No other message of the device has the same time.
    received: float = 0.0
    #: When its window truly began, and the latest that this can have been.
    start: float = 0.0
    latest_start: float = 0.0
    #: The true times of its event and of its location.
    at: float = 0.0
    located_at: float = 0.0
    #: Its ``time`` lies after its arrival, and nothing has yet shown the clock to be wrong.
    future: bool = False
    #: It continues the live stream even so, and is analysed with it.
    continues: bool = False
    #: Its ``time`` is too coarse to use, it has only ``seq`` to identify it, or it has neither.
    coarse: bool = False
    numbered: bool = False
    undated: bool = False
    #: Detection leaves its window, or its event, alone until then, in case the date changes.
    due_at: float | None = None
    event_due_at: float | None = None
    moved: bool = False
    #: Its wearer may be convulsing.
    urgent: bool = False
    #: Its event is certain to be long over.
    past: bool = False
    #: It is known to be stored already.
    repeat: bool = False
    stored: bool = False

    @property
    def window(self) -> PackedSamples:
        """The samples of an entry that is known to have some."""
        assert self.samples
        return self.samples

    @property
    def clock_offset(self) -> float:
        """By how many seconds its ``time`` is ahead of its true start."""
        time = self.message.time
        return 0.0 if time is None or time == self.start else round(time - self.start, 6)

    @property
    def is_constant(self) -> bool:
        """Whether none of its signals varies."""
        return not any(np.ptp(signal.values, axis=0).any() for signal in self.message.signals)


@dataclass(frozen=True, slots=True)
class IngestResult:
    """The result of one message. Its valid parts are kept even if another part was refused."""

    refusal: str = ""
    #: Whether it added a window. A repeat does not, though its receipt covers it.
    stored: bool = False
    #: Whether it was over the rate limit, and so may be sent again later.
    too_fast: bool = False
    #: The ``receipt`` message that covers it.
    receipt: dict[str, Any] = field(default_factory=dict)
