"""Raw SQL that handles a whole batch in one statement, where the ORM would be too slow per row."""

from collections.abc import Iterable, Mapping
from typing import Any

import orjson
import psycopg
from django.db import connection


def run(statement: str, parameters: Mapping[str, Any]) -> list[tuple[Any, ...]]:
    """Run a statement on Django's connection, in its transaction, and return any rows.

    Django's own cursor would send and fetch packed samples as hexadecimal text.
    """
    connection.ensure_connection()
    try:
        with connection.wrap_database_errors, psycopg.Cursor(connection.connection) as cursor:
            cursor.execute(statement, parameters, binary=True)
            return cursor.fetchall() if cursor.description else []
    except Exception:
        connection.errors_occurred = True
        raise


def as_array(numbers: Iterable[int]) -> str:
    """Numbers as an array's text, which is far quicker to send than a list."""
    return "{" + ",".join(map(str, numbers)) + "}"


def as_json(rows: Any) -> str:
    """Rows as one parameter, which costs far less than an array for each column."""
    return orjson.dumps(rows).decode()


def from_json(text: str) -> Any:
    """Decode rows that a statement returned as one JSON value, which is cheaper than many rows."""
    return orjson.loads(text)
