"""Leases, by which any number of workers share the rows that are due.

A worker takes a row by setting an expiry time on it, a few seconds ahead, and a thread moves that
time on for as long as the work lasts. If the worker dies or freezes the thread stops too, so the
row falls due again and another worker takes it. A database lock would not do, because a frozen
process keeps its locks. Whoever saves a result must check that the row is still theirs.
"""

import logging
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from math import inf
from typing import Any, Generic, Self, TypeVar

from django.db import Error, connection
from django.db.models import QuerySet
from django.utils import timezone

log = logging.getLogger(__name__)

Key = TypeVar("Key", bound=Hashable)


def take(rows: QuerySet[Any], length: timedelta, **changes: Any) -> datetime | None:
    """Lease rows by moving their ``due_at``. Returns the expiry, or None if no row matched.

    ``rows`` must match only rows that are still due, so that just one of two workers gets them.
    """
    expiry = timezone.now() + length
    return expiry if rows.update(**changes, due_at=expiry) else None


def worker_id() -> int:
    """The id of this thread's Postgres process, which no other living worker has."""
    connection.ensure_connection()
    return connection.connection.info.backend_pid


class Renewer(Generic[Key]):
    """The leases of one kind that this process holds, and the one thread that renews them all.

    ``renew(keys)`` is called every ``every`` seconds. A lease is left to expire after ``at_most``
    seconds, in case its work has hung.
    """

    def __init__(
        self, renew: Callable[[list[Key]], object], every: float, at_most: float = inf
    ) -> None:
        self._renew, self._every, self._at_most = renew, every, at_most
        self._deadlines: dict[Key, float] = {}
        self._changed = threading.Condition()
        self._running = False

    @classmethod
    def one_by_one(cls, renew: Callable[[Key], object], every: float, at_most: float = inf) -> Self:
        """A renewer whose ``renew`` takes a single key."""
        return cls(lambda keys: [renew(key) for key in keys], every, at_most)

    @property
    def held(self) -> list[Key]:
        """The leases that are being renewed."""
        with self._changed:
            return [key for key, at in self._deadlines.items() if time.monotonic() < at]

    def hold(self, *keys: Key) -> None:
        """Renew these leases until each is released."""
        with self._changed:
            self._deadlines |= dict.fromkeys(keys, time.monotonic() + self._at_most)
            if self._deadlines and not self._running:
                threading.Thread(target=self._run, name="lease renewal", daemon=True).start()
                self._running = True

    def release(self, key: Key) -> None:
        with self._changed:
            self._deadlines.pop(key, None)
            self._changed.notify()

    @contextmanager
    def holding(self, key: Key) -> Iterator[None]:
        """Renew one lease while the block runs."""
        self.hold(key)
        try:
            yield
        finally:
            self.release(key)

    def _run(self) -> None:
        while self._wait():
            try:
                if keys := self.held:
                    self._renew(keys)
            except Error:
                # The leases may now expire, which their holders find out when they save.
                connection.close()
            except Exception:
                log.exception("Leases could not be renewed")
        connection.close()

    def _wait(self) -> bool:
        """Wait for the next renewal. Returns False once no lease is left, which ends the thread."""
        with self._changed:
            self._running = not self._changed.wait_for(lambda: not self._deadlines, self._every)
            return self._running
