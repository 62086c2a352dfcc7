"""Dating a device's messages: by its clock, corrected, or by their order when it has none."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any

from devices.ingest.entries import DeviceState, Entry, Samples
from devices.models import Window
from devices.storage import packing
from patients.places import distance

#: A window that ends within this many seconds of its arrival is live. A later one is "future".
CURRENT = 60.0
#: How far a clockless stream may stray from its arrival before it is anchored there again.
DRIFT = 2.0
#: A clock is judged on at least three windows that keep this close to real time for this long.
STEADY_JITTER, STEADY_SECONDS = 1.5, 9.0
#: A clock that is this close is right, since the network accounts for as much.
CLOCK_TOLERANCE = 5.0
#: The year 2005. A clock that shows less was never set: they start at 1970, 1980 or 2000.
NEVER_SET = 1_104_537_600

_LATELY = 600.0  # how long a signal stays in Device.signals
_SMALL_LEAD = 5.0
_LONG_GAP = 120.0
_LONGEST_HELD = 30.0
_MOST_LOST = 16
_SAME_FIX_SECONDS, _SAME_FIX_METRES = 60.0, 10.0


@dataclass(slots=True)
class Timeline:
    """What dating a device's next message needs. It is kept as JSON in ``Device.timeline``."""

    #: For each signal: its rate, and when it last arrived.
    heard: dict[str, list[float]] = field(default_factory=dict)
    #: For each signal that sets a pace: where its last window ended, and since when it has run
    #: ahead of arrival (or 0).
    tracks: dict[str, list[float]] = field(default_factory=dict)
    #: The present run of steady windows: its first arrival, its lead over arrival, how many
    #: windows and seconds it holds, and whether the last window disagreed.
    steady: list[float] | None = None
    #: While the clock is far out, the present unbroken stream: its first arrival, the lead of
    #: its promptest window, and where it has reached.
    uneven: list[float] | None = None
    clockless: bool = False
    boot: int = 0
    seq: int | None = None
    #: Whether ``seq`` last went up by one, so that a jump means lost windows.
    counting: bool = True
    battery_at: float = 0.0
    #: The time, latitude and longitude of the last location that was passed on.
    fix: list[float] | None = None


def date(sender: DeviceState, entries: Sequence[Entry]) -> None:
    """Date one device's entries, which are in order of arrival, and update what is known of it."""
    timeline = Timeline(**sender.timeline)
    numbered: list[Entry] = []
    for entry, anchor in zip(entries, _anchors(entries), strict=True):
        message, samples, arrived = entry.message, entry.samples, entry.arrival.at
        if samples and not entry.arrival.backlog:
            timeline.heard.update({signal.name: [signal.hz, arrived] for signal in message.signals})
        if message.time is not None:
            _by_clock(timeline, entry, message.time)
        elif samples is None:
            entry.start = arrived + sender.clock_offset
            _count(timeline, entry)
        elif not _by_number(timeline, entry, samples, numbered):
            _by_order(timeline, entry, samples, anchor)
        if samples and message.time is None and message.seq is not None:
            numbered.append(entry)
        entry.clock_offset = sender.clock_offset
        last_sample = entry.start + (samples.last_sample if samples else 0)
        entry.at = min(last_sample - sender.clock_offset, arrived)
        if (message.event or message.location) and _is_in_doubt(entry):
            entry.at = arrived
        sender.last_seen = max(sender.last_seen, arrived)
        if message.battery is not None and entry.at >= timeline.battery_at - CURRENT:
            sender.battery, timeline.battery_at = message.battery, entry.at
        if message.location and not _is_news(timeline, entry, *message.location):
            message.location = None
    lately = sender.last_seen - _LATELY
    timeline.heard = {name: heard for name, heard in timeline.heard.items() if heard[1] > lately}
    sender.signals = {name: heard[0] for name, heard in timeline.heard.items()}
    sender.timeline = {name: getattr(timeline, name) for name in Timeline.__slots__}


def _is_in_doubt(entry: Entry) -> bool:
    """Whether a message looks old only by a clock that was never set, or has just been."""
    time, arrived = entry.message.time, entry.arrival.at
    if time is None or entry.at > arrived - CURRENT:
        return False
    alerts = entry.message.event in ("help", "seizure")
    if entry.arrival.backlog:
        return alerts and entry.at < NEVER_SET
    # A clock that was never set starts again with the board, whatever had been learned of it.
    restarted = alerts and time < NEVER_SET
    return restarted or entry.at < NEVER_SET or abs(time - arrived) < 2 * CLOCK_TOLERANCE


def _is_news(timeline: Timeline, entry: Entry, lat: float, lon: float) -> bool:
    """Whether a location is worth its write: a wearer at rest sends the same one all night."""
    if timeline.fix and not entry.message.event:
        at, old_lat, old_lon = timeline.fix
        recent = 0 <= entry.at - at < _SAME_FIX_SECONDS
        if recent and distance(old_lat, old_lon, lat, lon) < _SAME_FIX_METRES:
            return False
    timeline.fix = [entry.at, lat, lon]
    return True


def _anchors(entries: Sequence[Entry]) -> list[float]:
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
            end = following.get(samples.pace, inf)
            anchor = following[samples.pace] = end if repeated else min(anchor, end) - samples.step
        anchors.append(anchor)
    return anchors[::-1]


def _sets_the_clock(timeline: Timeline, entry: Entry, samples: Samples) -> bool:
    """A device has one clock, read from the fastest signal that it is now sending."""
    since = entry.arrival.at - CURRENT
    return not any(hz > samples.hz and at > since for hz, at in timeline.heard.values())


def _by_clock(timeline: Timeline, entry: Entry, time: float) -> None:
    sender, samples, arrived = entry.sender, entry.samples, entry.arrival.at
    entry.start = time
    if samples is None:
        return
    lead = time + samples.step - arrived
    if not entry.arrival.backlog and _sets_the_clock(timeline, entry, samples):
        # A clock that has just been set must not wait to be believed: a seizure would look old.
        was_set = abs(lead) < 2 * CLOCK_TOLERANCE and abs(sender.clock_offset) > CURRENT
        if timeline.clockless or was_set:
            timeline.clockless, sender.clock_offset = False, 0.0
        steady = _steady_lead(timeline, lead, arrived, samples.step)
        if steady is None and abs(lead - sender.clock_offset) > CURRENT:
            steady = _uneven_lead(timeline, time, samples.step, arrived)
        if steady is not None:
            # Some devices date a window as they send it, and so seem one window ahead.
            right = -CLOCK_TOLERANCE <= steady <= CLOCK_TOLERANCE + min(samples.step, 10)
            if right or abs(steady - sender.clock_offset) > DRIFT:
                sender.clock_offset = 0.0 if right else round(steady, 3)
    entry.future = lead - sender.clock_offset > CURRENT
    if abs(lead - sender.clock_offset) <= CURRENT:
        sender.last_live = arrived
        timeline.tracks[samples.pace] = [time + samples.step, 0]


def _steady_lead(timeline: Timeline, lead: float, arrived: float, step: float) -> float | None:
    """The clock's lead, once windows have kept pace with real time. A burst never does."""
    since, usual, windows, seconds, disagreed = timeline.steady or (0, inf, 0, 0, False)
    if abs(lead - usual) > STEADY_JITTER:
        # One stray window amid a steady stream changes nothing.
        if windows > 1 and not disagreed:
            timeline.steady = [since, usual, windows, seconds, True]
        else:
            timeline.steady = [arrived, lead, 1, 0, False]
        return None
    timeline.steady = [since, usual, windows + 1, seconds + step, False]
    lasted = arrived - since
    unbroken = seconds + step >= 0.8 * min(lasted, CURRENT)
    return usual if windows >= 2 and lasted >= STEADY_SECONDS and unbroken else None


def _uneven_lead(timeline: Timeline, time: float, step: float, arrived: float) -> float | None:
    """The same for a gateway that sends a few windows at a time, which takes longer to be sure."""
    lead = time + step - arrived
    since, best, reached = timeline.uneven or (0, inf, inf)
    if abs(time - reached) > STEADY_JITTER or not -_LONGEST_HELD <= lead - best <= STEADY_JITTER:
        since, best = arrived, lead
    timeline.uneven = [since, best, time + step]
    return best if arrived - since >= CURRENT else None


def _by_order(timeline: Timeline, entry: Entry, samples: Samples, anchor: float) -> None:
    """Continue the window before.

    A burst runs ahead of its arrival. Moving it back would lay it over samples that detection has
    already read, so it stays whole, and the device's clock offset takes up the difference.
    """
    sender, arrived = entry.sender, entry.arrival.at
    sets_the_clock = _sets_the_clock(timeline, entry, samples)
    end, ahead_since = timeline.tracks.get(samples.pace, (-inf, 0))
    start = end + _count(timeline, entry) * samples.step
    late = anchor + sender.clock_offset - start
    if not sets_the_clock:
        anchor += sender.clock_offset
    if late > DRIFT:
        # A gap stays a gap, but a long one is the chance to shed a lead.
        start = max(anchor, start + min(late, _LONG_GAP))
    lead = start - anchor
    if lead <= DRIFT or (sets_the_clock and lead > _SMALL_LEAD):
        ahead_since = 0
    elif arrived - (ahead_since := ahead_since or arrived) >= STEADY_SECONDS:
        start, lead, ahead_since = anchor, 0, 0  # no burst, but a board that runs fast
    if sets_the_clock:
        timeline.clockless = True
        sender.clock_offset = round(lead, 3) if lead > DRIFT else 0.0
    entry.start, sender.last_live = round(start, 6), arrived
    timeline.tracks[samples.pace] = [entry.start + samples.step, ahead_since]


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


def _by_number(timeline: Timeline, entry: Entry, samples: Samples, batch: list[Entry]) -> bool:
    """Date a repeated or late window from the stored one nearest in number, if it is either."""
    boot, seq = entry.message.boot, entry.message.seq
    if seq is None or timeline.seq is None or (boot == timeline.boot and seq > timeline.seq):
        return False
    stored = Window.objects.filter(device_id=entry.sender.id, boot=boot, kinds=samples.kinds)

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
        return False  # live data is never this late: the count has started again
    entry.start = round(start + (seq - number) * samples.step, 6)
    return 0 <= entry.start <= entry.arrival.at + max(entry.sender.clock_offset, 0) + CURRENT
