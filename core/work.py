"""Background work. Committed rows say what is to be done, and a Celery task only wakes a worker.

A task therefore takes no arguments, and may be lost or run twice without harm. An app's
``tasks.py`` lists its work in ``WATCHDOG_WORK``, so that the watchdog can do it without Celery.
"""

import gc
import logging
import os
import threading
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import cache, partial

from celery import Celery
from django.conf import settings
from django.db import transaction

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class DueWork:
    """Work that the Celery task ``task`` should do, and that the watchdog does if it does not."""

    task: str
    #: Given the time now, says when the oldest unclaimed work fell due, or None if there is none.
    due_since: Callable[[datetime], datetime | None]
    run: Callable[[], object]
    #: Loads what ``run`` needs. The watchdog calls it before it forks, so its children start fast.
    warm_up: Callable[[], object] = lambda: None


@dataclass(frozen=True)
class PeriodicJob:
    """Work that the watchdog does every ``every`` seconds."""

    name: str
    every: float
    run: Callable[[], object]
    #: Whether a run may rightly take long, as when it waits for an outside service.
    slow: bool = False

    @property
    def is_check(self) -> bool:
        """Whether patients count as protected only while this job keeps succeeding."""
        return self.every <= 10 and not self.slow


def wake(task: str) -> None:
    """Send a Celery task by name once this transaction commits. It never blocks or raises."""
    transaction.on_commit(partial(_publisher_of(os.getpid()).publish, task))


def warm_up() -> None:
    """Load what ``wake`` needs, without connecting, so that a forked child does not have to."""
    celery = _celery_client()
    celery.amqp.router.route({}, "alerts.advance")
    celery.connection_for_write().get_transport_cls()


def collect_garbage_seldom() -> None:
    """Call this in a batch worker, whose many small lists would keep Python's collector busy."""
    gc.freeze()
    allow_for_kept(0)


def allow_for_kept(count: int) -> None:
    """Collect still less often in a worker that keeps the state of this many wearers or devices.

    With thousands, going through them all would take a fifth of its time and find nothing.
    """
    gc.set_threshold(50_000 + 100 * count)


def _celery_client() -> Celery:
    celery = Celery(set_as_current=False, fixups=[])
    celery.conf.update(
        broker_url=settings.CELERY_BROKER_URL,
        task_routes=settings.CELERY_TASK_ROUTES,
        broker_transport_options={
            "socket_timeout": 1,
            "socket_connect_timeout": 1,
            "max_retries": 0,
        },
    )
    return celery


class _Publisher:
    """Sends tasks from a thread, so that a frozen Redis cannot block the caller."""

    def __init__(self) -> None:
        self._wanted: set[str] = set()
        self._changed = threading.Condition()
        self._failing = False
        self._celery = _celery_client()
        threading.Thread(target=self._run, name="task publisher", daemon=True).start()

    def publish(self, task: str) -> None:
        with self._changed:
            self._wanted.add(task)
            self._changed.notify()

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._wanted)
                tasks, self._wanted = self._wanted, set()
            for task in sorted(tasks):
                self._send(task)

    def _send(self, task: str) -> None:
        try:
            self._celery.send_task(task, retry=False, ignore_result=True)
            self._failing = False
        except Exception as error:
            if not self._failing:
                log.warning("Redis took no task (%s); the watchdog will", type(error).__name__)
            self._failing = True


@cache
def _publisher_of(pid: int) -> _Publisher:
    """Each process needs a publisher of its own, because a thread does not survive a fork."""
    return _Publisher()
