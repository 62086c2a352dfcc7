"""How many live windows await detection, and whose, whether in batches or by themselves."""

from datetime import datetime

from core import sql

_LIVE = """
SELECT coalesce(sum(windows), 0)::bigint, min(received_at) FROM (
    SELECT 1 AS windows, received_at FROM devices_pendingwindow WHERE NOT backlog AND NOT future
    UNION ALL SELECT cardinality(starts), received_at FROM devices_pendingbatch
) pending
"""
_LATE = """
SELECT patient_id, min(received_at) FROM (
    SELECT patient_id, received_at FROM devices_pendingwindow
    WHERE NOT backlog AND NOT future AND received_at < %(before)s
        AND (due_at IS NULL OR due_at < %(before)s)
    UNION ALL SELECT unnest(patients), received_at FROM devices_pendingbatch
    WHERE received_at < %(before)s
) pending GROUP BY patient_id
"""
_WAITED = """
SELECT coalesce(sum(cardinality(starts)), 0),
    coalesce(date_part('epoch', now() - min(stored_at)), 0)
FROM devices_pendingbatch
"""


def in_batches() -> tuple[int, float]:
    """How many wait in batches, and for how many seconds the oldest has."""
    [(count, seconds)] = sql.run(_WAITED, {})
    return count, seconds


def live() -> tuple[int, datetime | None]:
    """How many wait, and when the oldest arrived."""
    [(count, oldest)] = sql.run(_LIVE, {})
    return count, oldest


def waiting_since(before: datetime) -> dict[int, datetime]:
    """For each patient with a window that has been due since ``before``, when the oldest came."""
    return dict(sql.run(_LATE, {"before": before}))
