"""Keeping a short lease alive for as long as its holder is really at work."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from django.db import Error, connection


@contextmanager
def renewing(renew: Callable[[], object], every: float, at_most: float) -> Iterator[None]:
    """Call ``renew`` from a thread, which stops if the process freezes or the work hangs."""
    done = threading.Event()
    deadline = time.monotonic() + at_most

    def keep_renewing() -> None:
        while not done.wait(every) and time.monotonic() < deadline:
            with suppress(Error):  # the lease lapses, and the commit will find that out
                renew()
            connection.close()

    threading.Thread(target=keep_renewing, name="lease", daemon=True).start()
    try:
        yield
    finally:
        done.set()
