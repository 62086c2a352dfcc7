"""The supervisor, on small real processes."""

import signal
import sys

import psutil
import pytest

from core.home import Home
from operations.launcher.console import LOG_BYTES, Console
from operations.launcher.processes import Process
from operations.launcher.supervisor import Supervisor, living, stop_leftovers
from tests.servers import is_alive, wait_for


@pytest.fixture
def home(tmp_path):
    return Home(tmp_path)


def shell(home, script, **options):
    return Process("job", ["sh", "-c", script], home.path, home.path / "log", **options)


def test_a_process_that_keeps_failing_is_restarted_and_the_end_of_its_log_shown(home):
    said, job = [], shell(home, "echo it went wrong; exit 1")
    with Supervisor(home, "record", said.append) as supervisor:
        supervisor.start(job)
        wait_for(lambda: supervisor.restart_stopped() or job.log.read_text().count("wrong") >= 3)
    assert said and all("it went wrong" in line for line in said)


def test_the_children_of_a_killed_process_go_with_it(home):
    job = shell(home, "sleep 600 & wait")
    with Supervisor(home, "record", print) as supervisor:
        supervisor.start(job)
        first = psutil.Process(job.pid)
        (orphan,) = wait_for(first.children)
        first.kill()
        wait_for(lambda: supervisor.restart_stopped() or job.pid not in (None, first.pid))
        assert living(home, "record")["job"].pid == job.pid
        wait_for(lambda: not is_alive(orphan))
    assert not living(home, "record")


def test_a_restart_on_a_full_disk_is_recorded_once_there_is_room(home, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    job = shell(home, "sleep 600")
    with Supervisor(home, "record", print) as supervisor:
        supervisor.start(job)
        first = job.pid
        with monkeypatch.context() as patch:
            patch.setattr(Home, "write", full)
            job.send(signal.SIGKILL)
            wait_for(lambda: supervisor.restart_stopped() or job.pid not in (None, first))
        supervisor.restart_stopped()
        assert living(home, "record")["job"].pid == job.pid


def test_a_frozen_process_that_ignores_the_signal_is_still_stopped(home):
    job = shell(home, "trap '' TERM; echo deaf; sleep 600", stop_seconds=0.1)
    with Supervisor(home, "record", print) as supervisor:
        supervisor.start(job)
        wait_for(job.log.read_text)
        process = psutil.Process(job.pid)
        job.send(signal.SIGSTOP)
    assert not is_alive(process)


@pytest.mark.parametrize("change", [{"created": -5.0}, {"boot": "an earlier one"}])
def test_a_stranger_with_a_recorded_pid_is_left_alone(home, change):
    job = Process("job", [sys.executable, "-c", "import time; time.sleep(600)"], home.path)
    with Supervisor(home, "record", print) as supervisor:
        supervisor.start(job)
        home.write("old", {"job": home.read("record")["job"] | change})
        stop_leftovers(home, "old")
        assert job.pid
        stop_leftovers(home, "record")
        assert not job.pid


def test_warnings_reach_the_terminal_once_and_a_long_log_is_set_aside(home, capfd):
    job, console = shell(home, "true"), Console()
    job.log.write_text("2026-01-01 00:00:00,000 ERROR x: from an earlier run\n")
    console.follow(job)
    with job.log.open("a") as log:
        log.write("2026-01-01 00:00:01,000 INFO x: routine\n" * (LOG_BYTES // 30))
        log.write("2026-01-01 00:00:02,000 ERROR x: Twilio refuses\n" * 3)
    console.follow(job)
    console.close()
    assert capfd.readouterr().out == "00:00:02 UTC job: Twilio refuses\n"
    assert job.log.stat().st_size == 0
    assert (home.path / "log.1").stat().st_size > LOG_BYTES
