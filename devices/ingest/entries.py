"""The forms of a message in ingest: as it arrives, once it is parsed, and its result."""

from dataclasses import dataclass, field
from typing import Any

from devices import wire
from devices.calibration import Calibration
from devices.storage import packing


@dataclass(slots=True)
class Arrival:
    """A payload from a device whose credentials have been checked."""

    username: str
    payload: bytes
    at: float
    backlog: bool = False
    #: A reason to refuse it that was found before parsing. Any event in it is still kept.
    refusal: str = ""


@dataclass(slots=True)
class DeviceState:
    """A device's row, as a batch reads and updates it. Times are Unix seconds."""

    id: int
    patient_id: int
    drill: bool
    username: str
    calibration: Calibration
    clock_offset: float
    timeline: dict[str, Any]
    longest_window: float
    seen_before: float | None
    last_seen: float = 0.0
    last_live: float | None = None
    battery: float | None = None
    signals: dict[str, float] = field(default_factory=dict)


@dataclass(slots=True)
class PackedSamples:
    """A message's signals, packed. Its times are seconds from the window's start."""

    data: bytes
    kinds: int
    #: The name, rate and length (``step``) of the fastest signal, by which the window is dated. A
    #: slower signal will not do: one pulse reading may last for many windows of motion.
    fastest: str
    hz: float
    step: float
    last_sample: float
    length: float

    @classmethod
    def of(cls, message: wire.Message) -> "PackedSamples":
        signals = message.signals
        fastest = max(signals, key=lambda signal: (signal.hz, signal.name))
        return cls(
            data=packing.pack(signals, round_motion=True),
            kinds=wire.kinds_of([signal.name for signal in signals]),
            fastest=fastest.name,
            hz=fastest.hz,
            step=fastest.end,
            last_sample=max([signal.end - 1 / signal.hz for signal in signals]),
            length=max([signal.end for signal in signals]),
        )


@dataclass(slots=True)
class Entry:
    """A parsed message. ``timeline`` dates it, and ``writer`` stores it."""

    arrival: Arrival
    device: DeviceState
    message: wire.Message
    samples: PackedSamples | None
    #: The window's start, on the device's clock, and how far ahead that clock then was.
    start: float = 0.0
    clock_offset: float = 0.0
    #: The true time of its event and its location.
    at: float = 0.0
    future: bool = False
    #: It is known to be stored already.
    repeat: bool = False
    stored: bool = False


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
