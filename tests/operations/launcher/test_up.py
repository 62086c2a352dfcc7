"""`ictal up` as a user runs it."""

import json
import os
import re
import signal
import socket
from contextlib import closing, suppress

import psutil
import pytest
import requests

from core.home import Home
from operations.launcher.console import Console
from operations.launcher.loader import client as loader
from operations.launcher.ports import free_port
from operations.launcher.stack import Stack
from tests.servers import is_alive, wait_for
from tests.stack import RunningStack

pytestmark = pytest.mark.slow

NAMES = {"postgres", "redis", "mosquitto", "ingest", "detect", "alert", "watchdog", "web"}


@pytest.fixture(scope="module")
def awkward_stack(tmp_path_factory):
    """In an awkward home, with a public address, and with Twilio forgotten."""
    private = tmp_path_factory.mktemp("up")
    private.chmod(0o700)
    folder = private / "Efua's files" / ("long " * 30).strip()
    settings = {"ICTAL_PUBLIC_URL": "https://ictal.example", "TWILIO_AUTH_TOKEN": ""}
    with RunningStack(folder, **settings) as stack:
        yield stack


@pytest.fixture
def up(awkward_stack):
    awkward_stack.make_ready()
    return awkward_stack


def everything_under(stack):
    return psutil.Process(stack.process.pid).children(recursive=True)


def test_status_names_the_real_programs(up):
    status = json.loads(up.run("status", "--json", ICTAL_WEB_PORT="", ICTAL_MQTT_PORT="").stdout)
    pids = status.pop("processes")
    assert status == {
        "ready": True,
        "web": up.web,
        "mqtt": {"host": "127.0.0.1", "port": up.mqtt_port},
    }
    assert set(pids) >= NAMES
    servers = [psutil.Process(pids[name]) for name in ("postgres", "redis", "mosquitto")]
    assert [server.name() for server in servers] == ["postgres", "redis-server", "mosquitto"]
    assert all(server.uids().effective != 0 for server in servers)


@pytest.mark.skipif(not loader.IS_SUPPORTED, reason="needs Linux")
def test_its_own_processes_are_its_children_and_ps_names_them(up):
    pids = up.status().processes
    for name in ("loader", "broker", "ingest", "detect", "alert", "jobs", "watchdog", "web"):
        process = psutil.Process(pids[name])
        assert process.ppid() == up.process.pid and name in " ".join(process.cmdline())
    assert "has changed since" not in up.output


def test_it_says_what_a_newcomer_must_still_do(up):
    up.wait_for_output("TWILIO_AUTH_TOKEN")
    link = wait_for(lambda: re.search(r"http://\S+/welcome/\w+", up.output))[0]
    assert link in up.run("status").stdout


def test_it_serves_plain_http_whatever_the_public_address(up):
    local = requests.get(f"{up.web}/admin/login/", allow_redirects=False)
    tunnelled = requests.get(
        f"{up.web}/admin/login/", headers={"Host": "ictal.example"}, allow_redirects=False
    )
    assert local.status_code == tunnelled.status_code == 200
    assert "Secure" not in local.headers["Set-Cookie"]
    assert "Secure" in tunnelled.headers["Set-Cookie"]
    assert requests.get(f"{up.web}/static/ictal/ictal.css").ok


def test_a_second_start_in_the_same_home_is_refused(up):
    second = up.run("up", check=False, ICTAL_WEB_PORT=str(free_port()))
    assert second.returncode == 1
    assert f"already running in {up.home.path} (pid {up.process.pid})" in second.stderr


def test_a_busy_port_is_named_with_its_setting(up, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        result = up.run("up", check=False, ICTAL_HOME=str(tmp_path), ICTAL_WEB_PORT=port)
    assert result.returncode == 1
    assert result.stderr.startswith(f"error: Port {port} cannot be used")
    assert "ICTAL_WEB_PORT" in result.stderr


def test_a_frozen_process_is_not_ready(up):
    worker = psutil.Process(up.status().processes["alert"])
    worker.suspend()
    try:
        wait_for(lambda: up.status().problems == ["alert is frozen"])
    finally:
        worker.resume()


@pytest.mark.skipif(not loader.IS_SUPPORTED, reason="needs Linux")
@pytest.mark.parametrize("trouble", [signal.SIGSTOP, signal.SIGKILL])
def test_the_loader_is_needed_neither_to_keep_running_nor_to_restart(up, trouble):
    before = up.status().processes
    frozen_or_dead = psutil.Process(before.pop("loader"))
    frozen_or_dead.send_signal(trouble)
    try:
        os.kill(killed := before.pop("ingest"), signal.SIGKILL)
        wait_for(lambda: up.status().processes.get("ingest", killed) != killed)
        wait_for(lambda: not any("ingest" in each for each in up.status().problems))
    finally:
        with suppress(psutil.NoSuchProcess):
            frozen_or_dead.resume()
    assert before.items() <= up.status().processes.items()


def test_every_process_comes_back_after_being_killed(up):
    before = up.status().processes
    for name in NAMES:
        os.kill(before[name], signal.SIGKILL)
    wait_for(lambda: all(up.status().processes.get(n, before[n]) != before[n] for n in NAMES))
    up.wait_until_ready()
    # Their children were killed too, and none is left as a zombie.
    wait_for(lambda: all(map(is_alive, everything_under(up))))


def test_it_starts_again_after_being_killed_and_then_stops_leaving_nothing(up):
    token = up.enroll("Kept", "Efua=+12025550143")["api_token"]
    processes = everything_under(up)
    psutil.Process(up.status().processes["web"]).suspend()  # so that it outlives its parent
    up.process.finish()

    up.start()
    assert [patient["name"] for patient in up.api("patients/", token)["results"]] == ["Kept"]

    processes += everything_under(up)
    up.process.send(signal.SIGINT)
    assert up.process.child.wait(120) == 0
    wait_for(lambda: not any(map(is_alive, processes)), seconds=10)
    assert not up.status().ready


def test_a_broker_that_is_given_is_used_and_not_started(tmp_path, monkeypatch):
    """tests/portal/welcome/test_browser.py runs a stack whose Postgres and Redis are given."""
    monkeypatch.setenv("MQTT_URL", url := f"mqtt://:secret@127.0.0.1:{free_port()}")
    monkeypatch.setenv("ICTAL_WEB_PORT", str(free_port()))
    with (home := Home(tmp_path)).claimed(), closing(Console()) as console:
        stack = Stack(home, console)
    assert not stack.runs_broker and stack.servers["MQTT_URL"] == url
