"""The watchdog."""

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

from django.db import connection, connections
from django.utils import timezone

from core import work
from core.work import DueWork, PeriodicJob, wake
from patients import liveness

log = logging.getLogger(__name__)

#: Called by a child on each pass. It answers False once the watchdog has gone.
Alive = Callable[[], bool]

# A fork has Django loaded already, so it is at work within milliseconds. That is safe because
# the watchdog's own process never starts a thread.
_FORK = multiprocessing.get_context("fork")


class Child:
    """Runs ``work(alive)`` in a process of its own."""

    def __init__(self, work: Callable[[Alive], None]) -> None:
        self._seen = _FORK.RawValue(c_double, time.monotonic())
        self._parent = os.getpid()
        self._process = _FORK.Process(target=self._run, args=(work,))
        self._process.start()

    @property
    def silent_for(self) -> float:
        return time.monotonic() - self._seen.value

    def works(self, patience: float) -> bool:
        """Whether it is still running. One that has been silent for too long is ended."""
        if self.silent_for > patience:
            self.end()
        return self._process.is_alive()

    def end(self) -> None:
        """Kill it. Whatever it left undone is still a row."""
        self._process.kill()
        self._process.join()

    def _run(self, work: Callable[[Alive], None]) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_DFL)
        for inherited in connections.all(initialized_only=True):
            inherited.connection = None  # closing it would end the parent's session
        work(self._alive)

    def _alive(self) -> bool:
        self._seen.value = time.monotonic()
        return os.getppid() == self._parent


TICK = 1.0
#: Rescued work makes work for the next stage, so for a few seconds the watchdog looks more often.
_QUICK_TICK, _QUICK_SECONDS = 0.2, 3.0
_APPS = ("alerts", "detection", "devices", "protection", "portal")
#: A child that has not looked for work for this long is busy or frozen, and gets a second.
_BUSY = 2.0
_MOST_RESCUERS = 2
_HUNG_RESCUER, _HUNG_CHORES = 600.0, 20.0


def every_job() -> list[DueWork | PeriodicJob]:
    """What each app lists in its ``tasks`` module, the alerts' first."""
    return [job for app in _APPS for job in import_module(f"{app}.tasks").WATCHDOG_WORK]


class Watchdog:
    """Looks every second for work that Celery should have done."""

    def __init__(self, jobs: Sequence[DueWork | PeriodicJob]) -> None:
        self._rescuers: dict[DueWork, list[Child]] = {j: [] for j in jobs if isinstance(j, DueWork)}
        self._chores = [job for job in jobs if isinstance(job, PeriodicJob)]
        self._housekeeper: Child | None = None
        self._failing = False
        self._quick_until = 0.0

    def run(self) -> None:
        """Keep looking until interrupted, then end the children."""
        work.warm_up()
        for duty in self._rescuers:
            duty.warm_up()
        try:
            while True:
                started = time.monotonic()
                self.look()
                tick = _QUICK_TICK if started < self._quick_until else TICK
                time.sleep(max(0.05, tick - (time.monotonic() - started)))
        finally:
            self.stop()

    def look(self) -> None:
        """One pass. It counts as a sign of life only if every duty could be looked at."""
        self._keep_housekeeper()
        errors = []
        for duty in self._rescuers:
            try:
                self._look_at(duty)
            except Exception as error:
                errors.append(error)
                connection.close()  # outside a request, Django does not reconnect by itself
        try:
            if not errors:
                liveness.beat("watchdog")
        except Exception as error:
            errors.append(error)
            connection.close()
        if errors and not self._failing:
            log.error("The watchdog cannot look, and will keep trying", exc_info=errors[0])
        self._failing = bool(errors)

    def stop(self) -> None:
        for child in [self._housekeeper, *(c for own in self._rescuers.values() for c in own)]:
            if child:
                child.end()

    def _look_at(self, duty: DueWork) -> None:
        children = [child for child in self._rescuers[duty] if child.works(_HUNG_RESCUER)]
        self._rescuers[duty] = children
        now = timezone.now()
        since = duty.due_since(now)
        if since is None or now - since < OVERDUE_AFTER or len(children) >= _MOST_RESCUERS:
            return
        if all(child.silent_for > _BUSY for child in children):
            children.append(Child(lambda alive: rescue(duty, alive)))
            self._quick_until = time.monotonic() + _QUICK_SECONDS

    def _keep_housekeeper(self) -> None:
        if self._chores and not (self._housekeeper and self._housekeeper.works(_HUNG_CHORES)):
            self._housekeeper = Child(lambda alive: run_periodic_jobs(self._chores, alive))


#: Work younger than this is probably on its way to a worker.
OVERDUE_AFTER = timedelta(seconds=0.2)
_CELERY_SECONDS = 0.4
_POLL_SECONDS = 0.1
#: Stay a while, since a dead Redis or worker will leave the next work undone too.
_LINGER_SECONDS = 10.0


def rescue(duty: DueWork, alive: Alive) -> None:
    """Look after ``duty`` until none of its work has been overdue for a while."""
    last_needed, nudged, took_over = time.monotonic(), None, False
    while alive() and time.monotonic() - last_needed < _LINGER_SECONDS:
        try:
            if not _overdue(duty):
                nudged = None
            elif nudged is None:
                wake(duty.task)
                last_needed = nudged = time.monotonic()
            elif time.monotonic() - nudged >= _CELERY_SECONDS:
                if not took_over:
                    log.warning("Celery has not run %s in time, so the watchdog does", duty.task)
                took_over = True
                duty.run()
                wake(duty.task)
                last_needed = time.monotonic()
        except Exception:
            log.exception("%s failed in the watchdog", duty.task)
            connection.close()
            return
        time.sleep(_POLL_SECONDS)


def _overdue(duty: DueWork) -> bool:
    now = timezone.now()
    since = duty.due_since(now)
    return since is not None and now - since >= OVERDUE_AFTER


_HUNG_SECONDS = 900.0
_RETRY_SECONDS = 5.0
#: A chore that runs more seldom than this does not keep its connection in between.
_RARE_SECONDS = 60.0
#: With thousands of patients a chore runs more seldom, so as to use about 4% of a core.
_REST, _LONGEST_REST = 25, 12.0


def run_periodic_jobs(chores: Sequence[PeriodicJob], alive: Alive) -> None:
    """Returns, so that the watchdog starts afresh, if a chore hangs."""
    next_due = dict.fromkeys(chores, time.monotonic())
    for chore in chores:
        threading.Thread(target=_repeat, args=(chore, next_due), daemon=True).start()
    while alive():
        if hung := [c.name for c in chores if time.monotonic() - next_due[c] > _HUNG_SECONDS]:
            log.error("Hung: %s", ", ".join(hung))
            return
        time.sleep(1)


def _repeat(chore: PeriodicJob, next_due: dict[PeriodicJob, float]) -> None:
    failing = False
    while True:
        began = time.thread_time()
        try:
            chore.run()
            failing = False
        except Exception:
            if not failing:
                log.exception("%s failed, and will be tried again", chore.name)
            failing = True
        if failing or chore.every >= _RARE_SECONDS:
            connection.close()
        wait = min(chore.every, _RETRY_SECONDS) if failing else chore.every
        wait = max(wait, min(_REST * (time.thread_time() - began), _LONGEST_REST))
        next_due[chore] = time.monotonic() + wait
        time.sleep(wait)
