"""Leases on patients, by which workers share the windows that are pending by themselves.

These leases are rows of ``Lease`` with a token, and not a ``due_at`` on each window, because one
worker must have all of a patient's windows in order.

A patient's data may be what makes a worker fail, so failed claims are counted. A claim has failed
if it raised an error, hung, or its worker died. A lease that lapses while its worker is still
connected to Postgres only shows that the processor is starved, and counts against nobody.
"""

import secrets
import time
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

from django.db import Error
from django.utils import timezone

from core import leases, sql
from core.transactions import CONNECTION_ERRORS

LEASE = timedelta(seconds=2)
#: The lease after one that lapsed. Were it as short, starved workers could take a batch from one
#: another for ever, with none of them finishing it.
_LEASE_AFTER_LAPSE = 3 * LEASE
BATCH_PATIENTS = 400
#: After this many failed claims a batch is halved, again and again, in case someone's data caused
#: the failures. Only a claim of one patient ever counts more attempts than this.
ISOLATE_AFTER = 2
#: This many parts of failing batches are tried between two batches of the other patients.
_SUSPECT_GROUPS = 4
RENEW_SECONDS, LONGEST_SECONDS = 0.75, 60

# A token is the id of its worker's Postgres process, followed by this many random bits. A claim
# that fails leaves its token negated, which shows who failed together.
_RANDOM_BITS = 31
_FREE = "(l.token IS NULL OR l.token <= 0 OR l.until <= %(now)s)"
_WORKER_LIVES = f"""(
    l.token > 0 AND EXISTS (SELECT FROM pg_stat_get_activity((l.token >> {_RANDOM_BITS})::int))
)"""
# The patient who was served longest ago goes first, so a flood from one device delays nobody else.
_LIVE = f"""
SELECT p.patient_id, coalesce(l.attempts, 0), coalesce(l.token, 0), p.since
FROM (
    SELECT patient_id, min(coalesce(held_until, due_at, received_at)) AS since
    FROM devices_pendingwindow
    WHERE NOT backlog AND coalesce(held_until, due_at, %(now)s) <= %(now)s GROUP BY patient_id
) p LEFT JOIN detection_lease l ON l.patient_id = p.patient_id AND NOT l.backlog
WHERE {_FREE} ORDER BY l.until NULLS FIRST LIMIT %(limit)s
"""
# Steps through the index a patient at a time, since days of backlog may be waiting. The newest
# data goes first: a seizure in it may still need a call. Patients with only older data take turns,
# so that an upload is analysed in long pieces.
_BACKLOG = f"""
WITH RECURSIVE p AS (
    (SELECT patient_id, start, received_at FROM devices_pendingwindow WHERE backlog
     ORDER BY patient_id DESC, start DESC LIMIT 1)
    UNION ALL
    SELECT n.* FROM p, LATERAL (
        SELECT patient_id, start, received_at FROM devices_pendingwindow
        WHERE backlog AND patient_id < p.patient_id ORDER BY patient_id DESC, start DESC LIMIT 1
    ) n
)
SELECT p.patient_id, coalesce(l.attempts, 0), coalesce(l.token, 0), greatest(p.received_at, l.until)
FROM p LEFT JOIN detection_lease l ON l.patient_id = p.patient_id AND l.backlog
WHERE {_FREE}
ORDER BY greatest(p.start, %(now)s - interval '1 hour') DESC, l.until NULLS FIRST LIMIT %(limit)s
"""
_LAST_BACKLOG_CLAIM = "SELECT until FROM detection_lease WHERE backlog ORDER BY until DESC LIMIT 1"
# Rows are always locked in the order of their patients, so that workers cannot deadlock.
_TAKE = f"""
INSERT INTO detection_lease AS l (patient_id, backlog, token, until, attempts)
SELECT id, %(backlog)s, %(token)s, %(until)s, 1 FROM unnest(%(ids)s::bigint[]) id ORDER BY id
ON CONFLICT (patient_id, backlog) DO UPDATE
SET token = excluded.token, until = excluded.until,
    attempts = least(l.attempts + (NOT {_WORKER_LIVES})::int, %(most)s::int)
WHERE {_FREE}
RETURNING patient_id, attempts
"""
_UPDATE = """
UPDATE detection_lease SET {change} WHERE backlog = %(backlog)s AND patient_id IN (
    SELECT patient_id FROM detection_lease
    WHERE patient_id = ANY(%(ids)s::bigint[]) AND backlog = %(backlog)s AND token = %(token)s
    ORDER BY patient_id FOR UPDATE
) RETURNING patient_id
"""
# This is for every patient of a claim, even one whom another worker has taken over since.
_EXCUSE = """
UPDATE detection_lease SET attempts = greatest(attempts - 1, 0), token = CASE
    WHEN token = %(token)s THEN 0 ELSE token END
WHERE backlog = %(backlog)s AND patient_id IN (
    SELECT patient_id FROM detection_lease
    WHERE patient_id = ANY(%(ids)s::bigint[]) AND backlog = %(backlog)s
    ORDER BY patient_id FOR UPDATE
)
"""
_APART = """
SELECT patient_id FROM devices_pendingwindow
WHERE NOT backlog AND patient_id = ANY(%(ids)s::bigint[])
UNION SELECT patient_id FROM detection_lease
WHERE NOT backlog AND attempts > 0 AND patient_id = ANY(%(ids)s::bigint[])
"""


class _Waiting(NamedTuple):
    """A patient whose windows no worker holds."""

    patient_id: int
    attempts: int
    token: int
    since: datetime


@dataclass(frozen=True, eq=False)
class Claim:
    """A lease on some patients' live windows or backlog. ``attempts`` includes this claim."""

    backlog: bool
    token: int
    patient_ids: list[int]
    attempts: int
    lease: timedelta = LEASE
    began: float = field(default_factory=time.monotonic)

    @property
    def full(self) -> bool:
        """Whether more patients may be waiting than it holds."""
        return len(self.patient_ids) >= BATCH_PATIENTS

    def finish(self, attempts: int = 0) -> set[int]:
        """End the lease in the transaction that saves the work, and say who was still ours."""
        return self._update("token = 0, until = %(now)s, attempts = %(n)s", n=attempts)

    @contextmanager
    def held(self) -> Iterator[None]:
        """Renew the lease while the block runs, and give it back if the block fails."""
        try:
            with _leases.holding(self):
                yield
        except CONNECTION_ERRORS:
            # A full disk or a lost connection says nothing about the data, so it does not count as
            # an attempt. Postgres also ends the connection of a worker that is starved.
            with suppress(Error):
                sql.run(_EXCUSE, self._own())
            raise
        except BaseException:
            with suppress(Error):
                self._fail()
            raise

    def renew(self) -> None:
        """Move the lease's expiry on for the patients who are still ours, unless the work hangs."""
        if time.monotonic() - self.began < LONGEST_SECONDS:
            self._update("until = %(now)s + %(lease)s", lease=self.lease)
        else:
            self._fail()

    def _fail(self) -> None:
        self._update("token = -token, until = %(now)s")

    def _own(self) -> dict[str, object]:
        return {"ids": sql.as_array(self.patient_ids), "backlog": self.backlog, "token": self.token}

    def _update(self, change: str, **values: object) -> set[int]:
        values |= self._own() | {"now": timezone.now()}
        return {patient_id for (patient_id,) in sql.run(_UPDATE.format(change=change), values)}


_leases = leases.Renewer.one_by_one(Claim.renew, RENEW_SECONDS)


def live_claims() -> Iterator[Claim]:
    """Claim a batch of patients with live windows waiting, and then halves of failing batches."""
    healthy, failed_together = [], defaultdict(list)
    for row in _waiting(False, timezone.now(), BATCH_PATIENTS):
        if row.attempts < ISOLATE_AFTER:
            healthy.append(row)
        else:
            failed_together[row.token, 0 if row.token else row.patient_id].append(row)
    groups = [healthy]
    for suspects in list(failed_together.values())[:_SUSPECT_GROUPS]:
        groups += [suspects[::2], suspects[1::2]]
    for group in groups:
        if group and (claim := _take(False, group)):
            yield claim


def backlog_claim() -> Claim | None:
    """Claim one patient who has a backlog."""
    for row in _waiting(True, timezone.now(), 8):
        if claim := _take(True, [row]):
            return claim
    return None


def unclaimed_since(now: datetime) -> datetime | None:
    """When the oldest window that no worker is analysing arrived, or None if there is none.

    A lease that has missed its renewals counts as free, so that the watchdog is ready when it
    expires.
    """
    soon = now + LEASE / 2 - timedelta(milliseconds=1)
    live = [row.since for row in _waiting(False, soon, BATCH_PATIENTS)]
    # A long backlog is not overdue while some worker is getting through it.
    if backlog := [row.since for row in _waiting(True, now, 8)]:
        backlog += [until + LEASE for (until,) in sql.run(_LAST_BACKLOG_CLAIM, {})]
    return min([*live, max(backlog)] if backlog else live, default=None)


def _waiting(backlog: bool, now: datetime, limit: int) -> list[_Waiting]:
    rows = sql.run(_BACKLOG if backlog else _LIVE, {"now": now, "limit": limit})
    return list(map(_Waiting._make, rows))


def _take(backlog: bool, group: list[_Waiting]) -> Claim | None:
    token = leases.worker_id() << _RANDOM_BITS | secrets.randbits(_RANDOM_BITS)
    now = timezone.now()
    lease = _LEASE_AFTER_LAPSE if any(row.token > 0 for row in group) else LEASE
    values = {
        "ids": sql.as_array(row.patient_id for row in group),
        "backlog": backlog,
        "token": token,
        "now": now,
        "until": now + lease,
        "most": ISOLATE_AFTER if len(group) > 1 else None,
    }
    taken = dict(sql.run(_TAKE, values))
    return Claim(backlog, token, sorted(taken), max(taken.values()), lease) if taken else None


def served_apart(patient_ids: Collection[int]) -> set[int]:
    """Those of these patients who have live windows pending by themselves, or whose claims fail.

    Their batches' windows must join those, to stay in order and to spare the other patients.
    """
    return {pk for (pk,) in sql.run(_APART, {"ids": sql.as_array(patient_ids)})}
