"""Working through pending windows and device events, the most urgent first."""

import logging
import time
from collections.abc import Callable
from datetime import datetime
from math import inf

from core import sql, work
from core.transactions import isolated
from detection.episodes import buzzers, device_events, follow_up
from detection.pipeline import backlog, claims, live
from detection.pipeline.claims import Claim
from devices.models import PendingWindow

log = logging.getLogger(__name__)

#: However busy the live lane is, the rest gets a turn this often, in seconds.
_PATIENCE = 0.5
#: While live batches hold this many patients, the late lane rests for longer than it works, so
#: that a backlog takes no processor time from ingest and alerts.
_MANY, _LATE_REST = 20, 4
_TASK_SECONDS, _POLL_SECONDS = 10, 0.05
#: Episodes followed up between two live batches. More when crowded, since turns are then rare.
_FOLLOW_UPS = 3

# One query for the lot, since most wake-ups find only live windows.
_OTHER_WORK = """
SELECT
    (SELECT min(received_at) FROM devices_deviceevent
     WHERE handled_at IS NULL AND kind = ANY(%(kinds)s)),
    (SELECT min(due_at) FROM detection_clip WHERE due_at IS NOT NULL),
    (SELECT min(until) FROM detection_buzzer),
    (SELECT received_at FROM devices_pendingwindow WHERE backlog
     ORDER BY patient_id, start LIMIT 1)
"""


def detect() -> None:
    """The `detect` worker's task: work for up to 10 s, and send the task again if work is left.

    It also stays while any window is held back for another device, because nothing wakes a worker
    when that wait ends.
    """
    held = PendingWindow.objects.filter(backlog=False, held_until__isnull=False)
    deadline = time.monotonic() + _TASK_SECONDS
    while drain(deadline - time.monotonic()):
        if not held.exists():
            return
        time.sleep(_POLL_SECONDS)
    work.wake("detection.detect")


def drain(seconds: float = 10) -> bool:
    """Work until nothing is due, and return True. Return False if ``seconds`` run out first."""
    started = rested = late_at = time.monotonic()
    many_at = -inf
    while time.monotonic() - started < seconds:
        events, clips, sounds, old_windows = _other_work()
        busy = bool(events) and device_events.handle()
        crowded = False
        for claim in claims.live_claims():
            _attempt(live.analyse, claim)
            busy, crowded = True, crowded or claim.full
            if len(claim.patient_ids) >= _MANY:
                many_at = time.monotonic()
        if crowded and time.monotonic() - rested < _PATIENCE:
            continue
        busy |= bool(clips) and follow_up.run_due(_FOLLOW_UPS * (4 if crowded else 1))
        if sounds:
            buzzers.lapse()
        if old_windows and (began := time.monotonic()) < late_at:
            time.sleep(0 if busy else _POLL_SECONDS)
            busy = True
        elif old_windows and (late_claim := claims.late_claim()):
            _attempt(backlog.analyse, late_claim)
            busy = True
            if began - many_at < 1:
                late_at = time.monotonic() + min(1, _LATE_REST * (time.monotonic() - began))
        rested = time.monotonic()
        if not busy:
            return True
    return False


def due_since(now: datetime) -> datetime | None:
    """When the oldest work that nobody holds fell due."""
    times = [*_other_work()[:3], claims.unclaimed_since(now)]
    return min((at for at in times if at and at <= now), default=None)


def _other_work() -> tuple[datetime | None, ...]:
    return sql.run(_OTHER_WORK, {"kinds": list(device_events.KINDS)})[0]


def _attempt(analyse: Callable[[Claim], None], claim: Claim) -> None:
    with isolated(log, "Detection failed for patients %s", claim.patient_ids[:20]), claim.held():
        analyse(claim)
