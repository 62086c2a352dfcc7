"""The usual alarm, which only makes a seizure longer, saved in one statement.

Anything else is left untouched for ``detections`` to record step by step: a first alarm, a graver
type, a fall, an episode that has been reviewed, or an alarm that joins two episodes.
"""

from datetime import timedelta
from typing import TYPE_CHECKING, Any

from django.utils import timezone

from biosignals.seizure_types import EVENT_TYPES, FALL, urgency
from core import sql, work
from core.locks import Part, try_lock_sql
from core.times import to_datetime
from detection.episodes import cancels, clips, lifecycle, nearby, post_seizure
from detection.models import Episode
from detection.models.episodes import LIVE_SOURCES, MERGE

if TYPE_CHECKING:
    from detection.episodes.detections import DetectedEvent

#: A clip's cutting is put off as it grows, until it is this long. Windows do not stay for ever.
_LONGEST_UNCUT = timedelta(minutes=10)

_NEAR = """
patient_id = %(patient)s AND drill = %(drill)s AND "end" >= %(first)s AND alarm_at <= %(last)s
"""
_LONGER = """
onset = least(onset, %(onset)s), alarm_at = least(alarm_at, %(alarm)s),
"end" = greatest("end", %(end)s)
"""
# The rows are locked, so that they are judged as they are now that the patient is locked.
_DETECTION = f"""
near_detections AS MATERIALIZED (
    SELECT id, type, "end", episode_id FROM detection_detection
    WHERE (SELECT {try_lock_sql("%(patient)s", Part.EPISODES)}) AND {_NEAR}
        AND device_id = %(device)s AND detector = %(detector)s AND silent = %(silent)s
        AND model_id IS NOT DISTINCT FROM %(model)s::bigint
    FOR NO KEY UPDATE
), detection AS (
    SELECT * FROM near_detections WHERE (SELECT count(*) FROM near_detections) = 1
        AND type = ANY(%(as_grave)s::text[]) AND "end" + interval '1 millisecond' <= %(end)s
)
"""
_SILENT = f"""
WITH {_DETECTION}
UPDATE detection_detection SET {_LONGER} WHERE id = (SELECT id FROM detection) RETURNING 1
"""
# The clip falls due at once if it was complete, if the alarm comes late, or if the post-seizure
# check has data to judge already, as after a burst. Otherwise it is left until it has ended.
_ALERTING = f"""
WITH {_DETECTION}, near_episodes AS MATERIALIZED (
    SELECT id, type, status, detector FROM detection_episode
    WHERE EXISTS (SELECT FROM detection) AND {_NEAR}
        AND merged_into_id IS NULL AND source IN {tuple(each.value for each in LIVE_SOURCES)}
    FOR NO KEY UPDATE
), episode AS (
    UPDATE detection_episode SET {_LONGER} WHERE id = (
        SELECT id FROM near_episodes near WHERE (SELECT count(*) FROM near_episodes) = 1
            AND id = (SELECT episode_id FROM detection) AND type = ANY(%(as_grave)s::text[])
            AND status = 'unreviewed' AND detector <> ''
            AND EXISTS (SELECT FROM detection_clip WHERE episode_id = near.id)
    ) RETURNING id, onset, alarm_at, "end", located_at
), longer AS (
    UPDATE detection_detection SET {_LONGER}
    WHERE id = (SELECT id FROM detection) AND EXISTS (SELECT FROM episode)
), cue AS (
    INSERT INTO detection_cue (episode_id, kind, at, reason, created_at)
    SELECT id, 'detected', least(%(end)s, %(now)s), %(reason)s, %(now)s FROM episode
), clip AS (
    UPDATE detection_clip clip SET complete = false,
        start = least(start, episode.onset - %(margin)s),
        "end" = greatest(clip."end", episode."end" + %(margin)s),
        due_at = CASE
            WHEN due_at IS NULL OR %(is_late)s OR EXISTS (
                SELECT FROM devices_device device, LATERAL (
                    SELECT FROM devices_window w WHERE w.device_id = device.id
                        AND w.start BETWEEN %(first)s AND %(end)s + interval '1 day'
                        AND w."end" >= %(end)s + %(soonest)s LIMIT 1
                ) later WHERE device.patient_id = %(patient)s AND device.drill = %(drill)s
            ) THEN %(now)s
            WHEN due_at = clip."end" + %(quiet)s AND clip."end" - start < %(longest_uncut)s
                THEN greatest(clip."end", episode."end" + %(margin)s) + %(quiet)s
            ELSE due_at END
    FROM episode WHERE episode_id = episode.id
        AND (episode.onset - %(margin)s < start OR episode."end" + %(margin)s > clip."end")
)
SELECT id, NOT %(drill)s AND EXISTS (
    SELECT FROM patients_location WHERE patient_id = %(patient)s
        AND at <= episode."end" + %(cancellable)s AND at IS DISTINCT FROM located_at
), EXISTS (
    SELECT FROM devices_deviceevent event JOIN devices_device device ON device.id = device_id
    WHERE patient_id = %(patient)s AND event.kind = 'cancel'
        AND at >= least(onset, alarm_at) - interval '1 minute'
) FROM episode
"""


def extend(found: "DetectedEvent") -> bool:
    """Save an event, inside a transaction, if it only makes a seizure longer. False if not."""
    if found.event.type == FALL:
        return False
    parameters = _parameters(found)
    if found.setup.silent:
        return bool(sql.run(_SILENT, parameters))
    for pk, has_moved, has_cancelled in sql.run(_ALERTING, parameters):
        if has_moved or has_cancelled:
            episode = Episode.objects.get(pk=pk)
            if has_moved:
                lifecycle.relocate(episode)
            if has_cancelled:
                lifecycle.apply_earlier_cancels(episode)
        work.wake("alerts.advance")
        return True
    return False


def _parameters(found: "DetectedEvent") -> dict[str, Any]:
    event, setup = found.event, found.setup
    alarm, end, now = to_datetime(event.alarm), to_datetime(event.end), timezone.now()
    as_grave = [
        each for each in EVENT_TYPES if each != FALL and urgency(each) >= urgency(event.type)
    ]
    return {
        "patient": found.patient_id,
        "drill": found.drill,
        "device": found.device_id,
        "detector": setup.detector.name,
        "model": setup.model_id,
        "silent": setup.silent,
        "onset": to_datetime(event.onset),
        "alarm": alarm,
        "end": end,
        "first": alarm - MERGE,
        "last": end + MERGE,
        "as_grave": as_grave,
        "reason": event.reason,
        "now": now,
        "is_late": abs(now - end) > nearby.LIVE,
        "margin": clips.MARGIN,
        "quiet": clips.QUIET,
        "longest_uncut": _LONGEST_UNCUT,
        "soonest": post_seizure.soonest(),
        "cancellable": cancels.CANCELLABLE,
    }
