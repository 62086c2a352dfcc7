"""Adding a Bluetooth watch, strap or oximeter to the bridge that `ictal up` runs."""

from importlib.util import find_spec
from secrets import token_hex
from typing import Any

from django.conf import settings
from django.db import transaction

from core.home import Home
from devices import credentials
from ictal_client.ble.remembered import Device, Remembered, Wearer
from ictal_client.relay import Login
from patients.models import Patient


def why_unavailable() -> str:
    if not Home(settings.ICTAL_HOME).is_running():
        return (
            "Only `ictal up` runs the Bluetooth bridge. Under Compose, run `ictal-client ble` on a "
            "machine near the bed."
        )
    if not find_spec("bleak"):
        return "Bluetooth needs an extra that is missing. Install Ictal again as ictal[ble]."
    return ""


def devices_of(patient: Patient) -> dict[str, Device]:
    return {a: device for wearer in _wearers_of(patient) for a, device in wearer.devices.items()}


def nearby() -> list[Any]:
    """The devices that Ictal can use and that nobody has yet. ValueError says why not."""
    from ictal_client.ble import choosing  # This imports bleak, which is an extra.

    return [each for each in choosing.nearby() if each.kind and each.address not in _taken()]


def add(patient: Patient, address: str) -> Device:
    """Connect to a device once, and remember it as the patient's. ValueError says why not."""
    from ictal_client.ble import choosing

    if (address := choosing.spelled(address)) in _taken():
        raise ValueError("That device is already in use")
    device = choosing.identify(address)
    # A strap shares a watch's login, but two watches cannot share one.
    logins = [
        wearer.login
        for wearer in _wearers_of(patient)
        if patient.devices.filter(username=wearer.login.username, revoked_at=None, drill=False)
        and not (device.is_watch and any(each.is_watch for each in wearer.devices.values()))
    ]
    with transaction.atomic():
        if not logins:
            row, password = credentials.issue(patient, device.kind, username=f"ble-{token_hex(5)}")
            logins = [Login(row.username, password)]
        _remembered().add(logins[0], None, {address: device})
    return device


def remove(patient: Patient, address: str) -> None:
    """Forget a device. A login that is left with none is revoked, or it would count as silent."""
    for wearer in _wearers_of(patient):
        if address in wearer.devices:
            _remembered().forget(address)
            if len(wearer.devices) == 1:
                credentials.revoke(patient.devices.get(username=wearer.login.username))


def _remembered() -> Remembered:
    return Remembered(Home(settings.ICTAL_HOME).bluetooth)


def _taken() -> set[str]:
    return {address for wearer in _remembered().read().values() for address in wearer.devices}


def _wearers_of(patient: Patient) -> list[Wearer]:
    own = set(patient.devices.values_list("username", flat=True))
    return [wearer for name, wearer in _remembered().read().items() if name in own]
