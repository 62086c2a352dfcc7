"""Reading the pending windows of a claim, and removing them once they are analysed."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from django.utils import timezone

from biosignals import Signal
from core import sql
from detection.pipeline.saved_state import Wearer
from devices.models import PendingWindow
from devices.storage import packing, windows

_COLUMNS = 'id, patient_id, device_id, start, "end", kinds, future, moved, received_at, held_until'
_DUE = "(due_at IS NULL OR due_at <= %(now)s)"
_LIVE = f"""
SELECT p.* FROM unnest(%(ids)s::bigint[]) patient, LATERAL (
    (SELECT {_COLUMNS} FROM devices_pendingwindow
     WHERE NOT backlog AND patient_id = patient AND held_until IS NULL AND {_DUE}
     ORDER BY start LIMIT %(n)s)
    UNION ALL
    SELECT {_COLUMNS} FROM devices_pendingwindow
    WHERE NOT backlog AND patient_id = patient AND held_until IS NOT NULL
) p ORDER BY start
"""
_BACKLOG = f"""
SELECT {_COLUMNS} FROM devices_pendingwindow
WHERE backlog AND patient_id = %(patient)s AND start >= (
    SELECT max(start) FROM devices_pendingwindow WHERE backlog AND patient_id = %(patient)s
) - %(span)s ORDER BY start DESC LIMIT 5000
"""
_DATA = f"""
SELECT p.id, w.data FROM json_to_recordset(%(rows)s::json)
    AS p (id bigint, device bigint, start timestamptz, kinds int), {windows.LOOKUP}
"""
_DEVICES = """
SELECT id, patient_id, drill FROM devices_device WHERE patient_id = ANY(%(ids)s::bigint[])
"""
_DELETE = "DELETE FROM devices_pendingwindow WHERE id = ANY(%(ids)s::bigint[])"


@dataclass(slots=True)
class WaitingWindow:
    """A pending window with its samples."""

    id: int
    patient_id: int
    device_id: int
    start: datetime
    end: datetime
    kinds: int
    future: bool
    moved: bool
    received_at: datetime
    held_until: datetime | None
    #: The packed samples.
    data: bytes = b""
    signals: list[Signal] = field(default_factory=list)


def live(patient_ids: Collection[int], each: int) -> list[WaitingWindow]:
    """Each patient's ``each`` earliest live windows, and any that are held, in time order."""
    asked = {"ids": sql.as_array(patient_ids), "n": each, "now": timezone.now()}
    return [WaitingWindow(*row) for row in sql.run(_LIVE, asked)]


def backlog(patient_id: int, span: timedelta) -> list[WaitingWindow]:
    """A patient's newest backlog windows that start within ``span`` of one another."""
    return [WaitingWindow(*row) for row in sql.run(_BACKLOG, {"patient": patient_id, "span": span})]


def load(new_windows: Sequence[WaitingWindow]) -> None:
    """Load the samples of windows that have rows of their own. One that has expired gets none."""
    if by_id := {window.id: window for window in new_windows}:
        keys = [
            {"id": w.id, "device": w.device_id, "start": w.start, "kinds": w.kinds}
            for w in new_windows
        ]
        starts = [window.start for window in new_windows]
        asked = {"rows": sql.as_json(keys), "first": min(starts), "last": max(starts)}
        for pk, data in sql.run(_DATA, asked):
            by_id[pk].data = data
        unpack([window for window in new_windows if window.data])


def unpack(new_windows: Sequence[WaitingWindow]) -> None:
    """Unpack the samples of windows that have their data."""
    # Detectors work in single precision, which also halves what a steady wearer keeps in memory.
    unpacked = packing.unpack_each([window.data for window in new_windows], "f4")
    for window, signals in zip(new_windows, unpacked, strict=True):
        window.signals = signals


def add(new_windows: Iterable[WaitingWindow], backlog: bool = False) -> None:
    """Give windows that come from batches rows of their own."""
    names = "patient_id", "device_id", "start", "end", "kinds", "received_at", "held_until"
    PendingWindow.objects.bulk_create(
        PendingWindow(backlog=backlog, **{name: getattr(window, name) for name in names})
        for window in new_windows
    )


def wearers_of(patient_ids: Collection[int]) -> dict[int, Wearer]:
    """The wearer of each of these patients' devices, by the device's id."""
    rows = sql.run(_DEVICES, {"ids": sql.as_array(patient_ids)})
    return {pk: Wearer(patient, drill) for pk, patient, drill in rows}


def remove(ids: Collection[int]) -> None:
    """Take windows off the pending list. The stored windows stay."""
    if ids:
        sql.run(_DELETE, {"ids": sql.as_array(ids)})


def set_backlog(ids: Collection[int], backlog: bool) -> None:
    """Move windows to the backlog, or back to the live windows."""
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
