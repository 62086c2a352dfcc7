"""Two processes that change one wearer's buzzers at the same moment."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import timedelta
from threading import Event

import pytest
from django.db import connection

from biosignals.detector import Level
from detection.episodes import buzzers
from devices import credentials
from devices.models import Outbox


@contextmanager
def stopping(monkeypatch, stop, pause_first):
    """Run the block while another connection is midway through ``stop``."""
    midway, tell = Event(), buzzers._tell

    def slow_tell(*arguments):
        if not pause_first:
            tell(*arguments)
        midway.set()
        time.sleep(0.3)
        if pause_first:
            tell(*arguments)

    def run():
        stop()
        connection.close()

    monkeypatch.setattr(buzzers, "_tell", slow_tell)
    with ThreadPoolExecutor(1) as pool:
        stopped = pool.submit(run)
        assert midway.wait(30)
        yield
        stopped.result()


def test_help_sounds_although_an_earlier_alarm_is_just_expiring(
    transactional_db, patient, monkeypatch
):
    credentials.issue(patient, "Wrist")
    buzzers.sound(patient.pk, False, Level.ALARM, "help", timedelta(seconds=-1), from_event=True)
    with stopping(monkeypatch, buzzers.stop_expired, pause_first=False):
        buzzers.sound(patient.pk, False, Level.ALARM, "help", from_event=True)
    assert Outbox.objects.get().state == "alarm"


@pytest.mark.parametrize("level", [Level.ALARM, Level.OK])
def test_a_cancel_and_a_change_of_level_do_not_deadlock(
    transactional_db, patient, monkeypatch, level
):
    credentials.issue(patient, "Wrist")
    buzzers.sound(patient.pk, False, Level.WARNING, "shaking")
    with stopping(monkeypatch, lambda: buzzers.silence(patient.pk, False), pause_first=True):
        buzzers.sound(patient.pk, False, level, "shaking")
    assert Outbox.objects.get().state == level.name.lower()
