"""Finding the episodes that new windows may add to. Hardly any window has one."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from core import sql
from detection.episodes import post_seizure
from detection.grouping import group_by_patient
from detection.models import Episode

#: A window that began longer ago than this is late.
LIVE = timedelta(minutes=2)

_COLUMNS = """
e.id, e.patient_id, e.drill, e.onset, e."end", e.source, e.type, e.status, e.uncorrected::text,
clip.due_at
"""
_HAS_CLIP = """
JOIN detection_clip clip ON clip.episode_id = e.id
WHERE e.merged_into_id IS NULL AND e.upload_id IS NULL
"""
_RECENT = f"""
SELECT {_COLUMNS} FROM detection_episode e {_HAS_CLIP}
    AND e."end" >= %(first)s AND e.onset <= %(last)s
"""
_OF_EACH = f"""
SELECT {_COLUMNS} FROM json_to_recordset(%(rows)s::json)
    AS r (patient bigint, first timestamptz, last timestamptz),
LATERAL (
    SELECT * FROM detection_episode
    WHERE patient_id = r.patient AND "end" >= r.first AND onset <= r.last OFFSET 0
) e {_HAS_CLIP}
"""


class NewWindow(NamedTuple):
    """A window that has just been analysed."""

    patient_id: int
    drill: bool
    start: datetime
    end: datetime


class Nearby(NamedTuple):
    """What the clip and the post-seizure check need to know of an episode."""

    pk: int
    patient_id: int
    drill: bool
    onset: datetime
    end: datetime
    source: str
    type: str
    status: str
    uncorrected: str
    clip_due_at: datetime | None

    def episode(self) -> Episode:
        """An episode with only these fields, which must not be saved."""
        fields = self._asdict() | {"uncorrected": sql.from_json(self.uncorrected)}
        del fields["clip_due_at"]
        return Episode(**fields)


def episodes(
    new: Sequence[NewWindow], before: timedelta, now: datetime
) -> dict[Nearby, list[NewWindow]]:
    """The episodes whose check is not over by a window and which begin at most ``before`` after it.

    Each comes with its wearer's windows, and a few may turn out to be too far from them all.
    """
    after, late_before = post_seizure.duration(), now - LIVE
    rows = []
    if live := [window for window in new if window.start >= late_before]:
        # There are far fewer recent episodes on the whole server than patients in a batch.
        first, last = min(w.start for w in live), max(w.end for w in live)
        rows += sql.run(_RECENT, {"first": first - after, "last": last + before})
    if len(live) < len(new):
        late = group_by_patient(window for window in new if window.start < late_before)
        spans = [
            {
                "patient": patient_id,
                "first": min(w.start for w in own) - after,
                "last": max(w.end for w in own) + before,
            }
            for patient_id, own in late.items()
        ]
        rows += sql.run(_OF_EACH, {"rows": sql.as_json(spans)})
    patients = {row[1] for row in rows}
    own = group_by_patient([w for w in new if w.patient_id in patients] if rows else [])
    found = (Nearby(*row) for row in rows if row[1] in own)
    return {e: [w for w in own[e.patient_id] if w.drill == e.drill] for e in found}
