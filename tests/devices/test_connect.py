import html
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext
from playwright.sync_api import expect

from devices import broker as accounts
from devices import ingest
from devices.connect import recent
from devices.models import Device
from operations.launcher import programs
from tests import pages
from tests.devices.support import NOW, ingest_process, motion
from tests.servers import wait_for

ADMIN = "/admin/devices/device/"


def examples_on(text):
    found = re.findall(r"<h4><b>(.*?)</b>.*?<pre><code>(.*?)</code>", text, re.S)
    return {name: html.unescape(code) for name, code in found}


def test_the_examples_work_as_shown_and_their_messages_appear(
    live_server, broker, page, doctor, patient, settings, tmp_path
):
    settings.ICTAL_LOCAL_URL = live_server.url
    complaints = pages.complaints_of(page)
    pages.log_in(page, doctor, live_server.url)
    page.goto(f"{live_server.url}{ADMIN}add/?patient={patient.pk}")
    page.fill("#id_name", "Band")
    page.click("[name=_save]")
    expect(page.get_by_text("Waiting for the first message")).to_be_visible(timeout=60_000)
    publish, curl, python = page.locator(".example code").all_inner_texts()
    device, password = Device.objects.get(), page.locator(".facts code").nth(1).inner_text()
    assert accounts.wait_until_accepted(device.username, password, 90)

    folders = [str(programs.find("mosquitto_pub").parent), os.environ["PATH"]]
    env = os.environ | {"PATH": os.pathsep.join(folders), "HOME": str(tmp_path)}

    def run(*command):
        root = Path(__file__).parents[2]
        return subprocess.check_output(command, env=env, cwd=root, text=True, timeout=90)

    with ingest_process(tmp_path):
        run("sh", "-c", publish)
        wait_for(lambda: device.windows.count() == 1)
        assert '"type":"receipt"' in run("sh", "-c", curl)
        assert device.windows.count() == 2
        assert "Stored." in run(sys.executable, "-c", python)
        assert device.windows.count() == 5
    assert "refusal" in run("sh", "-c", curl.replace('"hz": 25, ', ""))

    listed = page.locator("#last-messages li")
    expect(listed).to_have_count(6, timeout=60_000)
    expect(listed.first).to_contain_text(re.compile("refused.*acc.hz", re.S))
    expect(listed.last).to_contain_text("acc: 2 samples at 25 Hz, the last [0.02, 0, 0.99] g")
    assert pages.barriers(page, ".connect") == []
    page.reload()
    assert password not in page.content()
    assert (Device.objects.count(), complaints) == (1, [])


def test_enrolment_and_a_new_password_lead_to_filled_in_examples(client, doctor, settings):
    settings.ICTAL_PUBLIC_MQTT_URL = "mqtts://ictal.example"
    client.force_login(doctor)
    enrolled = client.post("/admin/patients/patient/add/", {"name": "Kojo", "time_zone": "UTC"})
    device = Device.objects.get()
    for answer in (enrolled, client.post(f"{ADMIN}{device.pk}/renew/")):
        examples = examples_on(answer.text)
        assert list(examples) == ["mosquitto_pub", "curl", "Python"]
        assert all(answer.context["details"]["Password"] in code for code in examples.values())
    later = examples_on(client.get(f"{ADMIN}{device.pk}/connect/").text)["mosquitto_pub"]
    assert "-h ictal.example -p 8883 --tls-use-os-certs" in later
    assert "-P PASSWORD" in later


def still(size, **keys):
    return {"signals": {"acc": {"hz": 25, "values": [[0, 0, size]] * 5}}, **keys}


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (still(9.8), 'add "unit": "m/s2"'),
        (still(1000), 'add "unit": "mg"'),
        (still(4096), "Check the unit or the calibration"),
        (still(0.01), "Gravity must be left in"),
        (still(1, time=12), "60\xa0years before it arrived"),
        (still(1, time=NOW - 7300), "2\xa0hours before it arrived"),
        (still(1, time=NOW + 3700), "1\xa0hour after it arrived"),
        ({"signals": {"hr": {"hz": 1, "values": [70, 0, 75]}}}, "1 missing, 70 to 75 bpm"),
        ({"signals": {"temp": {"hz": 1, "values": [95], "unit": "degF"}}}, "35 °C"),
        ({"signals": {"acc": {"hz": 25, "values": [None]}}}, "1 missing"),
        ({"event": "fault", "reason": "strap open"}, "Fault: strap open"),
    ],
)
def test_the_newest_message_is_explained(device, clock, message, words):
    ingest.accept(device, motion(NOW - 5))
    clock.shift(10)
    ingest.accept(device, message)
    device.refresh_from_db()
    newest, sound = recent(device)
    assert words in " ".join(newest.lines + newest.hints)
    assert sound.hints == []


def test_a_stream_hides_no_refusal_and_a_look_writes_nothing(device, clock):
    ingest.accept(device, {"battery": 500})
    for _ in range(12):
        clock.shift(1)
        ingest.accept(device, motion(seconds=1))
    device.refresh_from_db()
    with CaptureQueriesContext(connection) as queries:
        assert [received.kind for received in recent(device)] == ["stored"] * 9 + ["refused"]
    assert all(query["sql"].startswith("SELECT") for query in queries)


def test_only_the_patients_doctors_see_it_and_text_stays_text(
    client, device, doctor, parent, outsider
):
    ingest.accept(device, {"event": "fault", "reason": "<b>strap"})
    for path in (f"{ADMIN}{device.pk}/connect/", f"{ADMIN}{device.pk}/messages/"):
        client.logout()
        assert client.get(path).status_code == 302
        for user, status in [(parent, 302), (outsider, 404), (doctor, 200)]:
            client.force_login(user)
            assert (answer := client.get(path)).status_code == status
        assert "&lt;b&gt;strap" in answer.text
