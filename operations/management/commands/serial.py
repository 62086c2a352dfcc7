"""``ictal serial``: a board on a serial port as a wearable."""

from argparse import ArgumentParser
from typing import Any

from django.conf import settings
from django.core.management.base import BaseCommand

from biosignals import BadInput, LocalDetector, units
from ictal_client import commands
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
        commands.add_login(parser)
        add("--detect", action="store_true", help="detect here too, for a buzzer with no network")

    def handle(self, *args: Any, **options: Any) -> None:
        hz, baud = options["hz"], options["baud"]
        if not (hz is None or 0.01 <= hz <= 10_000) or not 0 < baud < 2**31:
            raise BadInput("--hz must be from 0.01 to 10,000, and --baud above 0")
        try:
            columns = _columns(options["columns"], options["detect"])
            commands.run(
                lambda client: SerialBridge(client, options["port"], baud, columns, hz),
                options,
                settings.ICTAL_MQTT_PORT,
                LocalDetector() if options["detect"] else None,
            )
        except (ValueError, OSError) as error:
            raise BadInput(str(error)) from None


def _columns(text: str, detect: bool) -> Columns:
    columns = Columns(text)
    for name, unit in columns.units.items():
        if unit != "counts":
            units.conversion(name, unit)
        elif detect:
            raise BadInput("--detect needs real units: only the server can convert counts")
    return columns
