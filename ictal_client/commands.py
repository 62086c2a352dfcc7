"""The relay commands that ``ictal`` and ``ictal-client`` share.

The imports at the top need only paho-mqtt, so that ``osd`` and ``garmin`` run from a copied folder.
"""

import logging
from argparse import ArgumentParser

from ictal_client.client import Client
from ictal_client.lines import Columns
from ictal_client.osd import garmin
from ictal_client.osd.app import App, AppRelay
from ictal_client.relay import Options, Relay, RelayCommand, add_login, local_detector, run_relay

log = logging.getLogger(__name__)


class _Serial(RelayCommand):
    help = (
        "Forward the readings that a board prints on a serial port, and send the alarm state back. "
        "Example arguments: /dev/ttyUSB0 --columns acc,hr --credentials device.json"
    )

    def add_arguments(self, parser: ArgumentParser) -> None:
        add = parser.add_argument
        add("port", help="such as /dev/ttyUSB0, /dev/ttyACM0 or /dev/rfcomm0")
        add("--baud", type=int, default=9600, help="(default: 9600)")
        add(
            "--columns", default="acc", help="what a line holds, like skip,acc:mg,hr (default: acc)"
        )
        add("--hz", type=float, help="samples a second (default: measured over the first 5 s)")
        add_login(parser)
        add("--detect", action="store_true", help="detect here too, for a buzzer with no network")

    def run(self, options: Options, local_port: int = 1883) -> None:
        hz, baud = options["hz"], options["baud"]
        if not (hz is None or 0.01 <= hz <= 10_000) or not 0 < baud < 2**31:
            raise ValueError("--hz must be from 0.01 to 10,000, and --baud above 0")
        columns = Columns(options["columns"])
        for name, unit in columns.units.items():
            if unit != "counts":
                _check_unit(name, unit)
            elif options["detect"]:
                raise ValueError("--detect needs real units: only the server can convert counts")
        try:
            from ictal_client.serial_bridge import SerialBridge
        except ModuleNotFoundError:
            raise ValueError("the serial bridge needs pyserial: pip install pyserial") from None
        run_relay(
            lambda client: SerialBridge(client, options["port"], baud, columns, hz),
            options,
            local_port,
            local_detector() if options["detect"] else None,
        )


class _Osd(RelayCommand):
    help = "Forward the OpenSeizureDetector phone app's alarms, faults, pulse and battery."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument(
            "--app", metavar="URL", default="http://127.0.0.1:8080", help="(default: %(default)s)"
        )
        add_login(parser)

    def run(self, options: Options, local_port: int = 1883) -> None:
        run_relay(lambda client: AppRelay(client, App(options["app"])), options, local_port)


class _Garmin(RelayCommand):
    help = (
        "Forward OpenSeizureDetector's Garmin watch app. "
        "Run it on the phone, in place of their app."
    )

    def add_arguments(self, parser: ArgumentParser) -> None:
        where = "on this machine only (default: %(default)s)"
        parser.add_argument("--port", type=int, default=garmin.PORT, help=where)
        add_login(parser)

    def run(self, options: Options, local_port: int = 1883) -> None:
        def make(client: Client) -> Relay:
            if not 0 < options["port"] < 2**16:
                raise ValueError("--port must be from 1 to 65535")
            return garmin.GarminRelay(client, options["port"])

        run_relay(make, options, local_port)


SERIAL, OSD, GARMIN = _Serial(), _Osd(), _Garmin()


def _check_unit(name: str, unit: str) -> None:
    """Raise ValueError for a unit that Ictal would refuse, if the list of units can be imported."""
    try:
        from biosignals.units import conversion
    except ModuleNotFoundError:
        if unit:
            log.warning("The unit of %s is not checked here. Ictal will refuse a wrong one.", name)
    else:
        conversion(name, unit)
