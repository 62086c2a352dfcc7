"""A process that freezes while it holds a lock keeps others waiting only briefly."""

import runpy
import select
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from django.db import OperationalError, connection

from core import locks, transactions
from core.locks import Part, patient_lock
from core.transactions import brief_transaction
from detection.episodes import lifecycle, reviews
from detection.jobs import runner, training
from detection.models import Job
from detection.pipeline import loop
from detection.tuning import changes, resting
from tests.detection.support import Wearable, rest
from tests.servers import wait_for


def test_nobody_queues_in_postgres_for_a_patients_alerts(transactional_db):
    """Each thread of a frozen worker would be given the lock in turn, for 2 s each."""
    statements, entered = [], threading.Event()

    def note(execute, statement, *arguments):
        statements.append(statement)
        return execute(statement, *arguments)

    def change():
        with connection.execute_wrapper(note), patient_lock(7, Part.ALERTS):
            entered.set()
        connection.close()

    with patient_lock(7, Part.ALERTS), connection.cursor() as cursor:
        (other := threading.Thread(target=change)).start()

        def queued():
            return cursor.execute("SELECT 1 FROM pg_locks WHERE NOT granted").fetchall()

        wait_for(lambda: queued() or len(statements) > 3)
        assert not queued() and not entered.is_set()
    other.join()
    assert entered.is_set()


def in_another_thread(job):
    def run():
        try:
            return job()
        finally:
            connection.close()

    with ThreadPoolExecutor() as pool:
        return pool.submit(run).result()


def test_a_lock_holds_up_no_other_patient_or_part_and_is_not_waited_for_for_ever(
    transactional_db, monkeypatch
):
    def enter(patient_id, part):
        with patient_lock(patient_id, part):
            return True

    monkeypatch.setattr(locks, "_MOST_TRIES", 2)
    with patient_lock(7, Part.EPISODES):
        assert in_another_thread(lambda: enter(7, Part.ALERTS) and enter(8, Part.EPISODES))
        with pytest.raises(OperationalError, match="episodes of patient 7"):
            in_another_thread(lambda: enter(7, Part.EPISODES))


def test_the_wait_for_alerts_has_no_limit(transactional_db, monkeypatch):
    """Giving up would lose a contact's answer."""
    tries = []

    def enter():
        counting = connection.execute_wrapper(lambda run, *query: tries.append(1) or run(*query))
        with counting, patient_lock(7, Part.ALERTS):
            return True

    monkeypatch.setattr(locks, "_MOST_TRIES", 2)
    with ThreadPoolExecutor() as pool:
        with patient_lock(7, Part.ALERTS):
            waiter = pool.submit(in_another_thread, enter)
            wait_for(lambda: len(tries) > 6 or waiter.done())
        assert waiter.result()


def test_a_review_waits_for_detection(transactional_db, patient, parent, monkeypatch):
    """Otherwise detection could save its older copy of the episode over the verdict."""
    episode = lifecycle.call_for_help(patient, parent)
    monkeypatch.setattr(locks, "_MOST_TRIES", 2)
    with patient_lock(patient.pk, Part.EPISODES), pytest.raises(OperationalError):
        in_another_thread(lambda: reviews.record(episode, parent, "rejected"))
    assert not episode.reviews.exists()


def test_a_transaction_that_was_cut_off_counts_as_a_lost_connection(transactional_db):
    """Anything else is taken for bad data: a job would fail, and a clip wait five minutes."""
    with pytest.raises(OperationalError), brief_transaction():
        with connection.cursor() as cursor:
            cursor.execute("SET LOCAL idle_in_transaction_session_timeout = '50ms'")
        wait_for(lambda: select.select([connection.connection], [], [], 0)[0])
        Job.objects.exists()
    assert not Job.objects.exists()


def test_whoever_locks_a_devices_outbox_is_cut_off_if_frozen(
    transactional_db, patient, time_machine, monkeypatch
):
    """Detection needs that row to sound the buzzer, and would wait for it with every patient."""
    # The tests' set-up raises the limit, so the shipped one is read again from the source.
    shipped = runpy.run_path(transactions.__file__)["IDLE_LIMIT"]
    monkeypatch.setattr(transactions, "IDLE_LIMIT", shipped)
    wrist = Wearable.of(patient, time_machine, ago=120)
    wrist.send(*wrist.windows(rest(120, only=("hr",))))
    loop.drain()
    changes.tell_devices(patient.pk)
    timeouts = []

    def note(execute, statement, *arguments):
        if statement.startswith('UPDATE "devices_outbox"'):
            shown = connection.connection.execute("SHOW idle_in_transaction_session_timeout")
            timeouts.extend(shown.fetchone())
        return execute(statement, *arguments)

    def train():
        monkeypatch.setattr(
            training, "run", lambda *_: lambda: changes.tell_devices(patient.pk) or {}
        )
        runner.start(patient.pk, Job.Kind.TRAIN, None)
        runner.run_due()

    writers = {
        "a doctor": lambda: changes.change(patient.pk, "osd", None, "alert"),
        "resting levels": lambda: resting.learn(patient.pk),
        "training": train,
    }
    for who, write in writers.items():
        timeouts.clear()
        with connection.execute_wrapper(note):
            write()
        assert set(timeouts) == {"2s"}, who
