"""A child process of the watchdog, which shows that it is alive and ends with its parent."""

import multiprocessing
import os
import signal
import time
from collections.abc import Callable
from ctypes import c_double

from django.db import connections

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
