"""The table of deferred messages, which ``devices.ingest.deferral`` fills and empties."""

from collections.abc import Collection, Sequence
from datetime import datetime
from typing import NamedTuple

from core import sql
from core.times import to_datetime

_COLUMNS = {
    "device_id": "bigint",
    "payload": "bytea",
    "received_at": "timestamptz",
    "backlog": "bool",
    "refusal": "text",
    "earliest": "timestamptz",
    "urgent": "bool",
}
_EXISTING = "SELECT ARRAY(SELECT id FROM devices_device WHERE id = ANY(%(ids)s::bigint[]))"
# With a plain `=`, Postgres may go through the whole table in the order of its ids.
_OLDEST_OF = """
SELECT id, device_id, payload, date_part('epoch', received_at), backlog, refusal,
    date_part('epoch', earliest), urgent
FROM (
    SELECT m.*, sum(length(payload)) OVER (ORDER BY turn, id) - length(payload) AS bytes_before
    FROM unnest(%(ids)s::bigint[]) device, LATERAL (
        SELECT *, row_number() OVER (ORDER BY device_id, id) AS turn FROM devices_deferredmessage
        WHERE device_id = ANY(ARRAY[device]) ORDER BY device_id, id LIMIT %(each)s
    ) m
) counted WHERE bytes_before < %(bytes)s ORDER BY id
"""
_DELETE = "DELETE FROM devices_deferredmessage WHERE id = ANY(%(ids)s::bigint[])"
# This takes one lookup for each device, however many messages wait.
_DEVICES = """
SELECT device.id, patient_id, username, received_at, device.id IN (
    SELECT device_id FROM devices_deferredmessage WHERE urgent
) FROM devices_device device, LATERAL (
    SELECT received_at FROM devices_deferredmessage
    WHERE device_id = ANY(ARRAY[device.id]) ORDER BY device_id, id LIMIT 1
) first
WHERE EXISTS (SELECT FROM devices_deferredmessage) ORDER BY received_at
"""
_OLDEST = "SELECT received_at FROM devices_deferredmessage ORDER BY id LIMIT 1"
_BYTES = "SELECT pg_relation_size('devices_deferredmessage')"


class Row(NamedTuple):
    """A deferred message. Times are Unix seconds."""

    device: int
    payload: bytes
    at: float
    backlog: bool
    refusal: str
    earliest: float | None
    urgent: bool


class Waiting(NamedTuple):
    """A device that has deferred messages, and when the oldest of them arrived."""

    id: int
    patient_id: int
    username: str
    since: datetime
    is_urgent: bool


def add(rows: Sequence[Row]) -> None:
    """Commit messages, in this order, except those of a device that has been erased."""
    existing = set(sql.run(_EXISTING, {"ids": sql.as_array(row.device for row in rows)})[0][0])
    dated = (
        (pk, payload, to_datetime(at), backlog, refusal, earliest and to_datetime(earliest), urgent)
        for pk, payload, at, backlog, refusal, earliest, urgent in rows
        if pk in existing
    )
    sql.copy("devices_deferredmessage", _COLUMNS, dated)


def oldest_of(device_ids: Collection[int], each: int, most_bytes: int) -> dict[int, Row]:
    """Up to ``each`` of every device's oldest messages, in order and by id.

    The devices take turns, until the messages come to ``most_bytes``.
    """
    asked = {"ids": sql.as_array(device_ids), "each": each, "bytes": most_bytes}
    rows = sql.run(_OLDEST_OF, asked)
    return {pk: Row(*row) for pk, *row in rows}


def remove(ids: Collection[int]) -> None:
    if ids:
        sql.run(_DELETE, {"ids": sql.as_array(ids)})


def devices() -> list[Waiting]:
    """The devices that have deferred messages, the longest waiting first."""
    return [Waiting(*row) for row in sql.run(_DEVICES, {})]


def oldest() -> datetime | None:
    """When the oldest deferred message arrived."""
    return next((at for (at,) in sql.run(_OLDEST, {})), None)


def shrink() -> None:
    """Give back the table's space once it is empty, since autovacuum seldom comes to it.

    Otherwise each protection check would read all of its pages, long after an overload.
    """
    if sql.run(_BYTES, {}) != [(0,)] and not oldest():
        sql.run("VACUUM (SKIP_LOCKED) devices_deferredmessage", {})
