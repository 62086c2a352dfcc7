"""The pending windows of a claim: reading them, and striking them off."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from biosignals import Signal
from core import sql
from devices.models import PendingWindow
from devices.storage import windows

_COLUMNS = 'id, patient_id, device_id, start, "end", kinds, future, received_at, held_until'
_LIVE = f"""
SELECT p.* FROM unnest(%(ids)s::bigint[]) patient, LATERAL (
    (SELECT {_COLUMNS} FROM devices_pendingwindow
     WHERE NOT backlog AND patient_id = patient AND held_until IS NULL ORDER BY start LIMIT %(n)s)
    UNION ALL
    SELECT {_COLUMNS} FROM devices_pendingwindow
    WHERE NOT backlog AND patient_id = patient AND held_until IS NOT NULL
) p ORDER BY start
"""
_LATE = f"""
SELECT {_COLUMNS} FROM devices_pendingwindow
WHERE backlog AND patient_id = %(patient)s AND start >= (
    SELECT max(start) FROM devices_pendingwindow WHERE backlog AND patient_id = %(patient)s
) - %(span)s ORDER BY start DESC LIMIT 5000
"""
_DEVICES = """
SELECT id, patient_id, drill, clock_offset FROM devices_device
WHERE patient_id = ANY(%(ids)s::bigint[])
"""
_DELETE = "DELETE FROM devices_pendingwindow WHERE id = ANY(%(ids)s::bigint[])"


@dataclass(slots=True)
class Arrival:
    """A pending window with its samples. ``start`` and ``end`` are on the device's clock."""

    id: int
    patient_id: int
    device_id: int
    start: datetime
    end: datetime
    kinds: int
    future: bool
    received_at: datetime
    held_until: datetime | None
    signals: list[Signal] = field(default_factory=list)


class Source(NamedTuple):
    """What the pipeline needs to know of a device."""

    patient_id: int
    drill: bool
    clock_offset: float


def live(patient_ids: Collection[int], each: int) -> list[Arrival]:
    """Each patient's ``each`` earliest live windows, and any that are held, in time order."""
    return [Arrival(*row) for row in sql.run(_LIVE, {"ids": sql.as_array(patient_ids), "n": each})]


def late(patient_id: int, span: timedelta) -> list[Arrival]:
    """A patient's newest late windows that start within ``span`` of one another."""
    return [Arrival(*row) for row in sql.run(_LATE, {"patient": patient_id, "span": span})]


def load(arrivals: Sequence[Any]) -> None:
    """Give arrivals their samples."""
    loaded = windows.load_pending(arrivals)
    for arrival in arrivals:
        arrival.signals = loaded[arrival.id]


def sources(patient_ids: Collection[int]) -> dict[int, Source]:
    """These patients' devices, by id."""
    return {
        pk: Source(*rest) for pk, *rest in sql.run(_DEVICES, {"ids": sql.as_array(patient_ids)})
    }


def strike(ids: Collection[int]) -> None:
    """Windows that have been analysed are pending no more."""
    if ids:
        sql.run(_DELETE, {"ids": sql.as_array(ids)})


def hand_over(ids: Collection[int], backlog: bool) -> None:
    """Pass windows from the live lane to the late one, or back."""
    if ids:
        PendingWindow.objects.filter(pk__in=ids).update(backlog=backlog, held_until=None)


def hold(ids: Collection[int], wait: timedelta) -> None:
    """Keep windows back until ``wait`` after they arrived."""
    if ids:
        sql.run(
            "UPDATE devices_pendingwindow SET held_until = received_at + %(wait)s"
            " WHERE id = ANY(%(ids)s::bigint[]) AND held_until IS NULL",
            {"ids": sql.as_array(ids), "wait": wait},
        )
