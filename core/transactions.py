"""Transactions that a frozen process cannot hold open, and errors that stop only one item."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from django.db import InterfaceError, InternalError, OperationalError, connection, transaction
from psycopg.errors import IdleInTransactionSessionTimeout

#: These say that Postgres is unreachable or full, and not that anything is wrong with the data.
CONNECTION_ERRORS = (OperationalError, InterfaceError)
#: A process that is silent for this long inside a brief transaction is taken to be frozen.
IDLE_LIMIT = "2s"


@contextmanager
def brief_transaction() -> Iterator[None]:
    """A transaction that Postgres ends, freeing its locks, if this process freezes inside it."""
    outermost = not connection.in_atomic_block
    try:
        with transaction.atomic():
            if outermost:
                limit_idling()
            yield
    except InternalError as error:
        # Callers must treat the timeout as a lost connection and retry, not blame their data.
        if isinstance(error.__cause__, IdleInTransactionSessionTimeout):
            raise OperationalError(*error.args) from error.__cause__
        raise


def limit_idling() -> None:
    """Make the rest of the open transaction a brief one."""
    with connection.cursor() as cursor:
        cursor.execute(f"SET LOCAL idle_in_transaction_session_timeout = '{IDLE_LIMIT}'")


@dataclass
class Attempt:
    """Says, after an ``isolated`` block, whether the block raised an error."""

    failed: bool = False


@contextmanager
def isolated(log: logging.Logger, message: str, *arguments: object) -> Iterator[Attempt]:
    """Log any error in the block and carry on, so that one bad item does not stop the others.

    A connection error is raised instead: every other item would fail too, and this one should be
    retried. Inside a transaction, put ``transaction.atomic()`` within the block.
    """
    attempt = Attempt()
    try:
        yield attempt
    except CONNECTION_ERRORS:
        raise
    except Exception:
        log.exception(message, *arguments)
        attempt.failed = True
