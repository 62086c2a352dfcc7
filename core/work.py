"""How work is handed on: committed rows are the to-do list, and a task is only a nudge."""

import gc
import logging
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import cache, partial

from celery import Celery
from django.conf import settings
from django.db import InternalError, OperationalError, connection, transaction
from psycopg.errors import IdleInTransactionSessionTimeout

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class DueWork:
    """Work that the Celery task ``task`` should do, and that the watchdog does if it does not.

    ``due_since(now)`` is when the oldest unclaimed work fell due, or None if there is none.
    """

    task: str
    due_since: Callable[[datetime], datetime | None]
    run: Callable[[], object]


@dataclass(frozen=True)
class PeriodicJob:
    """Work that the watchdog does every ``every`` seconds."""

    name: str
    every: float
    run: Callable[[], object]


@contextmanager
def brief_transaction() -> Iterator[None]:
    """A transaction that Postgres ends, freeing its locks, if this process freezes inside it."""
    outermost = not connection.in_atomic_block
    try:
        with transaction.atomic():
            if outermost:
                with connection.cursor() as cursor:
                    cursor.execute("SET LOCAL idle_in_transaction_session_timeout = '2s'")
            yield
    except InternalError as error:
        # To callers it is a lost connection, which is worth another try, and no fault of the data.
        if isinstance(error.__cause__, IdleInTransactionSessionTimeout):
            raise OperationalError(*error.args) from error.__cause__
        raise


def collect_garbage_seldom() -> None:
    """For a process that works in batches, whose many small lists would keep the collector busy."""
    gc.freeze()
    gc.set_threshold(50_000)


def wake(task: str) -> None:
    """Wake a task by name once this transaction commits. Never blocks, and never raises."""
    transaction.on_commit(partial(_publisher_of(os.getpid()).wake, task))


def warm_up() -> None:
    """Load what a nudge needs, without connecting, so that a forked child does not have to."""
    celery = _celery_client()
    celery.amqp.router.route({}, "alerts.advance")
    celery.connection_for_write().get_transport_cls()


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
    """Publishes from a thread, so that a frozen Redis holds nobody up."""

    def __init__(self) -> None:
        self._wanted: set[str] = set()
        self._changed = threading.Condition()
        self._failing = False
        self._celery = _celery_client()
        threading.Thread(target=self._run, name="nudges", daemon=True).start()

    def wake(self, task: str) -> None:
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
    """One for each process, since a thread does not survive a fork."""
    return _Publisher()
