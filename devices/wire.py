"""Parsing and checking version 1 of the wire format. See docs/reference/wire-format.md.

A message is judged part by part, so a bad value, signal or key costs only itself. What can be
understood beyond doubt is understood, and nothing else is guessed. Each step tries the usual form
first, so that only a faulty message pays for the repairs.
"""

import re
import struct
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import reduce
from hashlib import blake2b
from math import inf, isnan, nan
from operator import iadd, itemgetter
from typing import Any

import msgpack
import numpy as np
import orjson

from biosignals import units
from biosignals.errors import BadInput
from biosignals.recording import Array, Signal
from devices import calibration as calibrating
from devices import json_rows
from devices.calibration import Calibration

MAX_BYTES = 2**20
MAX_DEPTH = 8
MAX_VALUES = 250_000
#: Reading a value that is not a plain number is slow, and one device must not hold up the others.
MAX_REPAIRS = 20_000
MAX_CHANNELS = 256
MAX_SECONDS = 3600
MIN_HZ, MAX_HZ = 1 / MAX_SECONDS, 100_000
MAX_MAGNITUDE = 1e12
LATEST_TIME = 4_102_444_800  # the year 2100

EVENTS = ("help", "cancel", "seizure", "learn", "fault")
#: How a reason begins if it names an unknown key or signal beside samples or an event.
IGNORED = "ignored "

# These are dictionaries so that they keep their order and can be compared as sets.
_KEYS = dict.fromkeys(
    [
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
    ]
)
_SIGNAL_KEYS = dict.fromkeys(["hz", "values", "unit", "channels", "offset"])
_PLACE_KEYS = dict.fromkeys(["lat", "lon"])
#: Each signal's bit in a window's ``kinds``.
BITS = {name: 1 << signal.bit for name, signal in units.SIGNALS.items()}
_NUMBER = (int, float)
_SAMPLE = {int, float, type(None)}
_MESSAGEPACK_STARTS = {*range(0x80, 0xA0), 0xDC, 0xDD, 0xDE, 0xDF}
#: A time in milliseconds, microseconds or nanoseconds is understood from the year 2005 on. A
#: smaller number could be a time since the board started, in any of those units.
_EARLIEST_SCALED_TIME = 1_104_537_600
_COMPACT_DATE = re.compile(r"(?:19|20)\d{6}")
#: How Arduino, C and Windows print a failed reading, besides the spellings that Python reads.
_FAILED_READING = re.compile(r"(?i)[-+]?(?:ovf|[qs]?nan(?:\(\w*\))?|1\.#(?:inf|ind|[qs]nan)\d*)")
# Each match is a run of sound JSON, and then one flaw: a bare word, or a comma before a closing
# bracket. No part backtracks, so the time taken is linear whatever the payload holds. The repeated
# group must be atomic: before Python 3.11.5, a failed repeat of a plain one loses its place.
_JSON_FLAW = re.compile(
    r"""
    (?P<sound>(?>
        [ :\[\]{}]++
        | ,(?![ ]*+[\]}])
        | "(?:[^"\\]++|\\.?)*+"?
        | (?:-?(?:0|[1-9][0-9]{0,99}+)(?:\.[0-9]++)?(?:[eE](?:-[0-9]++|\+?[0-9]{1,2}+))?
            |true|false|null)(?![^ ,:\[\]{}"])
    )*+)
    (?:(?P<word>[^ ,:\[\]{}"]++)(?P<is_value>(?=[ ]*+[,\]}]))?|,|$)
    """,
    re.VERBOSE,
)
_CONTROLS_TO_SPACES = bytes.maketrans(bytes(range(32)), b" " * 32)


class _OverLimit(BadInput):
    """The message is too large or too deeply nested, which costs all of its samples."""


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
    #: Why a part was refused. If several were, this is the one that cost the most.
    refusal: str = ""
    other_refusals: tuple[str, ...] = ()
    #: False when samples were refused and none was kept, nor any event, so that no receipt may
    #: cover the message.
    whole: bool = True

    @property
    def refusals(self) -> tuple[str, ...]:
        """The reason for each part that was refused or ignored."""
        return (self.refusal, *self.other_refusals) if self.refusal else ()

    def identity(self) -> dict[str, Any]:
        """What lets a device tell which of its messages this is."""
        if self.seq is not None:
            return {"seq": self.seq}
        return {} if self.time is None else {"time": self.time}


def kinds_of(names: Iterable[str]) -> int:
    """A set of signals as one number."""
    return sum(BITS.get(name, 0) for name in set(names))


def main_signal(signals: Iterable[Signal]) -> Signal:
    """The signal that gives a window its length: of those at 4 Hz or more, the most sampled.

    A slower one will not do, since one pulse reading may last for many windows of motion. Where
    all are slow, it is the fastest.
    """
    return max(signals, key=lambda s: (len(s.values) if s.hz >= 4 else 0, s.hz, s.name))


def decode(payload: bytes) -> Any:
    """The structure in a JSON or MessagePack payload, told apart by its first byte."""
    if len(payload) > MAX_BYTES:
        raise BadInput(f"the message is too large: the size limit is {MAX_BYTES} bytes")
    if not payload:
        raise BadInput("the message is empty")
    if payload[0] in _MESSAGEPACK_STARTS:
        try:
            return msgpack.unpackb(payload, timestamp=1, unicode_errors="replace")
        except msgpack.StackError:
            raise _too_deep() from None
        except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
            raise BadInput("the message is not valid MessagePack") from None
    # Firmware often sends a byte order mark, or a C string's terminator.
    return read_json(payload.removeprefix(b"\xef\xbb\xbf").rstrip(b"\0"))


def read_json(payload: bytes) -> Any:
    """The structure in JSON as firmware prints it.

    A bare word such as ``nan`` becomes text, so that it spoils only the value that it stands for.
    Trailing commas, control characters and bytes that are not UTF-8 are tolerated.
    """
    try:
        return orjson.loads(payload)
    except orjson.JSONDecodeError as error:
        problem = error
    if "depth" not in problem.msg and "recursion" not in problem.msg:
        text = payload.translate(_CONTROLS_TO_SPACES).decode(errors="replace")
        with suppress(orjson.JSONDecodeError):
            return orjson.loads(_JSON_FLAW.sub(_repaired, text, count=MAX_REPAIRS))
        raise BadInput(f"the message is not valid JSON: {problem.msg} at byte {problem.pos}")
    raise _too_deep()


def _repaired(flaw: re.Match[str]) -> str:
    sound, word, is_value = flaw.groups()
    return sound + (word or "") if is_value is None else f'{sound}"{word}"'


def parse(
    payload: bytes, calibration: Calibration, with_signals: bool = True, backlog: bool = False
) -> Message:
    """Check a payload, and keep every part of it that is good."""
    try:
        data = (len(payload) <= MAX_BYTES and json_rows.read(payload)) or decode(payload)
        if not isinstance(data, dict):
            raise BadInput('a message is an object, such as {"signals": {...}}')
    except BadInput as error:
        return Message(refusal=str(error), whole=False)
    message, flaws = Message(), _Flaws()
    data, part = flaws.known(data, _KEYS, "key"), flaws.part
    if (time := data.get("time")) is not None:
        message.time = part(_time, time)
    if (boot := data.get("boot")) is not None:
        message.boot, message.boot_name = part(_boot, boot) or (0, "")
    if (seq := data.get("seq")) is not None:
        message.seq = part(_counter, "seq", seq)
    if (described := data.get("signals")) is not None and with_signals:
        message.signals = part(_signals, described, calibration, flaws, lost=True) or []
    if (battery := data.get("battery")) is not None:
        message.battery = part(_number, "battery", battery, 0, 100)
    if (location := data.get("location")) is not None:
        message.location = part(_location, location)
    if (event := data.get("event")) is not None:
        message.event = part(_event, event) or ""
    message.wants_receipt = data.get("receipt") in (True, "true")
    if message.event and type(reason := data.get("reason")) in (str, *_NUMBER):
        message.reason = _printable(str(reason)[:200])
    if message.event == "seizure" and (lasted := data.get("lasted")) is not None:
        message.lasted = part(_number, "lasted", lasted, 0, MAX_SECONDS) or 0.0
    if backlog and time is not None and message.time is None and message.seq is None:
        # Dated on arrival, old rest could hide a seizure and an old cancel could silence one.
        flaws.fatal = "backlog with a bad time and no seq cannot be dated"
        message.event = "" if message.event in ("cancel", "learn") else message.event
    if flaws.fatal or flaws.lost or flaws.spoiled or flaws.unknown:
        flaws.report(message, had_signals=bool(described))
    return message


class _Flaws:
    """What is wrong with one message, from the worst kind to the mildest."""

    __slots__ = ("fatal", "lost", "spoiled", "unknown")

    def __init__(self) -> None:
        #: A reason to refuse all of the samples.
        self.fatal = ""
        #: Why whole signals were refused, and why single values or keys were.
        self.lost: list[str] = []
        self.spoiled: list[str] = []
        self.unknown: list[str] = []

    def part(self, read: Callable[..., Any], *arguments: Any, lost: bool = False) -> Any:
        """What ``read`` returns, or None if it refuses the part."""
        try:
            return read(*arguments)
        except _OverLimit as error:
            self.fatal = str(error)
        except BadInput as error:
            (self.lost if lost else self.spoiled).append(str(error))
        return None

    def known(
        self, found: dict[Any, Any], names: Mapping[str, Any], what: str, depth: int = 1
    ) -> dict[str, Any]:
        """The entries of an object that have one of ``names``. The others are noted as unknown."""
        if found.keys() <= names.keys():
            return found
        known, others = _by_name(found, names)
        if others:
            self.part(check_depth, [found[key] for key in others], depth)
            listed = ", ".join(map(_quote, others[:3])) + " and more" * (len(others) > 3)
            self.unknown.append(f"unknown {what} {listed}: use {', '.join(names)}")
        return known

    def report(self, message: Message, had_signals: bool) -> None:
        """Put the reasons in the message, and settle whether a receipt may cover it."""
        if self.fatal:
            message.signals = []
        kept = bool(message.signals or message.event)
        # Beside samples or an event, an unknown name may be a later version's. Alone, it is a
        # mistake.
        unknown = [IGNORED * kept + reason for reason in self.unknown]
        reasons = filter(None, [self.fatal, *self.lost, *self.spoiled, *unknown])
        message.refusal, *others = reasons
        message.other_refusals = tuple(others)
        message.whole = kept or not (had_signals or self.fatal)


def _by_name(found: dict[Any, Any], names: Mapping[str, Any]) -> tuple[dict[str, Any], list[Any]]:
    """An object's entries that have one of ``names``, in any case and spacing, and its other keys.

    If a name is spelled twice, the exact spelling counts, or else the first.
    """
    known, others = {}, []
    for key, value in found.items():
        name = "_".join(key.lower().replace("-", " ").split()) if isinstance(key, str) else key
        if name in names and name not in known and (name == key or name not in found):
            known[name] = value
        else:
            others.append(key)
    return known, others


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


def _time(value: Any) -> float:
    if isinstance(value, str):
        text = value.strip()
        if _COMPACT_DATE.fullmatch(text) or (value := _numeric(text)) is None:
            try:
                at = datetime.fromisoformat(text.upper())
            except ValueError:
                raise BadInput("time must be a number of Unix seconds, or ISO 8601 text") from None
            value = (at if at.tzinfo else at.replace(tzinfo=UTC)).timestamp()
            return round(_number("time", value, 0, LATEST_TIME), 6)
    if type(value) in _NUMBER and value > LATEST_TIME:
        for per_second in (10**3, 10**6, 10**9):
            if _EARLIEST_SCALED_TIME <= value / per_second <= LATEST_TIME:
                return round(value / per_second, 6)
    return round(_number("time", value, 0, LATEST_TIME), 6)


def _numeric(value: Any) -> float | None:
    """A number, or one that was sent as text. A failed reading is NaN, and anything else None."""
    if type(value) in _NUMBER:
        return value
    if not isinstance(value, str) or "_" in value:
        return None
    try:
        return float(value)
    except ValueError:
        return nan if _FAILED_READING.fullmatch(value.strip()) else None


def _number(what: str, value: Any, low: float, high: float) -> float:
    number = value if type(value) in _NUMBER else _numeric(value)
    if number is None or not low <= number <= high:
        raise BadInput(f"{what} must be a number from {low:.10g} to {high:.10g}")
    return float(number)


def _counter(what: str, value: Any) -> int:
    if isinstance(value, str) and len(value) <= 64 and value.strip().isdecimal():
        value = int(value.strip())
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
    check_depth(value)
    if not value.keys() >= _PLACE_KEYS.keys():
        value, _ = _by_name(value, _PLACE_KEYS)
    lat = _number("location.lat", value.get("lat"), -90, 90)
    lon = _number("location.lon", value.get("lon"), -180, 180)
    return (lat, lon) if lat or lon else None  # a GPS receiver without a fix says 0, 0


def _event(value: Any) -> str:
    event = value.strip().lower() if isinstance(value, str) else value
    if event != "" and event not in EVENTS:
        raise BadInput(f"unknown event {_quote(value)}: use {', '.join(EVENTS)}")
    return event


def _signals(described: Any, calibration: Calibration, flaws: _Flaws) -> list[Signal]:
    if not isinstance(described, dict):
        raise BadInput('signals must be an object, such as {"hr": {"hz": 1, "values": [72]}}')
    signals, room = [], MAX_VALUES
    for name, entry in flaws.known(described, BITS, "signal", 2).items():
        try:
            signals.append(signal := _signal(name, entry, calibration, room, flaws))
            room -= signal.values.size
        except _OverLimit:
            raise
        except BadInput as error:
            flaws.lost.append(str(error))
    return signals


def _signal(name: str, entry: Any, calibration: Calibration, room: int, flaws: _Flaws) -> Signal:
    """One signal of at most ``room`` values. Only a doubt about its rate or unit costs it all."""
    if not isinstance(entry, dict):
        raise BadInput(f"{name} must be an object with hz and values")
    if not entry.keys() <= _SIGNAL_KEYS.keys():
        entry = flaws.known(entry, _SIGNAL_KEYS, f"key of {name}", 3)
    if entry.get("hz") is None:
        raise BadInput(f"{name}.hz is missing: give the number of samples a second")
    hz = _number(f"{name}.hz", entry["hz"], MIN_HZ, MAX_HZ)
    start, channels = 0.0, ()
    if (offset := entry.get("offset")) is not None:
        start = flaws.part(_number, f"{name}.offset", offset, 0, MAX_SECONDS) or 0.0
    values = _values(name, entry.get("values"), room, flaws)
    if start + len(values) / hz > MAX_SECONDS + 1e-6:
        raise BadInput(f"{name} is too long: a window lasts {MAX_SECONDS} s at most")
    if (unit := entry.get("unit")) is not None:
        if not isinstance(unit, str):
            raise BadInput(f"{name}.unit must be text")
        with np.errstate(all="ignore"):  # What overflows becomes a missing sample below.
            if unit.strip().lower() == "counts":
                values = calibrating.convert(name, values, calibration)
            else:
                values = units.to_default_unit(name, values, unit.strip())
    # The sum of squares is a quick first test, which NaN, a missing sample, fails too.
    is_small = np.vdot(values, values) <= MAX_MAGNITUDE**2
    if not is_small and ((sizes := np.abs(values)) > MAX_MAGNITUDE).any():
        values = np.where(sizes > MAX_MAGNITUDE, nan, values)
        flaws.spoiled.append(
            f"{name}.values must be finite, and within ±{MAX_MAGNITUDE:g}: others count as missing"
        )
    if entry.get("channels") is not None:
        channels = flaws.part(_channels, name, entry["channels"], values) or ()
    return Signal(name, hz, values, start, channels)


def _values(name: str, rows: Any, room: int, flaws: _Flaws) -> Array:
    """Samples as an array: (n,) for a signal of one column, else (n, columns)."""
    columns = units.SIGNALS[name].columns
    if type(rows) is np.ndarray:  # `json_rows` has read it.
        width = rows.shape[1]
        if width > 1 and width == (columns or min(width, MAX_CHANNELS)) and rows.size <= room:
            return rows
        rows = rows.tolist()
    if not isinstance(rows, list) and columns == 1 and _numeric(rows) is not None:
        rows = [rows]
    if not isinstance(rows, list) or not rows:
        raise BadInput(f"{name}.values is empty or missing: it must be a list of samples")
    if len(rows) > room:
        raise _too_many()
    types = set(map(type, rows))
    width, flat = 1, rows
    if types == {list} and len(widths := set(map(len, rows))) == 1:
        width = widths.pop()
    elif list in types or (columns != 1 and not types <= {int, float}):
        rows, width = _even_rows(name, rows, flaws)
        types = {list}
    if width != (columns or width) or not 1 <= width <= MAX_CHANNELS:
        wanted = columns or f"1 to {MAX_CHANNELS}"
        raise BadInput(f"each sample of {name} must have {wanted} value(s), not {width}")
    if len(rows) * width > room:
        raise _too_many()
    if list in types:
        flat = reduce(iadd, rows, [])
        types = set(map(type, flat))
    if not types <= _SAMPLE:
        values = np.array(_numbers(name, flat, flaws), np.float64)
    elif type(None) in types:
        values = np.array(flat, np.float64)
    else:  # This gives the same array in half the time.
        values = np.frombuffer(struct.pack(f"{len(flat)}d", *flat))
    return values if columns == 1 else values.reshape(-1, width)


def _even_rows(name: str, rows: list[Any], flaws: _Flaws) -> tuple[list[list[Any]], int]:
    """Rows of one length, and that length. A row of another length becomes a missing sample.

    Most rows must agree, or there would be no telling which of them are the good ones.
    """
    lengths = Counter(len(row) for row in rows if type(row) is list)
    if len(rows) - lengths.total() - rows.count(None) > MAX_REPAIRS:
        raise BadInput(f"{name}.values is ragged: it mixes lists with other values")
    # A failed reading or a word may stand in place of a row of any length.
    if single := sum(_is_finite(row) for row in rows if type(row) is not list):
        lengths[1] += single
    width, count = max(lengths.items(), key=itemgetter(1), default=(0, 0))
    if not lengths:
        width = units.SIGNALS[name].columns or 1
    elif 2 * count <= lengths.total():
        raise BadInput(f"{name}.values is ragged: its samples differ in length")
    if len(lengths) > 1:
        check_depth(rows, 4)
        flaws.spoiled.append(f"{name}.values is ragged: samples of another length count as missing")
    if len(rows) * width > MAX_VALUES:
        raise _too_many()
    missing = [None] * width

    def even(row: Any) -> list[Any]:
        if type(row) is list:
            return row if len(row) == width else missing
        # A lone number must not pass for one axis. Anything else is left for `_numbers` to name.
        return missing if width > 1 and _is_finite(row) else [row, *missing[1:]]

    return list(map(even, rows)), width


def _is_finite(value: Any) -> bool:
    return (number := _numeric(value)) is not None and -inf < number < inf


def _numbers(name: str, flat: list[Any], flaws: _Flaws) -> list[float | None]:
    """Values of which some are not numbers. Numeric text is read, and the rest are missing."""
    odd = {at: value for at, value in enumerate(flat) if type(value) not in _SAMPLE}
    if len(odd) > MAX_REPAIRS:
        raise BadInput(f"{name}.values holds over {MAX_REPAIRS} values that are not plain numbers")
    check_depth(list(odd.values()), 5)
    numbers = flat.copy()
    for at, value in odd.items():
        numbers[at] = _numeric(value)
    if numbers.count(None) == len(numbers):
        raise BadInput(f"{name}.values must hold only numbers and null")
    if any(numbers[at] is None or isnan(numbers[at]) for at in odd):
        flaws.spoiled.append(
            f"{name}.values holds NaN or something else that is not a number, which counts as"
            " missing: send null"
        )
    return numbers


def _channels(name: str, channels: Any, values: Array) -> tuple[str, ...]:
    if not isinstance(channels, list) or not all(
        isinstance(channel, str) and len(channel) <= 64 for channel in channels
    ):
        raise BadInput(f"{name}.channels must be a list of names, of 64 characters at most")
    if len(channels) != (width := values.size // len(values)):
        raise BadInput(f"{name} names {len(channels)} channels, but its samples have {width}")
    return tuple(map(_printable, channels)) if name == "eeg" else ()


def check_depth(value: Any, depth: int = 2) -> None:
    """Refuse a value that is nested past the limit, though nothing reads it."""
    level = [value]
    while level := [item for item in level if isinstance(item, list | dict)]:
        if depth > MAX_DEPTH:
            raise _too_deep()
        level = [x for item in level for x in (item.values() if isinstance(item, dict) else item)]
        depth += 1


def _too_deep() -> BadInput:
    return _OverLimit(f"the message is nested too deeply: the limit is {MAX_DEPTH} levels")


def _too_many() -> BadInput:
    return _OverLimit(f"the window is too large: the limit is {MAX_VALUES} values")


def _quote(value: Any) -> str:
    return repr(value[:20]) if isinstance(value, str) else f"(of type {type(value).__name__})"


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
