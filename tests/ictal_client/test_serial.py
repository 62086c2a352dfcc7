"""Lines as boards print them, and `ictal serial` on a pseudo-terminal."""

import json
import os
import pty
import select
import shutil
import subprocess
import sys
import tty
from contextlib import contextmanager
from math import isnan
from pathlib import Path

import paho
import pytest

import ictal_client
from devices.storage import packing
from ictal_client.lines import Columns, Windows
from operations.launcher.stack import ictal_command
from tests.ictal_client.support import seizure
from tests.servers import wait_for

XYZ = {"x": 0.01, "y": -0.02, "z": 0.98}


@pytest.mark.parametrize(
    "line",
    [
        "0.01,-0.02,0.98",
        " 0.01, -0.02, 0.98, ",
        "0.01\t-0.02\t0.98",
        "0,01;-0,02;0,98",
        "1e-2 -.02 +0.98",
        "X: 0.01  Y: -0.02  Z: 0.98  m/s^2 ",
        "Z=0.98g X=0.01g Y=-0.02g",
        "X 0.01 Y -0.02 Z 0.98",
        "Acceleration X: 0.01, Y: -0.02, Z: 0.98 m/s^2",
        "AcX = 0.01 | AcY = -0.02 | AcZ = 0.98 | Tmp = 24.1 | GyX = 3 | GyY = 4 | GyZ = 5",
        "Gyro X: 3 Y: 4 Z: 5 Accel X: 0.01 Y: -0.02 Z: 0.98",
        "accel_x:0.01,accel_y:-0.02,accel_z:0.98",
        "Accelerometer: 0.01 -0.02 0.98",
        '{"z": 0.98, "x": 0.01, "y": -0.02}',
        "(0.01, -0.02, 0.98)",
    ],
)
def test_the_usual_ways_to_print_motion_read_alike(line):
    assert Columns("acc").read(line) == XYZ


@pytest.mark.parametrize(
    ("columns", "line"),
    [
        ("acc", "MPU6050 Found!"),
        ("acc", "0.01,-0.02"),
        ("acc", "0.01,-0.020.01,-0.02,0.98"),
        ("acc", "Rotation X: 0.01, Y: 0.02, Z: 0.03 rad/s"),
        ("acc", "ets Jan  8 2013,rst cause:2, boot mode:(3,6)"),
        ("acc", "\ufffd\ufffd\0"),
        ("hr", "Sampling at 25 Hz"),
        ("hr", "Temperature: 36.5 degC"),
    ],
)
def test_other_lines_hold_no_reading(columns, line):
    assert Columns(columns).read(line) == {}


def test_columns_can_be_skipped_and_values_missing():
    readings = Columns("skip,acc,hr").read("10442,nan,ovf,0.98,72")
    assert isnan(readings["x"]) and isnan(readings["y"])
    assert (readings["z"], readings["hr"]) == (0.98, 72)


def test_the_rate_is_measured_and_readings_may_come_on_lines_of_their_own():
    columns = Columns("acc,hr")
    gathered, windows = Windows(columns, hz=None), []
    for number in range(230):
        lines = ["X: 0", "Y: 0", "Z: 1"] + ["BPM: 72", "Battery: 81%"] * (number == 0)
        windows += [gathered.add(columns.read(line), number / 23) for line in lines]
    first, *_, last = windows = [*filter(None, windows), gathered.cut()]
    assert sum(len(window["acc"].values) for window in windows) == 230
    assert (first["acc"].hz, first["hr"].values[1], gathered.battery) == (23, 72, 81)
    assert "hr" not in last, "a pulse that has stopped coming is not made up"


@contextmanager
def plugged_in(path):
    """The board's end of a new pseudo-terminal, once the bridge has opened the other."""
    board, port = pty.openpty()
    tty.setraw(port)
    path.symlink_to(os.ttyname(port))
    try:
        with os.fdopen(board, "r+b", buffering=0) as file:
            wait_to_hear(file, b"\n")
            yield file
    finally:
        path.unlink()
        os.close(port)


def wait_to_hear(board, text):
    heard = bytearray()

    def has_come():
        if select.select([board], [], [], 0)[0]:
            heard.extend(board.read(1000))
        return text in heard

    wait_for(has_come)


def test_a_board_is_forwarded_told_of_the_alarm_and_may_be_unplugged(enrolled, tmp_path):
    port, credentials = tmp_path / "ttyUSB0", tmp_path / "device.json"
    credentials.write_text(json.dumps(enrolled.details))
    rows = [(row * 1000).round().astype(int).tolist() for w in seizure() for row in w.values]
    flags = ["--columns=acc:mg", "--hz=25", f"--credentials={credentials}", f"--spool={tmp_path}"]
    command = ictal_command("serial", str(port), *flags)
    with subprocess.Popen(command, env=enrolled.stack.env, stdout=subprocess.PIPE) as bridge:
        try:
            with plugged_in(port) as board:
                board.write(b"\xff\xfe\0boot\r\nMPU6050 Found!\r\n" + b"x" * 10_000 + b"\r\n")
                for row in rows:
                    board.write("X: {}\tY: {}\tZ: {}\r\n".format(*row).encode())
                wait_to_hear(board, b"alarm\n")
                assert enrolled.window_count(60) == 60
            with plugged_in(port) as board:
                board.write(b"\r\nCANCEL\r\n" + b"0,0,1000\n" * 25)
                wait_for(lambda: enrolled.events() == ["cancel"])
                assert enrolled.window_count(61) == 61
        finally:
            bridge.terminate()
        assert b"State: alarm" in bridge.stdout.read()
    assert bridge.returncode == 0
    stored = enrolled.query(
        "SELECT data FROM devices_window WHERE device_id = {device} ORDER BY start"
    )
    values = [row for (data,) in stored for row in packing.unpack(data)[0].values * 1000]
    assert [row.round().tolist() for row in values] == rows + [[0, 0, 1000]] * 25


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--columns=acc,pulse"], "'pulse' is repeated, or is not a column"),
        (["--columns=acc:counts", "--detect"], "needs real units"),
        (["--columns=acc:furlongs"], "acc cannot be in 'furlongs'"),
        (["--broker=example.invalid"], "mqtt://HOST:PORT"),
    ],
)
def test_a_wrong_flag_is_explained(flags, cause, tmp_path):
    command = ictal_command(
        "serial", str(tmp_path / "port"), "--username=d", "--password=p", *flags
    )
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, cause in result.stderr) == (1, True), result.stderr


def test_a_copied_folder_says_what_it_lacks(tmp_path):
    for package in (ictal_client, paho):
        shutil.copytree(Path(package.__file__).parent, tmp_path / package.__name__)
    # -S and -E leave it the standard library and this folder.
    command = [sys.executable, "-SE", "-m", "ictal_client", "serial", "port", "--columns=acc:mg"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "The unit of acc is not checked here" in result.stderr
    assert (result.returncode, "needs pyserial" in result.stderr) == (1, True)
