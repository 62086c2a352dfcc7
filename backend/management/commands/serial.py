"""``ictal serial``: a board on a serial port as a wearable."""

import json
import logging
import signal
from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from django.conf import settings
from django.core.management.base import BaseCommand

from biosignals import BadInput, LocalDetector, units
from devices import topics
from ictal_client import Client
from ictal_client.lines import Columns
from ictal_client.serial_bridge import SerialBridge


class Command(BaseCommand):
    help = (
        "Forward the readings that a board prints on a serial port, and send the alarm state back. "
        "Example: ictal serial /dev/ttyUSB0 --columns acc,hr --credentials device.json"
    )
    requires_system_checks = []

    def add_arguments(self, parser: ArgumentParser) -> None:
        add = parser.add_argument
        add("port", help="such as /dev/ttyUSB0, /dev/ttyACM0 or /dev/rfcomm0")
        add("--baud", type=int, default=9600, help="(default: 9600)")
        add(
            "--columns", default="acc", help="what a line holds, like skip,acc:mg,hr (default: acc)"
        )
        add("--hz", type=float, help="samples a second (default: measured over the first 5 s)")
        add("--credentials", metavar="FILE", help="the output of `ictal enroll --json`")
        add("--username", help="the device's username")
        add("--password", help="the device's password")
        add("--broker", metavar="URL", help="mqtt://HOST:PORT or mqtts:// (default: this machine)")
        add("--ca-file", metavar="FILE", help="a certificate authority of your own, for mqtts://")
        add("--spool", metavar="FOLDER", help="(default: ~/.local/state/ictal-client)")
        add("--detect", action="store_true", help="detect here too, for a buzzer with no network")

    def handle(self, *args: Any, **options: Any) -> None:
        hz, baud = options["hz"], options["baud"]
        if not (hz is None or 0.01 <= hz <= 10_000) or not 0 < baud < 2**31:
            raise BadInput("--hz must be from 0.01 to 10,000, and --baud above 0")
        username, password = _login(options)
        try:
            columns = _columns(options["columns"], options["detect"])
            client = Client(
                options["broker"] or f"mqtt://127.0.0.1:{settings.ICTAL_MQTT_PORT}",
                username,
                password,
                topics.prefix_of(username),
                spool=options["spool"],
                ca_file=options["ca_file"],
                detector=LocalDetector() if options["detect"] else None,
                on_state=lambda state, why: self._say(f"State: {state} {why}".strip()),
                on_watched=lambda yes: self._say("Watched." if yes else "NOBODY IS WATCHING."),
            )
        except (ValueError, OSError) as error:
            raise BadInput(str(error)) from None
        logging.basicConfig(format="%(asctime)s %(message)s", level=logging.INFO)
        with client:
            bridge = SerialBridge(client, options["port"], baud, columns, hz)
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, lambda *_: bridge.stopping.set())
            bridge.run()

    def _say(self, text: str) -> None:
        self.stdout.write(text)
        self.stdout.flush()


def _columns(text: str, detect: bool) -> Columns:
    columns = Columns(text)
    for name, unit in columns.units.items():
        if unit != "counts":
            units.conversion(name, unit)
        elif detect:
            raise BadInput("--detect needs real units: only the server can convert counts")
    return columns


def _login(options: dict[str, Any]) -> tuple[str, str]:
    if not (path := options["credentials"]):
        if not (options["username"] and options["password"]):
            raise BadInput("give --credentials FILE, or the device's --username and --password")
        return options["username"], options["password"]
    try:
        found = json.loads(Path(path).read_bytes())
        return str(found["username"]), str(found["password"])
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError):
        raise BadInput(f"{path} is not what `ictal enroll --json` prints") from None
