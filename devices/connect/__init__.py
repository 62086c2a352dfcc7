"""The Connect page: what a maker needs to get a device's data flowing, and to see that it does."""

from typing import Any

from devices import credentials
from devices.connect.examples import PLACEHOLDER, examples
from devices.connect.recent import recent
from devices.models import Device


def context(device: Device, password: str = "") -> dict[str, Any]:
    """For ``connection.html``. A password is known only in the response that made it."""
    details = credentials.details(device, password or PLACEHOLDER)
    return live_context(device) | {
        "has_password": bool(password),
        "details": details,
        "examples": examples(details),
    }


def live_context(device: Device) -> dict[str, Any]:
    """For ``last_messages.html``."""
    return {"device": device, "received": recent(device)}
