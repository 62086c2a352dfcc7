"""What an overloaded server does: it defers calm wearers, so that it keeps up with the others.

A deferred device's messages are committed as they came, and are only tested for shaking, at a small
part of the usual cost. They go through ``intake`` later, in order and with their times of arrival:
at once if the wearer shakes or the device reports an event, and otherwise when there is time.
"""

import logging
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import islice

from django.conf import settings
from django.utils import timezone

from biosignals.detector import MOTION
from core import sql
from devices import topics, wire
from devices.ingest import intake, urgency
from devices.ingest.entries import Arrival, DeviceState, Entry
from devices.ingest.known_devices import KnownDevices
from devices.storage import deferred, pending

log = logging.getLogger(__name__)

#: A server with fewer devices than this is not short of time, whatever is holding it up.
_FEWEST_DEVICES = 100
#: More devices are deferred while messages or windows wait for longer than the first of these, in
#: seconds, and some are taken back while they wait for less than the second.
_TOO_LONG, _SHORT = 4.0, 1.5
#: While the server is behind, one in this many of the calm devices is deferred as it sends.
_ONE_IN = 3
#: About this many deferred messages are taken back between two live batches.
_AT_ONCE = 400
#: The checks that follow a seizure need the wearer's windows for at least this long after an alarm.
_AFTER_AN_ALARM = timedelta(minutes=15)

# A patient's other device would run ahead of this one, and their signals could not be combined.
_MAY_WAIT = """
SELECT id FROM devices_device device WHERE id = ANY(%(ids)s::bigint[]) AND NOT EXISTS (
    SELECT FROM devices_device WHERE patient_id = device.patient_id AND id <> device.id
        AND NOT drill AND revoked_at IS NULL AND last_seen IS NOT NULL OFFSET 0
) AND NOT EXISTS (
    SELECT FROM devices_outbox
    WHERE device_id = device.id AND (state <> 'ok' OR state_at > %(since)s) OFFSET 0
)
"""


@dataclass(slots=True)
class _Deferred:
    id: int
    #: A copy of its state, for the test of shaking. It is None until the device sends again.
    state: DeviceState | None = None
    #: How many of its messages wait. After a restart this counts only the newer ones.
    count: int = 0


class Deferral:
    """One ingest worker's deferred devices. The table is the truth, and ``load`` reads it."""

    def __init__(self, shards: Collection[int], known: KnownDevices) -> None:
        self._shards, self._known = shards, known
        #: By username, with the longest deferred first.
        self._devices: dict[str, _Deferred] = {}
        self._urgent: dict[str, _Deferred] = {}
        self._lag = 0.0

    def __len__(self) -> int:
        return len(self._devices)

    @property
    def is_urgent(self) -> bool:
        """Whether some messages should be taken back without a pause."""
        return bool(self._urgent)

    def load(self) -> None:
        """Call this with each new connection to the database, before any message is stored."""
        own = [d for d in deferred.devices() if topics.shard_of(d.username) in self._shards]
        self._devices = {device.username: _Deferred(device.id) for device in own}
        self._urgent = {d.username: self._devices[d.username] for d in own if d.is_urgent}

    def note_lag(self, in_broker: float) -> None:
        """Find how far behind the server is, given for how many seconds the broker has a queue."""
        is_large = self._devices or len(self._known) >= _FEWEST_DEVICES
        self._lag = max(in_broker, pending.batches_waited()) if is_large else 0.0

    def sort_out(self, arrivals: Sequence[Arrival]) -> tuple[Sequence[Arrival], list[Entry]]:
        """Commit the messages of deferred devices.

        Returns the other arrivals, and those entries which can be answered now, as stored.
        """
        if self._lag > _TOO_LONG:
            self._defer_more(arrivals)
        if not (ours := [arrival for arrival in arrivals if arrival.username in self._devices]):
            return arrivals, []
        entries = self._read(ours)
        urgency.note(entries, {})
        rows = [_row_of(entry) for entry in entries]
        deferred.add(rows)
        for entry, row in zip(entries, rows, strict=True):
            own = self._devices[entry.device.username]
            own.count += 1
            if row.urgent:
                self._urgent[entry.device.username] = own
        others = [arrival for arrival in arrivals if arrival.username not in self._devices]
        return others, [entry for entry, row in zip(entries, rows, strict=True) if not row.urgent]

    def take_back(self, store: Callable[[Sequence[Arrival]], list[Entry]]) -> list[Entry]:
        """Store some deferred messages: those of urgent devices, or others if there is time."""
        if not (chosen := self._choose()):
            return []
        each = max(_AT_ONCE // len(chosen), 2)
        rows = deferred.oldest_of(chosen, each)
        arrivals = [
            Arrival(chosen[row.device], row.payload, row.at, row.backlog, row.refusal, row.earliest)
            for row in rows.values()
        ]
        entries = store(arrivals) if arrivals else []
        deferred.remove(rows)
        taken = Counter(row.device for row in rows.values())
        for pk, username in chosen.items():
            self._devices[username].count -= taken[pk]
            if taken[pk] < each:
                del self._devices[username]
                self._urgent.pop(username, None)
        if not self._devices:
            log.info("No device is deferred any longer")
        return entries

    def _choose(self) -> dict[int, str]:
        """The usernames of the devices to take back, by id.

        The last to be deferred go first. In a lasting overload the same families then stay without
        protection, and are told once, while the others keep theirs.
        """
        spare = reversed(self._devices) if self._lag < _SHORT else ()
        chosen: dict[int, str] = {}
        longest = 0
        for username in islice(self._urgent or spare, _AT_ONCE // 2):
            own = self._devices[username]
            longest = max(longest, own.count + 1)
            if chosen and longest * (len(chosen) + 1) > _AT_ONCE:
                break
            chosen[own.id] = username
        return chosen

    def _defer_more(self, arrivals: Sequence[Arrival]) -> None:
        names = [a.username for a in arrivals if not (a.backlog or a.username in self._devices)]
        states = [self._known.get(username) for username in names[::_ONE_IN]]
        if not (calm := {state.id: state for state in states if state and self._is_calm(state)}):
            return
        since = timezone.now() - _AFTER_AN_ALARM - timedelta(seconds=settings.ICTAL_STILL_SECONDS)
        allowed = sql.run(_MAY_WAIT, {"ids": sql.as_array(calm), "since": since})
        if allowed and not self._devices:
            log.warning("The server is %.0f s behind, so calm wearers are deferred", self._lag)
        for (pk,) in allowed:
            self._devices[calm[pk].username] = _Deferred(pk, replace(calm[pk]))

    def _is_calm(self, device: DeviceState) -> bool:
        """Only motion is tested while it waits, so a device that sends EEG is never deferred."""
        is_testable = not device.signals.keys().isdisjoint(MOTION) and "eeg" not in device.signals
        is_urgent = device.shaken or device.patient_id in self._known.urgent_until
        return is_testable and not (is_urgent or device.drill or device.timeline.doubt)

    def _read(self, arrivals: Sequence[Arrival]) -> list[Entry]:
        """Parse the arrivals. As in ``intake``, what a revoked device sent is left out."""
        if unread := {a.username for a in arrivals if not self._devices[a.username].state}:
            for username, device in self._known.named(unread).items():
                self._devices[username].state = replace(device)
            self._known.forget(unread)
        return [
            _entry_of(arrival, state)
            for arrival in arrivals
            if (state := self._devices[arrival.username].state)
        ]


def _entry_of(arrival: Arrival, device: DeviceState) -> Entry:
    try:
        return intake.read(arrival, device)
    except Exception:  # The usual way deals with such a message, and keeps any event in it.
        return Entry(arrival, device, wire.Message(), urgent=True)


def _row_of(entry: Entry) -> deferred.Row:
    arrival, message = entry.arrival, entry.message
    is_refused = message.refusal and not message.signals
    urgent = bool(entry.urgent or message.event or is_refused or arrival.backlog)
    sent = arrival.payload, arrival.at, arrival.backlog, arrival.refusal, arrival.earliest
    return deferred.Row(entry.device.id, *sent, urgent)
