"""Threads for requests to outside services, so that a slow request delays nothing else."""

import atexit
import logging
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from django.db import DEFAULT_DB_ALIAS, connection, connections
from django.db.backends.base.base import BaseDatabaseWrapper

log = logging.getLogger(__name__)

_NAME = "alerts"
_MOST_CONNECTIONS = 4
#: Connections are closed after this many seconds without use, as each costs Postgres a process.
_IDLE_SECONDS = 5.0


def start(job: Callable[..., object], *arguments: Any) -> None:
    """Run a job in a thread of its own. A process that exits in good order waits for it."""

    def run() -> None:
        try:
            job(*arguments)
        except Exception:
            log.exception("%s failed, and its rows stay due", job.__name__)
        finally:
            connection.close()

    threading.Thread(target=run, name=_NAME, daemon=False).start()


@contextmanager
def database() -> Iterator[None]:
    """Wait for one of a few database connections, so that hundreds of threads can share them."""
    own = connections[DEFAULT_DB_ALIAS]
    with _pool_of(os.getpid()).lend() as lent:
        connections[DEFAULT_DB_ALIAS] = lent
        try:
            yield
        finally:
            connections[DEFAULT_DB_ALIAS] = own


def wait() -> None:
    """Return once this process has no request under way."""
    while threads := [t for t in threading.enumerate() if t.name == _NAME and t.is_alive()]:
        threads[0].join()


class _Pool:
    def __init__(self) -> None:
        self._places = threading.BoundedSemaphore(_MOST_CONNECTIONS)
        self._changed = threading.Condition()
        self._idle: list[BaseDatabaseWrapper] = []
        self._pid = os.getpid()
        threading.Thread(target=self._close_when_unused, name="idle closer", daemon=True).start()
        atexit.register(self._close_idle)

    @contextmanager
    def lend(self) -> Iterator[BaseDatabaseWrapper]:
        with self._places:
            lent = self._take()
            try:
                # This has it checked before its next use, in case Postgres has restarted since.
                lent.close_if_unusable_or_obsolete()
                yield lent
            except BaseException:
                lent.close()
                raise
            with self._changed:
                self._idle.append(lent)
                self._changed.notify()

    def _take(self) -> BaseDatabaseWrapper:
        with self._changed:
            if self._idle:
                return self._idle.pop()
        made = connections.create_connection(DEFAULT_DB_ALIAS)
        made.inc_thread_sharing()
        return made

    def _close_when_unused(self) -> None:
        with self._changed:
            while True:
                if not self._changed.wait(_IDLE_SECONDS if self._idle else None):
                    self._close_idle()

    def _close_idle(self) -> None:
        if os.getpid() == self._pid:
            with self._changed:
                while self._idle:
                    self._idle.pop().close()


@cache
def _pool_of(pid: int) -> _Pool:
    """A forked child must neither use nor close its parent's connections."""
    return _Pool()
