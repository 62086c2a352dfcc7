"""The lock on a patient, and the keys of every Postgres advisory lock that Ictal takes."""

import time
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from enum import IntEnum
from itertools import count
from typing import TypeVar

from django.db import DatabaseError, OperationalError, connection

from core.transactions import brief_transaction

#: Held while the database is migrated, and while a day's table of windows is created.
UPGRADE_KEY, PARTITION_KEY = int.from_bytes(b"ictal-up"), 0x1C7A1D

#: Held while the nightly backup is made.
BACKUP_KEY = int.from_bytes(b"ictal-bk")
#: Held while a home's first login is made.
FIRST_LOGIN_KEY = int.from_bytes(b"ictal-1l")
#: Held while notices about several patients are gathered into one message.
GATHERING_KEY = int.from_bytes(b"ictal-ga")
#: Held while changes are given their places in the list that the API shows.
CHANGES_KEY = int.from_bytes(b"ictal-ch")
#: With a number for what was sent, held while a form is handled.
SUBMISSION_KEY = 0x5355

_PHONE_KEY = 0x5048

#: A lock that is taken is asked for again after this long.
RETRY_SECONDS = 0.01
_MOST_TRIES = 1000
#: ``in_turns`` gives a lock up after holding it for this long.
_TURN_SECONDS = 0.1

T = TypeVar("T")


class Part(IntEnum):
    """The part of a patient's record that a lock covers.

    The parts are locked separately so that a slow or frozen detector never delays an alert. For the
    same reason, never take another part while holding ``ALERTS``.
    """

    ALERTS = 0x414C
    EPISODES = 0x4550
    DETECTORS = 0x4454
    #: Importing a diary takes seconds, so it has a ``long_lock``, taken before ``EPISODES``.
    IMPORTS = 0x494D
    ATTACHMENTS = 0x4154
    #: What people edit in forms. Take it before any other part.
    RECORD = 0x5245


@contextmanager
def patient_lock(patient_id: int, part: Part) -> Iterator[None]:
    """A brief transaction in which nobody else changes this part of the patient's record."""
    with brief_transaction():
        lock_patient(patient_id, part)
        yield


def lock_patient(patient_id: int, part: Part) -> None:
    """Take the same lock in a transaction that is already open. It is held until that ends."""
    # This polls instead of queueing in Postgres. In a queue, every waiting thread of a frozen
    # worker would be given the lock in turn, and keep it until its own transaction timed out.
    with connection.cursor() as cursor:
        for _ in count() if part == Part.ALERTS else range(_MOST_TRIES):
            cursor.execute(
                "SELECT pg_try_advisory_xact_lock(%s, %s)", [part.value, patient_id % 2**31]
            )
            if cursor.fetchone() == (True,):
                return
            time.sleep(RETRY_SECONDS)
    # Postgres cannot see a deadlock that involves polling, so this ends one as Postgres would. The
    # wait for ALERTS has no limit, because giving up would lose a contact's answer.
    raise OperationalError(f"The {part.name.lower()} of patient {patient_id} stayed locked.")


def try_lock_sql(patient_id: str, part: Part, shared: bool = False) -> str:
    """SQL that takes the same lock if it is free, and says whether it was. ``patient_id`` is SQL.

    The statement's snapshot is older than the lock. So it must also lock the rows that it decides
    by, which makes Postgres read them afresh. ``shared`` lets in others who ask for that too.
    """
    function = "pg_try_advisory_xact_lock" + "_shared" * shared
    return f"{function}({part.value}, ({patient_id}::bigint & {2**31 - 1})::int)"


@contextmanager
def long_lock(patient_id: int, part: Part) -> Iterator[None]:
    """Hold a lock over several transactions. It is not for a part that alerting waits for."""
    keys = [part.value, patient_id % 2**31]
    with connection.cursor() as cursor:
        cursor.execute("SELECT pg_advisory_lock(%s, %s)", keys)
    try:
        yield
    finally:
        # A connection that is lost has given up its locks.
        with suppress(DatabaseError), connection.cursor() as cursor:
            cursor.execute("SELECT pg_advisory_unlock(%s, %s)", keys)


def in_turns(patient_id: int, part: Part, change: Callable[[T], None], items: Iterable[T]) -> None:
    """Make many changes under a lock, in short transactions between which others can take it."""
    waiting = deque(items)
    while waiting:
        with patient_lock(patient_id, part):
            until = time.monotonic() + _TURN_SECONDS
            while waiting and time.monotonic() < until:
                change(waiting.popleft())
        if waiting:
            time.sleep(3 * RETRY_SECONDS)  # Whoever is polling for the lock gets it meanwhile.


def try_phones(numbers: Collection[str]) -> set[str]:
    """Lock those of these phone numbers that are free, until the open transaction ends."""
    with connection.cursor() as cursor:
        cursor.execute(
            "SELECT number FROM unnest(%s::text[]) AS number "
            "WHERE pg_try_advisory_xact_lock(%s, hashtext(number))",
            [list(numbers), _PHONE_KEY],
        )
        return {number for (number,) in cursor.fetchall()}
