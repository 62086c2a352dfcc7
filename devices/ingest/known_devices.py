"""Devices' rows, which an ingest worker keeps in memory, and saves only when that matters.

A device that simply streams changes nothing but how far it has got, so that is saved only every
few seconds. If it is lost with the worker, the next window still gets the same date: from its own
time, or else by following the last one that was stored. Any other change is saved with its batch.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import inf

from core import saving, sql
from devices.ingest import by_order, limits
from devices.ingest.entries import Arrival, DeviceState, Entry
from devices.ingest.timeline import Timeline
from devices.storage import joining

#: A device that has sent nothing for this many seconds is dropped from memory.
_FORGET_AFTER = 120.0
_NEWS = (
    *("last_seen", "last_live", "battery", "longest_window", "widest_offset", "clock_offset"),
    "signals",
)

_READ = """
SELECT coalesce(json_agg(json_build_array(
    timeline, id, patient_id, drill, username, calibration, clock_offset, longest_window,
    date_part('epoch', last_seen)
)), '[]')::text
FROM devices_device
WHERE username = ANY(ARRAY(SELECT json_array_elements_text(%(usernames)s::json)))
    AND revoked_at IS NULL
"""
_CHECK = """
SELECT username, patient_id, drill, nullif(calibration, '{}')::text, date_part('epoch', last_seen)
FROM devices_device WHERE id = ANY(%(ids)s::bigint[]) AND revoked_at IS NULL
"""
# This is not a join: Postgres would guess 100 rows, and then scan the table or take quadratic time.
_UPDATE = """
UPDATE devices_device AS device
SET (
    last_seen, last_live, battery, longest_window, widest_offset, clock_offset, signals, timeline
) = (
    SELECT to_timestamp(last_seen), coalesce(to_timestamp(last_live), device.last_live),
        coalesce(battery, device.battery), greatest(longest_window, device.longest_window),
        greatest(widest_offset, device.widest_offset), clock_offset, signals, timeline
    FROM jsonb_to_record(%(news)s::jsonb -> device.id::text) AS news (
        last_seen float8, last_live float8, battery float8, longest_window float8,
        widest_offset float8, clock_offset float8, signals jsonb, timeline jsonb
    )
)
WHERE id = ANY(%(ids)s::bigint[])
"""


@dataclass(slots=True)
class _Known:
    state: DeviceState
    #: The ``last_seen`` in its row. Any other value there means that it also sent by HTTP.
    saved_seen: float | None
    #: What ``_outline`` gave when it was last saved, and when its next save is due.
    outline: tuple[object, ...] = ()
    due_at: float = -inf
    is_unsaved: bool = False


class KnownDevices:
    """The devices that one worker has heard lately. A new instance saves all that it is given."""

    def __init__(self) -> None:
        self._known: dict[str, _Known] = {}
        #: Until when each patient's windows are urgent, by the patient's id.
        self.urgent_until: dict[int, float] = {}

    def __len__(self) -> int:
        return len(self._known)

    def named(self, usernames: Collection[str]) -> dict[str, DeviceState]:
        """The devices with these usernames that are not revoked, ready for a batch."""
        found = self._still_valid(usernames)
        for device in found.values():
            device.seen_before, device.last_seen = device.last_seen, 0.0
            device.moves, device.event_times = [], {}
        if unknown := [name for name in usernames if name not in found]:
            [(rows,)] = sql.run(_READ, {"usernames": sql.as_json(unknown)})
            for timeline, *row in sql.from_json(rows):
                device = DeviceState(Timeline.from_json(timeline), *row)
                by_order.catch_up(device)
                found[device.username] = device
                self._known[device.username] = _Known(device, device.seen_before)
        return found

    def get(self, username: str) -> DeviceState | None:
        """A device as its last batch left it, if it is in memory."""
        known = self._known.get(username)
        return known.state if known else None

    def can_wait(self, arrival: Arrival) -> bool:
        """Whether this is only another very short window, from a wearer who is not shaking."""
        known = self._known.get(arrival.username)
        if not known or arrival.refusal or limits.may_hold_event(arrival.payload):
            return False
        is_short = 0 < known.state.timeline.window_seconds <= joining.SHORT
        is_calm = self.urgent_until.get(known.state.patient_id, 0) < arrival.at
        return is_short and is_calm and b"receipt" not in arrival.payload

    def save_changed(self, by_device: Mapping[str, Sequence[Entry]]) -> None:
        """Save the devices that a batch has changed, or that are due, in the batch's transaction.

        If that transaction fails, ``forget`` them.
        """
        changed = []
        for username, entries in by_device.items():
            known = self._known[username]
            known.is_unsaved = True
            is_due = not -_FORGET_AFTER < known.state.last_seen - known.due_at < 0
            if is_due or not _only_streams(known, entries):
                changed.append(known)
        self._save(changed)

    def save_idle(self, now: float, everything: bool = False) -> None:
        """Save the devices that have not sent since they fell due, and drop the silent ones."""
        # A device that is still sending is saved with its next window, at less cost.
        waiting = [
            username
            for username, known in self._known.items()
            if known.is_unsaved
            and (everything or now > known.due_at + known.state.timeline.window_seconds)
        ]
        try:
            self._save([self._known[username] for username in self._still_valid(waiting)])
        except BaseException:
            self.forget(waiting)
            raise
        self.urgent_until = {pk: at for pk, at in self.urgent_until.items() if at > now}
        since = now - _FORGET_AFTER
        self.forget([name for name, known in self._known.items() if known.state.last_seen < since])

    def forget(self, usernames: Iterable[str]) -> None:
        """Read these devices' rows again when they next send."""
        for username in usernames:
            self._known.pop(username, None)

    def _still_valid(self, usernames: Collection[str]) -> dict[str, DeviceState]:
        """Those of these devices that are in memory, with any edit that a person has made."""
        own = {name: self._known[name] for name in usernames if name in self._known}
        ids = sql.as_array(known.state.id for known in own.values())
        found, rows = {}, sql.run(_CHECK, {"ids": ids}) if own else []
        for username, patient_id, drill, calibration, seen in rows:
            if (known := own.get(username)) and abs((seen or 0) - (known.saved_seen or 0)) < 1e-5:
                device = found[username] = known.state
                device.patient_id, device.drill = patient_id, drill
                device.calibration = sql.from_json(calibration) if calibration else {}
        self.forget(own.keys() - found.keys())
        return found

    def _save(self, devices: Sequence[_Known]) -> None:
        if not devices:
            return
        news, interval = {}, saving.interval(len(self._known))
        for known in devices:
            device = known.state
            own = news[str(device.id)] = {name: getattr(device, name) for name in _NEWS}
            own["timeline"] = device.timeline.to_json()
            known.saved_seen, known.outline = device.last_seen, _outline(device)
            known.is_unsaved = False
            known.due_at = saving.next_time(device.id, device.last_seen, interval)
        ids = sql.as_array(known.state.id for known in devices)
        sql.run(_UPDATE, {"news": sql.as_json(news), "ids": ids})


def _only_streams(known: _Known, entries: Sequence[Entry]) -> bool:
    """Whether these messages are plain live windows, which could be dated without those before."""
    timeline = known.state.timeline
    for entry in entries:
        message, arrival = entry.message, entry.arrival
        if not entry.samples or message.event or message.refusal or arrival.backlog or entry.coarse:
            return False
        # While windows come from a queue, no doubt about them is settled, so nothing depends on it.
        if timeline.doubt and (arrival.earliest is None or entry.due_at):
            return False
        is_counted = entry.numbered and by_order.only_counts(timeline)
        if message.time is None and not is_counted:
            return False
    return _outline(known.state) == known.outline


def _outline(device: DeviceState) -> tuple[object, ...]:
    """All that a device which simply streams leaves as it is."""
    timeline = device.timeline
    clock = device.clock_offset, device.widest_offset, timeline.clockless, len(timeline.clocks)
    stream = device.signals, device.longest_window, timeline.boot, len(timeline.events)
    return clock, stream, timeline.counting, timeline.doubt is None
