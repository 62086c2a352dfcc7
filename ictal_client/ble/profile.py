"""How each kind of device is described to the bridge: what to listen to, and how to decode it."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any, Protocol

#: What one packet holds, by signal name or as "battery". Motion is a list of samples in g. Any
#: other value is one number, or None if the sensor says that it has no reading.
Readings = dict[str, Any]


class BadPacket(ValueError):
    """A packet that makes no sense. The text says why, and holds none of its readings."""


class Unusable(Exception):
    """A device that cannot be used as it is. The text tells a person what to do."""


class Gatt(Protocol):
    """The characteristics of a connected device."""

    def has(self, uuid: str) -> bool: ...

    async def read(self, uuid: str) -> bytes: ...


@dataclass(frozen=True)
class Source:
    """One characteristic that gives readings."""

    uuid: str
    decode: Callable[[bytes], Readings]
    #: The seconds for which a reading stands, unless another replaces it.
    lasts: float = 10.0
    #: After this many seconds with no packet, the connection is taken to be dead.
    silence: float = inf
    #: Whether it is read on connecting, because it may not notify. If its readings never expire,
    #: it is also read again now and then.
    is_read: bool = False


@dataclass(frozen=True)
class Profile:
    """What a device offers. It is of no use without its first source."""

    kind: str
    sources: tuple[Source, ...]
    is_watch: bool = False
    #: Whether its firmware may pad each packet of motion to three samples.
    may_pad: bool = False
    #: The characteristic to which OpenSeizureDetector's status byte is written.
    status: str | None = None


def standard_uuid(number: int) -> str:
    """The full form of a 16-bit UUID of the Bluetooth SIG."""
    return f"0000{number:04x}-0000-1000-8000-00805f9b34fb"
