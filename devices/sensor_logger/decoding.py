"""Reading one push: a list of single readings from all sensors, each with its own time.

A reading that makes no sense costs only itself. The app is described at
https://github.com/tszheichoi/awesome-sensor-logger, in PUSHING.md and UNITS.md.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any
from zlib import crc32

import numpy as np

from biosignals.errors import BadInput
from biosignals.recording import Array
from devices import wire
from devices.ingest.timeline import NEVER_SET

MAX_BYTES = 4 * 2**20
MAX_READINGS = 40_000
#: Parsing takes far more memory than the text, so lists and objects are counted before it.
_MOST_BRACKETS = 3 * MAX_READINGS
#: A reading this many seconds from the middle one of its sensor has a wrong time.
_FURTHEST = 300.0
#: No accelerometer reads this much, in g or in m/s².
_MOST_MOTION = 2000.0
_MOST_PULSE = 300.0
#: A location is of no use if it is vaguer than this many metres, or this many seconds old.
_VAGUEST, _OLDEST_FIX = 500.0, 60.0

_XYZ = ("x", "y", "z")
_WRIST = tuple(part + axis for part in ("acceleration", "gravity") for axis in "XYZ")
#: The keys of the values that are read, by the sensor's name in lower-case letters alone. Wear OS
#: names its sensors like the phone's, after the word "watch".
_KEYS = {
    **{
        owner + name: _XYZ
        for owner in ("", "watch")
        for name in ("accelerometer", "gravity", "totalacceleration", "accelerometeruncalibrated")
    },
    "wristmotion": _WRIST,
    "heartrate": ("bpm",),
    "battery": ("batteryLevel",),
    **dict.fromkeys(["location", "watchlocation"], ("latitude", "longitude", "horizontalAccuracy")),
}
_OF_A_WATCH = ("watch", "wrist", "heartrate")
_NUMBER = (int, float)
_NOT_A_PUSH = 'this is not a push from Sensor Logger, which has a list called "payload"'


class TooLarge(BadInput):
    """The push is over a limit of size."""


@dataclass(frozen=True)
class Motion:
    """One gadget's motion as rows of time, x, y and z, in time order and in the app's unit."""

    with_gravity: Array
    without_gravity: Array
    gravity: Array
    #: This includes gravity too, but is the last choice, since it keeps the sensor's bias.
    uncalibrated: Array

    @property
    def is_empty(self) -> bool:
        return not (len(self.with_gravity) or len(self.without_gravity) or len(self.uncalibrated))


@dataclass
class Push:
    """What Ictal uses of a push. Times are Unix seconds."""

    #: A number that stands for the recording, and the push's place within that.
    recording: int = 0
    number: int | None = None
    #: A number that stands for the phone.
    phone: int = 0
    #: Each sensor's readings in time order, as rows of a time and the values in ``_KEYS``.
    readings: dict[str, Array] = field(default_factory=dict)
    has_watch: bool = False
    #: Whether anything in it was a reading, even of a sensor that Ictal has no use for.
    has_readings: bool = False
    #: Why readings were skipped. No reason quotes the push, which could hold anything.
    skipped: set[str] = field(default_factory=set)

    @property
    def is_test(self) -> bool:
        """Whether it is as empty as what the app's test button sends."""
        return not (self.has_readings or self.skipped)

    def rows(self, name: str) -> Array:
        return self.readings.get(name, np.empty((0, 1 + len(_KEYS[name]))))

    def motion(self, of_watch: bool) -> Motion:
        owner = "watch" if of_watch else ""
        total, raw = (
            self.rows(owner + name) for name in ("totalacceleration", "accelerometeruncalibrated")
        )
        if of_watch and len(wrist := self.rows("wristmotion")):
            return Motion(total, wrist[:, :4], wrist[:, [0, 4, 5, 6]], raw)
        return Motion(total, self.rows(owner + "accelerometer"), self.rows(owner + "gravity"), raw)

    def battery(self) -> float | None:
        """The phone's charge in percent. An iPhone that does not know it gives -1."""
        levels = self.rows("battery")[:, 1]
        levels = levels[levels >= 0]
        return round(100 * float(levels[-1]), 1) if len(levels) else None

    def clock(self) -> float | None:
        """The time of its last reading. A location does not count, since it may be an old one."""
        own = (rows for name, rows in self.readings.items() if not name.endswith("location"))
        return max((float(rows[-1, 0]) for rows in own), default=None)

    def fix(self, now: float) -> tuple[float, float, float] | None:
        """The time, latitude and longitude of the latest good location, by choice the watch's."""
        for name in ("watchlocation", "location"):
            for time, lat, lon, accuracy in reversed(self.rows(name).tolist()):
                if 0 <= accuracy <= _VAGUEST and time >= now - _OLDEST_FIX:
                    return time, lat, lon
        return None


def decode(body: bytes) -> Push:
    """Read a push, or raise ``BadInput`` if it cannot be one."""
    data = _structure(body)
    if not isinstance(data, dict) or not isinstance(payload := data.get("payload"), list):
        # The body of the test button is not documented.
        if data == {} or (len(body) < 200 and b"test" in body.lower()):
            return Push()
        raise BadInput(_NOT_A_PUSH)
    if len(payload) > MAX_READINGS:
        raise too_large()
    wire.check_depth(data, 1)
    push, found = Push(), defaultdict(list)
    if isinstance(session := data.get("sessionId"), str):
        push.recording = crc32(session.encode())
    if isinstance(phone := data.get("deviceId"), str):
        push.phone = crc32(phone.encode())
    if type(number := data.get("messageId")) is int and 0 <= number < 2**63:
        push.number = number
    for reading in payload:
        if not isinstance(reading, dict) or not isinstance(name := reading.get("name"), str):
            push.skipped.add("readings that have no name")
            continue
        name = _plain(name[:40])
        push.has_watch |= name.startswith(_OF_A_WATCH)
        if name in _KEYS:
            found[name].append(_row(reading, _KEYS[name]))
        elif name != "test":
            push.has_readings = True
    for name, rows in found.items():
        if len(sound := _sound(name, np.array(rows, np.float64))):
            push.readings[name], push.has_readings = sound, True
        if len(sound) < len(rows):
            push.skipped.add(f"{name} readings whose time or values make no sense")
    return push


def too_large() -> TooLarge:
    return TooLarge(
        f"the push is too large: the limit is {MAX_BYTES >> 20} MiB and {MAX_READINGS:,} readings."
        " Shorten the batch period, or turn off the sensors that Ictal does not use"
    )


def _structure(body: bytes) -> Any:
    if len(body) > MAX_BYTES or body.count(b"{") + body.count(b"[") > _MOST_BRACKETS:
        raise too_large()
    return wire.read_json(body) if body.strip() else {}


@lru_cache(maxsize=256)
def _plain(name: str) -> str:
    return re.sub("[^a-z]", "", name.lower())


def _row(reading: dict[str, Any], keys: tuple[str, ...]) -> list[float]:
    """A reading's time and values, with NaN for each that is not a number."""
    values = reading.get("values")
    values = values if isinstance(values, dict) else reading
    row = [reading.get("time"), *map(values.get, keys)]
    return [value if type(value) in _NUMBER else np.nan for value in row]  # type: ignore[misc]


def _sound(name: str, rows: Array) -> Array:
    """The rows that make sense, in time order, with their times in seconds."""
    rows[:, 0] /= 1e9
    times, values = rows[:, 0], rows[:, 1:]
    good = np.isfinite(rows).all(axis=1) & (times >= NEVER_SET) & (times <= wire.LATEST_TIME)
    if name == "heartrate":
        good &= (values[:, 0] >= 0) & (values[:, 0] <= _MOST_PULSE)
    elif name == "battery":
        good &= np.abs(values[:, 0]) <= 1
    elif name.endswith("location"):
        good &= (np.abs(values[:, :2]) <= (90, 180)).all(axis=1)
    else:
        good &= (np.abs(values) <= _MOST_MOTION).all(axis=1)
    if not len(rows := rows[good]):
        return rows
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    return rows[np.abs(rows[:, 0] - rows[len(rows) // 2, 0]) <= _FURTHEST]
