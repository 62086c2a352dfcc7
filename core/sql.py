"""Raw SQL that handles a whole batch in one statement, where the ORM would be too slow per row."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import orjson
import psycopg
from django.db import connection
from django.db.models import QuerySet

from core.transactions import CONNECTION_ERRORS


def run(statement: str, parameters: Mapping[str, Any]) -> list[tuple[Any, ...]]:
    """Run a statement on Django's connection, in its transaction, and return any rows.

    Django's own cursor would send and fetch packed samples as hexadecimal text.
    """
    with _cursor() as cursor:
        cursor.execute(statement, parameters, binary=True)
        return cursor.fetchall() if cursor.description else []


def copy(table: str, types: Mapping[str, str], rows: Iterable[Sequence[Any]]) -> None:
    """Insert large rows in the quickest way. ``types`` has each column's type, by its name."""
    statement = f"COPY {table} ({', '.join(types)}) FROM STDIN (FORMAT BINARY)"
    with _cursor() as cursor, cursor.copy(statement) as stream:
        stream.set_types(list(types.values()))
        for row in rows:
            stream.write_row(row)


@contextmanager
def _cursor() -> Iterator[psycopg.Cursor[Any]]:
    connection.ensure_connection()
    try:
        with connection.wrap_database_errors, psycopg.Cursor(connection.connection) as cursor:
            yield cursor
    except Exception:
        connection.errors_occurred = True
        raise


def run_or_reconnect(statement: str, parameters: Mapping[str, Any]) -> list[tuple[Any, ...]]:
    """Run the first statement of a task, on a new connection if Postgres has closed the old one.

    Django would find that out with a statement of its own. This one must be safe to run twice.
    """
    may_be_closed = connection.connection is not None and not connection.in_atomic_block
    try:
        rows = run(statement, parameters)
    except CONNECTION_ERRORS:
        if not may_be_closed:
            raise
        connection.close()
        rows = run(statement, parameters)
    connection.health_check_done = True  # type: ignore[attr-defined]
    return rows


def has_rows(*querysets: QuerySet[Any]) -> Callable[[], bool]:
    """A function that says whether any of these querysets has a row. Its SQL is built only once.

    Building a query costs several times as much as running it, so a check that is made every second
    asks this first, and an idle server does no more.
    """

    @cache
    def compiled() -> tuple[str, list[Any]]:
        parts = [each.order_by().values("pk").query.sql_with_params() for each in querysets]
        tests = " OR ".join(f"EXISTS ({statement})" for statement, _ in parts)
        return f"SELECT {tests}", [value for _, values in parts for value in values]

    def ask() -> bool:
        with connection.cursor() as cursor:
            cursor.execute(*compiled())
            return cursor.fetchone() == (True,)

    return ask


def as_array(numbers: Iterable[int]) -> str:
    """Numbers as an array's text, which is far quicker to send than a list."""
    return "{" + ",".join(map(str, numbers)) + "}"


def as_json(rows: Any) -> str:
    """Rows as one parameter, which costs far less than an array for each column."""
    return orjson.dumps(rows).decode()


def from_json(text: str) -> Any:
    """Decode rows that a statement returned as one JSON value, which is cheaper than many rows."""
    return orjson.loads(text)
