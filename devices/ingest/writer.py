"""Writing a batch of dated entries, in one transaction and a few statements."""

from collections.abc import Mapping, Sequence
from datetime import timedelta

from core import work
from core.times import to_datetime
from core.transactions import brief_transaction
from devices import downlink
from devices.ingest import window_rows
from devices.ingest.entries import Entry
from devices.ingest.known_devices import KnownDevices
from devices.ingest.timeline import NEVER_SET
from devices.models import DeviceEvent
from devices.storage import deferred, refusals
from devices.storage.partitions import DAY, Calendar
from patients import places

#: A device that was silent for this many seconds may have missed its parameters.
_AWAY = 60
_NUMBER_LASTS = timedelta(minutes=5)
_SECOND_PRESS = timedelta(minutes=1)


def store(
    entries: Sequence[Entry],
    by_device: Mapping[str, Sequence[Entry]],
    known: KnownDevices,
    calendar: Calendar,
) -> None:
    """Write windows, their pending rows, events, locations, refusals and the devices' state."""
    devices = [own[0].device for own in by_device.values()]
    events = [e for e in entries if e.message.event and not (e.repeat and e.numbered)]
    fixes = [
        (entry.device.patient_id, to_datetime(entry.located_at), *entry.message.location)
        for entry in entries
        if entry.message.location and not entry.device.drill
    ]
    refused = [(e.device.id, why) for e in entries for why in reversed(e.message.refusals)]
    returned = [s.id for s in devices if s.last_seen - (s.seen_before or 0) > _AWAY]
    # A table that a window needs is made here, since that must not be rolled back with the batch.
    for start, at in {(e.start // DAY * DAY, e.arrival.at) for e in entries if e.samples}:
        calendar.is_stray(start, at)
    with brief_transaction():
        new = window_rows.store(entries, devices, calendar)
        for device in devices:
            for received, at in device.event_times.items():
                own = DeviceEvent.objects.filter(device_id=device.id)
                own.filter(received_at=to_datetime(received)).update(at=to_datetime(at))
        if events:
            _store_events(events)
        places.record_locations(fixes)
        refusals.record(refused, entries[-1].arrival.at)
        known.save_changed(by_device)
        deferred.remove([e.arrival.deferred_id for e in entries if e.arrival.deferred_id])
        if returned:
            downlink.repeat_parameters(returned)
        if new or events:
            work.wake("detection.detect")


def _event(entry: Entry) -> DeviceEvent:
    return DeviceEvent(
        device_id=entry.device.id,
        kind=entry.message.event,
        reason=entry.message.reason,
        at=to_datetime(entry.at),
        lasted=entry.message.lasted,
        past=entry.past,
        received_at=to_datetime(entry.received),
        retry_at=to_datetime(entry.event_due_at) if entry.event_due_at else None,
        identity=_identity(entry)[:80],
    )


def _identity(entry: Entry) -> str:
    """What the event shares with a repeat of itself, and with no later press of the button."""
    message = entry.message
    time = None if entry.coarse else message.time
    # A coarse clock gives two presses the same time, but not the same number.
    number = "" if message.seq is None else f" seq {message.seq}"
    if time is not None and time < NEVER_SET:
        return f"boot {message.boot} time {time:.6f}{number}"
    if time is not None:
        return f"time {time:.6f}{number}"
    if message.seq is not None and entry.samples:
        return f"time {entry.start:.6f}"
    if message.seq is not None:
        return f"boot {message.boot} seq {message.seq}"
    # Over the rate limit, events of one kind within one second count as the same event.
    return f"second {entry.arrival.at:.0f}" if entry.arrival.refusal else ""


def _store_events(entries: Sequence[Entry]) -> None:
    events = [_event(entry) for entry in entries]
    # A board may restart its count without changing `boot`, and its button must work even so:
    # a number, or a time since it started, stands for one event only for a short while.
    DeviceEvent.objects.filter(
        device_id__in={event.device_id for event in events},
        identity__startswith="boot",
        received_at__lt=events[0].received_at - _NUMBER_LASTS,
    ).update(identity="")
    # Nor can a whole number of seconds tell a second call for help from a late repeat of the first.
    for event, entry in zip(events, entries, strict=True):
        is_live_help = event.kind == DeviceEvent.Kind.HELP and not entry.arrival.backlog
        if is_live_help and event.identity.endswith(".000000"):
            same = DeviceEvent.objects.filter(device_id=event.device_id, identity=event.identity)
            same.filter(received_at__lt=event.received_at - _SECOND_PRESS).update(identity="")
    DeviceEvent.objects.bulk_create(events, ignore_conflicts=True)
