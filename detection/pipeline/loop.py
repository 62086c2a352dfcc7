"""The detection worker's loop: device events first, then live windows, clips and the backlog."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from math import inf

from django.utils import timezone

from core import sql, work
from core.transactions import CONNECTION_ERRORS, isolated
from detection.episodes import buzzers, device_events, follow_up
from detection.pipeline import backlog, claims, lanes, live
from detection.pipeline.claims import Claim
from detection.pipeline.ordering import WAIT
from detection.pipeline.steady import memory
from patients import strain

log = logging.getLogger(__name__)
_strain = strain.Gauge("detection")

#: However many live windows wait, the other work is done this often, in seconds.
_OTHER_WORK_EVERY = 0.5
_TASK_SECONDS, _POLL_SECONDS = 10, 0.05
#: How many episodes are followed up between two live batches. An overloaded worker does four times
#: as many, because it gets to them less often.
_FOLLOW_UPS = 3
_IDLE_FAILED = "Idle wearers could not be saved"

# This is one query, because a worker that is woken usually finds only live windows.
_OTHER_WORK = """
SELECT
    (SELECT min(coalesce(retry_at, received_at)) FROM devices_deviceevent
     WHERE handled_at IS NULL AND kind = ANY(%(kinds)s)),
    (SELECT min(due_at) FROM detection_clip WHERE due_at <= %(now)s),
    (SELECT min(until) FROM detection_buzzer WHERE until <= %(now)s),
    (SELECT received_at FROM devices_pendingwindow WHERE backlog
     ORDER BY patient_id, start LIMIT 1),
    (SELECT received_at FROM devices_pendingbatch ORDER BY id LIMIT 1),
    (SELECT received_at FROM devices_pendingwindow WHERE NOT backlog
     ORDER BY backlog, patient_id, start LIMIT 1)
"""
_HELD = """
SELECT 1 FROM devices_pendingwindow
WHERE NOT backlog AND (held_until IS NOT NULL OR due_at < %(soon)s)
UNION ALL SELECT 1 FROM devices_deviceevent WHERE handled_at IS NULL AND retry_at < %(soon)s LIMIT 1
"""


def detect() -> None:
    """The `detect` worker's task: work for up to 10 s, and send the task again if work is left.

    It also stays while any window or event is held back for a moment, because nothing wakes a
    worker when that wait ends, and while it keeps lanes, whose batches no other worker takes.
    """
    deadline = time.monotonic() + _TASK_SECONDS
    while _work(deadline - time.monotonic(), _kept_lanes):
        if not (_kept_lanes.are_wanted() or sql.run(_HELD, {"soon": timezone.now() + WAIT})):
            return
        time.sleep(_POLL_SECONDS)
    work.wake("detection.detect")


def drain(seconds: float = 10) -> bool:
    """Work until nothing is due, and return True. Return False if ``seconds`` run out first."""
    if is_done := _work(seconds):
        live.save_idle(memory.overdue(timezone.now(), everyone=True))
    return is_done


def save_idle() -> None:
    """Call this every few seconds between tasks, since no task comes once windows have stopped."""
    with suppress(*CONNECTION_ERRORS), isolated(log, _IDLE_FAILED):
        # A waiting batch may hold their next windows, and it brings a task, which saves the rest.
        if (overdue := memory.overdue(timezone.now())) and not _other_work().batch:
            live.save_idle(overdue)


def _work(seconds: float, lanes_kept: "_KeptLanes | None" = None) -> bool:
    started = other_work_at = time.monotonic()
    pacer = _BacklogPacer()
    while time.monotonic() - started < seconds:
        waiting = _other_work()
        busy, overloaded = bool(waiting.event) and device_events.handle(), False
        keep = bool(lanes_kept and lanes_kept.tend(waiting.batch))
        with _strain.working():
            if waiting.batch and (batches := lanes.claim(keep)):
                with isolated(log, "Detection failed for lanes %s", batches.lanes), batches.held():
                    live.analyse_batches(batches)
                pacer.note_live(batches.count)
                busy, overloaded = True, batches.full
            for claim in claims.live_claims() if waiting.apart else ():
                _attempt(live.analyse, claim)
                pacer.note_live(len(claim.patient_ids))
                busy, overloaded = True, overloaded or claim.full
        if overloaded and time.monotonic() - other_work_at < _OTHER_WORK_EVERY:
            continue
        busy |= bool(waiting.clip) and follow_up.run_due(_FOLLOW_UPS * (4 if overloaded else 1))
        if waiting.buzzer:
            buzzers.stop_expired()
        if waiting.backlog:
            busy |= pacer.work(may_sleep=not busy)
        other_work_at = time.monotonic()
        if not busy:
            return True
    return False


class _KeptLanes:
    """Decides whether a worker keeps its lanes between claims, and evens out the shares."""

    #: With this many wearers in memory, a worker keeps its lanes until no batch comes for a second.
    _WEARERS = 100

    def __init__(self) -> None:
        self._until = self._tend_at = -inf

    def tend(self, oldest: datetime | None) -> bool:
        """Call this before each claim, with the oldest batch's time. Returns whether to keep."""
        now = time.monotonic()
        if oldest and len(memory) >= self._WEARERS:
            self._until = now + 1
        if now >= self._tend_at:
            self._tend_at = now + 2
            work.allow_for_kept(len(memory))
            with isolated(log, _IDLE_FAILED):
                # A wearer whose windows are still waiting has not stopped.
                live.save_idle(memory.overdue(oldest or timezone.now()))
            if lanes.take_share():
                self._until = now + 1
        return self.are_wanted()

    def are_wanted(self) -> bool:
        """Whether the worker must go on looking for batches. If not, its lanes are given up."""
        if -inf < self._until < time.monotonic():
            self._until = -inf
            lanes.release()
        return self._until > -inf


#: This outlives each task, since a worker may be woken many times a second.
_kept_lanes = _KeptLanes()


class _BacklogPacer:
    """Analyses the backlog with pauses on a busy server, to leave time for ingest and alerts."""

    #: The server is busy for a second after a live batch that holds this many patients.
    _BUSY_PATIENTS = 20

    def __init__(self) -> None:
        self._busy_at = self._paused_until = -inf

    def note_live(self, count: int) -> None:
        if count >= self._BUSY_PATIENTS:
            self._busy_at = time.monotonic()

    def work(self, may_sleep: bool) -> bool:
        """Analyse one piece unless paused. Returns False if there was no piece to claim."""
        began = time.monotonic()
        if began < self._paused_until:
            time.sleep(_POLL_SECONDS if may_sleep else 0)
            return True
        if not (claim := claims.backlog_claim()):
            return False
        _attempt(backlog.analyse, claim)
        if began - self._busy_at < 1:
            now = time.monotonic()
            self._paused_until = now + _strain.rest_after(now - began)
        return True


def due_since(now: datetime) -> datetime | None:
    """When the oldest work that nobody holds fell due."""
    waiting = _other_work()
    times = [waiting.event, waiting.clip, waiting.buzzer, claims.unclaimed_since(now)]
    times.append(waiting.batch and lanes.unclaimed_since(now))
    return min((at for at in times if at and at <= now), default=None)


@dataclass(frozen=True)
class _OtherWork:
    """When the first of each kind of work is due, or None if none waits."""

    event: datetime | None
    clip: datetime | None
    buzzer: datetime | None
    backlog: datetime | None
    batch: datetime | None
    #: This is of a live window that is pending by itself, whether or not it is due.
    apart: datetime | None


def _other_work() -> _OtherWork:
    parameters = {"kinds": list(device_events.KINDS), "now": timezone.now()}
    return _OtherWork(*sql.run(_OTHER_WORK, parameters)[0])


def _attempt(analyse: Callable[[Claim], None], claim: Claim) -> None:
    with isolated(log, "Detection failed for patients %s", claim.patient_ids[:20]), claim.held():
        analyse(claim)
