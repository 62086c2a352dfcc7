"""A message on its way through ingest: as it arrives, as it is understood, and what came of it."""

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
    #: Why it is refused whatever it holds. Any event in it is still kept.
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
class Samples:
    """A message's signals, packed. Its times are seconds from the window's start."""

    data: bytes
    kinds: int
    #: The fastest signal sets the pace: one pulse reading may outlast many windows of motion.
    pace: str
    hz: float
    step: float
    last_sample: float
    length: float

    @classmethod
    def of(cls, message: wire.Message) -> "Samples":
        signals = message.signals
        pace = max(signals, key=lambda signal: (signal.hz, signal.name))
        return cls(
            data=packing.pack(signals, round_motion=True),
            kinds=wire.kinds_of([signal.name for signal in signals]),
            pace=pace.name,
            hz=pace.hz,
            step=pace.end,
            last_sample=max([signal.end - 1 / signal.hz for signal in signals]),
            length=max([signal.end for signal in signals]),
        )


@dataclass(slots=True)
class Entry:
    """A parsed message. ``timeline`` dates it, and ``storage`` writes it."""

    arrival: Arrival
    sender: DeviceState
    message: wire.Message
    samples: Samples | None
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
    """What came of one message. Its sound parts are kept even if another part was refused."""

    refusal: str = ""
    #: Whether it added a window. A repeat does not, though its receipt covers it.
    stored: bool = False
    #: Whether it was over the rate limit, and so may be sent again later.
    too_fast: bool = False
    #: The ``receipt`` message that covers it.
    receipt: dict[str, Any] = field(default_factory=dict)
