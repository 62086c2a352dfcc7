"""Parsing and checking version 1 of the wire format. See docs/reference/wire-format.md."""

import re
import struct
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import reduce
from hashlib import blake2b
from operator import iadd
from typing import Any

import msgpack
import numpy as np
import orjson

from biosignals import units
from biosignals.errors import BadInput
from biosignals.recording import Array, Signal
from devices import calibration as calibrating
from devices.calibration import Calibration

MAX_BYTES = 2**20
MAX_DEPTH = 8
MAX_VALUES = 250_000
MAX_CHANNELS = 256
MAX_SECONDS = 3600
MIN_HZ, MAX_HZ = 1 / MAX_SECONDS, 100_000
MAX_MAGNITUDE = 1e12
LATEST_TIME = 4_102_444_800  # the year 2100

EVENTS = ("help", "cancel", "seizure", "learn", "fault")
_KEYS = (
    "time",
    "signals",
    "battery",
    "location",
    "event",
    "boot",
    "seq",
    "receipt",
    "reason",
    "lasted",
)
_SIGNAL_KEYS = ("hz", "values", "unit", "channels", "offset")
_BITS = {name: 1 << signal.bit for name, signal in units.SIGNALS.items()}
_NUMBER = (int, float)
_SAMPLE = {int, float, type(None)}
_NOT_FINITE = re.compile(rb"(?i)-?\b(?:nan|infinity|inf)\b")
_MESSAGEPACK_STARTS = {*range(0x80, 0xA0), 0xDC, 0xDD, 0xDE, 0xDF}


@dataclass(slots=True)
class Message:
    """The valid parts of a message, and why any other was refused. Signals start from 0."""

    time: float | None = None
    signals: list[Signal] = field(default_factory=list)
    battery: float | None = None
    location: tuple[float, float] | None = None
    event: str = ""
    reason: str = ""
    #: For how many seconds a seizure had gone on at the time of its event.
    lasted: float = 0.0
    boot: int = 0
    #: What the device called its boot, when that was text and ``boot`` is its digest.
    boot_name: str = ""
    seq: int | None = None
    wants_receipt: bool = False
    refusal: str = ""
    #: False when samples were refused, so that no receipt may cover the message.
    whole: bool = True

    def identity(self) -> dict[str, Any]:
        """What lets a device tell which of its messages this is."""
        if self.seq is not None:
            return {"seq": self.seq}
        return {} if self.time is None else {"time": self.time}


def kinds_of(names: Iterable[str]) -> int:
    """A set of signals as one number."""
    return sum(_BITS.get(name, 0) for name in set(names))


def decode(payload: bytes) -> Any:
    """The structure in a JSON or MessagePack payload, told apart by its first byte."""
    if len(payload) > MAX_BYTES:
        raise BadInput(f"the message is too large: the size limit is {MAX_BYTES} bytes")
    if not payload:
        raise BadInput("the message is empty")
    if payload[0] in _MESSAGEPACK_STARTS:
        try:
            return msgpack.unpackb(payload, timestamp=1)
        except msgpack.StackError:
            raise _too_deep() from None
        except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
            raise BadInput("the message is not valid MessagePack") from None
    try:
        # Firmware often sends a byte order mark, or a C string's terminator.
        return orjson.loads(payload.removeprefix(b"\xef\xbb\xbf").rstrip(b"\0"))
    except orjson.JSONDecodeError as error:
        if "depth" in error.msg or "recursion" in error.msg:
            raise _too_deep() from None
        if error.doc[error.pos :].lstrip("-")[:3].lower() in ("nan", "inf"):
            raise BadInput("JSON has no NaN or Infinity: send null for a missing sample") from None
        raise BadInput(f"the message is not valid JSON: {error.msg} at byte {error.pos}") from None


def parse(payload: bytes, calibration: Calibration, with_signals: bool = True) -> Message:
    """Check a payload.

    Each part stands alone: a bad window never hides its event, nor a bad battery its window.
    """
    message = Message()
    try:
        data = decode(payload)
        if not isinstance(data, dict):
            raise BadInput('a message is an object, such as {"signals": {...}}')
    except BadInput as error:
        return Message(event=_event_beside_nan(payload), refusal=str(error), whole=False)

    def part(key: str, read: Callable[[Any], Any], default: Any = None) -> Any:
        value = data.get(key)
        try:
            return default if value is None else read(value)
        except BadInput as error:
            message.refusal = message.refusal or str(error)
            message.whole &= key in ("battery", "location", "event", "lasted")
            return default

    message.time = part("time", _time)
    message.boot, message.boot_name = part("boot", _boot, (0, ""))
    message.seq = part("seq", lambda value: _counter("seq", value))
    if with_signals:
        message.signals = part("signals", lambda value: _signals(value, calibration), [])
    message.battery = part("battery", lambda value: _number("battery", value, 0, 100))
    message.location = part("location", _location)
    message.event = part("event", _event, "")
    message.wants_receipt = data.get("receipt") is True
    if message.event and type(reason := data.get("reason")) in (str, *_NUMBER):
        message.reason = _printable(str(reason)[:200])
    if message.event == "seizure":
        message.lasted = part("lasted", lambda value: _number("lasted", value, 0, MAX_SECONDS), 0.0)
    for key in data.keys() - _KEYS:
        part(key, _shallow)
        # Beside samples or an event it may be a later version's key. Alone, it is a mistake.
        if not (message.signals or message.event or message.refusal):
            message.refusal = f"unknown key {_quote(key)}: use {', '.join(_KEYS)}"
    if not message.whole:
        message.signals = []
    return message


def message_of(signals: Collection[Signal], time: float | None = None) -> dict[str, Any]:
    """The message that carries these signals, whose starts are Unix times, none before ``time``."""
    if time is None:
        time = min(signal.start for signal in signals)
    described = {}
    for signal in signals:
        values = signal.values
        if (missing := ~np.isfinite(values)).any():
            values = values.astype(object)
            values[missing] = None
        entry: dict[str, Any] = {"hz": float(signal.hz), "values": values.tolist()}
        if signal.channels:
            entry["channels"] = list(signal.channels)
        if offset := round(float(signal.start - time), 6):
            entry["offset"] = offset
        described[signal.name] = entry
    return {"time": float(time), "signals": described}


def _event_beside_nan(payload: bytes) -> str:
    """Python and C print a failed reading as NaN, which must not cost a call for help."""
    if len(payload) > MAX_BYTES or b'"event"' not in payload:
        return ""
    try:
        data = decode(_NOT_FINITE.sub(b"null", payload))
        return _event(data.get("event") or "") if isinstance(data, dict) else ""
    except BadInput:
        return ""


def _time(value: Any) -> float:
    if isinstance(value, str):
        try:
            at = datetime.fromisoformat(value.strip().upper())
        except ValueError:
            raise BadInput("time must be a number of Unix seconds, or ISO 8601 text") from None
        value = (at if at.tzinfo else at.replace(tzinfo=UTC)).timestamp()
    if type(value) in _NUMBER and LATEST_TIME < value < LATEST_TIME * 1000:
        raise BadInput("time is after the year 2100: send seconds, not milliseconds")
    return round(_number("time", value, 0, LATEST_TIME), 6)


def _number(what: str, value: Any, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, _NUMBER) or not low <= value <= high:
        raise BadInput(f"{what} must be a number from {low:.10g} to {high:.10g}")
    return float(value)


def _counter(what: str, value: Any) -> int:
    if type(value) not in _NUMBER or not 0 <= value < 2**63 or value % 1:
        raise BadInput(f"{what} must be a whole number from 0 to 2^63 - 1")
    return int(value)


def _boot(value: Any) -> tuple[int, str]:
    if not isinstance(value, str):
        return _counter("boot", value), ""
    if not 0 < len(value) <= 64:
        raise BadInput("boot must be a whole number, or text of 1 to 64 characters")
    return int.from_bytes(blake2b(value.encode(), digest_size=7).digest()), value


def _location(value: Any) -> tuple[float, float] | None:
    if not isinstance(value, dict):
        raise BadInput('location must be an object, such as {"lat": 5.76, "lon": -0.22}')
    _shallow(value)
    lat = _number("location.lat", value.get("lat"), -90, 90)
    lon = _number("location.lon", value.get("lon"), -180, 180)
    return (lat, lon) if lat or lon else None  # a GPS receiver without a fix says 0, 0


def _event(value: Any) -> str:
    event = value.strip().lower() if isinstance(value, str) else value
    if event != "" and event not in EVENTS:
        raise BadInput(f"unknown event {_quote(value)}: use {', '.join(EVENTS)}")
    return event


def _signals(described: Any, calibration: Calibration) -> list[Signal]:
    if not isinstance(described, dict):
        raise BadInput('signals must be an object, such as {"hr": {"hz": 1, "values": [72]}}')
    signals = [_signal(name, entry, calibration) for name, entry in described.items()]
    if sum(signal.values.size for signal in signals) > MAX_VALUES:
        raise _too_many()
    return signals


def _signal(name: Any, entry: Any, calibration: Calibration) -> Signal:
    if name not in _BITS:
        raise BadInput(f"unknown signal {_quote(name)}: use {', '.join(_BITS)}")
    if not isinstance(entry, dict):
        raise BadInput(f"{name} must be an object with hz and values")
    if len(entry) > 2:
        for key in entry.keys() - _SIGNAL_KEYS:
            _shallow(entry[key], 4)
    if entry.get("hz") is None:
        raise BadInput(f"{name}.hz is missing: give the number of samples a second")
    hz = _number(f"{name}.hz", entry["hz"], MIN_HZ, MAX_HZ)
    offset = entry.get("offset")
    start = 0.0 if offset is None else _number(f"{name}.offset", offset, 0, MAX_SECONDS)
    values = _values(name, entry.get("values"))
    if start + len(values) / hz > MAX_SECONDS + 1e-6:
        raise BadInput(f"{name} is too long: a window lasts {MAX_SECONDS} s at most")
    unit = entry.get("unit")
    if unit is not None:
        if not isinstance(unit, str):
            raise BadInput(f"{name}.unit must be text")
        with np.errstate(all="ignore"):  # what overflows is refused below
            if unit.lower() == "counts":
                values = calibrating.convert(name, values, calibration)
            else:
                values = units.to_default_unit(name, values, unit)
    # NaN, a missing sample, is ignored by fmax.
    if np.fmax.reduce(np.abs(values), axis=None) > MAX_MAGNITUDE:
        raise BadInput(f"{name}.values must be finite, and within ±{MAX_MAGNITUDE:g}")
    return Signal(name, hz, values, start, _channels(name, entry, values))


def _values(name: str, rows: Any) -> Array:
    """Samples as an array: (n,) for a signal of one column, else (n, columns)."""
    if not isinstance(rows, list) or not rows:
        raise BadInput(f"{name}.values is empty or missing: it must be a list of samples")
    columns = units.SIGNALS[name].columns
    types = set(map(type, rows))
    width, flat = 1, rows
    if list in types:
        if not types <= {list, type(None)}:
            raise BadInput(f"{name}.values is ragged: it mixes lists with other values")
        widths = set(map(len, rows if len(types) == 1 else (r for r in rows if r is not None)))
        if len(widths) > 1:
            raise BadInput(f"{name}.values is ragged: its samples differ in length")
        width = widths.pop()
    elif types == {type(None)}:
        width = columns or 1
    if width != (columns or width) or not 1 <= width <= MAX_CHANNELS:
        wanted = columns or f"1 to {MAX_CHANNELS}"
        raise BadInput(f"each sample of {name} must have {wanted} value(s), not {width}")
    if len(rows) * width > MAX_VALUES:
        raise _too_many()
    if list in types or width > 1:
        if type(None) in types:
            rows = [[None] * width if row is None else row for row in rows]
        flat = reduce(iadd, rows, [])
        types = set(map(type, flat))
    if not types <= _SAMPLE:
        if list in types or dict in types:
            raise BadInput(f"{name}.values is nested too deeply: a sample holds only numbers")
        raise BadInput(f"{name}.values must hold only numbers and null")
    if type(None) in types:
        values = np.array(flat, np.float64)
    else:  # This gives the same array in half the time.
        values = np.frombuffer(struct.pack(f"{len(flat)}d", *flat))
    return values if columns == 1 else values.reshape(-1, width)


def _channels(name: str, entry: Mapping[str, Any], values: Array) -> tuple[str, ...]:
    channels = entry.get("channels")
    if channels is None:
        return ()
    if not isinstance(channels, list) or not all(
        isinstance(channel, str) and len(channel) <= 64 for channel in channels
    ):
        raise BadInput(f"{name}.channels must be a list of names, of 64 characters at most")
    if len(channels) != (width := values.size // len(values)):
        raise BadInput(f"{name} names {len(channels)} channels, but its samples have {width}")
    return tuple(map(_printable, channels)) if name == "eeg" else ()


def _shallow(value: Any, depth: int = 2) -> None:
    """Refuse a value that is nested past the limit, though nothing reads it."""
    level = [value]
    while level := [item for item in level if isinstance(item, list | dict)]:
        if depth > MAX_DEPTH:
            raise _too_deep()
        level = [x for item in level for x in (item.values() if isinstance(item, dict) else item)]
        depth += 1


def _too_deep() -> BadInput:
    return BadInput(f"the message is nested too deeply: the limit is {MAX_DEPTH} levels")


def _too_many() -> BadInput:
    return BadInput(f"the window is too large: the limit is {MAX_VALUES} values")


def _quote(value: Any) -> str:
    return repr(value[:20]) if isinstance(value, str) else f"(of type {type(value).__name__})"


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
