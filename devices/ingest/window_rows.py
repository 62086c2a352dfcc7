"""Inserting windows with their pending rows, and moving those whose date was corrected."""

import zlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from operator import attrgetter

from biosignals.framing import ROUNDING
from core import sql
from core.times import to_datetime
from devices.ingest.entries import SAME_OFFSET, DeviceState, Entry, Move
from devices.models import PendingBatch, PendingWindow, Window
from devices.storage import joining, packing
from devices.storage.partitions import Calendar

_INSERT = f"""
WITH batch AS (
    SELECT *, to_timestamp(start) AS starts, to_timestamp(start + length) AS ends
    FROM json_to_recordset(%(rows)s::json) AS batch (
        n int, device bigint, patient bigint, start float8, length float8, kinds int,
        stray bool, future bool, backlog bool, at float8, clock float8, boot bigint, seq bigint,
        pending bool, in_batch bool, urgent bool, continues bool, due float8, moved bool,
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
        patient_id, device_id, start, "end", kinds, backlog, future, received_at, due_at, moved
    )
    SELECT patient, device, starts, ends, kinds, backlog, future AND NOT continues,
        to_timestamp(at), to_timestamp(due), moved
    FROM new WHERE pending AND NOT in_batch ORDER BY n
), batches AS (
    INSERT INTO devices_pendingbatch (lane, urgent, received_at, patients, devices, starts, kinds)
    SELECT mod(patient, {PendingBatch.LANES}), urgent, to_timestamp(min(at)), array_agg(patient),
        array_agg(device), array_agg(starts), array_agg(kinds)
    FROM new WHERE in_batch GROUP BY 1, 2
)
SELECT coalesce(array_agg(n), '{{}}') FROM new
"""
# OFFSET keeps this a lookup for each row.
_DIFFERENT = """
SELECT batch.n FROM json_to_recordset(%(rows)s::json) AS batch (
    n int, device bigint, start float8, kinds int, clock float8, first int, size int
), LATERAL (
    SELECT FROM devices_window
    WHERE device_id = batch.device AND start = to_timestamp(batch.start) AND kinds = batch.kinds
        AND (abs(clock_offset - batch.clock) > %(same)s OR substring(data FROM %(head)s + 1) <>
            substring(%(data)b FROM first + %(head)s FOR size - %(head)s))
    OFFSET 0
) earlier
"""


@dataclass(slots=True)
class Row:
    """A window to insert. The field names are those of the statement, and times are true ones."""

    device: int
    patient: int
    start: float
    length: float
    kinds: int
    future: bool
    backlog: bool
    at: float
    clock: float
    boot: int | None
    seq: int | None
    due: float | None
    #: Whether detection has yet to read it, and whether it waits in a batch or by itself.
    pending: bool = True
    in_batch: bool = False
    urgent: bool = False
    continues: bool = False
    moved: bool = False
    stray: bool = False
    #: Its number in the statement, and where its samples lie in the statement's bytes.
    n: int = 0
    first: int = 0
    size: int = 0
    # orjson leaves out a field whose name begins with an underscore.
    _data: bytes = b""
    _entry: Entry | None = None
    _has_time: bool = False

    @property
    def is_moved_entry(self) -> bool:
        return bool(self._entry and self._entry.moved)


def store(entries: Sequence[Entry], devices: Collection[DeviceState], calendar: Calendar) -> bool:
    """Store the entries' windows and make the devices' moves. Returns whether anything changed."""
    rows = [_row_of(entry) for entry in entries if entry.samples and not _is_repeat(entry)]
    changed = False
    for device in devices:
        restarts = False
        taken: list[Row] = []
        for move in device.moves:
            # A later move finds its windows where this one leaves them.
            _insert(taken, calendar)
            taken, analysed = _take(device, move)
            restarts, changed = restarts or (analysed and move.seconds != 0), True
        if restarts:
            new = [row for row in rows if row.device == device.id and row.is_moved_entry]
            if waiting := [row for row in taken + new if row.pending]:
                min(waiting, key=attrgetter("start")).moved = True
        rows = taken + rows if taken else rows
    return _insert(rows, calendar) or changed


def _is_repeat(entry: Entry) -> bool:
    """Whether a window is known to be stored. The insert finds any that has a row of its own."""
    is_old = entry.start < entry.arrival.at - joining.AFTER.total_seconds()
    if is_old and not entry.repeat and entry.window.length <= joining.SHORT + ROUNDING:
        stored = Window.objects.filter(device_id=entry.device.id, parts__isnull=False)
        return joining.find(stored, entry.start, entry.window.data) is not None
    return entry.repeat


def _row_of(entry: Entry) -> Row:
    device, samples, message, offset = entry.device, entry.window, entry.message, entry.clock_offset
    device.longest_window = max(device.longest_window, samples.length)
    device.widest_offset = max(device.widest_offset, abs(offset))
    is_ahead = entry.future and not entry.continues
    backlog = entry.arrival.backlog or (entry.arrival.is_stale and not entry.due_at)
    return Row(
        device=device.id,
        patient=device.patient_id,
        start=entry.start,
        length=samples.length,
        kinds=samples.kinds,
        future=entry.future,
        backlog=backlog,
        at=entry.received,
        clock=offset,
        boot=message.boot if entry.numbered else None,
        seq=message.seq if entry.numbered else None,
        due=entry.due_at,
        in_batch=not (backlog or is_ahead or entry.due_at or device.moves),
        urgent=entry.urgent,
        continues=entry.continues,
        _data=samples.data,
        _entry=entry,
        _has_time=message.time is not None,
    )


def _take(device: DeviceState, move: Move) -> tuple[list[Row], bool]:
    """Delete a move's windows, and return them with their new date.

    Also says whether detection may have read any of them.
    """
    span = to_datetime(max(move.first, 0)), to_datetime(move.last)
    run = {
        "device_id": device.id,
        "start__range": span,
        "received_at__gte": to_datetime(move.since),
    }
    stored = Window.objects.filter(**run, parts=None)
    if move.offset is not None:
        offsets = move.offset - SAME_OFFSET, move.offset + SAME_OFFSET
        stored = stored.filter(clock_offset__range=offsets)
    windows = list(stored.order_by("received_at"))
    pending = PendingWindow.objects.filter(**run, received_at__in=[w.received_at for w in windows])
    pending = pending.filter(patient_id=device.patient_id, backlog__in=(False, True))
    due = dict(pending.values_list("received_at", "due_at"))
    waiting = PendingBatch.objects.filter(lane=device.patient_id % PendingBatch.LANES)
    in_batches = {
        key
        for batch in waiting.filter(devices__contains=[device.id])
        for key in zip(batch.devices, batch.starts, batch.kinds, strict=True)
    }
    due |= {w.received_at: None for w in windows if (device.id, w.start, w.kinds) in in_batches}
    pending.delete()
    stored.delete()
    rows, analysed = [], False
    for window in windows:
        due_at = due.get(window.received_at)
        analysed |= due_at is None or due_at.timestamp() <= device.last_seen
        has_time = move.offset is not None or window.clock_offset != 0
        start = window.start.timestamp()
        row = Row(
            *(device.id, device.patient_id, round(start + move.seconds, 6)),
            *(round(window.end.timestamp() - start, 6), window.kinds),
            future=window.future and move.due_at is not None,
            backlog=False,
            at=window.received_at.timestamp(),
            clock=round(window.clock_offset - move.seconds, 6) if has_time else 0.0,
            boot=window.boot,
            seq=window.seq,
            due=move.due_at,
            # Windows that had seemed old have yet to be analysed as live ones.
            pending=move.seconds > 0 or window.received_at in due,
            _data=bytes(window.data),
            _has_time=has_time,
        )
        device.widest_offset = max(device.widest_offset, abs(row.clock))
        rows.append(row)
    return rows, analysed


def _insert(rows: list[Row], calendar: Calendar) -> bool:
    """Insert the rows that are not repeats, and return whether there were any.

    A window whose time is taken by other samples is put up to a millisecond later. How much later
    depends only on its samples, so that a repeat of it finds it there.
    """
    inserted = False
    while rows:
        unique = {(row.device, row.start, row.kinds): row for row in reversed(rows)}
        parameters = _parameters(rows, calendar)
        distinct = parameters | {"rows": sql.as_json([*reversed(unique.values())])}
        new = set(sql.run(_INSERT, distinct)[0][0])
        for number in new:
            inserted, entry = True, rows[number]._entry
            if entry:
                entry.stored = True
        if not (left := [row for row in rows if row.n not in new]):
            break
        asked = parameters | {
            "rows": sql.as_json(left),
            "head": packing.HEAD_BYTES,
            "same": SAME_OFFSET,
        }
        rows = [rows[n] for n in sorted({n for (n,) in sql.run(_DIFFERENT, asked)})]
        for row in rows:
            later = (1 + zlib.crc32(packing.dated(row._data, 0)) % 997) / 1e6
            row.start = round(row.start + later, 6)
            row.clock = round(row.clock - later, 6) if row._has_time else 0.0
    return inserted


def _parameters(rows: list[Row], calendar: Calendar) -> dict[str, object]:
    """Number the rows, and give all of their samples as one string of bytes."""
    data = bytearray()
    for number, row in enumerate(rows):
        row.n, row.first, row.size = number, len(data) + 1, len(row._data)
        row.stray = calendar.is_stray(row.start, row.at)
        data += packing.dated(row._data, row.start)
    return {"data": bytes(data)}
