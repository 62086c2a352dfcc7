"""The bridge as a process, with bleak's Linux backend, against virtual devices."""

import json
import os
import pty
import signal
import subprocess
import sys
from contextlib import contextmanager
from itertools import cycle

import pytest

from ictal_client.ble.remembered import Device, Remembered
from ictal_client.relay import Login
from tests.ictal_client.ble import peripherals
from tests.ictal_client.ble.bluez import BlueZ, needs_dbus
from tests.ictal_client.ble.peripherals import Bangle, Oximeter, Peripheral, PineTime, Strap
from tests.servers import running_command, wait_for

pytestmark = [pytest.mark.slow, needs_dbus]
OK, ALARM, NETWORK_FAULT = 0, 2, 7


class Bedside:
    """A machine with Bluetooth and no network, so that all that it sends stays in its spool."""

    def __init__(self, folder, broker):
        self.folder, self.broker = folder, broker
        self.bluez, self.remembered = BlueZ(folder / "bus"), Remembered(folder)
        self.command = [sys.executable, "-m", "ictal_client", "ble", f"--spool={folder}"]
        self.login = ["--username=dama", "--password=secret", f"--broker={broker}"]

    def wear(self, username, *devices, detect=False):
        described = {
            self.bluez.add(each).address: Device("", isinstance(each, peripherals.Watch))
            for each in devices
        }
        self.remembered.add(Login(username, "secret", self.broker), detect, described)
        return devices[0]

    def run(self, *flags, status=0, stdin=subprocess.DEVNULL):
        env, command = os.environ | self.bluez.env, [*self.command, *flags]
        done = subprocess.run(command, env=env, stdin=stdin, capture_output=True, text=True)
        assert done.returncode == status and "Traceback" not in done.stderr, done.stderr
        return done.stdout + done.stderr

    @contextmanager
    def bridge(self, *flags):
        command = [*self.command, *flags]
        with running_command("ble", command, self.folder, lambda: True, **self.bluez.env) as bridge:
            yield bridge
        assert "Traceback" not in self.log and "secret" not in self.log

    @property
    def log(self):
        return (self.folder / "ble.log").read_text()

    def sent(self, username, kind="window"):
        paths = sorted(self.folder.glob(f"{username}/*.{kind}"))
        return [json.loads(path.read_text()) for path in paths]

    def wait_for_window(self, username, *names):
        """The first values of the next window that has these signals, and its battery."""
        before = len(self.sent(username))
        [window, *_] = wait_for(
            lambda: [w for w in self.sent(username)[before:] if w["signals"].keys() >= set(names)]
        )
        values = {name: window["signals"][name]["values"][0] for name in names}
        return values | {"battery": window.get("battery")}


@pytest.fixture
def bedside(tmp_path, nowhere):
    with (bedside := Bedside(tmp_path, nowhere)).bluez:
        yield bedside


def test_several_wearers_stream_at_once_and_one_alarms_with_no_network(bedside):
    bedside.wear("daway", absent := Strap())
    bedside.bluez.do(absent.walk_away())
    watch = bedside.wear("dama", PineTime(wants_pairing=True), detect=True)
    bedside.wear("dkofi", Bangle(), Oximeter())
    hanging = bedside.wear("dyaw", Bangle(motion_format=3), Strap())
    bedside.wear("desi", Oximeter(spot_check=True))
    bedside.wear("dabena", Bangle(motion_format=1))
    with bedside.bridge():
        wait_for(lambda: NETWORK_FAULT in watch.statuses)
        watch.motion = peripherals.convulsing()
        assert "already running" in bedside.run()

        wait_for(lambda: bedside.wait_for_window("dyaw", "acc", "hr")["battery"] == 40)
        yaw = bedside.wait_for_window("dyaw", "acc", "hr")
        assert yaw["hr"] == 64 and yaw["acc"] == pytest.approx([0.1, -0.2, 0.97], abs=0.02)
        hanging.hangs = True
        kofi = bedside.wait_for_window("dkofi", "acc_mag", "hr", "spo2")
        assert kofi == pytest.approx({"acc_mag": 1, "hr": 66, "spo2": 97, "battery": 55}, abs=0.04)
        assert bedside.wait_for_window("desi", "spo2") == {"spo2": 97, "battery": None}
        assert "ACC_FMT" in wait_for(lambda: bedside.sent("dabena", "event"))[0]["reason"]

        wait_for(lambda: ALARM in watch.statuses)
        assert wait_for(lambda: bedside.sent("dama", "event"))[0]["event"] == "seizure"
        assert bedside.sent("dama")[-1]["signals"]["hr"]["values"] == [72]
        wait_for(lambda: hanging.connections > 1)
    assert not watch.is_connected and set(watch.statuses).isdisjoint({OK, -1})
    assert bedside.log.count(f"{absent.address} is not connected") == 1
    assert not bedside.sent("dkofi", "event") and len(bedside.sent("dabena", "event")) == 1


def test_it_comes_back_after_being_killed_and_after_bluetooth_was_off(bedside):
    watch = bedside.wear("dama", PineTime())
    with bedside.bridge("--serve") as bridge:
        bedside.wait_for_window("dama", "acc")
        bridge.send(signal.SIGKILL)
    with bedside.bridge("--serve"):
        # BlueZ has kept the connection, so the watch does not advertise.
        bedside.wait_for_window("dama", "acc")
        assert watch.connections == 1
        bedside.remembered.path.write_text("{")
        bedside.bluez.do(bedside.bluez.power(False))
        wait_for(lambda: "Turn on Bluetooth" in bedside.log and "cannot be read" in bedside.log)
        bedside.bluez.do(bedside.bluez.power(True))
        wait_for(lambda: watch.connections == 2)


def test_a_change_during_a_scan_does_not_stop_later_scans(bedside):
    bedside.wear("daway", absent := Strap())
    bedside.bluez.do(absent.walk_away())
    bedside.bluez.scan_delay = 3
    with bedside.bridge():
        wait_for(lambda: bedside.bluez.scans)
        bedside.bluez.scan_delay = 0
        bedside.remembered.forget(absent.address)
        watch = bedside.wear("dama", PineTime())
        wait_for(lambda: watch.is_connected)


def test_one_command_lists_asks_remembers_and_streams(bedside):
    watch = bedside.bluez.add(PineTime())
    bedside.bluez.add(Peripheral("Television\x1b[2J"))
    keyboard, terminal = pty.openpty()
    env, command = os.environ | bedside.bluez.env, [*bedside.command, *bedside.login]
    pipes = {"stdin": terminal, "stdout": subprocess.PIPE, "text": True}
    with (
        os.fdopen(keyboard, "w") as keys,
        os.fdopen(terminal),
        subprocess.Popen(command, env=env, **pipes) as p,
    ):
        try:
            print("1", file=keys, flush=True)
            assert bedside.wait_for_window("dama", "acc", "hr")["battery"] == 81
        finally:
            p.send_signal(signal.SIGINT)
        shown = p.stdout.read()
    assert p.returncode == 0 and f" 1  {watch.address}  PineTime" in shown
    assert "Television?[2J" in shown and " 2  " not in shown
    assert f"{watch.address}  PineTime, sends as dama" in bedside.run("--list")
    bedside.run("--forget", watch.address.lower().replace(":", "-"))
    assert "No device" in bedside.run("--list")


def test_what_cannot_work_is_refused_at_once_and_not_remembered(bedside, tmp_path):
    stock = bedside.bluez.add(PineTime(osd=False))
    assert "PineTimeSD" in bedside.run(*bedside.login, "--device", stock.address, status=1)
    assert "--credentials" in bedside.run("--device", stock.address, status=1)
    assert "mqtt://HOST" in bedside.run(*bedside.login, "--broker=here", status=1)
    bedside.bluez.env["DBUS_SYSTEM_BUS_ADDRESS"] = f"unix:path={tmp_path}/none"
    assert "Bluetooth service is not running" in bedside.run("--scan", status=1)
    assert not bedside.remembered.path.exists()


def test_a_seizure_rings_a_parent_over_a_bad_link_with_ictal_up_running_the_bridge(stack, tmp_path):
    details = stack.enroll("Ama", f"Efua={(phone := '+13035550981')}")
    (tmp_path / "ama.json").write_text(json.dumps(details))
    # Of every twenty packets one is lost, one is cut short and one is empty.
    lengths = cycle([None, *[18] * 6, 7, *[18] * 6, 0, *[18] * 5])

    def status():
        return stack.api("patients/", details["api_token"])["results"][0]["protection"]["status"]

    with BlueZ(stack.bus_socket) as bluez:
        watch = bluez.add(PineTime())
        watch.damage = lambda packet: None if (n := next(lengths)) is None else packet[:n]
        wrong = [f"--username={details['username']}", "--password=mistyped"]
        assert "refuses this" in stack.run("ble", *wrong, "--device=any", check=False).stderr
        stack.run("ble", "--credentials", tmp_path / "ama.json", "--device", watch.address)
        try:
            wait_for(lambda: OK in watch.statuses)
            assert "ble" in stack.status().processes
            bluez.do(watch.walk_away())
            stack.wait_for_output("the connection was lost")
            bluez.do(watch.come_back())
            wait_for(lambda: watch.is_connected)
            watch.motion = peripherals.convulsing()
            wait_for(lambda: ALARM in watch.statuses)
            wait_for(lambda: stack.twilio.calls(phone))
            wait_for(lambda: status() == "protected")
        finally:
            stack.run("ble", "--forget", watch.address)
            wait_for(lambda: "ble" not in stack.status().processes)
        assert not watch.is_connected and "packets skipped" in stack.output
    [device] = stack.api("devices/", details["api_token"])["results"]
    assert device["battery"] == 81
