import base64

import msgpack
import pytest
from rest_framework.test import APIClient

from devices import connect, credentials, downlink, ingest, wire
from devices.models import Device
from tests.devices.support import NOW, at, motion


def client_of(username, password):
    login = base64.b64encode(f"{username}:{password}".encode()).decode()
    return APIClient(HTTP_AUTHORIZATION=f"Basic {login}")


@pytest.fixture
def board(device):
    return client_of(device.username, credentials.renew(device))


def post(client, body, path="/api/v1/ingest/"):
    payload = body if isinstance(body, bytes) else msgpack.packb(body)
    return client.post(path, payload, content_type="application/x-www-form-urlencoded")


def test_a_post_is_answered_with_its_receipt_and_the_state(board, device):
    downlink.set_state([device.pk], "warning", "shaking")
    answer = post(board, motion(NOW)).json()
    assert (answer["stored"], answer["state"]) == ([[NOW, NOW + 5]], "warning")
    assert post(board, motion(NOW - 5), "/api/v1/ingest/backlog").status_code == 200
    assert device.windows.count() == 2
    assert board.get("/api/v1/ingest/").json()["reason"] == "shaking"


@pytest.mark.parametrize(
    ("body", "status"), [(b"{", 400), (b" " * 3 * wire.MAX_BYTES, 413)], ids=[1, 2]
)
def test_a_bad_post_gets_the_reason_that_the_admin_shows(board, device, body, status):
    answer = post(board, body)
    assert (answer.status_code, answer.json()["reason"]) == (status, device.refusals.get().reason)


def test_a_post_that_is_partly_kept_gets_a_receipt_that_names_the_rest(board, device):
    message = motion(NOW, battery="full", rssi=-60)
    message["signals"]["hr"] = {"hz": 1, "values": []}
    answer = post(board, message)
    assert (answer.status_code, answer.json()["stored"]) == (200, [[NOW, NOW + 5]])
    assert answer.json()["refusals"] == [refusal.reason for refusal in device.refusals.all()]
    kinds = sorted(received.kind for received in connect.recent(Device.objects.get()))
    assert kinds == ["ignored", "refused", "refused", "stored"]
    del message["signals"]["acc"]
    assert post(board, message).status_code == 400


def test_a_post_that_cannot_be_stored_keeps_a_call_for_help_but_no_cancel(board, device):
    Device.objects.update(timeline={"fix": [1]})
    assert post(board, motion(NOW, event="help", seq=3)).json()["seqs"] == [[0, 3, 3]]
    with pytest.raises(TypeError):
        post(board, {"event": "cancel"})
    assert device.events.get().kind == "help"


def test_a_post_over_the_rate_limit_keeps_its_event(board, device, settings, clock):
    settings.ICTAL_LIVE_BURST = 1
    assert post(board, motion(NOW)).status_code == 200
    assert post(board, motion(NOW + 5, event="help")).status_code == 429
    assert (device.windows.count(), device.events.count()) == (1, 1)


def test_only_a_current_password_posts_and_it_reads_nothing(board, device, api, parent):
    assert board.get("/api/v1/readings/").status_code == 401
    for client in [APIClient(), api(parent), client_of(device.username, "x"), client_of("\0", "")]:
        assert post(client, {"event": "help"}).status_code == 401
    api(parent).post(f"/api/v1/devices/{device.pk}/revoke/")
    assert post(board, {"event": "help"}).status_code == 401
    assert not device.events.exists()


def test_a_new_devices_password_works_and_is_shown_once(api, parent, patient):
    family = api(parent)
    made = family.post("/api/v1/devices/", {"patient": patient.pk, "name": "Band"}).json()
    assert post(client_of(made["username"], made["password"]), {"battery": 7}).status_code == 200
    [listed] = family.get(f"/api/v1/devices/?patient={patient.pk}").json()["results"]
    assert listed["battery"] == 7
    assert not {"password", "password_hash"} & set(listed)
    renewed = family.post(f"/api/v1/devices/{made['id']}/renew/").json()
    assert post(client_of(made["username"], made["password"]), {}).status_code == 401
    assert post(client_of(made["username"], renewed["password"]), {}).status_code == 200


def test_a_calibration_is_checked(api, parent, device):
    path, family = f"/api/v1/devices/{device.pk}/", api(parent)
    assert family.patch(path, {"calibration": {"acc": [[1, 2], [1, 3]]}}).status_code == 400
    assert family.patch(path, {"calibration": {"acc": [[1, 2], [2, 3]]}}).status_code == 200
    device.refresh_from_db()
    assert device.calibration == {"acc": [[1, 2], [2, 3]]}


def test_readings_are_filtered_by_time_and_signal_and_paged(api, parent, device):
    for number in range(4):
        message = motion(NOW + 5 * number)
        if number % 2:
            message["signals"]["hr"] = {"hz": 0.4, "values": [70 + number, None]}
        ingest.accept(device, message)

    def get(**query):
        return api(parent).get("/api/v1/readings/", query)

    assert [row["signals"] for row in get(signal="hr,spo2").json()["results"]] == [
        {"hr": {"hz": 0.4, "values": [pulse, None], "unit": "bpm"}} for pulse in (71, 73)
    ]
    page = get(since=at(NOW + 7).isoformat(), until=at(NOW + 15).isoformat(), page_size=1).json()
    assert (page["count"], page["results"][0]["start"]) == (2, "2030-03-05T12:00:05Z")
    assert [get(signal="gyro").status_code, get(since="soon").status_code] == [400, 400]


def test_an_outsider_reaches_nothing(api, outsider, parent, device):
    ingest.accept(device, motion(NOW, battery=-1))
    other, path = api(outsider), f"/api/v1/devices/{device.pk}/"
    assert api(parent).get(path + "refusals/").json()["count"] == 1
    for listing in ("devices", "readings"):
        assert other.get(f"/api/v1/{listing}/?device={device.pk}").json()["count"] == 0
    answers = [other.get(path), other.get(path + "refusals/"), other.patch(path, {"name": "x"})]
    answers += [other.post(path + "renew/"), other.post(path + "revoke/")]
    assert {answer.status_code for answer in answers} == {404}
    made = other.post("/api/v1/devices/", {"patient": device.patient_id, "name": "x"})
    assert made.status_code == 400
