"""Frozen processes are restarted, and busy or waiting ones are not. The test says when to look."""

import sys
import time
from contextlib import contextmanager

import psutil
import psycopg
import pytest

from core.home import Home
from operations.launcher import freezes, supervisor
from operations.launcher.ports import free_port
from operations.launcher.postgres import keeps_nobody_waiting
from operations.launcher.processes import FreezeRule, Process
from tests.servers import is_alive, wait_for

BEGIN = "import time; from core import sign_of_life as life; life.EVERY_SECONDS = 0; print(1)\n"
LIVES = "while True: life.give(); time.sleep(0.001)"
HANGS = "life.give(); time.sleep(600)"
SPINS = "while True: pass"


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    monkeypatch.setattr(freezes, "TICK_SECONDS", 600)
    monkeypatch.setattr(freezes, "SILENT_SECONDS", 0.2)
    monkeypatch.setattr(freezes, "SUSPENDED_SECONDS", 0.2)
    monkeypatch.setattr(supervisor, "THAW_SECONDS", 0.1)
    monkeypatch.setattr(supervisor, "RESTART_GAP_SECONDS", 0)


@contextmanager
def supervised(folder, script, rule=None):
    command = [sys.executable, "-u", "-c", BEGIN + script]
    job = Process("job", command, folder, folder / "log", freeze_rule=rule)
    with supervisor.Supervisor(Home(folder), "record", print) as running:
        running.start(job)
        wait_for(job.log.read_text)
        yield running, job


def is_restarted(running, job):
    first = job.pid

    def replaced():
        running.freezes.look(0.05)
        running.restart_stopped()
        return job.pid not in (None, first)

    return wait_for(replaced, seconds=30)


@pytest.mark.parametrize(
    ("script", "rule"),
    [(HANGS, FreezeRule()), (SPINS, FreezeRule()), (HANGS, FreezeRule(answers=lambda: False))],
)
def test_a_hung_process_is_restarted(tmp_path, script, rule):
    with supervised(tmp_path, script, rule) as (running, job):
        assert is_restarted(running, job)


def test_a_suspended_child_in_its_own_session_goes_with_a_parent_that_will_not_stop(tmp_path):
    script = """import signal, subprocess; signal.signal(signal.SIGTERM, signal.SIG_IGN)
subprocess.run(["sleep", "20"], start_new_session=True)"""
    with supervised(tmp_path, script) as (running, job):
        (child,) = wait_for(lambda: [c for c in job.descendants() if c.name() == "sleep"])
        child.suspend()
        assert is_restarted(running, job)
        job.finish()
        wait_for(lambda: not is_alive(child), seconds=10)


@pytest.mark.parametrize(
    ("script", "rule"),
    [
        (LIVES, FreezeRule()),
        (SPINS, FreezeRule(computes=True)),
        (HANGS, FreezeRule(excused=lambda: True)),
        (HANGS, FreezeRule(answers=lambda: True)),
    ],
)
def test_a_working_busy_or_waiting_process_is_left_alone(tmp_path, script, rule):
    with supervised(tmp_path, script, rule) as (running, _):
        for _ in range(8):
            time.sleep(0.03)
            running.freezes.look(0.05)
        assert not running.freezes.frozen


def test_a_starved_process_is_charged_only_for_the_time_that_it_got(tmp_path, monkeypatch):
    monkeypatch.setattr(freezes, "SILENT_SECONDS", 45)
    with supervised(tmp_path, SPINS, FreezeRule()) as (running, job):
        wait_for(lambda: psutil.Process(job.pid).status() == psutil.STATUS_RUNNING)
        for _ in range(20):
            running.freezes.look(5)
        assert not running.freezes.frozen


def test_a_database_that_is_away_excuses_silence(postgres):
    assert keeps_nobody_waiting(postgres.url("postgres"))
    away = psycopg.conninfo.make_conninfo(postgres.url("postgres"), port=free_port())
    assert not keeps_nobody_waiting(away)
