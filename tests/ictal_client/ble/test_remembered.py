"""The file of remembered devices."""

import json
from random import Random

import pytest

from ictal_client.ble.remembered import Device, Remembered, Wearer
from ictal_client.relay import Login
from tests.fuzzing import SCALE, damaged, reshaped

AMA, KOFI = Login("dama", "secret"), Login("dkofi", "other", "mqtt://127.0.0.1:1")
WATCH, STRAP = Device("PineTime", is_watch=True), Device("heart-rate strap", is_watch=False)
#: Version 1 of the file, which every later release must read.
STORED = """{"version": 1, "wearers": [{"detect": true,
  "login": {"username": "dama", "password": "secret", "broker": "", "ca_file": ""},
  "devices": {"A": {"kind": "PineTime", "is_watch": true}}}]}"""


@pytest.fixture
def remembered(tmp_path):
    (remembered := Remembered(tmp_path)).path.write_text(STORED)
    return remembered


def test_a_new_password_keeps_the_devices_and_only_its_owner_can_read_it(remembered):
    renewed = Login("dama", "renewed")
    remembered.add(renewed, None, {"B": STRAP})
    assert remembered.read() == {"dama": Wearer(renewed, True, {"A": WATCH, "B": STRAP})}
    assert remembered.path.stat().st_mode & 0o077 == 0 and "renewed" not in repr(renewed)


def test_the_broker_is_kept_unless_another_is_named(remembered):
    remembered.add(Login("dama", "secret", "mqtts://one", "ca.pem"), None, {})
    assert remembered.add(AMA, None, {"B": STRAP}).login == Login(
        "dama", "secret", "mqtts://one", "ca.pem"
    )
    assert remembered.add(moved := Login("dama", "secret", "mqtt://two"), None, {}).login == moved


@pytest.mark.parametrize(
    ("login", "address", "cause"), [(AMA, "B", "both watches"), (KOFI, "A", "sends as dama")]
)
def test_one_watch_cannot_stand_in_for_another(remembered, login, address, cause):
    with pytest.raises(ValueError, match=cause):
        remembered.add(login, None, {address: WATCH})
    assert remembered.path.read_text() == STORED


def test_the_password_goes_with_the_last_device(remembered):
    remembered.add(KOFI, False, {"B": WATCH})
    remembered.forget("A")
    assert list(remembered.read()) == ["dkofi"]
    with pytest.raises(ValueError, match="not remembered"):
        remembered.forget("A")
    remembered.forget("B")
    assert not remembered.path.exists()


def test_a_damaged_file_is_named_and_never_overwritten(remembered):
    rng, refused = Random(1), 0
    for _ in range(300 * SCALE):
        odd = json.dumps(reshaped(json.loads(STORED), rng)).encode()
        remembered.path.write_bytes(content := rng.choice([odd, damaged(STORED, rng)]))
        try:
            remembered.read()
        except ValueError as error:
            refused += 1
            assert "bluetooth.json" in str(error)
            with pytest.raises(ValueError, match="cannot be read"):
                remembered.forget("A")
            assert remembered.path.read_bytes() == content
    assert refused > 150
