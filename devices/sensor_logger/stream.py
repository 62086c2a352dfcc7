"""What is remembered of a device from one push to the next, and the messages that each push makes.

It is stored between pushes, since any web worker may serve the next one.
"""

from dataclasses import dataclass, field
from typing import Any, Self

import msgpack
import numpy as np
from django.conf import settings

from biosignals.recording import Array, Signal
from devices import wire
from devices.sensor_logger import series
from devices.sensor_logger.decoding import Motion, Push
from devices.sensor_logger.gravity import Gravity
from devices.sensor_logger.grid import Grid
from devices.sensor_logger.pulse import Pulse

#: The protection checks know this reason, and put it in words of their own.
WATCH_STOPPED = "the watch has stopped sending motion, and the phone's is not used in its place"
NO_WATCH = (
    "no motion comes from the watch, and the phone's is not used in its place. Open Sensor Logger"
    " on the watch, let it stream, and turn on Wrist Motion. If the phone itself is worn, turn off"
    " Heart Rate and say so in Ictal"
)
NO_MOTION = (
    "no motion is arriving. In Sensor Logger, turn on Wrist Motion for a watch, or Accelerometer"
    " and Gravity for a phone, at 50 Hz or more"
)
NO_GRAVITY = "acceleration comes without gravity. In Sensor Logger, turn on Gravity"
TOO_SLOW = "motion comes too slowly to show shaking. In Sensor Logger, sample at 50 Hz or more"
TWO_PHONES = (
    "two phones are sending to this address. Stop the recording on the one that is not used"
)

_VERSION = 1
#: Motion whose readings are further apart than this many seconds would only look like 25 Hz.
_SLOWEST_STEP = 0.06
#: That is judged from the times of the latest readings. Uneven ones can look slow by chance, so a
#: wider limit holds until there are enough of them.
_TIMES_KEPT, _ENOUGH_TIMES, _CLEARLY_SLOW_STEP = 128, 64, 0.085
#: Two phones count as both sending for this many seconds after they last took turns.
_TAKING_TURNS = 45.0
#: A watch sends in bursts, so it has stopped only after this many seconds. That is before the
#: protection checks need to know why.
_STOPPED = 45.0
#: A new push whose motion is this many seconds behind what is stored has had its clock put back.
_PUT_BACK = 10.0
#: A location up to this many seconds older than the last one came out of order.
_OVERTAKEN = 120.0
_RECORDINGS_KEPT = 4


@dataclass
class Converted:
    """A push as messages of the wire format, and why it has no motion if that is a fault."""

    windows: list[dict[str, Any]]
    news: dict[str, Any]
    refusal: str


@dataclass
class Stream:
    gravity: Gravity = field(default_factory=Gravity)
    grid: Grid = field(default_factory=Grid)
    pulse: Pulse = field(default_factory=Pulse)
    #: Whether the waiting readings are a watch's.
    of_watch: bool = False
    #: The latest recordings, oldest first, each with the highest number of its pushes.
    recordings: list[list[int]] = field(default_factory=list)
    #: Whether the latest recording has given any window.
    has_worked: bool = False
    #: Since when, by the server's clock, pushes have brought no window.
    idle_since: float = 0.0
    located_at: float = 0.0
    #: How far the phone's clock is ahead of the server's, once a push has shown it.
    lead: float | None = None
    #: When the latest readings of motion were taken, in order of arrival.
    times: Array = field(default_factory=lambda: series.empty(0))
    #: The last two phones whose motion was used, latest last, and when they last took turns.
    phones: list[int] = field(default_factory=list)
    took_turns_at: float = 0.0

    def take(self, push: Push, of_watch: bool, now: float) -> Converted:
        """Convert a push, using only the watch's motion or only the phone's."""
        motion = push.motion(of_watch)
        if self._has_rival(push, motion, now):
            return Converted([], {}, TWO_PHONES)
        is_new, news = self._count(push, now), self._news(push, now)
        if of_watch != self.of_watch:
            self._begin(now)
            self.of_watch, self.grid.waiting = of_watch, series.empty()
        self.pulse.add(push.rows("heartrate"), self.grid.end)
        rows = self.gravity.add(motion, self.grid.are_made_at)
        if self._is_too_slow(rows):
            return Converted([], news, TOO_SLOW)
        if is_new and self._was_put_back(rows):
            self.grid = Grid()
        if windows := [self._window(acc) for acc in self.grid.add(rows)]:
            self.has_worked, self.idle_since = True, now
        return Converted(windows, news, "" if windows else self._why_idle(now))

    def _has_rival(self, push: Push, motion: Motion, now: float) -> bool:
        """Whether two phones send motion. The one on a table would hide the other's seizure."""
        if not motion.is_empty and self.phones[-1:] != [push.phone]:
            # Changing to a new phone is no fault, as long as the old one does not come back.
            if push.phone in self.phones:
                self.took_turns_at = now
            self.phones = [*self.phones[-1:], push.phone]
        return now - self.took_turns_at < _TAKING_TURNS

    def _is_too_slow(self, rows: Array) -> bool:
        """One short push has too few readings to show their rate, so earlier ones count too."""
        self.times = np.concatenate([self.times, rows[:, :1]])[-_TIMES_KEPT:]
        times = np.unique(self.times, axis=0)
        limit = _SLOWEST_STEP if len(times) >= _ENOUGH_TIMES else _CLEARLY_SLOW_STEP
        return bool(len(rows)) and series.usual_step(times) > limit

    def _count(self, push: Push, now: float) -> bool:
        """Note a push's number, and say whether it is later than all others of its recording."""
        known = next((own for own in self.recordings if own[0] == push.recording), None)
        if known is None:
            known = [push.recording, -1]
            self.recordings = [*self.recordings, known][-_RECORDINGS_KEPT:]
            self._begin(now)
        if push.number is None or push.number <= known[1]:
            return False
        known[1] = push.number
        return True

    def _begin(self, now: float) -> None:
        # The app's switches may have been changed, and with them the unit.
        self.gravity, self.has_worked, self.idle_since = Gravity(), False, now
        self.times = series.empty(0)

    def _was_put_back(self, rows: Array) -> bool:
        if not len(rows) or rows[-1, 0] >= self.grid.end - _PUT_BACK:
            return False
        return self.grid.has_made(rows[len(rows) // 2, 0])

    def _window(self, motion: Signal) -> dict[str, Any]:
        return wire.message_of([motion, *self.pulse.beside(motion)])

    def _news(self, push: Push, now: float) -> dict[str, Any]:
        if (clock := push.clock()) is not None:
            self.lead = clock - now
        news: dict[str, Any] = {}
        if (battery := push.battery()) is not None:
            news["battery"] = battery
        fix = push.fix(0 if self.lead is None else now + self.lead)
        if fix and not 0 <= self.located_at - fix[0] <= _OVERTAKEN:
            self.located_at, news["location"] = fix[0], {"lat": fix[1], "lon": fix[2]}
        return news

    def _why_idle(self, now: float) -> str:
        if self.gravity.is_missing:
            return NO_GRAVITY
        if now - self.idle_since < min(_STOPPED, settings.ICTAL_SILENCE_SECONDS / 2):
            return ""
        if not self.of_watch:
            return NO_MOTION
        return WATCH_STOPPED if self.has_worked else NO_WATCH

    def dumps(self) -> bytes:
        parts = vars(self) | {name: vars(getattr(self, name)) for name in _PARTS}
        return msgpack.packb([_VERSION, parts], default=_packed)

    @classmethod
    def loads(cls, data: bytes) -> Self:
        """Read what ``dumps`` wrote. Starting afresh after an upgrade costs under a second."""
        if not data:
            return cls()
        version, parts = msgpack.unpackb(data, ext_hook=_unpacked)
        if version != _VERSION:
            return cls()
        return cls(**parts | {name: kind(**parts[name]) for name, kind in _PARTS.items()})


_PARTS = {"gravity": Gravity, "grid": Grid, "pulse": Pulse}


def _packed(rows: Array) -> msgpack.ExtType:
    return msgpack.ExtType(rows.shape[1], rows.astype("<f8").tobytes())


def _unpacked(columns: int, data: bytes) -> Array:
    return np.frombuffer(data, "<f8").reshape(-1, columns)
