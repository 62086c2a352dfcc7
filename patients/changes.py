"""Moving the triggers' notes into the list of changes, in an order that a reader can follow.

A transaction may commit long after it changed a row, when readers have already passed that time. So
a change gets its place only once it is committed, and that place is after every other.
"""

from datetime import UTC, datetime

from django.db.models import Max

from core import locks, sql
from core.transactions import brief_transaction
from patients.models import Change, PendingChange

_BATCH = 5000
_is_pending = sql.has_rows(PendingChange.objects.all())

# A change keeps its own time if it can, and otherwise comes a microsecond after the one before it.
_SETTLE = """
WITH taken AS (
    DELETE FROM patients_pendingchange
    WHERE id = ANY(ARRAY(SELECT id FROM patients_pendingchange ORDER BY id LIMIT %(batch)s))
    RETURNING *
), latest AS (
    SELECT kind, row_id, patient_id, max(id) AS id, max(at) AS at,
        (array_agg(group_id ORDER BY id DESC))[1] AS group_id,
        (array_agg(deleted ORDER BY id DESC) FILTER (WHERE deleted IS NOT NULL))[1] AS deleted
    FROM taken GROUP BY kind, row_id, patient_id
), spaced AS (
    SELECT latest.*, known.id AS known_id, known.deleted AS was_deleted,
        row_number() OVER (ORDER BY latest.id) * interval '1 microsecond' AS step
    FROM latest LEFT JOIN LATERAL (
        SELECT id, deleted FROM patients_change
        WHERE row_id = latest.row_id AND kind = latest.kind
            AND patient_id IS NOT DISTINCT FROM latest.patient_id
        LIMIT 1
    ) AS known ON true
), replaced AS (
    DELETE FROM patients_change WHERE id = ANY(ARRAY(SELECT known_id FROM spaced))
), added AS (
    INSERT INTO patients_change (kind, row_id, patient_id, group_id, deleted, at)
    SELECT kind, row_id, patient_id, group_id, coalesce(deleted, was_deleted, false),
        step + greatest((SELECT max(at) FROM patients_change), max(at - step) OVER (ORDER BY id))
    FROM spaced
)
SELECT count(*), array_agg(row_id) FILTER (WHERE kind = 'patients' AND deleted) FROM taken
"""


def settle() -> None:
    """List every change that has been committed."""
    taken = _BATCH if _is_pending() else 0
    while taken == _BATCH:
        with brief_transaction():
            sql.run("SELECT pg_advisory_xact_lock(%(key)s)", {"key": locks.CHANGES_KEY})
            [(taken, erased)] = sql.run(_SETTLE, {"batch": _BATCH})
            if erased:
                # Even the times of an erased patient's seizures must not stay.
                Change.objects.filter(patient_id__in=erased).exclude(kind="patients").delete()


def complete_until() -> datetime:
    """A time such that every change that is not listed yet will be listed after it."""
    settle()
    return Change.objects.aggregate(at=Max("at"))["at"] or datetime.fromtimestamp(0, UTC)
