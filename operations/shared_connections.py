"""Lets the threads of one process take turns with a few connections to Postgres.

Django gives each thread a connection for good, and each is a Postgres process of several megabytes.
Django's own pool does not fit: it makes a thread wait for a connection, and after an outage it
retries less and less often. Here a thread that finds none free simply connects.
"""

import threading
import time
from collections import deque

from django.db import DEFAULT_DB_ALIAS, connections
from django.db.backends.base.base import BaseDatabaseWrapper

#: A connection that no thread has needed for this many seconds is closed.
SPARE_SECONDS = 20.0


class SharedConnections:
    """A thread calls `borrow` before a piece of work, and `give_back` after it."""

    def __init__(self) -> None:
        #: Each with the time at which it was given back, the oldest first.
        self._free: deque[tuple[float, BaseDatabaseWrapper]] = deque()
        self._lock = threading.Lock()

    def borrow(self) -> None:
        """Take the connection that was used last, so that the others can become spare."""
        if connections[DEFAULT_DB_ALIAS].connection:
            return
        with self._lock:
            if not self._free:
                return
            _, connection = self._free.pop()
        connections[DEFAULT_DB_ALIAS] = connection
        # As at the start of a request, this has Django test the connection before its first use.
        connection.close_if_unusable_or_obsolete()

    def give_back(self) -> None:
        connection, now, spare = connections[DEFAULT_DB_ALIAS], time.monotonic(), []
        with self._lock:
            # A transaction that was left open must never become another thread's.
            if connection.connection and connection.autocommit and not connection.in_atomic_block:
                if not connection.allow_thread_sharing:
                    connection.inc_thread_sharing()
                del connections[DEFAULT_DB_ALIAS]
                self._free.append((now, connection))
            while self._free and now - self._free[0][0] > SPARE_SECONDS:
                spare.append(self._free.popleft()[1])
        for each in spare:
            each.close()
