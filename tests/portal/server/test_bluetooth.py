"""Adding Bluetooth devices in the browser, with bleak's Linux backend and virtual devices."""

import asyncio
from types import SimpleNamespace

import pytest

from devices import credentials
from ictal_client.ble import choosing
from ictal_client.ble.remembered import Remembered
from tests.ictal_client.ble.bluez import BlueZ, needs_dbus
from tests.ictal_client.ble.peripherals import PineTime, Strap
from tests.ictal_client.ble.support import run
from tests.servers import wait_for

pytestmark = [pytest.mark.slow, needs_dbus]


def test_a_watch_and_a_strap_are_found_remembered_and_removed(
    boss, person, administrator, home, patient, tmp_path, monkeypatch
):
    address, bluez = f"/patient/{patient.pk}/bluetooth/", BlueZ(tmp_path / "bus")
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", bluez.address)
    monkeypatch.setattr(choosing, "asyncio", SimpleNamespace(**vars(asyncio) | {"run": run}))
    monkeypatch.setattr(choosing, "SCAN_SECONDS", 1)
    assert "service is not running" in boss.post(address, {"scan": ""}, follow=True).text
    with bluez:
        watch, strap = bluez.add(PineTime()), bluez.add(Strap("<i>Polar"))
        page = wait_for(lambda: watch.address in (t := boss.post(address, {"scan": ""}).text) and t)
        assert "<i>" not in page
        assert "no motion" in boss.post(address, {"add": strap.address}, follow=True).text
        person.log_in(administrator)
        person.send(address, "Look for devices")
        person.press("Use it")
        assert "already in use" in boss.post(address, {"add": watch.address}, follow=True).text

    (wearer,) = Remembered(home.bluetooth).read().values()
    login = wearer.login.username, wearer.login.password
    assert credentials.authenticate(*login).patient == patient
    assert set(wearer.devices) == {watch.address, strap.address}
    boss.post(address, {"remove": strap.address})
    assert credentials.authenticate(*login)
    person.open(address)
    person.unfold("Remove")
    person.press("Stop using it")
    assert not credentials.authenticate(*login) and not Remembered(home.bluetooth).path.exists()
