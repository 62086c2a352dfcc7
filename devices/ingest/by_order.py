"""Dating windows that have no ``time``, or a useless one: by their order and their arrival."""

from collections.abc import Sequence
from datetime import timedelta
from math import inf

from django.db.models import F, Q

from core.times import to_datetime
from devices import wire
from devices.ingest import settling
from devices.ingest.entries import DeviceState, Entry
from devices.ingest.settling import Batch
from devices.ingest.timeline import BATCHING, CURRENT, DRIFT, Timeline, Track
from devices.models import Window
from devices.storage import joining, windows
from devices.storage.joining import Part

MOST_LOST = 16
#: A side stream that stays ahead for this many seconds samples too fast, and is not in a burst.
_AHEAD_SECONDS = 9.0
#: The windows that were stored after a device's row was last saved start within this time.
_UNSAVED = timedelta(hours=1)


def note_latest_starts(entries: Sequence[Entry]) -> None:
    """Give each window the latest start that lets it, and those behind it, end by their arrival.

    So windows that a stalled network delivers together are dated back to when they were taken.
    """
    following: dict[tuple[str, bool], float] = {}
    counted = set()
    for entry in reversed(entries):
        if samples := entry.samples:
            message = entry.message
            identity = (message.boot, message.seq, message.time, samples.checksum)
            repeated = identity in counted and (message.seq, message.time) != (None, None)
            counted.add(identity)
            stream = samples.main, entry.arrival.backlog
            end = following.get(stream, inf)
            entry.latest_start = following[stream] = (
                end if repeated else min(entry.arrival.at, end) - samples.step
            )


def date_live(batch: Batch, entry: Entry, track: Track) -> None:
    """Date a window of the main stream so that it follows the one before, unless it is late."""
    step, arrived = entry.window.step, entry.arrival.at
    batch.timeline.clockless, batch.device.clock_offset = True, 0.0
    entry.start = round(_next_start(batch.timeline, entry, track), 6)
    if entry.latest_start - entry.start <= DRIFT:
        track.behind = 0
    elif not _is_from_a_queue(entry, track):
        # Real silence stays a gap.
        floor, entry.start, track.behind = entry.start, round(entry.latest_start, 6), 0
        settling.guess(batch, entry, floor, None)
    settling.weigh(batch, entry, track, entry.start - entry.latest_start, None)
    track.end, track.at = entry.start + step, arrived
    if track.behind <= CURRENT:
        batch.device.last_live = arrived


def date_side(batch: Batch, entry: Entry, track: Track) -> None:
    """Date a window of a side stream so that it keeps level with the main one."""
    step, arrived, main = entry.window.step, entry.arrival.at, batch.timeline.main_track()
    start, level = _next_start(batch.timeline, entry, track), entry.latest_start
    if main.end > arrived + DRIFT or main.is_catching_up(arrived):
        level = main.end - step
    if start - level <= DRIFT:
        start, track.ahead_since = start if level - start <= DRIFT else level, 0
    elif arrived - (track.ahead_since or arrived) >= _AHEAD_SECONDS:
        start, track.ahead_since = level, 0
    else:
        track.ahead_since = track.ahead_since or arrived
    entry.start, batch.device.last_live = round(start, 6), arrived
    track.end, track.at = entry.start + step, arrived
    if (doubt := batch.timeline.doubt) and doubt.due_at > arrived:
        entry.due_at = doubt.due_at


def _next_start(timeline: Timeline, entry: Entry, track: Track) -> float:
    """Where a window follows on, with room for those that its number shows to be lost."""
    room = (entry.latest_start - track.end) / entry.window.step
    lost = count(timeline, entry, room if entry.arrival.earliest else 0)
    if len(timeline.streams) > 1:  # The lost messages may have been another stream's.
        lost = min(lost, max(0, round(room)))
    return track.end + lost * entry.window.step


def _is_from_a_queue(entry: Entry, track: Track) -> bool:
    """Whether a late window waited in the broker while ingest was away, and so follows on.

    The queue has ended when the stream no longer gains on real time.
    """
    arrived, earliest, step = entry.arrival.at, entry.arrival.earliest, entry.window.step
    behind = arrived - entry.start - step
    if earliest is not None and entry.start + step < earliest - BATCHING:
        entry.start, behind = round(earliest - step, 6), arrived - earliest
    if earliest is not None or behind < track.behind - 1:
        track.behind, track.behind_at = behind, arrived
    return track.is_catching_up(arrived)


def count(timeline: Timeline, entry: Entry, room: float = 0) -> int:
    """Note a message's number, and return how many were lost just before it.

    A longer jump than usual is believed if there is ``room`` for as many windows.
    """
    boot, seq = entry.message.boot, entry.message.seq
    if seq is None:
        return 0
    if boot != timeline.boot or timeline.seq is None:
        timeline.boot, timeline.seq, timeline.counting = boot, seq, True
        return 0
    lost = seq - timeline.seq - 1
    if lost < 0 and entry.samples is None:
        return 0
    trusted = timeline.counting and 0 < lost <= max(MOST_LOST, room + 1)
    timeline.seq, timeline.counting = seq, lost == 0
    return lost if trusted else 0


def only_counts(timeline: Timeline) -> bool:
    """Whether a device sends one stream of windows that have no time, each with the next number."""
    is_numbered = timeline.clockless and timeline.seq is not None
    return is_numbered and timeline.counting and len(timeline.streams) == 1


def catch_up(device: DeviceState) -> None:
    """Move such a device on past the windows that were stored since its row was saved."""
    timeline, track = device.timeline, device.timeline.main_track()
    if only_counts(timeline) and track.end > 0:
        end = to_datetime(track.end)
        later = Window.objects.filter(
            device_id=device.id,
            start__range=(end - _UNSAVED, end + _UNSAVED),
            received_at__gt=to_datetime(timeline.received),
            boot=timeline.boot,
            seq__isnull=False,
        )
        if last := later.order_by("-start").first():
            timeline.seq = (last.seq or 0) + (last.parts or 1) - 1
            timeline.received = track.at = track.heard_at = last.received_at.timestamp()
            track.end = round(wire.main_signal(last.signals()).end, 6)


def is_out_of_turn(timeline: Timeline, entry: Entry) -> bool:
    """Whether a message's number has been passed, or is from another start of the board."""
    boot, seq = entry.message.boot, entry.message.seq
    if seq is None or timeline.seq is None:
        return False
    return boot != timeline.boot or seq <= timeline.seq


def date_by_number(batch: Batch, entry: Entry) -> bool:
    """Date a repeated or late window from the stored one nearest in number, if it is either."""
    timeline, samples, seq = batch.timeline, entry.window, entry.message.seq
    if seq is None or not is_out_of_turn(timeline, entry):
        return False
    known = _numbered(batch, entry, samples.kinds)
    if not any(part.seq == seq for part in known):
        known += _first_from(entry, seq, kinds=samples.kinds)
    if entry.message.boot != timeline.boot and entry.arrival.backlog:
        known += _last_before(entry, seq, kinds=samples.kinds)
    else:
        known = [part for part in known if (part.seq or 0) >= seq]
    if not known:
        return False
    nearest = min(known, key=lambda part: (abs((part.seq or 0) - seq), -part.start))
    number, start = nearest.seq or 0, round(nearest.start, 6)
    if number == seq:
        # Other samples under the same number: the board has restarted without saying so.
        entry.repeat = nearest.holds(samples.data)
        entry.start = start
        return entry.repeat
    if number - seq > MOST_LOST and not entry.arrival.backlog:
        return False  # Live data is never this late, so the count must have started again.
    entry.start = round(start + (seq - number) * samples.step, 6)
    if not entry.arrival.backlog and entry.start >= 0 and _is_taken(entry):
        return False  # A late window has a gap to fill, so here too the count has started again.
    return 0 <= entry.start <= max(entry.arrival.at, timeline.main_track().end) + CURRENT


def _is_taken(entry: Entry) -> bool:
    """Whether a stored window of the same signal holds the middle of this one's time."""
    middle = to_datetime(entry.start + entry.window.step / 2)
    stored = windows.overlapping(entry.device.id, middle, middle)
    return windows.holding(stored, [entry.window.main]).exists()


def end_of_window_before(batch: Batch, entry: Entry) -> float | None:
    """Where the last window that is numbered before a message ends, if there is one."""
    seq = entry.message.seq or 0
    before = [part for part in _numbered(batch, entry) if (part.seq or 0) < seq]
    before += _last_before(entry, seq)
    return max(before, key=lambda part: (part.seq, part.start)).end if before else None


def _numbered(batch: Batch, entry: Entry, kinds: int = 0) -> list[Part]:
    return [
        Part(other.start, other.start + samples.step, other.message.seq, samples.data)
        for other in batch.entries
        if other.numbered and other is not entry and other.message.boot == entry.message.boot
        if (samples := other.samples) and other.message.seq is not None
        if kinds in (0, samples.kinds)
    ]


def _first_from(entry: Entry, seq: int, **same: int) -> list[Part]:
    """The stored window with the lowest number from ``seq`` on, if there is one."""
    stored = Window.objects.filter(device_id=entry.device.id, boot=entry.message.boot, **same)
    reaches = Q(seq__gte=seq) | Q(seq__gt=seq - F("parts"))
    rows = stored.filter(reaches, seq__gt=seq - joining.MOST_PARTS).order_by("seq", "-start")
    return [joining.part_of(row, max(0, seq - (row.seq or 0))) for row in rows[:1]]


def _last_before(entry: Entry, seq: int, **same: int) -> list[Part]:
    stored = Window.objects.filter(device_id=entry.device.id, boot=entry.message.boot, **same)
    rows = stored.filter(seq__lt=seq).order_by("-seq", "-start")
    return [joining.part_of(row, seq - 1 - (row.seq or 0)) for row in rows[:1]]
