"""The address, its limits, and the choice between the watch and the phone."""

import io
import json
import re
import zipfile
from base64 import b64encode

import numpy as np
import pytest
from django.core.management import call_command
from django.db import OperationalError

from devices import broker, connect, credentials
from devices.models import Device, LoggerLink
from devices.sensor_logger import addresses, decoding, stream
from patients import places
from patients.models import AuditEntry
from portal.exports import record
from tests.devices.sensor_logger.support import App, on_the_table, push, reading, times, wrist
from tests.devices.support import NOW, at


def worn(start, end):
    return wrist(times(start, end, 50))


def from_the_table(app):
    """How many of the stored samples are those of the phone that lies flat."""
    return sum(np.count_nonzero(signal.values[:, 2] > 0.5) for signal in app.stored())


def test_enrolment_gives_an_address_at_which_everything_arrives(db, clock, monkeypatch):
    monkeypatch.setattr(broker, "wait_until_accepted", lambda *_: True)
    call_command("enroll", "Ama", "--json", stdout=(output := io.StringIO()), stderr=io.StringIO())
    made = json.loads(output.getvalue())
    app = App(Device.objects.get(), clock, made["sensor_logger_url"])
    answer = app.send(3, [*worn(0, 3), *on_the_table(0, 3), reading("heart rate", 1.2, bpm=64)])
    assert (answer.status_code, answer.text, app.refusals) == (200, "OK", {})
    [acc], [pulse], device = app.stored(), app.stored("hr"), Device.objects.get()
    assert (acc.start, acc.hz, pulse.values[-1], from_the_table(app)) == (NOW, 25, 64, 0)
    assert (device.battery, device.last_live) == (80, at(NOW + 3))
    assert places.whereabouts(device.patient, at(NOW + 3)).lat == 5.76
    assert made["password"] not in made["sensor_logger_url"]


def test_the_secret_can_only_send_and_is_kept_nowhere(device, clock, api, parent, client):
    made = api(parent).post(f"/api/v1/devices/{device.pk}/sensor-logger/").json()
    app = App(device, clock, made["sensor_logger_url"])
    secret = app.path.rpartition("/")[2]
    assert app.send(2, worn(0, 2)).status_code == 200
    known, unknown = client.get(app.path), client.get("/push/a-guess")
    assert (known.status_code, known.content) == (unknown.status_code, b"") == (405, b"")
    assert credentials.authenticate(device.username, secret) is None
    bearer = {"Authorization": f"Bearer {secret}"}
    assert client.get("/api/v1/patients/", headers=bearer).status_code == 401
    assert app.post({"event": "help"}).status_code == 400 and not device.events.exists()
    with zipfile.ZipFile(io.BytesIO(b"".join(record.archive(device.patient)))) as archive:
        exported = b"".join(map(archive.read, archive.namelist())).decode(errors="replace")
    assert LoggerLink.objects.get().digest not in exported
    assert secret not in f"{list(LoggerLink.objects.values())}{list(AuditEntry.objects.values())}"


def test_renewing_or_revoking_ends_an_address_for_good(patient, clock, api, parent):
    made = api(parent).post("/api/v1/devices/", {"patient": patient.pk, "name": "Watch"}).json()
    old = App(device := Device.objects.get(), clock, made["sensor_logger_url"])
    assert old.send(1, worn(0, 1)).status_code == 200
    new = App(device, clock)
    assert [app.send(2, worn(1, 2)).status_code for app in (old, new)] == [404, 200]
    credentials.revoke(device)
    assert api(parent).post(f"/api/v1/devices/{device.pk}/sensor-logger/").status_code == 400
    assert new.send(3, worn(2, 3)).status_code == 404
    credentials.renew(device)
    assert new.send(4, worn(3, 4)).status_code == 404


def test_the_test_button_succeeds_and_starts_no_watch_for_silence(app):
    for body in (b"", {}, {"test": True}, push([]), push([reading("test", 0)])):
        assert app.post(body).status_code == 200
    app.path += "/"
    assert app.post({}).status_code == 200
    assert (Device.objects.get().last_seen, app.refusals) == (None, {})


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        (b"{not json", 400, "not valid JSON"),
        (b"[1, 2]", 400, "not a push from Sensor Logger"),
        (push([7, None]), 400, "readings that have no name"),
        (push([{"name": "x", "values": [[[[[[1]]]]]]}]), 400, "the limit is 8 levels"),
        (b"[" * 5000, 400, "the limit is 8 levels"),
        (b" " * (decoding.MAX_BYTES + 1), 413, "Shorten the batch period"),
        (b'{"payload": [' + b"[]," * 200_000 + b"0]}", 413, "the limit is 4 MiB"),
        (push([0] * 40_001), 413, "40,000 readings"),
    ],
    ids=range(8),
)
def test_a_push_that_makes_no_sense_is_refused_and_counted(app, body, status, words):
    for _ in range(2):
        answer = app.post(body)
        assert answer.status_code == status and words in answer.text
    [shown] = connect.recent(Device.objects.get())
    assert shown.kind == "refused" and re.search(f"{words}.*2 times", shown.lines[0])


def test_a_reading_that_makes_no_sense_costs_only_itself(app):
    readings = worn(0, 2)
    readings[10]["time"], readings[20]["values"]["gravityX"], readings[30] = 12, None, "<b>"
    assert app.send(2, readings).status_code == 200
    [acc] = app.stored()
    assert len(acc.values) == 44 and np.isfinite(acc.values).all()
    assert app.refusals == {
        "ignored readings that have no name": 1,
        "ignored wristmotion readings whose time or values make no sense": 1,
    }


def test_the_rate_counts_pushes_and_a_lost_database_is_said_so(app, settings, monkeypatch):
    settings.ICTAL_LIVE_BURST, settings.ICTAL_LIVE_RATE = 2, 0.01
    answers = [app.send(n + 1, worn(n, n + 1) + on_the_table(n, n + 1)) for n in range(3)]
    assert [answer.status_code for answer in answers] == [200, 200, 429]
    assert "over the rate limit" in next(iter(app.refusals)) and app.stored()[0].end < NOW + 2

    def away(_):
        raise OperationalError

    monkeypatch.setattr(addresses, "device_at", away)
    assert app.post({}).status_code == 503


def test_a_fault_of_set_up_is_shown_in_the_app(app):
    without_gravity = [one for one in on_the_table(0, 3) if one["name"] != "gravity"]
    answer = app.send(3, without_gravity)
    assert (answer.status_code, answer.text) == (499, f"Ictal: {stream.NO_GRAVITY}.")
    assert app.refusals == {stream.NO_GRAVITY: 1} and not app.stored()
    answer = app.send(50, on_the_table(49, 50)[-2:])
    assert answer.status_code == 499 and "Gravity" in answer.text


def test_a_device_that_is_trusted_to_detect_by_itself_gets_no_proof_from_the_app(app):
    Device.objects.update(detects_itself=True)
    assert app.send(2, on_the_table(0, 2)).status_code == 499
    assert Device.objects.get().timeline["reported_at"] is None


def test_after_a_watch_the_phone_is_never_used_until_someone_says_so(app, api, parent):
    app.send(2, worn(0, 2) + on_the_table(0, 2))
    assert app.send(60, on_the_table(58, 60)).status_code == 200
    app.path, app.session = App(app.device, app.clock).path, "the next night"
    assert app.send(9000, on_the_table(8998, 9000)).status_code == 200
    assert "on the watch" in app.send(9050, on_the_table(9048, 9050)).text
    assert from_the_table(app) == 0 and Device.objects.get().last_live == at(NOW + 2)
    address = f"/api/v1/devices/{app.device.pk}/worn/"
    assert api(parent).get(address).json() == {"worn": "watch"}
    assert api(parent).post(address, {"worn": "hat"}).status_code == 400
    assert api(parent).post(address, {"worn": "phone"}).json() == {"worn": "phone"}
    app.send(9052, on_the_table(9050, 9052))
    assert from_the_table(app) == 44


@pytest.mark.parametrize("name", ["heart rate", "HeartRate", "watchbarometer", "wrist motion"])
def test_any_reading_of_a_watch_rules_the_phone_out(app, name):
    app.send(2, [*on_the_table(0, 2), reading(name, 0, bpm=60)])
    app.send(4, on_the_table(2, 4))
    assert not app.device.windows.exists()


def test_a_watch_takes_over_from_the_phone_that_was_heard_first_with_no_overlap(app):
    app.send(2, on_the_table(0, 2))
    app.send(4, on_the_table(2, 4) + worn(0, 3))
    app.send(6, on_the_table(4, 6) + worn(3, 6))
    [acc] = app.stored()
    assert (len(acc.values), from_the_table(app)) == (144, 44)


def test_a_body_that_stops_coming_is_refused_and_is_no_error_of_the_servers(app):
    class Stalled:
        def read(self, size):
            raise BlockingIOError

        readline = read

    device, password = credentials.issue(app.device.patient, "Board")
    login = {
        "Authorization": "Basic " + b64encode(f"{device.username}:{password}".encode()).decode()
    }
    for path, status in [(app.path, 400), ("/api/v1/ingest/", 408)]:
        answer = app.client.post(
            path, "{}", "application/json", headers=login, **{"wsgi.input": Stalled()}
        )
        assert (answer.status_code, b"stopped coming" in answer.content) == (status, True)


def test_enrolling_with_a_watch_rules_out_the_phone_from_the_start(db, clock, capsys, monkeypatch):
    monkeypatch.setattr(broker, "wait_until_accepted", lambda *_: True)
    call_command("enroll", "Ama", "--watch", "--json")
    made = json.loads(capsys.readouterr().out)
    app = App(Device.objects.get(pk=made["device"]), clock, made["sensor_logger_url"])
    assert app.send(3, on_the_table(0, 3)).status_code == 200 and not app.stored()
