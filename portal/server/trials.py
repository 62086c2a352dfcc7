"""Trying a new setting before it is saved. Each function returns why it cannot work, or ""."""

import os
import re
from contextlib import suppress
from pathlib import Path
from secrets import token_hex
from typing import Any

import requests
from django.conf import settings

from alerts.channels.base import TIMEOUT, shows_service
from core import network

_SERIAL_PORT = re.compile(r"/dev/(tty[A-Za-z]\w*|rfcomm\d+|pts/\d+|cu\.[\w.-]+)")


def twilio(sid: str, token: str) -> str:
    """Fetch the account, which sends nothing and costs nothing."""
    site = settings.TWILIO_BASE_URL or "https://api.twilio.com"
    answer = _ask(f"{site}/2010-04-01/Accounts/{sid}.json", auth=(sid, token))
    if answer is not None and answer.status_code == 401:
        return "Twilio does not accept this account SID and auth token. Copy them again."
    if answer is None or not (answer.ok or shows_service(answer.status_code)):
        return "Twilio does not answer, so these could not be checked. Is the internet up?"
    return ""


def ntfy(url: str, token: str) -> str:
    login = {"Authorization": f"Bearer {token}"} if token else {}
    answer = _ask(f"{url}/v1/health", headers=login)
    if answer is None:
        return "Nothing answers at this address. Check it, and the server's network."
    if answer.status_code == 401:
        return "The ntfy server does not accept this token." if token else "It needs a token."
    if b'"healthy":true' not in answer.content.replace(b" ", b""):
        return "This is not a working ntfy server. Give the server's address, with no topic."
    # A server tells anyone of its health, so only a message shows that it would carry an alert.
    # Nobody subscribes to this topic, and the message is not kept.
    unkept = {"Cache": "no", "Firebase": "no"}
    answer = _ask(f"{url}/ictal-{token_hex(10)}", "POST", data="Ictal", headers=login | unkept)
    if answer is None:
        return "The ntfy server did not answer a message. Try again."
    if answer.status_code in (401, 403):
        cure = (
            "Let this token's user write to the topics ictal-*." if token else "It needs a token."
        )
        return f"The ntfy server refuses Ictal's messages. {cure}"
    return "" if answer.ok else f"The ntfy server answers a message with HTTP {answer.status_code}."


def heartbeat(url: str) -> str:
    if (answer := _ask(url, allow_redirects=True)) is None:
        return "Nothing answers at this address. Check it, and the server's network."
    return "" if answer.ok else f"The monitor answers HTTP {answer.status_code}. Copy it again."


def modem(port: str) -> str:
    """The port is not opened, since that could disturb a modem that is in use."""
    with suppress(OSError, RuntimeError):
        device = Path(port).resolve(strict=True)
        if port.startswith("/") and _SERIAL_PORT.fullmatch(str(device)) and device.is_char_device():
            if os.access(device, os.R_OK | os.W_OK):
                return ""
            return "Ictal's account may not use this port. Add it to the group dialout, and reboot."
    return "This machine has no such serial port. Check that the modem is plugged in."


def listen(address: str) -> str:
    if address and not network.has_address(address):
        return "This machine does not have that address."
    ours = network.reachable_at(settings.ICTAL_LISTEN)
    ports = [settings.ICTAL_WEB_PORT]
    ports += [] if os.environ.get("MQTT_URL") else [settings.ICTAL_MQTT_PORT]
    # A wildcard that is in force already holds every address of its kind.
    is_covered = settings.ICTAL_LISTEN in network.WILDCARDS and ":" not in address
    for host in () if is_covered else set(network.reachable_at(address)) - set(ours):
        for port in ports:
            if reason := network.why_unusable(port, host):
                return f"Port {port} cannot be used on {host}: {reason}."
    return ""


def _ask(url: str, method: str = "GET", **options: Any) -> requests.Response | None:
    options.setdefault("allow_redirects", False)
    with suppress(requests.RequestException, ValueError):
        return requests.request(method, url, timeout=TIMEOUT, **options)
    return None
