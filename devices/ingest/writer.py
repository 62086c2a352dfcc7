"""Writing a batch of dated entries, in one transaction and a few statements."""

from collections.abc import Collection, Sequence
from datetime import timedelta
from typing import Any

from core import sql, work
from core.times import to_datetime
from core.transactions import brief_transaction
from devices import downlink
from devices.ingest.entries import DeviceState, Entry
from devices.ingest.timeline import CLOCK_TOLERANCE, NEVER_SET
from devices.models import DeviceEvent, Window
from devices.storage import packing, refusals
from devices.storage.partitions import Calendar
from patients import places

#: A device that was silent for this many seconds may have missed its parameters.
_AWAY = 60
_NUMBER_LASTS = timedelta(minutes=5)

_Row = dict[str, Any]

_READ_DEVICES = """
SELECT coalesce(json_agg(json_build_array(
    id, patient_id, drill, username, calibration, clock_offset, timeline, longest_window,
    date_part('epoch', last_seen)
)), '[]')::text
FROM devices_device
WHERE username = ANY(ARRAY(SELECT json_array_elements_text(%(usernames)s::json)))
    AND revoked_at IS NULL
"""
_WINDOWS = """
WITH batch AS (
    SELECT *, to_timestamp(start) AS starts, to_timestamp(start + length) AS ends
    FROM json_to_recordset(%(rows)s::json) AS batch (
        n int, device bigint, patient bigint, start float8, length float8, kinds int,
        stray bool, future bool, backlog bool, at float8, clock float8, boot bigint, seq bigint,
        first int, size int
    )
), stored AS (
    INSERT INTO devices_window (
        device_id, start, "end", kinds, stray, future, received_at, clock_offset, boot, seq, data
    )
    SELECT device, starts, ends, kinds, stray, future, to_timestamp(at), clock, boot, seq,
        substring(%(data)b FROM first FOR size)
    FROM batch
    ON CONFLICT DO NOTHING
    RETURNING device_id AS device, start AS starts, kinds
), new AS (
    SELECT batch.* FROM batch JOIN stored USING (device, starts, kinds)
), pending AS (
    INSERT INTO devices_pendingwindow (
        patient_id, device_id, start, "end", kinds, backlog, future, received_at
    )
    SELECT patient, device, starts, ends, kinds, backlog, future, to_timestamp(at)
    FROM new ORDER BY n
)
SELECT n FROM new
"""
# A clock that was put back repeats its times, so a window with a known time but other samples is
# new. This finds the stored windows that it must replace. OFFSET keeps it a lookup for each row.
_OUTDATED = """
SELECT batch.n FROM json_to_recordset(%(rows)s::json) AS batch (
    n int, device bigint, start float8, kinds int, clock float8, first int, size int
), LATERAL (
    SELECT FROM devices_window
    WHERE device_id = batch.device AND start = to_timestamp(batch.start) AND kinds = batch.kinds
        AND (future OR clock_offset > batch.clock + %(tolerance)s)
        AND data <> substring(%(data)b FROM first FOR size)
    OFFSET 0
) earlier
"""
# This is not a join: Postgres would guess 100 rows, and then scan the table or take quadratic time.
_UPDATE_DEVICES = """
UPDATE devices_device AS device
SET (last_seen, last_live, battery, longest_window, clock_offset, signals, timeline) = (
    SELECT to_timestamp(last_seen), coalesce(to_timestamp(last_live), device.last_live),
        coalesce(battery, device.battery), greatest(longest_window, device.longest_window),
        clock_offset, signals, timeline
    FROM jsonb_to_record(%(news)s::jsonb -> device.id::text) AS news (
        last_seen float8, last_live float8, battery float8, longest_window float8,
        clock_offset float8, signals jsonb, timeline jsonb
    )
)
WHERE id = ANY(%(ids)s::bigint[])
"""


def devices_named(usernames: Collection[str]) -> dict[str, DeviceState]:
    """The devices with these usernames that are not revoked. Nothing is cached between batches."""
    [(rows,)] = sql.run(_READ_DEVICES, {"usernames": sql.as_json(list(usernames))})
    return {row[3]: DeviceState(*row) for row in sql.from_json(rows)}


def store(entries: Sequence[Entry], devices: Collection[DeviceState], calendar: Calendar) -> None:
    """Write windows, their pending rows, events, locations, refusals and the devices' state."""
    rows, data = _window_rows(entries, calendar)
    events = [_event(entry) for entry in entries if entry.message.event]
    fixes = [
        (entry.device.patient_id, to_datetime(entry.at), *entry.message.location)
        for entry in entries
        if entry.message.location and not entry.device.drill
    ]
    refused = [(e.device.id, why) for e in entries for why in reversed(e.message.refusals)]
    returned = [s.id for s in devices if s.last_seen - (s.seen_before or 0) > _AWAY]
    with brief_transaction():
        new = sql.run(_WINDOWS, {"rows": sql.as_json(rows), "data": data}) if rows else []
        if len(new) < len(rows):
            new += _replace_outdated(rows, data, {number for (number,) in new})
        if events:
            _store_events(events)
        places.record_locations(fixes)
        refusals.record(refused, entries[-1].arrival.at)
        news = {str(device.id): device for device in devices}
        ids = sql.as_array(device.id for device in devices)
        sql.run(_UPDATE_DEVICES, {"news": sql.as_json(news), "ids": ids})
        if returned:
            downlink.repeat_parameters(returned)
        if new or events:
            work.wake("detection.detect")
    for (number,) in new:
        entries[number].stored = True


def _replace_outdated(rows: list[_Row], data: bytes, stored: set[int]) -> list[Any]:
    """Replace windows from before the clock went back, or the new ones would never be analysed."""
    left = {r["n"]: r for r in rows if not (r["n"] in stored or r["backlog"] or r["future"])}
    if not left:
        return []
    asked = {"rows": sql.as_json(list(left.values())), "data": data, "tolerance": CLOCK_TOLERANCE}
    again = [left[number] for number in {number for (number,) in sql.run(_OUTDATED, asked)}]
    for row in again:
        key = {
            "device_id": row["device"],
            "start": to_datetime(row["start"]),
            "kinds": row["kinds"],
        }
        Window.objects.filter(**key).delete()
    return sql.run(_WINDOWS, {"rows": sql.as_json(again), "data": data}) if again else []


def _window_rows(entries: Sequence[Entry], calendar: Calendar) -> tuple[list[_Row], bytes]:
    """One row for each distinct window, and all of their samples as one string of bytes."""
    rows: dict[tuple[int, float, int], _Row] = {}
    data = bytearray()
    for number, entry in enumerate(entries):
        device, samples, message = entry.device, entry.samples, entry.message
        if samples is None or entry.repeat or (device.id, entry.start, samples.kinds) in rows:
            continue
        numbered = message.time is None and message.seq is not None
        device.longest_window = max(device.longest_window, samples.length)
        rows[device.id, entry.start, samples.kinds] = {
            "n": number,
            "device": device.id,
            "patient": device.patient_id,
            "start": entry.start,
            "length": samples.length,
            "kinds": samples.kinds,
            "stray": calendar.is_stray(entry.start, entry.arrival.at),
            "future": entry.future,
            "backlog": entry.arrival.backlog,
            "at": entry.arrival.at,
            "clock": entry.clock_offset,
            "boot": message.boot if numbered else None,
            "seq": message.seq if numbered else None,
            "first": len(data) + 1,
            "size": len(samples.data),
        }
        data += packing.dated(samples.data, entry.start)
    return list(rows.values()), bytes(data)


def _event(entry: Entry) -> DeviceEvent:
    return DeviceEvent(
        device_id=entry.device.id,
        kind=entry.message.event,
        reason=entry.message.reason,
        at=to_datetime(entry.at),
        lasted=entry.message.lasted,
        received_at=to_datetime(entry.arrival.at),
        identity=_identity(entry),
    )


def _identity(entry: Entry) -> str:
    """What the event shares with a repeat of itself, and with no later press of the button."""
    message = entry.message
    if message.time is not None and message.time < NEVER_SET:
        return f"boot {message.boot} time {message.time:.6f}"
    if message.time is not None:
        return f"time {message.time:.6f}"
    if message.seq is not None and entry.samples:
        return f"time {entry.start:.6f}"
    if message.seq is not None:
        return f"boot {message.boot} seq {message.seq}"
    # Over the rate limit, events of one kind within one second count as the same event.
    return f"second {entry.arrival.at:.0f}" if entry.arrival.refusal else ""


def _store_events(events: Sequence[DeviceEvent]) -> None:
    # A board may restart its count without changing `boot`, and its button must work even so:
    # a number, or a time since it started, stands for one event only for a short while.
    DeviceEvent.objects.filter(
        device_id__in={event.device_id for event in events},
        identity__startswith="boot",
        received_at__lt=events[0].received_at - _NUMBER_LASTS,
    ).update(identity="")
    DeviceEvent.objects.bulk_create(events, ignore_conflicts=True)
