"""The throwaway database and Twilio stand-in that this package's commands run against."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager

from benchmarks import servers


@contextmanager
def throwaway() -> Iterator[None]:
    """Set Django up. Modules that use its models can be imported only inside this block."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with servers.servers_only() as stack:
        from django.db import connection

        from core.work import collect_garbage_seldom

        stack.twilio.automatic = False  # Calls ring, and nobody answers.
        logging.disable(logging.WARNING)
        with connection.cursor() as cursor:
            cursor.execute("ALTER SYSTEM SET fsync = off")
            cursor.execute("SELECT pg_reload_conf()")
            # Each message is sent by a thread that logs in, so the password must be quick to check.
            cursor.execute("SET scram_iterations = 1")
            cursor.execute("ALTER ROLE CURRENT_USER PASSWORD 'bench'")
        collect_garbage_seldom()
        yield
