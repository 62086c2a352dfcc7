"""What an overloaded server does: it defers calm wearers, so that it keeps up with the others.

A deferred device's messages are committed as they came, and are only tested for shaking, at a fifth
of the usual cost. They go through ``intake`` later, in order and with their times of arrival:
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
from devices.storage import deferred, joining, pending

log = logging.getLogger(__name__)

#: A server with fewer devices than this is not short of time, whatever is holding it up.
_FEWEST_DEVICES = 100
#: More devices are deferred while the broker has had a queue for the first of these, in seconds, or
#: while detection's queue is longer than the second and is not shrinking.
_IN_BROKER, _IN_DETECTION = 1.0, 4.0
#: Some are taken back while the broker has no queue, and detection's is shorter than this.
_SHORT = 2.0
#: Detection's queue is looked at this often, in seconds.
_LOOK_EVERY = 0.5
#: While the server is behind, one in this many of the calm devices is deferred as it sends.
_ONE_IN = 3
#: About this many deferred messages are taken back between two live batches, or this many
#: times as many if they are urgent, but no more bytes than this.
_AT_ONCE, _IF_URGENT, _MOST_BYTES = 400, 5, 2**23
#: An urgent wearer's messages that are this many seconds old are analysed after the newer ones.
_STALE = 300.0
#: This often, in seconds, it is checked that those who are deferred may still wait, unless that
#: would be more devices a second than the second figure.
_CHECK_EVERY, _CHECKED_A_SECOND = 2.5, 1000
#: The checks that follow a seizure need the wearer's windows for at least this long after an alarm.
_AFTER_AN_ALARM = timedelta(minutes=15)

# A patient's other device would run ahead of this one, and their signals could not be combined.
_MAY_WAIT = """
SELECT id FROM devices_device device
WHERE id = ANY(%(ids)s::bigint[]) AND revoked_at IS NULL AND NOT detects_itself AND NOT EXISTS (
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
        self._checked_at = self._looked_at = 0.0
        #: Detection's queue in windows and in seconds, and whether it shrank between two looks.
        self._windows, self._waited, self._is_shrinking = 0, 0.0, False
        self._is_behind, self._has_time = False, True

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
        if not self._devices and len(self._known) < _FEWEST_DEVICES:
            self._is_behind = False
            return
        if abs((now := timezone.now().timestamp()) - self._looked_at) >= _LOOK_EVERY:
            before, (self._windows, self._waited) = self._windows, pending.in_batches()
            self._looked_at, self._is_shrinking = now, self._windows < before
        # The oldest window's wait goes on growing for a while after enough have been deferred.
        is_detection_behind = self._waited > _IN_DETECTION and not self._is_shrinking
        self._is_behind = in_broker > _IN_BROKER or is_detection_behind
        self._has_time = not in_broker and self._waited < _SHORT

    def sort_out(self, arrivals: Sequence[Arrival]) -> tuple[Sequence[Arrival], list[Entry]]:
        """Commit the messages of deferred devices.

        Returns the other arrivals, and those entries which can be answered now, as stored.
        """
        if self._is_behind:
            self._defer_more(arrivals)
        if not (ours := [arrival for arrival in arrivals if arrival.username in self._devices]):
            return arrivals, []
        entries = self._read(ours)
        _note_urgency(entries)
        rows = [_row_of(entry) for entry in entries]
        deferred.add(
            [row for e, row in zip(entries, rows, strict=True) if not e.arrival.is_deferred]
        )
        for entry, row in zip(entries, rows, strict=True):
            entry.arrival.is_deferred = True
            own = self._devices[entry.device.username]
            own.count += 1
            if row.urgent:
                self._urgent[entry.device.username] = own
        others = [arrival for arrival in arrivals if arrival.username not in self._devices]
        return others, [entry for entry, row in zip(entries, rows, strict=True) if not row.urgent]

    def take_back(self, store: Callable[[Sequence[Arrival]], list[Entry]]) -> list[Entry]:
        """Store some deferred messages: those of urgent devices, or others if there is time."""
        self._check_again()
        if not (chosen := self._choose()):
            return []
        each = max(_AT_ONCE * (_IF_URGENT if self._urgent else 1) // len(chosen), 2)
        rows = deferred.oldest_of(chosen, each, _MOST_BYTES)
        stale_at = timezone.now().timestamp() - _STALE if self._urgent else 0
        arrivals = [_arrival_of(pk, row, chosen[row.device], stale_at) for pk, row in rows.items()]
        entries = store(arrivals) if arrivals else []
        # The rows of what was stored have gone with the same commit. The rest could not be stored.
        deferred.remove(rows.keys() - {entry.arrival.deferred_id for entry in entries})
        is_cut_short = sum(len(row.payload) for row in rows.values()) >= _MOST_BYTES
        taken = Counter(row.device for row in rows.values())
        for pk, username in chosen.items():
            self._devices[username].count -= taken[pk]
            if taken[pk] < each and not is_cut_short:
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
        if self._urgent:
            # They share each turn, so that nobody waits for another wearer's hours of messages.
            return {own.id: name for name, own in islice(self._urgent.items(), _AT_ONCE // 2)}
        spare = reversed(self._devices) if self._has_time else ()
        chosen: dict[int, str] = {}
        longest = 0
        for username in islice(spare, _AT_ONCE // 2):
            own = self._devices[username]
            longest = max(longest, own.count + 1)
            if chosen and longest * (len(chosen) + 1) > _AT_ONCE:
                break
            chosen[own.id] = username
        return chosen

    def _check_again(self) -> None:
        """Find those who may no longer wait, as when an earlier window has raised an alarm."""
        now = timezone.now().timestamp()
        every = max(_CHECK_EVERY, len(self._devices) / _CHECKED_A_SECOND)
        if self._devices and abs(now - self._checked_at) >= every:
            allowed = _may_wait([own.id for own in self._devices.values()])
            self._urgent |= {n: own for n, own in self._devices.items() if own.id not in allowed}
            self._checked_at = now

    def _defer_more(self, arrivals: Sequence[Arrival]) -> None:
        names = [a.username for a in arrivals if not (a.backlog or a.username in self._devices)]
        states = [self._known.get(username) for username in names[::_ONE_IN]]
        if not (calm := {state.id: state for state in states if state and self._is_calm(state)}):
            return
        allowed = _may_wait(calm)
        if allowed and not self._devices:
            log.warning("The server is falling behind, so calm wearers are deferred")
        for pk in sorted(allowed):
            self._devices[calm[pk].username] = _Deferred(pk, replace(calm[pk]))

    def _is_calm(self, device: DeviceState) -> bool:
        """Only motion is tested while it waits, so a device that sends EEG is never deferred.

        Nor is one with very short windows: after hours, too many would lie ahead of a seizure.
        Nor is one with no clock, whose dates would be wrong if a message by HTTP overtook them.
        Nor is one whose windows are kept from detection until its next ones settle their date.
        """
        is_testable = not device.signals.keys().isdisjoint(MOTION) and "eeg" not in device.signals
        is_urgent = device.shaken or device.patient_id in self._known.urgent_until
        is_short = device.timeline.window_seconds <= joining.SHORT
        is_held = (doubt := device.timeline.doubt) and doubt.due_at > device.last_seen
        is_undated = is_held or device.timeline.clockless
        return is_testable and not (is_urgent or is_short or is_undated or device.drill)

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


def _may_wait(ids: Collection[int]) -> set[int]:
    since = timezone.now() - _AFTER_AN_ALARM - timedelta(seconds=settings.ICTAL_STILL_SECONDS)
    return {pk for (pk,) in sql.run(_MAY_WAIT, {"ids": sql.as_array(ids), "since": since})}


def _note_urgency(entries: Sequence[Entry]) -> None:
    try:
        urgency.note(entries, {})
    except Exception:  # The usual way finds the message that is at fault, and refuses it.
        for entry in entries:
            entry.urgent = True


def _arrival_of(pk: int, row: deferred.Row, username: str, stale_at: float) -> Arrival:
    sent = row.payload, row.at, row.backlog, row.refusal, row.earliest
    return Arrival(username, *sent, deferred_id=pk, is_stale=row.at < stale_at and not row.urgent)


def _entry_of(arrival: Arrival, device: DeviceState) -> Entry:
    try:
        return intake.read(arrival, device)
    except Exception:  # The usual way deals with such a message, and keeps any event in it.
        return Entry(arrival, device, wire.Message(), urgent=True)


def _row_of(entry: Entry) -> deferred.Row:
    arrival, message = entry.arrival, entry.message
    is_refused = message.refusal and not message.signals
    has_eeg = any(signal.name == "eeg" for signal in message.signals)
    urgent = bool(entry.urgent or message.event or is_refused or arrival.backlog or has_eeg)
    sent = arrival.payload, arrival.at, arrival.backlog, arrival.refusal, arrival.earliest
    return deferred.Row(entry.device.id, *sent, urgent)
