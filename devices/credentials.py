"""A device's username and password, which serve for both MQTT and HTTP."""

from typing import Any

from django.conf import settings
from django.urls import reverse
from django.utils import timezone
from django.utils.crypto import get_random_string

from core import addresses, network
from devices import broker, mqtt
from devices.models import Device, LoggerLink
from patients.models import Patient

# The alphabet has nothing that a shell, a URL or a C string must quote, and no look-alike
# characters.
ALPHABET = "abcdefghjkmnpqrstuvwxyz23456789"


def issue(patient: Patient, name: str, **fields: Any) -> tuple[Device, str]:
    """Register a device. The password is returned this once, and only its hash is kept."""
    device = Device(patient=patient, name=name, **fields)
    return device, renew(device)


def renew(device: Device) -> str:
    """Give a device a new password, which ends the old one and undoes a revocation."""
    password = get_random_string(26, ALPHABET)
    device.password_hash, device.revoked_at = broker.hash_password(password), None
    if device.pk is None:
        device.username = device.username or "d" + get_random_string(9, ALPHABET)
        device.save()
    else:
        device.save(update_fields=["password_hash", "revoked_at"])
    broker.reload()
    return password


def revoke(device: Device) -> None:
    """Shut a device out. What it has sent is kept."""
    device.revoked_at = device.revoked_at or timezone.now()
    device.save(update_fields=["revoked_at"])
    # A new password undoes the revocation, and must not bring the old address back with it.
    LoggerLink.objects.filter(device=device).update(digest=None, stream=b"")
    broker.reload()


def authenticate(username: str, password: str) -> Device | None:
    """The device that these credentials belong to, unless it is revoked."""
    if "\0" in username:
        return None
    device = Device.objects.filter(username=username, revoked_at=None).first()
    return device if device and broker.check_password(password, device.password_hash) else None


def details(device: Device, password: str) -> dict[str, str]:
    """Everything that a device must be given, by the name that a person would look for."""
    found = {"Username": device.username, "Password": password, "Topic prefix": device.topic}
    at_home, public = _broker_on_home_network(), _without_login(settings.ICTAL_PUBLIC_MQTT_URL)
    if url := at_home or public or _without_login(settings.MQTT_URL):
        found["MQTT broker"] = url
    found["HTTP address"] = addresses.for_devices() + reverse("ingest")
    if public and public != url:
        found["MQTT broker away from home"] = public
    if away := addresses.for_devices_away():
        found["HTTP address away from home"] = away + reverse("ingest")
    return found


def _broker_on_home_network() -> str:
    """Only Ictal's own broker, on this machine, follows `ICTAL_LISTEN`."""
    at = mqtt.Address.of(settings.MQTT_URL)
    is_ours = addresses.is_local(settings.MQTT_URL) and not (at.username or at.tls)
    return addresses.on_home_network("mqtt", at.port) if is_ours else ""


def _without_login(url: str) -> str:
    at = mqtt.Address.of(url)
    return url and f"{'mqtts' if at.tls else 'mqtt'}://{network.with_port(at.host, at.port)}"
