"""A whole `ictal up` with the Twilio stand-in, for the tests, benchmarks and screenshots."""

import json
import os
import shutil
import subprocess

import pytest
import requests

from core.home import Home
from operations import stopping
from operations.launcher import status
from operations.launcher.ports import LOOPBACK, free_port
from operations.launcher.processes import Process
from operations.launcher.stack import ictal_command
from operations.standin import StandIn
from tests.servers import wait_for


class RunningStack:
    """`with RunningStack(folder, SETTING=value) as stack:` is ready inside, and stopped after."""

    def __init__(self, folder, command="up", **settings):
        folder.mkdir(parents=True, exist_ok=True)
        self.home = Home(folder / "home")
        web_port, self.mqtt_port = free_port(), free_port()
        self.web = f"http://{LOOPBACK}:{web_port}"
        self.bus_socket = folder / "bus"
        self.twilio = StandIn(sms_url=f"{self.web}/twilio/sms/")
        # Other fixtures point the environment at servers of their own.
        ours = dict.fromkeys(["DATABASE_URL", "REDIS_URL", "MQTT_URL", "ICTAL_SECRET_KEY"], "")
        ours |= {
            "ICTAL_HOME": str(self.home.path),
            "ICTAL_WEB_PORT": str(web_port),
            "ICTAL_MQTT_PORT": str(self.mqtt_port),
            "ICTAL_PUBLIC_URL": self.web,
            # A test can put a stand-in for Bluetooth there. The machine's own is never used.
            "DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={self.bus_socket}",
        }
        self.env = os.environ | ours | self.twilio.settings | settings
        self.process = Process(
            command, ictal_command(command), folder, folder / "output", self.env, stop_seconds=90
        )

    def start(self):
        self.process.log.write_text("")
        self.process.start()
        self.process.wait_until(lambda: self._has_crashed() or self.status().ready, seconds=150)
        assert not self._has_crashed(), self.output

    def _has_crashed(self):
        return "is being restarted" in self.output

    def wait_until_ready(self):
        self.process.wait_until(lambda: self.status().ready, seconds=150)

    def make_ready(self):
        """Start it if an earlier test stopped it, and wait for whatever that test disturbed."""
        if not self.process.pid:
            self.start()
        self.wait_until_ready()

    def status(self):
        """Its `ready`, `problems`, and `processes` as pids by name."""
        return status.of(self.home.in_use())

    @property
    def output(self):
        return self.process.log.read_text()

    @property
    def database_url(self):
        return self.home.in_use().read("servers")["DATABASE_URL"]

    def run(self, *arguments, check=True, **settings):
        """Run an `ictal` command on this stack, and return the finished process."""
        command, env = ictal_command(*map(str, arguments)), self.env | settings
        result = subprocess.run(command, env=env, capture_output=True, text=True)
        assert not (check and result.returncode), result.stderr
        return result

    def enroll(self, name, *contacts):
        """`ictal enroll`'s answer. Contacts are written NAME=PHONE."""
        flags = [f"--contact={contact}" for contact in contacts]
        return json.loads(self.run("enroll", name, *flags, "--json").stdout)

    def api(self, path, token):
        headers = {"Authorization": f"Bearer {token}"}
        answer = requests.get(f"{self.web}/api/v1/{path}", headers=headers, timeout=60)
        answer.raise_for_status()
        return answer.json()

    def wait_for_output(self, text):
        wait_for(lambda: text in self.output)

    def stop_quietly(self):
        """Stop it without the seconds that telling the contacts would take."""
        if self.process.pid and self.home.path.exists():
            stopping.keep_next_stop_quiet(self.home)
        self.process.stop()

    def __enter__(self):
        self.twilio.start()
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception):
        self.stop_quietly()
        self.twilio.stop()
        # The logs stay, for looking into a failure.
        for home in (self.home, self.home.demo):
            shutil.rmtree(home.path / "postgres", ignore_errors=True)


@pytest.fixture(scope="session")
def _shared_stack(tmp_path_factory, migrated):
    running = RunningStack(tmp_path_factory.mktemp("stack"))
    migrated.give_to(running.home)
    with running:
        yield running


@pytest.fixture
def stack(_shared_stack):
    """Shared by the whole session: enrol your own patient, with phone numbers of your own."""
    _shared_stack.make_ready()
    return _shared_stack


@pytest.hookimpl(wrapper=True)
def pytest_runtest_teardown(item, nextitem):
    """Stop the shared stack after the last test that needs it: its open alerts keep it busy."""
    stack = (item.funcargs or {}).get("_shared_stack")
    try:
        return (yield)
    finally:
        if stack and nextitem and "stack" not in nextitem.fixturenames:
            stack.stop_quietly()
