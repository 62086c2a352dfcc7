"""Threads that take turns with connections to Postgres."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from django.db import connection

from operations import shared_connections
from operations.shared_connections import SharedConnections
from tests.servers import wait_for


def ask(statement, *values):
    with connection.cursor() as cursor:
        cursor.execute(statement, values)
        return cursor.fetchone()[0]


def is_open(pid):
    return ask("SELECT count(*) FROM pg_stat_activity WHERE pid = %s", pid)


@pytest.fixture
def shared(transactional_db, monkeypatch):
    yield (shared := SharedConnections())
    monkeypatch.setattr(shared_connections, "SPARE_SECONDS", -1)
    in_threads(shared.give_back)


def in_threads(*functions):
    with ThreadPoolExecutor(len(functions)) as threads:
        return [each.result() for each in list(map(threads.submit, functions))]


def turn(shared, meanwhile=lambda: None):
    """A piece of work, which returns the pid of the Postgres process that served it."""

    def work():
        shared.borrow()
        try:
            pid = ask("SELECT pg_backend_pid()")
            meanwhile()
            return pid
        finally:
            shared.give_back()

    return work


def test_threads_at_work_together_have_one_each_and_the_spare_one_is_closed(shared, monkeypatch):
    together = turn(shared, threading.Barrier(2, timeout=60).wait)
    both = set(in_threads(together, together))
    (kept,) = in_threads(turn(shared))
    assert len(both) == 2 and kept in both
    monkeypatch.setattr(shared_connections, "SPARE_SECONDS", 0)
    assert in_threads(turn(shared)) == [kept]
    wait_for(lambda: [pid for pid in both if is_open(pid)] == [kept])


def test_a_connection_that_died_while_it_was_free_fails_no_work(shared):
    (first,) = in_threads(turn(shared))
    assert ask("SELECT pg_terminate_backend(%s, 60000)", first)
    assert in_threads(turn(shared)) != [first]


def test_a_transaction_that_is_left_open_is_not_passed_on(shared):
    def leave_open():
        pid = turn(shared, lambda: connection.set_autocommit(False))()
        try:
            return pid, *in_threads(turn(shared))
        finally:
            connection.close()

    [(own, other)] = in_threads(leave_open)
    assert own != other
