"""What the alert worker has to do now, found in one statement.

A seizure leaves a cue with every window, and nearly all of them only say that an open alert covers
a few seconds more. The same statement deals with those. Any other is left for ``triggers``.
"""

from datetime import datetime, timedelta
from typing import NamedTuple

from alerts.delivery import sender
from alerts.delivery.sender import Waiting
from alerts.escalation import reassurance, urgency
from alerts.models import Alert
from alerts.models.alert import LIFETIME
from core import sql
from core.locks import Part, try_lock_sql

_COVERING = tuple(state.value for state in Alert.OPEN if state != Alert.State.UNANSWERED)

# Each condition of `routine` rules out one way in which `triggers.handle` would do more than move
# `covers_until`: another cue, a review's type, a graver type, a prolonged seizure, a call for help,
# joined episodes, and good news to keep back.
_LOOK = f"""
WITH waiting AS MATERIALIZED (
    SELECT cue.id, cue.kind, cue.at, episode_id, patient_id, onset, type, uncorrected,
        count(*) OVER (PARTITION BY patient_id) AS of_patient
    FROM detection_cue cue JOIN detection_episode episode ON episode.id = episode_id
    WHERE handled_at IS NULL
), routine AS MATERIALIZED (
    SELECT w.id, w.at, w.patient_id, last.id AS alert_id FROM waiting w, LATERAL (
        SELECT id, kind, seizure_type FROM alerts_alert
        WHERE episode_id = w.episode_id AND state IN {tuple(each.value for each in Alert.OPEN)}
        ORDER BY id DESC LIMIT 1
    ) last
    WHERE w.kind = 'detected' AND of_patient = 1 AND NOT uncorrected ? 'type'
        AND (last.kind IN {tuple(kind.value for kind in Alert.URGENT)}
            OR last.kind = 'seizure' AND last.seizure_type = w.type)
        AND (w.at - onset < %(prolonged)s OR EXISTS (
            SELECT FROM alerts_alert WHERE episode_id = w.episode_id AND kind = 'prolonged' OFFSET 0
        ))
        AND NOT EXISTS (
            SELECT FROM detection_cue WHERE episode_id = w.episode_id AND kind = 'help' OFFSET 0
        ) AND NOT EXISTS (
            SELECT FROM detection_episode joined JOIN detection_cue ON episode_id = joined.id
            WHERE patient_id = w.patient_id AND merged_into_id IS NOT NULL OFFSET 0
        ) AND NOT EXISTS (
            SELECT FROM alerts_delivery delivery JOIN alerts_alert alert ON alert.id = alert_id
            WHERE patient_id = w.patient_id AND delivery.due_at < %(held)s
                AND (topic = 'all_clear' OR kind = 'morning') OFFSET 0
        )
), ours AS MATERIALIZED (
    SELECT * FROM routine WHERE {try_lock_sql("patient_id", Part.ALERTS)}
), free AS MATERIALIZED (
    SELECT ours.* FROM ours JOIN alerts_alert alert ON alert.id = alert_id
    WHERE state IN {_COVERING} AND created_at > %(expired)s
    FOR NO KEY UPDATE OF alert SKIP LOCKED
), covered AS (
    UPDATE alerts_alert alert SET covers_until = greatest(covers_until, free.at)
    FROM free WHERE alert.id = alert_id
), handled AS (
    UPDATE detection_cue cue SET handled_at = %(now)s FROM free WHERE cue.id = free.id
)
SELECT ARRAY(
    SELECT patient_id FROM waiting WHERE id NOT IN (SELECT id FROM free)
    GROUP BY patient_id ORDER BY min(id)
), ARRAY(
    SELECT ARRAY[id, patient_id] FROM alerts_alert WHERE due_at <= %(now)s ORDER BY due_at
), {sender.WAITING}
"""
# A lease that is half over counts too, so that the watchdog is ready when it expires.
_DUE_SINCE = """
SELECT least(
    (SELECT created_at FROM detection_cue WHERE handled_at IS NULL ORDER BY id LIMIT 1),
    (SELECT min(due_at) FROM alerts_alert WHERE due_at <= %(now)s),
    (SELECT min(due_at) FROM alerts_delivery WHERE due_at <= %(now)s),
    (SELECT min(due_at) - %(lease)s FROM alerts_delivery
     WHERE attempted_at IS NOT NULL AND due_at <= %(half_over)s),
    (SELECT min(hang_up_at) FROM alerts_delivery WHERE hang_up_at <= %(now)s)
)
"""


class Agenda(NamedTuple):
    #: The patients who have cues, the longest waiting first.
    patients: list[int]
    #: The id and the patient of each alert that has a step due.
    steps: list[list[int]]
    deliveries: Waiting


def look(now: datetime) -> Agenda:
    """Deal with the routine cues, and say what else is due."""
    limits = {
        "prolonged": timedelta(minutes=urgency.SHORTEST_LIMIT),
        "expired": now - LIFETIME,
        "held": reassurance.HELD,
    }
    [(patients, steps, *deliveries)] = sql.run_or_reconnect(_LOOK, limits | {"now": now})
    return Agenda(patients, steps, Waiting(*deliveries))


def due_since(now: datetime) -> datetime | None:
    """When the oldest thing that the worker should have done fell due."""
    lease = {"lease": sender.LEASE, "half_over": now + sender.LEASE / 2}
    [(since,)] = sql.run(_DUE_SINCE, lease | {"now": now})
    return since
