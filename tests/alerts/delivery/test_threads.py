"""The database connections that the sending threads share."""

from django.db import connection

from alerts.delivery import threads


def backend_of_a_thread():
    found = []

    def ask():
        with threads.database(), connection.cursor() as cursor:
            found.append(cursor.execute("SELECT pg_backend_pid()").fetchone()[0])

    threads.start(ask)
    threads.wait()
    return found[0]


def test_a_connection_is_used_again_unless_postgres_has_ended_it(transactional_db, monkeypatch):
    monkeypatch.setattr(threads, "_IDLE_SECONDS", 60)
    first = backend_of_a_thread()
    assert backend_of_a_thread() == first
    with connection.cursor() as cursor:
        cursor.execute("SELECT pg_terminate_backend(%s, 10000)", [first])
    assert backend_of_a_thread() != first
