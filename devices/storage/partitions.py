"""The tables that hold windows: one for each UTC day, and one for strays.

Days get a table from the start of retention to a few days ahead. A window with any other date,
from an old recording for instance, is a stray: so every date has a home, and no device
can make Ictal create tables without end. Strays expire by their arrival.
"""

import time
from datetime import UTC, date, datetime, timedelta

from django.conf import settings
from django.db import connection, transaction
from django.db.backends.utils import CursorWrapper
from django.utils import timezone

from core import sql
from core.locks import PARTITION_KEY
from devices.models import Window

DAYS_AHEAD = 3
_DATED = "devices_window_dated"
_PREFIX = "devices_window_"
_ROWS_BETWEEN_VACUUMS = 2000
DAY = 86_400
_EPOCH = date(1970, 1, 1)
_UNFINISHED_INDEXES = """
SELECT indexrelid::regclass::text FROM pg_index WHERE indrelid = %s::regclass AND NOT indisvalid
"""


class Calendar:
    """Makes sure that each window has a table to go in. It caches the list for a minute."""

    def __init__(self) -> None:
        self._days: set[date] = set()
        self._read_at = -float("inf")

    def is_stray(self, start: float, now: float) -> bool:
        """Whether a window has no day's table to go in. One that should exist is created."""
        number = int(start // DAY)
        if not -settings.ICTAL_RETENTION_DAYS <= number - now // DAY <= DAYS_AHEAD:
            return True
        if time.monotonic() - self._read_at > 60:
            self._days, self._read_at = set(attached_days()), time.monotonic()
        day = _EPOCH + timedelta(number)
        if day not in self._days:
            create(day)
            self._days.add(day)
        return False

    def forget(self) -> None:
        """Drop the cache, since a table that was created may have been rolled back."""
        self._read_at = -float("inf")


def attached_days() -> list[date]:
    """The days that have a table."""
    with connection.cursor() as cursor:
        return sorted(day for day, state in _tables(cursor).items() if state == "attached")


def create(day: date) -> None:
    """Give a day its table, if it has none.

    Creating and then attaching takes no lock that inserts or readers wait for, as
    ``CREATE TABLE ... PARTITION OF`` would.
    """
    start = datetime(day.year, day.month, day.day, tzinfo=UTC)
    with transaction.atomic(), connection.cursor() as cursor:
        cursor.execute("SELECT pg_advisory_xact_lock(%s)", [PARTITION_KEY])
        if day not in _tables(cursor):
            cursor.execute(f"CREATE TABLE {_name(day)} (LIKE {_DATED} INCLUDING STORAGE)")
            cursor.execute(
                f"ALTER TABLE {_DATED} ATTACH PARTITION {_name(day)} FOR VALUES FROM (%s) TO (%s)",
                [start, start + timedelta(1)],
            )


def create_ahead() -> None:
    """Create the tables of today and the next few days, so that ingest does not have to."""
    today = timezone.now().date()
    for ahead in range(DAYS_AHEAD + 1):
        create(today + timedelta(ahead))


def drop_expired() -> None:
    """Drop the windows that are past retention. Call it outside any transaction.

    Detaching concurrently waits for old readers without holding up inserts. If it is cut short,
    the next run finishes it.
    """
    # The cutoff is an hour late, so that no window is on its way to a table that is being dropped.
    cutoff = timezone.now() - timedelta(settings.ICTAL_RETENTION_DAYS, hours=1)
    with connection.cursor() as cursor:
        tables = _tables(cursor)
        # Postgres detaches nothing else while one is half detached.
        for day in sorted(tables, key=lambda day: (tables[day] != "detaching", day)):
            if day >= cutoff.date() and tables[day] == "attached":
                continue
            if tables[day] != "detached":
                how = "FINALIZE" if tables[day] == "detaching" else "CONCURRENTLY"
                cursor.execute(f"ALTER TABLE {_DATED} DETACH PARTITION {_name(day)} {how}")
            cursor.execute(f"DROP TABLE IF EXISTS {_name(day)}")
    Window.objects.filter(stray=True, received_at__lt=cutoff).delete()


def reindex(day: date) -> None:
    """Build a day's indexes afresh, without holding anything up. Call it outside any transaction.

    Unlike a table, an index does not use the room of deleted rows again if any near them are left.
    """
    if day in attached_days():
        with connection.cursor() as cursor:
            # A run that was cut short leaves an index behind that only takes room.
            cursor.execute(_UNFINISHED_INDEXES, [_name(day)])
            for (name,) in cursor.fetchall():
                cursor.execute(f"DROP INDEX CONCURRENTLY IF EXISTS {name}")
            cursor.execute(f"REINDEX TABLE CONCURRENTLY {_name(day)}")


def _name(day: date) -> str:
    return f"{_PREFIX}{day:%Y%m%d}"


def _tables(cursor: CursorWrapper) -> dict[date, str]:
    cursor.execute(
        """
        SELECT relname, CASE inhdetachpending
            WHEN false THEN 'attached' WHEN true THEN 'detaching' ELSE 'detached' END
        FROM pg_class LEFT JOIN pg_inherits ON inhrelid = oid
        WHERE relkind = 'r' AND relname ~ %s AND pg_table_is_visible(oid)
        """,
        [rf"^{_PREFIX}\d{{8}}$"],
    )
    return {date.fromisoformat(name.removeprefix(_PREFIX)): state for name, state in cursor}


class PendingVacuum:
    """Vacuums the tables of pending work, whose dead rows slow every query on them.

    Autovacuum comes only once a minute, by when a busy server has left many thousands.
    """

    def __init__(self) -> None:
        self._cleaned_at = dict.fromkeys(["devices_pendingbatch", "devices_pendingwindow"], 0)

    def run(self) -> None:
        for table, cleaned_at in self._cleaned_at.items():
            [(count,)] = sql.run(f"SELECT last_value FROM {table}_id_seq", {})
            if count - cleaned_at >= _ROWS_BETWEEN_VACUUMS:
                sql.run(f"VACUUM (SKIP_LOCKED, INDEX_CLEANUP ON) {table}", {})
                self._cleaned_at[table] = count
