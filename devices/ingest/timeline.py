"""What ingest remembers of a device, in order to date its next message.

Times are true Unix seconds, except for those called ``time``, which are by the device's clock. A
window's *lead* is how many seconds after its arrival it is dated to end.
"""

from dataclasses import dataclass, field
from typing import Any, Self

from biosignals.detector import SHOWS_SEIZURES
from core.records import as_list

#: A window that ends within this many seconds of its arrival is live. A later one is "future".
CURRENT = 60.0
#: How far a stream may stray from its arrival before it is taken to have a gap, or to be ahead.
DRIFT = 2.0
#: A clock within this many seconds counts as right, since the network can delay a window as much.
CLOCK_TOLERANCE = 5.0
#: A gateway may keep a window for this many seconds, to send it in a batch.
BATCHING = 35.0
#: The year 2005. A clock that shows less was never set: they start at 1970, 1980 or 2000.
NEVER_SET = 1_104_537_600
#: Stands for "long ago" in what is stored, since JSON has no infinity.
NEVER = -1e18


@dataclass(slots=True)
class Heard:
    """A signal's sample rate, and when it last arrived."""

    hz: float
    at: float


@dataclass(slots=True)
class Track:
    """How far one of a device's streams has got."""

    end: float = NEVER
    #: When the window that ends there arrived.
    at: float = NEVER
    #: The last window's ``time``, set of signals and checksum, to tell a repeat from a tie.
    time: float | None = None
    kinds: int = 0
    checksum: int = 0
    #: When two different windows last had the same ``time``, and how many have had a new one since.
    tied_at: float = NEVER
    untied: int = 0
    #: While a queue is being worked off: how late the stream was, and when. Otherwise 0.
    behind: float = 0.0
    behind_at: float = NEVER
    #: The length and rate of its last window on ``up``, and when that arrived.
    step: float = 0.0
    hz: float = 0.0
    heard_at: float = NEVER
    #: Where the last window was put, even if that was not at the stream's end.
    last_start: float = 0.0
    #: When a side stream began to run ahead, or 0 if it is not ahead.
    ahead_since: float = 0.0

    def is_coarse(self, now: float) -> bool:
        """Whether the clock moves in steps that are too long to tell windows apart."""
        return self.tied_at > NEVER and (now - self.tied_at <= CURRENT or self.untied < 3)

    def note_time(self, time: float | None, now: float) -> None:
        """Note the ``time`` of a message that is no repeat of the last."""
        if time == self.time:
            self.tied_at, self.untied = now, 0
        else:
            self.time, self.untied = time, min(self.untied + 1, 3)

    def is_catching_up(self, now: float) -> bool:
        return self.behind > DRIFT and now - self.behind_at <= DRIFT


@dataclass(slots=True)
class Clock:
    """A span of a device's clock in which its live windows had one offset."""

    offset: float
    boot: int
    first_time: float
    last_time: float

    def distance(self, time: float) -> float:
        """How far a window that starts at ``time`` lies outside the span."""
        return max(self.first_time - time, time - self.last_time, 0)


@dataclass(slots=True)
class Doubt:
    """A run of live windows whose date may yet have to be corrected."""

    #: When the first was received, and the times that they now cover.
    since: float
    start: float
    end: float
    #: The clock offset by which they were dated, or None if that was by their order.
    offset: float | None
    #: Where the stream had ended before them.
    floor: float
    #: They were dated by their arrival, for want of anything better.
    guessed: bool = False
    #: They began just as a live stream stopped, which is what a change of clock looks like.
    stepped: bool = False
    #: Detection leaves them alone until then.
    due_at: float = 0.0
    windows: int = 0
    seconds: float = 0.0
    #: The lead that they have kept since ``steady_since``, and the greatest and least in that time.
    lead: float = NEVER
    steady_since: float = 0.0
    most: float = NEVER
    least: float = -NEVER
    #: The last window's lead and arrival, and whether it came together with the one before.
    last_lead: float = NEVER
    last_at: float = NEVER
    in_batch: bool = False

    def includes(self, start: float, offset: float | None) -> bool:
        return offset == self.offset and self.start - BATCHING <= start <= self.end + BATCHING

    def offset_of(self, time: float) -> float | None:
        """Its clock offset, if a message with this ``time`` belongs with its windows."""
        belongs = self.offset is not None and self.includes(time - self.offset, self.offset)
        return self.offset if belongs else None


@dataclass(slots=True)
class RecentEvent:
    """An event that may have to move with the windows around it."""

    received: float
    at: float
    #: Whether its message said nothing of when it happened.
    undated: bool
    #: Where the first window that arrived after it starts.
    next_start: float | None = None


@dataclass(slots=True)
class Fix:
    """A location, and when the wearer was there."""

    at: float
    lat: float
    lon: float


@dataclass(slots=True)
class Timeline:
    """The state that is stored in ``Device.timeline``."""

    heard: dict[str, Heard] = field(default_factory=dict)
    #: Each stream is named for the main signal in its windows.
    streams: dict[str, Track] = field(default_factory=dict)
    #: The last window on ``backlog``.
    resent: Track | None = None
    #: The last report on ``up`` with a ``time`` but no samples and no event.
    report: Track | None = None
    #: How long the main stream's windows last, for the protection checks.
    window_seconds: float = 0.0
    #: The device's clocks, of which the last is the present one.
    clocks: list[Clock] = field(default_factory=list)
    doubt: Doubt | None = None
    events: list[RecentEvent] = field(default_factory=list)
    #: Whether Ictal dates the windows by their order, since they have no time, or a useless one.
    clockless: bool = False
    boot: int = 0
    seq: int | None = None
    #: Whether ``seq`` last went up by one, so that a jump means lost windows.
    counting: bool = True
    battery_at: float = 0.0
    #: The last location that was stored.
    fix: Fix | None = None
    #: When these arrived: the first message, the last, and on ``up`` the last that was understood
    #: and the last that had samples.
    first_at: float | None = None
    received: float = 0.0
    reported_at: float | None = None
    sampled_at: float | None = None
    #: Whether it has ever sent motion or EEG, for the protection checks.
    could_see: bool = False

    def main_track(self) -> Track:
        """The stream that sets the pace: of those last sent, motion, EEG or else the fastest."""
        if len(self.streams) == 1:
            return next(iter(self.streams.values()))
        since = max((track.heard_at for track in self.streams.values()), default=0) - CURRENT
        ranked = [
            (track.heard_at > since, name in SHOWS_SEIZURES, track.hz, name)
            for name, track in self.streams.items()
        ]
        return self.streams[max(ranked)[-1]] if ranked else Track()

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        """Keys that this version does not know, such as an earlier one's, are dropped."""
        timeline = cls(**{name: stored[name] for name in cls.__slots__ if name in stored})
        timeline.heard = {name: Heard(*row) for name, row in stored.get("heard", {}).items()}
        timeline.streams = {name: Track(*row) for name, row in stored.get("streams", {}).items()}
        timeline.clocks = [Clock(*row) for row in stored.get("clocks", ())]
        timeline.events = [RecentEvent(*row) for row in stored.get("events", ())]
        for name, kind in (("resent", Track), ("report", Track), ("doubt", Doubt), ("fix", Fix)):
            if row := stored.get(name):
                setattr(timeline, name, kind(*row))
        return timeline

    def to_json(self) -> dict[str, Any]:
        """Each inner dataclass is stored as a list, so the order of its fields must not change."""
        return {name: getattr(self, name) for name in self.__slots__} | {
            "heard": {name: as_list(heard) for name, heard in self.heard.items()},
            "streams": {name: as_list(track) for name, track in self.streams.items()},
            "clocks": [as_list(clock) for clock in self.clocks],
            "events": [as_list(event) for event in self.events],
            "resent": as_list(self.resent),
            "report": as_list(self.report),
            "doubt": as_list(self.doubt),
            "fix": as_list(self.fix),
        }
