"""Threads for requests to outside services, so that a slow request delays nothing else."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from django.db import connection

log = logging.getLogger(__name__)

_NAME = "alerts"
_connections = threading.BoundedSemaphore(4)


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
    with _connections:
        try:
            yield
        finally:
            connection.close()


def wait() -> None:
    """Return once this process has no request under way."""
    while threads := [t for t in threading.enumerate() if t.name == _NAME and t.is_alive()]:
        threads[0].join()
