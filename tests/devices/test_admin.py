import pytest

from devices import credentials, ingest
from devices.models import Device

ADMIN = "/admin/devices/device/"


@pytest.fixture
def staff(client, doctor):
    client.force_login(doctor)
    return client


def test_a_new_device_shows_a_working_password_once(staff, patient):
    form = {"patient": patient.pk, "name": "Band", "preset": "vote-belt"}
    answer = staff.post(ADMIN + "add/", form | {"calibration": "EDA: 0 = 9; 1023 = 0.5"})
    device, password = Device.objects.get(), answer.context["details"]["Password"]
    assert password in answer.text
    assert "no-store" in answer["Cache-Control"]
    assert credentials.authenticate(device.username, password) == device
    assert set(device.calibration) == {"eda", "emg_envelope"}
    later = staff.get(f"{ADMIN}{device.pk}/change/").text
    assert password not in later
    assert "eda: 0 = 9, 1023 = 0.5" in later


@pytest.mark.parametrize(
    ("text", "error"),
    [("acc 1", "should look like"), ("acc: 1 = 2", "from 2 to 64"), ("x: 1=2, 2=3", "no signal")],
)
def test_a_bad_calibration_is_explained(staff, device, text, error):
    form = {"name": "Watch", "calibration": text}
    assert error in staff.post(f"{ADMIN}{device.pk}/change/", form).text


def test_battery_and_refusals_are_shown_as_text(staff, device):
    ingest.accept(device, {"battery": 81, "event": "<b>"})
    assert "81%" in staff.get(ADMIN).text
    for path in (f"{ADMIN}{device.pk}/change/", "/admin/devices/refusal/"):
        assert "unknown event &#x27;&lt;b&gt;&#x27;" in staff.get(path).text


def test_revoking_and_renewing_take_a_post(staff, device):
    password = credentials.renew(device)
    for action in ("revoke", "renew"):
        assert staff.get(f"{ADMIN}{device.pk}/{action}/").status_code == 200
    assert credentials.authenticate(device.username, password)
    staff.post(f"{ADMIN}{device.pk}/revoke/")
    assert not credentials.authenticate(device.username, password)
    renewed = staff.post(f"{ADMIN}{device.pk}/renew/").context["details"]["Password"]
    assert credentials.authenticate(device.username, renewed)


def test_another_patients_doctor_can_do_neither(client, outsider, device):
    ingest.accept(device, {"event": "fault", "reason": "strap open", "battery": -1})
    client.force_login(outsider)
    for action in ("revoke", "renew"):
        assert client.post(f"{ADMIN}{device.pk}/{action}/").status_code == 404
    for listing in ("device", "refusal", "deviceevent"):
        assert client.get(f"/admin/devices/{listing}/").context["cl"].result_count == 0
