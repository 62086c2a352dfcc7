"""Deciding when each of a device's windows and events truly happened.

Nothing above ingest sees a device's clock. ``by_clock`` and ``by_order`` date the windows, and
``settling`` corrects them while they are new. Events take their place among the windows.
"""

from collections.abc import Sequence

from biosignals.detector import SHOWS_SEIZURES
from devices.ingest import by_clock, by_order, settling
from devices.ingest.entries import DeviceState, Entry
from devices.ingest.settling import BURST, QUIET, Batch
from devices.ingest.timeline import (
    BATCHING,
    CLOCK_TOLERANCE,
    CURRENT,
    DRIFT,
    NEVER,
    NEVER_SET,
    Fix,
    Heard,
    RecentEvent,
    Timeline,
    Track,
)
from patients.places import distance

_LATELY = 600.0  # A signal stays in Device.signals for this long after it last arrived.
_SAME_FIX_SECONDS, _SAME_FIX_METRES = 60.0, 10.0
_EVENTS_KEPT, _EVENT_SECONDS = 16, 130.0
_ALERTS = ("help", "seizure")


def date(device: DeviceState, entries: Sequence[Entry]) -> None:
    """Date one device's entries, which are in order of arrival, and update what is known of it."""
    timeline = device.timeline
    batch = Batch(device, timeline)
    by_order.note_latest_starts(entries)
    for entry in entries:
        _receive(batch, entry)
        if entry.samples:
            _date_window(batch, entry)
            entry.at = entry.start + entry.samples.last_sample
        else:
            entry.at = _time_without_window(batch, entry)
        if entry.message.event:
            _note_event(batch, entry)
        _note_news(batch, entry)
    for entry in entries:
        entry.at = device.event_times.pop(entry.received, entry.at)
    lately = device.last_seen - _LATELY
    timeline.heard = {name: heard for name, heard in timeline.heard.items() if heard.at > lately}
    timeline.events = [e for e in timeline.events if e.received > device.last_seen - _EVENT_SECONDS]
    device.signals = {name: heard.hz for name, heard in timeline.heard.items()}
    timeline.could_see |= not SHOWS_SEIZURES.isdisjoint(timeline.heard)


def _receive(batch: Batch, entry: Entry) -> None:
    timeline, message, arrived = batch.timeline, entry.message, entry.arrival.at
    # Messages that arrive together are a microsecond apart, so that the time gives their order.
    follows = 0 <= timeline.received - round(arrived, 6) < 1
    entry.received = timeline.received = round(timeline.received + 1e-6 if follows else arrived, 6)
    batch.entries.append(entry)
    batch.device.last_seen = max(batch.device.last_seen, arrived)
    timeline.first_at = timeline.first_at or arrived
    if not entry.arrival.backlog:
        timeline.heard.update({s.name: Heard(s.hz, arrived) for s in message.signals})
        timeline.sampled_at = arrived if message.signals else timeline.sampled_at
        understood = message.signals or message.event or message.battery is not None
        if understood or not message.refusal:
            timeline.reported_at = arrived


def _date_window(batch: Batch, entry: Entry) -> None:
    timeline, samples, time = batch.timeline, entry.window, entry.message.time
    arrived, backlog = entry.arrival.at, entry.arrival.backlog
    track = timeline.streams.setdefault(samples.main, Track())
    if not backlog:
        track.step, track.hz, track.heard_at = samples.step, samples.hz, arrived
    is_main = track is timeline.main_track()
    if time is not None and not backlog and _repeats_the_last(batch, entry, track, is_main):
        entry.start, entry.repeat = track.last_start, True
        return
    entry.coarse = track.is_coarse(arrived) or timeline.main_track().is_coarse(arrived)
    if time is None or entry.coarse:
        entry.numbered = entry.message.seq is not None
        if by_order.date_by_number(batch, entry):
            track.last_start = entry.start
            return
    if time is not None and backlog:
        by_clock.date_resent(batch, entry, time)
    elif time is None or entry.coarse:
        (by_order.date_live if is_main else by_order.date_side)(batch, entry, track)
    elif is_main:
        by_clock.date_live(batch, entry, time, track)
    else:
        by_clock.date_side(batch, entry, time)
    track.last_start = track.last_start if backlog else entry.start
    if is_main and not backlog:
        timeline.window_seconds = samples.step
        _keep_events_in_place(batch, entry, track)


def _repeats_the_last(batch: Batch, entry: Entry, track: Track, is_main: bool) -> bool:
    """Whether a window is the one before it again. A tie with other samples is a coarse clock."""
    samples, time, arrived = entry.window, entry.message.time, entry.arrival.at
    was_coarse, tied = track.is_coarse(arrived), time == track.time
    if tied and samples.checksum == track.checksum:
        # With a coarse clock, a still sensor's next window is just like its last.
        is_next = arrived - track.at >= samples.step / 2 or entry.is_constant
        if not (was_coarse and (is_next or entry.message.seq is not None)):
            return True
    if tied and is_main and not was_coarse:
        _distrust_clock(batch, entry, track)
    track.note_time(time, arrived)
    track.kinds, track.checksum = samples.kinds, samples.checksum
    return False


def _distrust_clock(batch: Batch, entry: Entry, track: Track) -> None:
    """Date the window that a coarse clock has misplaced so that it ends as the next one starts."""
    if (doubt := batch.timeline.doubt) and doubt.windows == 1:
        end = min(doubt.since, entry.latest_start)
        settling.move(batch, doubt, end - doubt.end, entry.arrival.at + QUIET)
        track.end = end
        doubt.offset, doubt.guessed, doubt.stepped = None, True, False
        doubt.due_at, doubt.floor = entry.arrival.at + QUIET, min(doubt.floor, doubt.start)


def _time_without_window(batch: Batch, entry: Entry) -> float:
    """When a message that has no samples was sent."""
    time, arrived, timeline = entry.message.time, entry.arrival.at, batch.timeline
    main = timeline.main_track()
    has_windows = arrived - main.heard_at <= CURRENT
    if time is not None and not (has_windows or entry.message.event or entry.arrival.backlog):
        by_clock.learn_from_report(batch, entry, time)
    entry.coarse = (main if has_windows else timeline.report or main).is_coarse(arrived)
    if time is not None and (entry.arrival.backlog or not entry.coarse):
        return _time_by_clock(batch, entry, time)
    # On `up`, a low number may come from a board that has restarted, whose help must not look old.
    is_late = entry.message.event == "cancel" or (entry.message.event and entry.arrival.backlog)
    if is_late and by_order.is_out_of_turn(timeline, entry):
        end = by_order.end_of_window_before(batch, entry)
        if end is not None and (entry.arrival.backlog or end > arrived - CURRENT):
            return end
    by_order.count(timeline, entry)
    entry.undated = True
    earliest = entry.arrival.earliest
    if main.is_catching_up(arrived) or (earliest and main.end > earliest - BATCHING):
        return max([main.end, *(event.at for event in timeline.events[-1:])])
    return max(arrived, main.end)


def _time_by_clock(batch: Batch, entry: Entry, time: float) -> float:
    arrived, doubt = entry.arrival.at, batch.timeline.doubt
    alerts = entry.message.event in _ALERTS
    if entry.arrival.backlog:
        at = time - by_clock.offset_then(batch, entry, time)
        return arrived if alerts and at < NEVER_SET else at
    at = time - batch.device.clock_offset
    if doubt and (doubted := doubt.offset_of(time)) is not None:
        at = time - doubted
    # A clock that was never set starts again with the board, whatever had been learned of it.
    restarted = at < NEVER_SET or (alerts and time < NEVER_SET)
    was_just_set = abs(time - arrived) < 2 * CLOCK_TOLERANCE
    in_queue = entry.arrival.earliest is not None and at >= entry.arrival.earliest - BATCHING
    return (
        arrived if at < arrived - CURRENT and (restarted or was_just_set) and not in_queue else at
    )


def _note_event(batch: Batch, entry: Entry) -> None:
    timeline, arrived, main = batch.timeline, entry.arrival.at, batch.timeline.main_track()
    doubt = timeline.doubt
    in_doubt = doubt and doubt.due_at > arrived and doubt.includes(entry.at, doubt.offset)
    if in_doubt and entry.message.event in _ALERTS and entry.at < arrived - CURRENT:
        entry.at = arrived  # The clock may have gone back, and in doubt somebody must be called.
    entry.at = min(entry.at, max(arrived, main.end, doubt.end if doubt else NEVER))
    if entry.arrival.backlog:
        entry.past = by_clock.is_long_past(batch, entry)
        return
    stalled = entry.undated and NEVER < main.end < arrived - main.step - DRIFT
    if entry.message.event == "cancel" and (stalled or in_doubt):
        # The windows that follow may show that it was pressed before a seizure, and not after.
        entry.event_due_at = arrived + 1.5 * QUIET
    timeline.events.append(RecentEvent(entry.received, entry.at, entry.undated))
    del timeline.events[:-_EVENTS_KEPT]


def _keep_events_in_place(batch: Batch, entry: Entry, track: Track) -> None:
    """Date back any event that arrived just ahead of a window which turns out to be older."""
    step = entry.window.step
    for event in batch.timeline.events:
        if event.undated and event.next_start is None:
            is_newest = entry.start + step >= track.end > NEVER
            together = is_newest and entry.received - event.received <= BURST
            event.next_start = entry.start if together else event.at
        if event.next_start is not None and event.at > event.next_start + step + DRIFT:
            batch.device.event_times[event.received] = event.at = event.next_start


def _note_news(batch: Batch, entry: Entry) -> None:
    timeline, message = batch.timeline, entry.message
    at = entry.located_at = min(entry.at, entry.arrival.at)
    if message.battery is not None and at >= timeline.battery_at - CURRENT:
        batch.device.battery, timeline.battery_at = message.battery, at
    if message.location and not _is_worth_storing(timeline, entry, *message.location):
        message.location = None


def _is_worth_storing(timeline: Timeline, entry: Entry, lat: float, lon: float) -> bool:
    """Whether a location is new. A wearer at rest sends the same one all night."""
    if (last := timeline.fix) and not entry.message.event:
        recent = 0 <= entry.located_at - last.at < _SAME_FIX_SECONDS
        if recent and distance(last.lat, last.lon, lat, lon) < _SAME_FIX_METRES:
            return False
    timeline.fix = Fix(entry.located_at, lat, lon)
    return True
