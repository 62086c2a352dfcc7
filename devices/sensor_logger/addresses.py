"""A device's secret address for the app, and whether a watch or the phone itself is worn."""

from typing import NamedTuple
from urllib.parse import urlsplit

from django.urls import reverse
from django.utils.crypto import get_random_string

from biosignals.errors import BadInput
from core import addresses, qr
from devices.credentials import ALPHABET
from devices.models import Device, LoggerLink
from patients.tokens import digest_of

#: ``backend.logs`` knows a secret by this, wherever in a line it stands.
PREFIX = "push_"


class Shown(NamedTuple):
    url: str
    #: The QR code, in SVG.
    picture: str
    #: Whether it leads only to the server's own machine, so that no phone can reach it.
    is_local: bool
    #: The same for a phone that leaves the house, if `url` is on the home network.
    away: str


def renew(device: Device) -> str:
    """Give a device a new address, which ends the old one. Only its secret's hash is kept."""
    if device.revoked_at:
        raise BadInput("This device is revoked. Give it a new password first.")
    secret = PREFIX + get_random_string(32, ALPHABET)
    LoggerLink.objects.update_or_create(device=device, defaults={"digest": digest_of(secret)})
    return addresses.for_devices() + reverse("sensor-logger-push", args=[secret])


def device_at(secret: str) -> Device | None:
    """The device whose address has this secret, unless it is revoked."""
    return Device.objects.filter(logger_link__digest=digest_of(secret), revoked_at=None).first()


def link_of(device: Device) -> LoggerLink | None:
    return LoggerLink.objects.filter(device=device).defer("stream").first()


def set_worn(device: Device, worn: str) -> dict[str, str]:
    """Say whose motion counts. The phone's counts only until a watch is heard again.

    Returns the old choice, for the audit trail.
    """
    old = {"worn": link.worn} if (link := link_of(device)) else {}
    LoggerLink.objects.update_or_create(device=device, defaults={"worn": LoggerLink.Worn(worn)})
    return old


def shown(address: str) -> Shown | None:
    """An address that has just been made, as a page shows it."""
    if not address:
        return None
    site = addresses.for_devices_away()
    away = site and site + urlsplit(address).path
    return Shown(address, qr.svg(address), addresses.is_local(address), away)
