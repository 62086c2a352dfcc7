"""The watchdog: it does the work that Celery leaves undone, and runs the periodic jobs.

It needs only Postgres, so alerts still go out when Redis or a worker is down. Its own process only
looks for overdue work. Child processes do the work, so that a job which hangs or crashes cannot
stop the watchdog.
"""

import logging
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Sequence
from ctypes import c_double
from datetime import timedelta
from importlib import import_module
from math import inf

from django.db import connection, connections
from django.utils import timezone

from core import sign_of_life, work
from core.work import DueWork, PeriodicJob, wake
from operations.shared_connections import SharedConnections
from patients import liveness

log = logging.getLogger(__name__)

#: A child calls this regularly as its sign of life. It returns False once the watchdog has gone.
Alive = Callable[[], bool]

# A forked child has Django loaded already, so it is at work within milliseconds. Forking is safe
# because the watchdog's own process never starts a thread.
_FORK = multiprocessing.get_context("fork")


class Child:
    """Runs ``target(alive)`` in a process of its own."""

    def __init__(self, target: Callable[[Alive], None]) -> None:
        self._seen = _FORK.RawValue(c_double, time.monotonic())
        self._parent = os.getpid()
        self._process = _FORK.Process(target=self._run, args=(target,))
        self._process.start()

    @property
    def silent_for(self) -> float:
        return time.monotonic() - self._seen.value

    def check(self, hung_after: float) -> bool:
        """Kill the child if it has been silent for too long. Returns whether it still runs."""
        if self.silent_for > hung_after:
            self.end()
        return self._process.is_alive()

    def end(self) -> None:
        """Kill the child. No work is lost, because whatever is unfinished is still a row."""
        self._process.kill()
        self._process.join()

    def _run(self, target: Callable[[Alive], None]) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_DFL)
        for inherited in connections.all(initialized_only=True):
            inherited.connection = None  # Closing it would end the parent's session too.
        target(self._alive)

    def _alive(self) -> bool:
        self._seen.value = time.monotonic()
        return os.getppid() == self._parent


TICK = 1.0
#: Work done by a fallback makes work for the next stage, which Celery will probably miss too. So
#: for a few seconds after starting a fallback, the watchdog looks more often.
_QUICK_TICK, _QUICK_SECONDS = 0.2, 3.0
#: The packages whose ``tasks.py`` lists work for the watchdog, the most urgent first.
_APPS = ("alerts", "detection", "devices", "protection", "portal", "operations")
#: A fallback that has been silent for this long is busy or frozen, so a second one is started.
_BUSY_SECONDS = 2.0
_MOST_FALLBACKS = 2
#: A child that gives no sign of life for this many seconds is killed.
_FALLBACK_HUNG_SECONDS, _PERIODIC_HUNG_SECONDS = 600.0, 20.0
#: The watchdog stops beating when one of its periodic checks has not succeeded for this long.
_CHECK_SECONDS = 30.0


def every_job() -> list[DueWork | PeriodicJob]:
    """The work that each app lists in its ``tasks`` module, with that of alerts first."""
    return [job for app in _APPS for job in import_module(f"{app}.tasks").WATCHDOG_WORK]


class Watchdog:
    """Looks every second for work that Celery should have done."""

    def __init__(self, jobs: Sequence[DueWork | PeriodicJob]) -> None:
        self._fallbacks: dict[DueWork, list[Child]] = {
            job: [] for job in jobs if isinstance(job, DueWork)
        }
        self._periodic_jobs = [job for job in jobs if isinstance(job, PeriodicJob)]
        # When each periodic job last succeeded. This outlives the child that runs them.
        self._succeeded = {job: _FORK.RawValue(c_double, -inf) for job in self._periodic_jobs}
        self._periodic_child: Child | None = None
        self._failing = False
        self._quick_until = 0.0

    def run(self) -> None:
        """Keep looking until interrupted, then end the children."""
        work.warm_up()
        for due in self._fallbacks:
            due.warm_up()
        try:
            while True:
                started = time.monotonic()
                self.look()
                sign_of_life.give()
                tick = _QUICK_TICK if started < self._quick_until else TICK
                time.sleep(max(0.05, tick - (time.monotonic() - started)))
        finally:
            self.stop()

    def look(self) -> None:
        """Check all due work once. Beat if that, and every periodic check, has succeeded."""
        self._keep_periodic_child()
        errors = []
        for due in self._fallbacks:
            try:
                self._look_at(due)
            except Exception as error:
                errors.append(error)
                connection.close()  # Outside a request, Django does not reconnect by itself.
        try:
            if not errors and self._checks_succeed():
                liveness.beat("watchdog")
        except Exception as error:
            errors.append(error)
            connection.close()
        if errors and not self._failing:
            log.error("The watchdog's check failed, and will be tried again", exc_info=errors[0])
        self._failing = bool(errors)

    def stop(self) -> None:
        for child in [self._periodic_child, *(c for own in self._fallbacks.values() for c in own)]:
            if child:
                child.end()

    def _checks_succeed(self) -> bool:
        since = time.monotonic() - _CHECK_SECONDS
        return all(at.value > since for job, at in self._succeeded.items() if job.is_check)

    def _look_at(self, due: DueWork) -> None:
        children = [child for child in self._fallbacks[due] if child.check(_FALLBACK_HUNG_SECONDS)]
        self._fallbacks[due] = children
        if not is_overdue(due) or len(children) >= _MOST_FALLBACKS:
            return
        if all(child.silent_for > _BUSY_SECONDS for child in children):
            children.append(Child(lambda alive: run_fallback(due, alive)))
            self._quick_until = time.monotonic() + _QUICK_SECONDS

    def _keep_periodic_child(self) -> None:
        jobs, child = self._succeeded, self._periodic_child
        if jobs and not (child and child.check(_PERIODIC_HUNG_SECONDS)):
            self._periodic_child = Child(lambda alive: run_periodic_jobs(jobs, alive))


#: Work younger than this is probably on its way to a worker.
OVERDUE_AFTER = timedelta(seconds=0.2)
#: How long a worker has to respond to being woken, before the fallback does the work itself.
_CELERY_SECONDS = 0.4
_POLL_SECONDS = 0.1
#: A fallback that had to do the work outlasts it, since a dead Redis or worker will miss the next
#: work too. One that had only to wake a worker soon gives its memory back.
_LINGER_SECONDS, _AFTER_WAKING_SECONDS = 10.0, 1.0


def run_fallback(due: DueWork, alive: Alive) -> None:
    """Wake a worker for overdue work, and do the work here if no worker responds.

    This returns once none of the work has been overdue for a while.
    """
    last_needed, woke_at, took_over = time.monotonic(), None, False
    while alive():
        if time.monotonic() - last_needed > (
            _LINGER_SECONDS if took_over else _AFTER_WAKING_SECONDS
        ):
            return
        try:
            if not is_overdue(due):
                woke_at = None
            elif woke_at is None:
                wake(due.task)
                last_needed = woke_at = time.monotonic()
            elif time.monotonic() - woke_at >= _CELERY_SECONDS:
                if not took_over:
                    log.warning("Celery has not run %s in time, so the watchdog does", due.task)
                took_over = True
                due.run()
                wake(due.task)
                last_needed = time.monotonic()
        except Exception:
            log.exception("%s failed in the watchdog", due.task)
            connection.close()
            return
        time.sleep(_POLL_SECONDS)


def is_overdue(due: DueWork) -> bool:
    now = timezone.now()
    since = due.due_since(now)
    return since is not None and now - since >= OVERDUE_AFTER


#: A periodic job that is this late has hung. The second figure is for those that run rarely.
_JOB_HUNG_SECONDS, _RARE_JOB_HUNG_SECONDS = 45.0, 900.0
_RETRY_SECONDS = 5.0
#: A job with at least this interval connects to the database for each run. The others share.
_RARE_SECONDS = 60.0
#: After a run, a job pauses for at least 25 times the CPU time that it took, up to 12 s. That holds
#: it to about 4% of a core when there are thousands of patients.
_PAUSE_RATIO, _LONGEST_PAUSE = 25, 12.0


def run_periodic_jobs(succeeded: dict[PeriodicJob, c_double], alive: Alive) -> None:
    """Run each job in a thread of its own, so that a slow one delays no other.

    Each job's value in ``succeeded`` is set to the time of its last success. If a job hangs this
    returns, which ends the process and makes the watchdog start a new one.
    """
    next_due = dict.fromkeys(succeeded, time.monotonic())
    shared = SharedConnections()
    for job, at in succeeded.items():
        threading.Thread(target=_repeat, args=(job, next_due, at, shared), daemon=True).start()
    while alive():
        if hung := [job.name for job in succeeded if _has_hung(job, next_due[job])]:
            log.error("Hung: %s", ", ".join(hung))
            return
        time.sleep(1)


def _has_hung(job: PeriodicJob, due: float) -> bool:
    limit = _RARE_JOB_HUNG_SECONDS if job.every >= _RARE_SECONDS else _JOB_HUNG_SECONDS
    return time.monotonic() - due > limit


def _repeat(
    job: PeriodicJob,
    next_due: dict[PeriodicJob, float],
    succeeded: c_double,
    shared: SharedConnections,
) -> None:
    failing, is_rare = False, job.every >= _RARE_SECONDS
    while True:
        began = time.thread_time()
        try:
            if not is_rare:
                shared.borrow()
            job.run()
            succeeded.value, failing = time.monotonic(), False
        except Exception:
            if not failing:
                log.exception("%s failed, and will be tried again", job.name)
            failing = True
        if failing or is_rare:
            connection.close()
        shared.give_back()
        wait = min(job.every, _RETRY_SECONDS) if failing else job.every
        wait = max(wait, min(_PAUSE_RATIO * (time.thread_time() - began), _LONGEST_PAUSE))
        next_due[job] = time.monotonic() + wait
        time.sleep(wait)
