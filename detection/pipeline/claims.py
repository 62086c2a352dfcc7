"""Leases on patients, by which any number of workers share the pending windows.

These leases are rows of ``Lease`` with a token, and not a ``due_at`` on each window, because one
worker must have all of a patient's windows in order.
"""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime, timedelta

from django.db import Error
from django.utils import timezone

from core import leases, sql
from core.transactions import CONNECTION_ERRORS

LEASE = timedelta(seconds=2)
BATCH_PATIENTS = 400
#: After this many failed claims a patient is analysed alone, in case their data caused the
#: failures.
ISOLATE_AFTER = 2
_RENEW_SECONDS, _LONGEST_SECONDS = 0.75, 60

_FREE = "(l.token IS NULL OR l.token = 0 OR l.until <= %(now)s)"
# The patient who was served longest ago goes first, so a flood from one device delays nobody else.
_LIVE = f"""
SELECT p.patient_id, coalesce(l.attempts, 0), p.since
FROM (
    SELECT patient_id, min(coalesce(held_until, received_at)) AS since FROM devices_pendingwindow
    WHERE NOT backlog AND (held_until IS NULL OR held_until <= %(now)s) GROUP BY patient_id
) p LEFT JOIN detection_lease l ON l.patient_id = p.patient_id AND NOT l.backlog
WHERE {_FREE} ORDER BY l.until NULLS FIRST LIMIT %(limit)s
"""
# Steps through the index a patient at a time, since days of backlog may be waiting. The newest
# data goes first: a seizure in it may still need a call.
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
SELECT p.patient_id, coalesce(l.attempts, 0), greatest(p.received_at, l.until)
FROM p LEFT JOIN detection_lease l ON l.patient_id = p.patient_id AND l.backlog
WHERE {_FREE} ORDER BY p.start DESC LIMIT %(limit)s
"""
_LAST_BACKLOG_CLAIM = "SELECT until FROM detection_lease WHERE backlog ORDER BY until DESC LIMIT 1"
# Rows are always locked in the order of their patients, so that workers cannot deadlock.
_TAKE = f"""
INSERT INTO detection_lease AS l (patient_id, backlog, token, until, attempts)
SELECT id, %(backlog)s, %(token)s, %(until)s, 1 FROM unnest(%(ids)s::bigint[]) id ORDER BY id
ON CONFLICT (patient_id, backlog) DO UPDATE
SET token = excluded.token, until = excluded.until, attempts = l.attempts + 1 WHERE {_FREE}
RETURNING patient_id, attempts
"""
_UPDATE = """
UPDATE detection_lease SET {change} WHERE backlog = %(backlog)s AND patient_id IN (
    SELECT patient_id FROM detection_lease
    WHERE patient_id = ANY(%(ids)s::bigint[]) AND backlog = %(backlog)s AND token = %(token)s
    ORDER BY patient_id FOR UPDATE
) RETURNING patient_id
"""


@dataclass(frozen=True, eq=False)
class Claim:
    """A lease on some patients' live windows or backlog. ``attempts`` includes this claim."""

    backlog: bool
    token: int
    patient_ids: list[int]
    attempts: int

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
        except Exception as error:
            # A full disk or a lost connection says nothing about the data, so it does not count as
            # an attempt.
            excused = isinstance(error, CONNECTION_ERRORS)
            with suppress(Error):
                self._update("token = 0, attempts = attempts - %(n)s", n=int(excused))
            raise

    def renew(self) -> None:
        """Move the lease's expiry on, for the patients who are still ours."""
        self._update("until = %(now)s + %(lease)s", lease=LEASE)

    def _update(self, change: str, **values: object) -> set[int]:
        own = {"ids": sql.as_array(self.patient_ids), "backlog": self.backlog, "token": self.token}
        rows = sql.run(_UPDATE.format(change=change), own | values | {"now": timezone.now()})
        return {patient_id for (patient_id,) in rows}


def _renew(claims: list[Claim]) -> None:
    for claim in claims:
        claim.renew()


_leases = leases.Renewer(_renew, _RENEW_SECONDS, _LONGEST_SECONDS)


def live_claims() -> Iterator[Claim]:
    """Claim a batch of patients with live windows waiting, and then one failing patient alone."""
    waiting = _waiting(False, timezone.now(), BATCH_PATIENTS)
    healthy = [pk for pk, attempts, _ in waiting if attempts < ISOLATE_AFTER]
    failing = [pk for pk, attempts, _ in waiting if attempts >= ISOLATE_AFTER]
    for patient_ids in (healthy, failing[:1]):
        if patient_ids and (claim := _take(False, patient_ids)):
            yield claim


def backlog_claim() -> Claim | None:
    """Claim one patient who has a backlog."""
    for patient_id, _, _ in _waiting(True, timezone.now(), 8):
        if claim := _take(True, [patient_id]):
            return claim
    return None


def unclaimed_since(now: datetime) -> datetime | None:
    """When the oldest window that no worker is analysing arrived, or None if there is none.

    A lease that has missed its renewals counts as free, so that the watchdog is ready when it
    expires.
    """
    soon = now + LEASE / 2 - timedelta(milliseconds=1)
    live = [since for _, _, since in _waiting(False, soon, BATCH_PATIENTS)]
    # A long backlog is not overdue while some worker is getting through it.
    if backlog := [since for _, _, since in _waiting(True, now, 8)]:
        backlog += [until + LEASE for (until,) in sql.run(_LAST_BACKLOG_CLAIM, {})]
    return min([*live, max(backlog)] if backlog else live, default=None)


def _waiting(backlog: bool, now: datetime, limit: int) -> list[tuple[int, int, datetime]]:
    return sql.run(_BACKLOG if backlog else _LIVE, {"now": now, "limit": limit})


def _take(backlog: bool, patient_ids: list[int]) -> Claim | None:
    now, token = timezone.now(), secrets.randbits(62) + 1
    lease = {"backlog": backlog, "token": token, "now": now, "until": now + LEASE}
    taken = dict(sql.run(_TAKE, lease | {"ids": sql.as_array(patient_ids)}))
    return Claim(backlog, token, sorted(taken), max(taken.values())) if taken else None
