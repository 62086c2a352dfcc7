"""The watchdog's loop. It only looks: all work is done in its children."""

import logging
import time
from collections.abc import Sequence
from importlib import import_module

from django.db import connection
from django.utils import timezone

from core import work
from core.work import DueWork, PeriodicJob
from operations.watchdog.children import Child
from operations.watchdog.periodic import run_periodic_jobs
from operations.watchdog.rescue import OVERDUE_AFTER, rescue
from patients import liveness

log = logging.getLogger(__name__)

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
