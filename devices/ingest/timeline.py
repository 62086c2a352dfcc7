"""Dating a device's messages: by its clock, corrected, or by their order if it has no clock.

A window's *lead* is how many seconds after its arrival it claims to end. A steady lead means that
the clock is wrong by that much, and becomes the device's ``clock_offset``. A changing lead only
means that windows were delayed, or sent in a burst. Times here are Unix seconds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any, Self

from devices.ingest.entries import DeviceState, Entry, PackedSamples
from devices.models import Window
from devices.storage import packing
from patients.places import distance

#: A window that ends within this many seconds of its arrival is live. A later one is "future".
CURRENT = 60.0
#: How far a clockless stream may stray from its arrival before it is anchored there again.
DRIFT = 2.0
#: A clock's offset is believed once three or more windows have kept their lead within the jitter
#: for this many seconds.
STEADY_JITTER, STEADY_SECONDS = 1.5, 9.0
#: A clock within this many seconds counts as right, since the network can delay a window as much.
CLOCK_TOLERANCE = 5.0
#: The year 2005. A clock that shows less was never set: they start at 1970, 1980 or 2000.
NEVER_SET = 1_104_537_600

_LATELY = 600.0  # A signal stays in Device.signals for this long after it last arrived.
_SMALL_LEAD = 5.0
_LONG_GAP = 120.0
_LONGEST_HELD = 30.0
_MOST_LOST = 16
_SAME_FIX_SECONDS, _SAME_FIX_METRES = 60.0, 10.0


@dataclass(slots=True)
class Heard:
    """A signal's sample rate, and when it last arrived."""

    hz: float
    at: float


@dataclass(slots=True)
class StreamEnd:
    """Where the last window of a stream ended."""

    end: float = -inf
    #: When a clockless stream began to run ahead of its arrival times, or 0 if it is not ahead.
    ahead_since: float = 0


@dataclass(slots=True)
class SteadyRun:
    """Consecutive windows that all have about the same lead."""

    since: float = 0
    lead: float = inf
    windows: int = 0
    seconds: float = 0
    #: Whether the last window had another lead. A second such window ends the run.
    disagreed: bool = False


@dataclass(slots=True)
class BatchedRun:
    """An unbroken stream that arrives a few windows at a time, from a clock that is far out."""

    since: float = 0
    #: The lead of its promptest window.
    lead: float = inf
    end: float = inf


@dataclass(slots=True)
class Fix:
    """A location, and when the wearer was there."""

    at: float
    lat: float
    lon: float


@dataclass(slots=True)
class Timeline:
    """What is needed to date a device's next message. It is stored in ``Device.timeline``."""

    heard: dict[str, Heard] = field(default_factory=dict)
    #: Each stream is named for the fastest signal in its windows.
    tracks: dict[str, StreamEnd] = field(default_factory=dict)
    steady: SteadyRun | None = None
    uneven: BatchedRun | None = None
    clockless: bool = False
    boot: int = 0
    seq: int | None = None
    #: Whether ``seq`` last went up by one, so that a jump means lost windows.
    counting: bool = True
    battery_at: float = 0.0
    #: The last location that was stored.
    fix: Fix | None = None

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        timeline = cls(**stored)
        timeline.heard = {name: Heard(*row) for name, row in stored.get("heard", {}).items()}
        timeline.tracks = {name: StreamEnd(*row) for name, row in stored.get("tracks", {}).items()}
        for name, kind in (("steady", SteadyRun), ("uneven", BatchedRun), ("fix", Fix)):
            if row := stored.get(name):
                setattr(timeline, name, kind(*row))
        return timeline

    def to_json(self) -> dict[str, Any]:
        """Each inner dataclass is stored as a list, so the order of its fields must not change."""
        return {name: getattr(self, name) for name in self.__slots__} | {
            "heard": {name: _as_list(heard) for name, heard in self.heard.items()},
            "tracks": {name: _as_list(position) for name, position in self.tracks.items()},
            "steady": _as_list(self.steady),
            "uneven": _as_list(self.uneven),
            "fix": _as_list(self.fix),
        }


def _as_list(record: Any) -> list[Any] | None:
    # `dataclasses.astuple` makes deep copies, which is too slow to do for every window.
    return record and [getattr(record, name) for name in record.__slots__]


def date(device: DeviceState, entries: Sequence[Entry]) -> None:
    """Date one device's entries, which are in order of arrival, and update what is known of it."""
    timeline = Timeline.from_json(device.timeline)
    numbered: list[Entry] = []
    for entry, anchor in zip(entries, _latest_starts(entries), strict=True):
        message, samples, arrived = entry.message, entry.samples, entry.arrival.at
        if samples and not entry.arrival.backlog:
            timeline.heard.update({s.name: Heard(s.hz, arrived) for s in message.signals})
        if message.time is not None:
            _by_clock(timeline, entry, message.time)
        elif samples is None:
            entry.start = arrived + device.clock_offset
            _count(timeline, entry)
        elif not _by_number(timeline, entry, samples, numbered):
            _by_order(timeline, entry, samples, anchor)
        if samples and message.time is None and message.seq is not None:
            numbered.append(entry)
        entry.clock_offset = device.clock_offset
        last_sample = entry.start + (samples.last_sample if samples else 0)
        entry.at = min(last_sample - device.clock_offset, arrived)
        if (message.event or message.location) and _only_looks_old(entry):
            entry.at = arrived
        device.last_seen = max(device.last_seen, arrived)
        if message.battery is not None and entry.at >= timeline.battery_at - CURRENT:
            device.battery, timeline.battery_at = message.battery, entry.at
        if message.location and not _is_worth_storing(timeline, entry, *message.location):
            message.location = None
    lately = device.last_seen - _LATELY
    timeline.heard = {name: heard for name, heard in timeline.heard.items() if heard.at > lately}
    device.signals = {name: heard.hz for name, heard in timeline.heard.items()}
    device.timeline = timeline.to_json()


def _only_looks_old(entry: Entry) -> bool:
    """Whether a message looks old only because its clock was never set, or has just been set."""
    time, arrived = entry.message.time, entry.arrival.at
    if time is None or entry.at > arrived - CURRENT:
        return False
    alerts = entry.message.event in ("help", "seizure")
    if entry.arrival.backlog:
        return alerts and entry.at < NEVER_SET
    # A clock that was never set starts again with the board, whatever had been learned of it.
    restarted = alerts and time < NEVER_SET
    return restarted or entry.at < NEVER_SET or abs(time - arrived) < 2 * CLOCK_TOLERANCE


def _is_worth_storing(timeline: Timeline, entry: Entry, lat: float, lon: float) -> bool:
    """Whether a location is new. A wearer at rest sends the same one all night."""
    if (last := timeline.fix) and not entry.message.event:
        recent = 0 <= entry.at - last.at < _SAME_FIX_SECONDS
        if recent and distance(last.lat, last.lon, lat, lon) < _SAME_FIX_METRES:
            return False
    timeline.fix = Fix(entry.at, lat, lon)
    return True


def _latest_starts(entries: Sequence[Entry]) -> list[float]:
    """For each window, the latest start that lets it, and those behind it, end by their arrival.

    So windows that a stalled network delivers together are dated back to when they were taken.
    """
    following: dict[str, float] = {}
    anchors, counted = [], set()
    for entry in reversed(entries):
        message, samples, anchor = entry.message, entry.samples, entry.arrival.at
        if samples and message.time is None:
            identity = (message.boot, message.seq, samples.kinds)
            repeated = message.seq is not None and identity in counted
            counted.add(identity)
            end = following.get(samples.fastest, inf)
            anchor = following[samples.fastest] = (
                end if repeated else min(anchor, end) - samples.step
            )
        anchors.append(anchor)
    return anchors[::-1]


def _sets_the_clock(timeline: Timeline, entry: Entry, samples: PackedSamples) -> bool:
    """Whether this window may correct the clock. Only the device's fastest signal does."""
    since = entry.arrival.at - CURRENT
    return not any(other.hz > samples.hz and other.at > since for other in timeline.heard.values())


def _by_clock(timeline: Timeline, entry: Entry, time: float) -> None:
    device, samples, arrived = entry.device, entry.samples, entry.arrival.at
    entry.start = time
    if samples is None:
        return
    lead = time + samples.step - arrived
    if not entry.arrival.backlog and _sets_the_clock(timeline, entry, samples):
        # A clock that has just been set is believed at once. Otherwise a seizure would look old.
        was_set = abs(lead) < 2 * CLOCK_TOLERANCE and abs(device.clock_offset) > CURRENT
        if timeline.clockless or was_set:
            timeline.clockless, device.clock_offset = False, 0.0
        steady = _steady_lead(timeline, lead, arrived, samples.step)
        if steady is None and abs(lead - device.clock_offset) > CURRENT:
            steady = _batched_lead(timeline, time, samples.step, arrived)
        if steady is not None:
            # Some devices date a window as they send it, and so seem one window ahead.
            right = -CLOCK_TOLERANCE <= steady <= CLOCK_TOLERANCE + min(samples.step, 10)
            if right or abs(steady - device.clock_offset) > DRIFT:
                device.clock_offset = 0.0 if right else round(steady, 3)
    entry.future = lead - device.clock_offset > CURRENT
    if abs(lead - device.clock_offset) <= CURRENT:
        device.last_live = arrived
        timeline.tracks[samples.fastest] = StreamEnd(time + samples.step)


def _steady_lead(timeline: Timeline, lead: float, arrived: float, step: float) -> float | None:
    """The clock's lead once it has been steady for long enough, which a burst never is."""
    run = timeline.steady or SteadyRun()
    if abs(lead - run.lead) > STEADY_JITTER:
        # One odd window in a steady stream changes nothing.
        if run.windows > 1 and not run.disagreed:
            run.disagreed = True
        else:
            timeline.steady = SteadyRun(arrived, lead, windows=1)
        return None
    run.windows, run.seconds, run.disagreed = run.windows + 1, run.seconds + step, False
    lasted = arrived - run.since
    unbroken = run.seconds >= 0.8 * min(lasted, CURRENT)
    return run.lead if run.windows >= 3 and lasted >= STEADY_SECONDS and unbroken else None


def _batched_lead(timeline: Timeline, time: float, step: float, arrived: float) -> float | None:
    """The clock's lead, for a gateway that sends a few windows at a time. This takes a minute."""
    lead = time + step - arrived
    run = timeline.uneven or BatchedRun()
    if (
        abs(time - run.end) > STEADY_JITTER
        or not -_LONGEST_HELD <= lead - run.lead <= STEADY_JITTER
    ):
        run = timeline.uneven = BatchedRun(arrived, lead)
    run.end = time + step
    return run.lead if arrived - run.since >= CURRENT else None


def _by_order(timeline: Timeline, entry: Entry, samples: PackedSamples, anchor: float) -> None:
    """Date a window that has no time so that it follows the one before.

    A burst of such windows ends up dated ahead of its arrival. Moving it back would overlap samples
    that detection has already read, so it is left there, and the lead becomes the clock offset.
    """
    device, arrived = entry.device, entry.arrival.at
    sets_the_clock = _sets_the_clock(timeline, entry, samples)
    previous = timeline.tracks.get(samples.fastest) or StreamEnd()
    ahead_since = previous.ahead_since
    start = previous.end + _count(timeline, entry) * samples.step
    late = anchor + device.clock_offset - start
    if not sets_the_clock:
        anchor += device.clock_offset
    if late > DRIFT:
        # Real silence stays a gap. A long gap is shortened, though, to use up any lead from an
        # earlier burst.
        start = max(anchor, start + min(late, _LONG_GAP))
    lead = start - anchor
    if lead <= DRIFT or (sets_the_clock and lead > _SMALL_LEAD):
        ahead_since = 0
    elif arrived - (ahead_since := ahead_since or arrived) >= STEADY_SECONDS:
        # A lead that lasts this long comes from a board that samples too fast, and not from a
        # burst.
        start, lead, ahead_since = anchor, 0, 0
    if sets_the_clock:
        timeline.clockless = True
        device.clock_offset = round(lead, 3) if lead > DRIFT else 0.0
    entry.start, device.last_live = round(start, 6), arrived
    timeline.tracks[samples.fastest] = StreamEnd(entry.start + samples.step, ahead_since)


def _count(timeline: Timeline, entry: Entry) -> int:
    """Note a message's number, and return how many were lost just before it."""
    boot, seq = entry.message.boot, entry.message.seq
    if seq is None:
        return 0
    if boot != timeline.boot or timeline.seq is None:
        timeline.boot, timeline.seq, timeline.counting = boot, seq, True
        return 0
    lost = seq - timeline.seq - 1
    if lost < 0 and entry.samples is None:
        return 0
    trusted = timeline.counting and 0 < lost <= _MOST_LOST
    timeline.seq, timeline.counting = seq, lost == 0
    return lost if trusted else 0


def _by_number(
    timeline: Timeline, entry: Entry, samples: PackedSamples, batch: list[Entry]
) -> bool:
    """Date a repeated or late window from the stored one nearest in number, if it is either."""
    boot, seq = entry.message.boot, entry.message.seq
    if seq is None or timeline.seq is None or (boot == timeline.boot and seq > timeline.seq):
        return False
    stored = Window.objects.filter(device_id=entry.device.id, boot=boot, kinds=samples.kinds)

    def nearest(order: str, **bound: int) -> list[tuple[Any, float, Any]]:
        rows = stored.filter(**bound).order_by(order, "-start")
        return [(n, at.timestamp(), d) for n, at, d in rows.values_list("seq", "start", "data")[:1]]

    known: list[tuple[Any, float, Any]] = [
        (other.message.seq, other.start, other.samples.data)
        for other in batch
        if other.samples and other.samples.kinds == samples.kinds and other.message.boot == boot
    ]
    if not any(row[0] == seq for row in known):
        known += nearest("seq", seq__gte=seq)
    if boot != timeline.boot and entry.arrival.backlog:
        known += nearest("-seq", seq__lt=seq)
    else:
        known = [row for row in known if row[0] >= seq]
    if not known:
        return False
    number, start, data = min(known, key=lambda row: (abs(row[0] - seq), -row[1]))
    if number == seq:
        # Other samples under the same number: the board has restarted without saying so.
        entry.repeat = packing.dated(data, 0) == samples.data
        entry.start = start
        return entry.repeat
    if number - seq > _MOST_LOST and not entry.arrival.backlog:
        return False  # Live data is never this late, so the count must have started again.
    entry.start = round(start + (seq - number) * samples.step, 6)
    return 0 <= entry.start <= entry.arrival.at + max(entry.device.clock_offset, 0) + CURRENT
