"""Counting the statements that this process sends to Postgres, from any thread."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest import mock

import psycopg

_CONTROL = re.compile(r"\s*(BEGIN|COMMIT|ROLLBACK|SAVEPOINT|RELEASE|SET)\b", re.IGNORECASE)


def is_control(statement: str) -> bool:
    """Whether it only begins, ends or sets up a transaction."""
    return bool(_CONTROL.match(statement))


@contextmanager
def noting(note: Callable[[str], None]) -> Iterator[None]:
    """Call ``note`` with each statement. Several that are sent as one string count one by one.

    This listens in psycopg, beneath both Django's cursor and ``core.sql.run``.
    """

    def listen(owner: type, name: str, times: Callable[..., int] = lambda *_: 1) -> Any:
        original = getattr(owner, name)

        def noted(self: Any, query: Any, *arguments: Any, **options: Any) -> Any:
            for statement in _split(query, self) * times(*arguments):
                note(statement)
            return original(self, query, *arguments, **options)

        return mock.patch.object(owner, name, noted)

    def rows(parameters: Iterable[Any]) -> int:
        return len(parameters)  # type: ignore[arg-type]

    with ExitStack() as stack:
        stack.enter_context(listen(psycopg.Cursor, "execute"))
        stack.enter_context(listen(psycopg.Cursor, "executemany", rows))
        stack.enter_context(listen(psycopg.Cursor, "copy"))
        # psycopg sends BEGIN, COMMIT and ROLLBACK itself, without a cursor.
        stack.enter_context(listen(psycopg.Connection, "_exec_command"))
        yield


def _split(query: Any, context: Any) -> list[str]:
    if isinstance(query, bytes):
        query = query.decode()
    text = query if isinstance(query, str) else query.as_string(context)
    return [part for part in text.split(";") if part.strip()]
