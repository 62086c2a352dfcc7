"""The flags by which ``ictal replay`` and ``ictal simulate`` choose a device and a broker."""

import sys
from argparse import ArgumentParser
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from django.conf import settings

from biosignals.errors import BadInput
from devices import mqtt
from devices.models import Device
from devices.playback.player import Player
from ictal_client.relay import read_credentials

_LISTED = 10


def add_player_arguments(parser: ArgumentParser) -> None:
    """Add the flags that ``player_for`` reads."""
    add = parser.add_argument_group(
        "which device",
        "Beside a running `ictal up`, give --device or --patient, or nothing if there is only one "
        "device. From anywhere, give what `ictal enroll --json` printed: as --credentials, or as "
        "--username and --password.",
    ).add_argument
    add("--device", metavar="ID", help="a device's id or username")
    add("--patient", metavar="ID", type=int, help="a patient who has one device")
    add("--credentials", metavar="FILE", help="the output of `ictal enroll --json`; - is stdin")
    add("--username", help="the device's username")
    add("--password", help="the device's password")
    add("--topic", help="the device's topic prefix (default: worked out from the username)")
    add("--host", help="the broker (default: the running Ictal's, else 127.0.0.1)")
    add("--port", type=int, help="its port (default: the running Ictal's, else 1883)")
    add("--tls", action="store_true", help="connect with TLS (default port: 8883)")


def player_for(options: Mapping[str, Any]) -> Player:
    """A player, not yet connected, for the device that the flags name."""
    login = _read_credentials(options["credentials"]) if options["credentials"] else {}
    login |= {key: options[key] for key in ("username", "password", "topic") if options[key]}
    if "password" not in login:
        if options["host"] or options["port"] or options["tls"]:
            raise BadInput("--host, --port and --tls need the device's --username and --password")
        return Player.of(_device(options["device"] or login.get("username"), options["patient"]))
    if "username" not in login:
        raise BadInput("--password needs --username")
    topic = login.get("topic", "")
    return Player.with_password(login["username"], login["password"], topic, _broker(options))


def _read_credentials(path: str) -> dict[str, str]:
    read = sys.stdin.read if path == "-" else Path(path).read_bytes
    try:
        username, password = read_credentials(path, read)
    except ValueError as error:
        raise BadInput(str(error)) from None
    return {"username": username, "password": password}


def _broker(options: Mapping[str, Any]) -> mqtt.Address:
    if settings.MQTT_URL and not (options["host"] or options["tls"]):
        broker = mqtt.address()
    else:
        port = 8883 if options["tls"] else settings.ICTAL_MQTT_PORT or 1883
        broker = mqtt.Address(options["host"] or "127.0.0.1", port, options["tls"], None, None)
    if not 0 < (options["port"] or broker.port) < 2**16:
        raise BadInput("--port must be from 1 to 65535")
    return replace(broker, port=options["port"] or broker.port)


def _device(name: str | None, patient: int | None) -> Device:
    devices = Device.objects.filter(revoked_at=None).select_related("patient")
    if name:
        devices = devices.filter(**{"pk" if name.isdecimal() else "username": name})
    if patient is not None:
        devices = devices.filter(patient=patient)
    found = list(devices[: _LISTED + 1])
    if len(found) == 1:
        return found[0]
    if not found:
        if name or patient is not None:
            raise BadInput("there is no such device, or it is revoked")
        raise BadInput("there is no device yet: run `ictal enroll` first")
    listed = ", ".join(f"{d.pk} ({d.patient.name}: {d.name})" for d in found[:_LISTED])
    raise BadInput(f"choose a device with --device ID: {listed}{', ...' * (len(found) > _LISTED)}")
