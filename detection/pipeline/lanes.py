"""Leases on lanes, by which any number of workers share the pending batches.

A busy worker keeps its lanes from one claim to the next, since it has their wearers in memory. No
result depends on that: two workers who analyse the same batch only waste time.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

from django.db import Error
from django.utils import timezone

from core import leases, sql
from detection.pipeline.claims import LEASE, LONGEST_SECONDS, RENEW_SECONDS
from detection.pipeline.pending import WaitingWindow
from devices.models import PendingBatch
from devices.storage.windows import LOOKUP

#: A claim takes batches until it has this many windows, so that an urgent one never waits long.
MOST_WINDOWS = 800

_LANES = f"generate_series(0, {PendingBatch.LANES - 1}) AS lanes (number)"
# A lease that ends further ahead than any is given for dates from before the clock was put back.
_HELD = "(lane.until > %(now)s AND lane.until < %(now)s + interval '5 s')"
_HELD_BY_ANOTHER = f"""EXISTS (
    SELECT FROM detection_lane lane WHERE number = lanes.number AND worker <> %(worker)s AND {_HELD}
)"""
_RENEW, _GIVE_UP = "until = %(now)s + %(lease)s", "until = 'epoch'"
# Rows are always locked in the order of their numbers, so that workers cannot deadlock.
_TAKE = f"""
INSERT INTO detection_lane AS lane (number, worker, until, attempts, kept)
SELECT number, %(worker)s, %(until)s, 1, %(keep)s FROM {_LANES}
WHERE EXISTS (SELECT FROM devices_pendingbatch WHERE lane = number) AND NOT {_HELD_BY_ANOTHER}
ORDER BY number
ON CONFLICT (number) DO UPDATE
SET worker = excluded.worker, until = excluded.until, attempts = lane.attempts + 1,
    kept = excluded.kept
WHERE lane.worker = excluded.worker OR NOT {_HELD}
RETURNING number, attempts
"""
_WAITING = """
SELECT batch.* FROM unnest(%(lanes)s::smallint[]) number, unnest('{t,f}'::bool[]) wanted, LATERAL (
    SELECT id, cardinality(starts), received_at, span.* FROM (
        SELECT id, starts, received_at FROM devices_pendingbatch
        WHERE lane = number AND urgent = wanted ORDER BY id LIMIT %(each)s
    ) oldest, LATERAL (SELECT min(start), max(start) FROM unnest(starts) start) span
) batch ORDER BY wanted DESC, id
"""
# A window that ingest has moved since is not found, and is pending under its new date.
_WINDOWS = f"""
SELECT patient, device, w.start, w."end", w.kinds, false, false, w.received_at, NULL, w.data
FROM devices_pendingbatch b,
unnest(patients, devices, starts, b.kinds) p (patient, device, start, kinds), {LOOKUP}
WHERE b.id = ANY(%(ids)s::bigint[])
"""
_UPDATE = """
UPDATE detection_lane SET {change} WHERE number IN (
    SELECT number FROM detection_lane
    WHERE number = ANY(%(lanes)s::smallint[]) AND worker = %(worker)s ORDER BY number FOR UPDATE
)
"""
_DELETE = "DELETE FROM devices_pendingbatch WHERE id = ANY(%(ids)s::bigint[])"
_KEPT = f"SELECT number, worker FROM detection_lane lane WHERE kept AND {_HELD} ORDER BY number"
_TAKE_OVER = """
UPDATE detection_lane SET worker = %(worker)s, until = %(until)s, attempts = 0 WHERE number IN (
    SELECT number FROM detection_lane WHERE number = ANY(%(lanes)s::smallint[])
    FOR UPDATE SKIP LOCKED
)
"""
_OLDEST = f"""
SELECT min(batch.received_at) FROM {_LANES}, unnest('{{t,f}}'::bool[]) wanted, LATERAL (
    SELECT received_at FROM devices_pendingbatch WHERE lane = number AND urgent = wanted
    ORDER BY id LIMIT 1
) batch WHERE NOT {_HELD_BY_ANOTHER}
"""


class _Batch(NamedTuple):
    """A pending batch, with the number of its windows and their earliest and latest start."""

    id: int
    windows: int
    received_at: datetime
    first: datetime
    last: datetime


@dataclass(frozen=True, eq=False)
class Claim:
    """A lease on some lanes, and the batches to analyse. ``attempts`` includes this claim."""

    worker: int
    lanes: list[int]
    attempts: int
    keep: bool
    batches: list[_Batch]
    count: int
    #: Whether more batches are waiting, and when the oldest of all arrived.
    full: bool
    since: datetime

    def windows(self) -> list[WaitingWindow]:
        """The batches' windows in time order, with their samples still packed."""
        if not self.batches:
            return []
        first, last = min(b.first for b in self.batches), max(b.last for b in self.batches)
        rows = sql.run(_WINDOWS, {"ids": self._ids(), "first": first, "last": last})
        rows.sort(key=lambda row: row[2])
        # These have no rows of their own, and so are numbered from -1 downwards.
        return [WaitingWindow(~number, *row) for number, row in enumerate(rows)]

    def finish(self) -> None:
        """Delete the batches, in the transaction that saves the work."""
        self._update(f"attempts = 0, {_RENEW if self.keep else _GIVE_UP}")
        sql.run(_DELETE, {"ids": self._ids()})

    @contextmanager
    def held(self) -> Iterator[None]:
        """Renew the lease while the block runs, and give it back if the block fails."""
        try:
            with _leases.holding(self):
                yield
        except BaseException:
            with suppress(Error):
                self._update(_GIVE_UP)
            raise

    def renew(self) -> None:
        self._update(_RENEW)

    def _ids(self) -> str:
        return sql.as_array(batch.id for batch in self.batches)

    def _update(self, change: str) -> None:
        own = {"lanes": sql.as_array(self.lanes), "worker": self.worker}
        sql.run(_UPDATE.format(change=change), own | {"now": timezone.now(), "lease": LEASE})


_leases = leases.Renewer.one_by_one(Claim.renew, RENEW_SECONDS, LONGEST_SECONDS)


def claim(keep: bool = False) -> Claim | None:
    """Claim the oldest batches that no other worker holds, and before them the urgent ones."""
    worker, now = leases.worker_id(), timezone.now()
    asked = {"worker": worker, "now": now, "until": now + LEASE, "keep": keep}
    if not (taken := dict(sql.run(_TAKE, asked))):
        return None
    # A batch from a busy server has dozens of windows, so few of each lane are needed.
    each = max(MOST_WINDOWS // len(taken) // 8, 8)
    rows = sql.run(_WAITING, {"lanes": sql.as_array(taken), "each": each})
    waiting, batches, count = list(map(_Batch._make, rows)), [], 0
    for batch in waiting:
        if count < MOST_WINDOWS:
            batches.append(batch)
            count += batch.windows
    since = min((batch.received_at for batch in waiting), default=now)
    full = len(batches) < len(waiting) or len(batches) >= each * len(taken)
    return Claim(worker, sorted(taken), max(taken.values()), keep, batches, count, full, since)


def take_share() -> bool:
    """Take lanes from the worker that keeps the most, until both have as many. True if any were."""
    worker, now = leases.worker_id(), timezone.now()
    kept = dict(sql.run(_KEPT, {"now": now}))
    counts = Counter(kept.values())
    for busiest, most in counts.most_common(1):
        if count := (most - counts[worker]) // 2:
            own = [number for number in kept if kept[number] == busiest][:count]
            asked = {"worker": worker, "until": now + LEASE, "lanes": sql.as_array(own)}
            sql.run(_TAKE_OVER, asked)
            return True
    return False


def release() -> None:
    """Give up the lanes that this worker has kept."""
    own = {"lanes": sql.as_array(range(PendingBatch.LANES)), "worker": leases.worker_id()}
    sql.run(_UPDATE.format(change=f"{_GIVE_UP}, kept = false"), own)


def unclaimed_since(now: datetime) -> datetime | None:
    """When the oldest batch arrived in a lane that no worker holds, or None if there is none.

    A lease that has missed its renewals counts as free, so that the watchdog is ready when it
    expires.
    """
    soon = now + LEASE / 2 - timedelta(milliseconds=1)
    return sql.run(_OLDEST, {"worker": 0, "now": soon})[0][0]
