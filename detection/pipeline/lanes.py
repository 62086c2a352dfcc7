"""Leases on lanes, by which any number of workers share the pending batches.

A busy worker keeps its lanes from one claim to the next, since it has their wearers in memory. No
result depends on that: two workers who analyse the same batch only waste time.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime, timedelta

from django.db import Error, connection
from django.utils import timezone

from core import leases, sql
from detection.pipeline.claims import LEASE, LONGEST_SECONDS, RENEW_SECONDS
from detection.pipeline.pending import WaitingWindow
from devices.models import PendingBatch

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
    SELECT id, cardinality(starts) AS windows, urgent, received_at FROM devices_pendingbatch
    WHERE lane = number AND urgent = wanted ORDER BY id LIMIT %(each)s
) batch ORDER BY urgent DESC, id
"""
_SPAN = """
SELECT min(start), max(start) FROM devices_pendingbatch, unnest(starts) start
WHERE id = ANY(%(ids)s::bigint[])
"""
# The LIMIT keeps this a lookup for each window, in the one partition that can hold it. A window
# that ingest has moved since is not found, and is pending under its new date.
_WINDOWS = """
SELECT patient, device, w.start, w."end", w.kinds, false, false, w.received_at, NULL, w.data
FROM devices_pendingbatch b,
unnest(patients, devices, starts, kinds) p (patient, device, start, kind), LATERAL (
    SELECT * FROM devices_window
    WHERE device_id = device AND start = p.start AND kinds = kind
        AND start BETWEEN %(first)s AND %(last)s
    LIMIT 1
) w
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


@dataclass(frozen=True, eq=False)
class Claim:
    """A lease on some lanes, and the batches to analyse. ``attempts`` includes this claim."""

    worker: int
    lanes: list[int]
    attempts: int
    keep: bool
    batch_ids: list[int]
    count: int
    #: Whether more batches are waiting, and when the oldest of all arrived.
    full: bool
    since: datetime

    def windows(self) -> list[WaitingWindow]:
        """The batches' windows in time order, with their samples still packed."""
        ids = {"ids": sql.as_array(self.batch_ids)}
        [(first, last)] = sql.run(_SPAN, ids)
        rows = sql.run(_WINDOWS, ids | {"first": first, "last": last}) if first else []
        rows.sort(key=lambda row: row[2])
        # These have no rows of their own, and so are numbered from -1 downwards.
        return [WaitingWindow(~number, *row) for number, row in enumerate(rows)]

    def finish(self) -> None:
        """Delete the batches, in the transaction that saves the work."""
        self._update(f"attempts = 0, {_RENEW if self.keep else _GIVE_UP}")
        sql.run(_DELETE, {"ids": sql.as_array(self.batch_ids)})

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

    def _update(self, change: str) -> None:
        own = {"lanes": sql.as_array(self.lanes), "worker": self.worker}
        sql.run(_UPDATE.format(change=change), own | {"now": timezone.now(), "lease": LEASE})


def _renew(claims: list[Claim]) -> None:
    for claim in claims:
        claim.renew()


_leases = leases.Renewer(_renew, RENEW_SECONDS, LONGEST_SECONDS)


def claim(keep: bool = False) -> Claim | None:
    """Claim the oldest batches that no other worker holds, and before them the urgent ones."""
    worker, now = _worker(), timezone.now()
    asked = {"worker": worker, "now": now, "until": now + LEASE, "keep": keep}
    if not (taken := dict(sql.run(_TAKE, asked))):
        return None
    # A batch from a busy server has dozens of windows, so few of each lane are needed.
    each = max(MOST_WINDOWS // len(taken) // 8, 8)
    waiting = sql.run(_WAITING, {"lanes": sql.as_array(taken), "each": each})
    ids, count = [], 0
    for batch_id, windows, *_ in waiting:
        if count < MOST_WINDOWS:
            ids.append(batch_id)
            count += windows
    since = min((received_at for *_, received_at in waiting), default=now)
    full = len(ids) < len(waiting) or len(ids) >= each * len(taken)
    return Claim(worker, sorted(taken), max(taken.values()), keep, ids, count, full, since)


def take_share() -> bool:
    """Take lanes from the worker that keeps the most, until both have as many. True if any were."""
    worker, now = _worker(), timezone.now()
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
    own = {"lanes": sql.as_array(range(PendingBatch.LANES)), "worker": _worker()}
    sql.run(_UPDATE.format(change=f"{_GIVE_UP}, kept = false"), own)


def unclaimed_since(now: datetime) -> datetime | None:
    """When the oldest batch arrived in a lane that no worker holds, or None if there is none.

    A lease that has missed its renewals counts as free, so that the watchdog is ready when it
    expires.
    """
    soon = now + LEASE / 2 - timedelta(milliseconds=1)
    return sql.run(_OLDEST, {"worker": 0, "now": soon})[0][0]


def _worker() -> int:
    connection.ensure_connection()
    return connection.connection.info.backend_pid
