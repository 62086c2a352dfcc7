"""Dating windows that have a ``time``: by the device's clock, less that clock's offset."""

from core.times import to_datetime
from devices.ingest import settling
from devices.ingest.entries import Entry
from devices.ingest.settling import JITTER, Batch
from devices.ingest.timeline import CLOCK_TOLERANCE, CURRENT, NEVER_SET, Clock, Track
from devices.models import Window
from devices.storage import joining

#: Windows follow on from one another if they meet to within this many seconds.
_FOLLOWS = 1.0
_MOST_CLOCKS = 8
#: Two reports show whether a clock keeps pace only if they are this many seconds apart.
_REPORTS_APART = 9.0
_GUESSES_REMEMBERED = 900.0
#: An event this many seconds old is long over. A live window proves a clock for ``_PROOF_LASTS``.
_LONG_PAST, _PROOF_LASTS = 1800.0, 120.0


def date_live(batch: Batch, entry: Entry, time: float, track: Track) -> None:
    """Date a window of the main stream. This is where a clock's offset is learned."""
    device, timeline = batch.device, batch.timeline
    step, arrived = entry.window.step, entry.arrival.at
    timeline.clockless = False
    offset, is_straggler = _offset_now(batch, entry, time)
    entry.start = round(time - offset, 6)
    if is_straggler:
        return
    follows = abs(entry.start - track.end) <= _FOLLOWS
    continues = bool(timeline.doubt and timeline.doubt.includes(entry.start, offset))
    ahead = entry.start + step - arrived > CURRENT and not (follows or continues)
    if ahead and time >= NEVER_SET and time + step - arrived <= CURRENT:
        offset, entry.start = 0.0, time  # A clock that was behind has been put forward.
    elif ahead or _has_restarted(batch, entry, time):
        if _was_guessed_before(entry, time):
            return
        # No window comes from the future, or from 1970, so this one was taken just now.
        follows = track.end > arrived - step - JITTER
        offset = round(time - (track.end if follows else arrived - step), 3)
        entry.start = round(time - offset, 6)
        settling.guess(batch, entry, track.end, offset)
        if time < NEVER_SET:
            device.clock_offset = offset
    lead, is_believed = entry.start + step - arrived, offset == device.clock_offset
    entry.future = time >= NEVER_SET and time + step - device.clock_offset - arrived > CURRENT
    entry.continues = is_believed
    settling.weigh(batch, entry, track, lead, offset)
    lead = entry.start + step - arrived
    if timeline.doubt is None or (is_believed and (follows or abs(lead) <= CURRENT)):
        # A stream that is on time replaces one that had run ahead.
        was_ahead = timeline.doubt is None and track.end > arrived + CURRENT / 4
        if was_ahead or entry.start + step > track.end:
            track.end, track.at = entry.start + step, arrived
        if abs(lead) <= CURRENT:
            device.last_live = arrived
    if timeline.doubt is None:
        _extend_clock(batch, entry, time)


def date_side(batch: Batch, entry: Entry, time: float) -> None:
    """Date a window of a side stream, by what the main one has shown of the clock."""
    doubt, arrived = batch.timeline.doubt, entry.arrival.at
    if doubt and (doubted := doubt.offset_of(time)) is not None:
        entry.start = round(time - doubted, 6)
        entry.due_at = doubt.due_at if doubt.due_at > arrived else None
        return
    entry.start = round(time - _offset_now(batch, entry, time)[0], 6)
    ahead = entry.start > max(arrived, batch.timeline.main_track().end) + CURRENT
    if ahead or entry.start < NEVER_SET:
        entry.start, entry.future = round(arrived - entry.window.step, 6), ahead
    elif abs(entry.start + entry.window.step - arrived) <= CURRENT:
        batch.device.last_live = arrived


def date_resent(batch: Batch, entry: Entry, time: float) -> None:
    """Date a window on ``backlog``, by the offset that the clock had when it was taken."""
    samples, arrived = entry.window, entry.arrival.at
    last = batch.timeline.resent or Track()
    entry.start = time - offset_then(batch, entry, time)
    entry.future = entry.start + samples.step - arrived > CURRENT
    if last.time == time and last.kinds == samples.kinds:
        # A coarse clock gives several windows one time, and then they follow one another.
        entry.start = last.end - samples.step if last.checksum == samples.checksum else last.end
    elif entry.future or entry.start < NEVER_SET:
        if _was_guessed_before(entry, time):
            return
        if last.time is not None and abs(time - last.time) <= CURRENT + samples.step:
            entry.start = last.end - samples.step + time - last.time
        else:
            entry.start = entry.latest_start
    entry.start = round(entry.start, 6)
    end = entry.start + samples.step
    batch.timeline.resent = Track(end, arrived, time, samples.kinds, samples.checksum)


def learn_from_report(batch: Batch, entry: Entry, time: float) -> None:
    """Learn the clock of a device that sends no windows, or its seizures could all look old."""
    arrived, device = entry.arrival.at, batch.device
    last = batch.timeline.report = batch.timeline.report or Track()
    lead = time - arrived
    if abs(lead) <= 2 * CLOCK_TOLERANCE:
        device.clock_offset = 0.0
    if entry.arrival.earliest or arrived - last.at < _REPORTS_APART:
        return
    is_steady = last.time is not None and abs(lead - (last.time - last.at)) <= JITTER
    if is_steady and abs(lead - device.clock_offset) > 2 * CLOCK_TOLERANCE:
        device.clock_offset = round(lead, 3)
    last.note_time(time, arrived)
    last.at = arrived


def offset_then(batch: Batch, entry: Entry, time: float) -> float:
    """The offset of the clock that most probably showed ``time``."""
    latest = entry.arrival.at + CURRENT
    clocks = [clock for clock in reversed(batch.timeline.clocks) if time - clock.offset <= latest]
    if not clocks:
        offset = batch.device.clock_offset
        return 0.0 if NEVER_SET <= time <= latest < time - offset else offset
    clocks.sort(key=lambda clock: (clock.boot != entry.message.boot, clock.distance(time)))
    # A clock that was put back shows the same times again, and then only the samples can tell.
    showed = [clock for clock in clocks if not clock.distance(time)]
    if entry.samples and len(showed) > 1:
        clocks = [clock for clock in showed if _is_stored(entry, time - clock.offset)] + clocks
    return clocks[0].offset


def is_long_past(batch: Batch, entry: Entry) -> bool:
    """Whether an event on ``backlog`` is long over, by a clock that live windows have proved.

    A wrong answer would keep a call for help from ringing, so any doubt gives False.
    """
    timeline, arrived = batch.timeline, entry.arrival.at
    time, boot = entry.message.time, entry.message.boot
    clocks = [clock for clock in timeline.clocks if clock.last_time >= NEVER_SET]
    if time is None or time < NEVER_SET or not clocks or timeline.doubt or timeline.clockless:
        return False
    # This is the true start of the newest live window that the present clock has dated.
    proved_at = clocks[-1].last_time - clocks[-1].offset
    is_other_boot = boot and all(clock.boot != boot for clock in clocks)
    if is_other_boot or abs(arrived - proved_at) > _PROOF_LASTS:
        return False
    dates = [entry.at, *(time - clock.offset for clock in clocks)]
    return max(dates) < arrived - _LONG_PAST


def _offset_now(batch: Batch, entry: Entry, time: float) -> tuple[float, bool]:
    """The offset for a window on ``up``, and whether it is a late one from the clock before."""
    doubt, offset, arrived = batch.timeline.doubt, batch.device.clock_offset, entry.arrival.at
    clocks = batch.timeline.clocks
    lead = time + entry.window.step - offset - arrived
    is_current = abs(lead) <= CURRENT
    is_plain = is_current and (len(clocks) < 2 or time >= clocks[-1].first_time)
    # The first window of a batch has waited, which can hide how fast its clock is.
    may_continue = not is_plain or lead > CLOCK_TOLERANCE + entry.window.step
    if may_continue and (doubted := doubt.offset_of(time) if doubt else None) is not None:
        return doubted, False
    if is_plain:
        return offset, False
    boot = entry.message.boot
    earlier = [c for c in clocks if c.offset != offset and c.boot == boot and not c.distance(time)]
    if not earlier or (is_current and not _is_stored(entry, time - earlier[-1].offset)):
        return offset, False
    then = earlier[-1].offset if is_current else offset_then(batch, entry, time)
    # Without `boot`, a board that has restarted shows the times of an earlier start again.
    is_recent = abs(time - then - arrived) <= CURRENT
    if time < NEVER_SET and not boot and not is_recent and not _is_stored(entry, time - then):
        return offset, False
    return then, then != offset and is_recent


def _has_restarted(batch: Batch, entry: Entry, time: float) -> bool:
    """Whether a clock that was never set has begun to count afresh."""
    if time >= NEVER_SET or entry.start < NEVER_SET:
        return entry.start < NEVER_SET
    timeline, boot = batch.timeline, entry.message.boot
    if boot and timeline.clocks and all(clock.boot != boot for clock in timeline.clocks):
        return not (timeline.doubt and timeline.doubt.guessed)
    behind = entry.start < timeline.main_track().end - CURRENT
    return behind and not boot and not _is_stored(entry, entry.start)


def _extend_clock(batch: Batch, entry: Entry, time: float) -> None:
    clocks, offset, boot = batch.timeline.clocks, batch.device.clock_offset, entry.message.boot
    if not clocks or (clocks[-1].offset, clocks[-1].boot) != (offset, boot):
        clocks.append(Clock(offset, boot, time, time))
        del clocks[:-_MOST_CLOCKS]
    clock = clocks[-1]
    clock.first_time, clock.last_time = min(clock.first_time, time), max(clock.last_time, time)


def _was_guessed_before(entry: Entry, time: float) -> bool:
    """Find a repeat of a window that was lately dated by its arrival, and give it the same date."""
    since = to_datetime(entry.arrival.at - _GUESSES_REMEMBERED)
    stored = Window.objects.filter(device_id=entry.device.id, start__gte=since)
    if part := joining.find(stored, time, entry.window.data, by_clock=True):
        entry.start, entry.repeat = round(part.start, 6), True
    return entry.repeat


def _is_stored(entry: Entry, start: float) -> bool:
    """Whether the device has a window with these very samples at this time."""
    stored = Window.objects.filter(device_id=entry.device.id)
    return start >= 0 and joining.find(stored, start, entry.window.data) is not None
