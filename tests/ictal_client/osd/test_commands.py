"""Both relays as processes, from the stand-in apps to a whole running Ictal."""

import itertools
import json
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import paho
import pytest

import ictal_client
from operations.launcher.ports import free_port, is_listening
from operations.launcher.stack import ictal_command
from tests.ictal_client.osd.support import SETTINGS, SHAKING, PhoneApp, Watch, app_data, watch_data
from tests.ictal_client.support import seizure
from tests.servers import wait_for


@contextmanager
def relay(command, details, folder, **options):
    (folder / "device.json").write_text(json.dumps(details))
    flags = ["--credentials=device.json", "--spool=spool"]
    with subprocess.Popen([*command, *flags], cwd=folder, **options) as process:
        try:
            yield
        finally:
            process.terminate()
    assert process.returncode == 0


def test_the_phone_app_protects_and_its_alarm_becomes_an_alert(stack, tmp_path):
    flags = ["--contact=Parent=+13035550971", "--detects-itself", "--json"]
    details = json.loads(stack.run("enroll", "Kofi", *flags).stdout)
    windows, shown = itertools.count(), {}

    def results(path):
        return stack.api(path, details["api_token"])["results"]

    with (
        PhoneApp(lambda: app_data(next(windows), **shown)) as app,
        relay(ictal_command("osd", f"--app={app.url}"), details, tmp_path, env=stack.env),
    ):
        wait_for(lambda: results("patients/")[0]["protection"]["status"] == "protected")
        shown.update(SHAKING, state=2)
        assert "OpenSeizureDetector" in wait_for(lambda: results("alerts/"))[0]["reason"]
    assert len(results("episodes/")) == 1


def test_a_garmin_watch_is_detected_through_a_phone_with_only_paho(enrolled, tmp_path):
    for package in (ictal_client, paho):
        shutil.copytree(Path(package.__file__).parent, tmp_path / package.__name__)
    port = free_port()
    watch, flags = Watch(port), [f"--port={port}", f"--broker={enrolled.url}"]
    # -S and -E leave it the standard library and this folder.
    command = [sys.executable, "-SE", "-m", "ictal_client", "garmin", *flags]
    with relay(command, enrolled.details, tmp_path):
        wait_for(lambda: is_listening(port))
        assert watch.post(SETTINGS, "/settings") == "OK"
        for window in seizure():
            assert watch.post(watch_data(window.values)) != "ERROR"
        wait_for(lambda: watch.shows() == (2, "ALARM"))
        for mute in (0, 1):
            watch.post(watch_data([[0, 0, 1]] * 125, mute=mute))
        wait_for(lambda: enrolled.events() == ["cancel"])
    assert enrolled.window_count(14) == 14 and not enrolled.refusals()
    assert enrolled.query("SELECT battery FROM devices_device WHERE id = {device}") == [(81.5,)]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["osd", "--app=ftp://127.0.0.1"], "http://HOST:PORT"),
        (["garmin", "--port=0"], "1 to 65535"),
    ],
)
def test_a_wrong_flag_is_explained(flags, cause, nowhere, tmp_path):
    login = ["--username=d", "--password=p", f"--broker={nowhere}", f"--spool={tmp_path}"]
    command = [sys.executable, "-m", "ictal_client", *flags, *login]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, cause in result.stderr) == (1, True), result.stderr
