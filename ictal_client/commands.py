"""The commands that ``ictal`` and ``ictal-client`` share: ``serial``, ``osd`` and ``garmin``.

Each runs a relay, which reads a device that cannot speak MQTT and forwards through a ``Client``.
The imports at the top need only paho-mqtt, so that ``osd`` and ``garmin`` run from a copied folder.
"""

import json
import logging
import signal
import threading
from abc import ABC, abstractmethod
from argparse import ArgumentParser
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Protocol
from zlib import crc32

from ictal_client.client import Client, DeviceDetector
from ictal_client.lines import Columns
from ictal_client.osd import garmin
from ictal_client.osd.app import App, AppRelay

log = logging.getLogger(__name__)

Options = Mapping[str, Any]


class Relay(Protocol):
    stopping: threading.Event

    def run(self) -> None:
        """Work until ``stopping`` is set."""


def _add_login(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--credentials", metavar="FILE", help="the output of `ictal enroll --json`")
    add("--username", help="the device's username")
    add("--password", help="the device's password")
    add("--broker", metavar="URL", help="mqtt://HOST:PORT or mqtts:// (default: this machine)")
    add("--ca-file", metavar="FILE", help="a certificate authority of your own, for mqtts://")
    add("--spool", metavar="FOLDER", help="(default: ~/.local/state/ictal-client)")


def _run_relay(
    make: Callable[[Client], Relay],
    options: Options,
    local_port: int = 1883,
    detector: DeviceDetector | None = None,
) -> None:
    """Run a relay until SIGINT or SIGTERM. ValueError or OSError says why it cannot start."""
    username, password = _login(options)
    logging.basicConfig(format="%(asctime)s %(message)s", level=logging.INFO)
    say = partial(print, flush=True)
    with Client(
        options["broker"] or f"mqtt://127.0.0.1:{local_port}",
        username,
        password,
        f"ictal/v1/{crc32(username.encode()) % 64}/{username}",
        spool=options["spool"],
        ca_file=options["ca_file"],
        detector=detector,
        on_state=lambda state, why: say(f"State: {state} {why}".strip()),
        on_watched=lambda yes: say("Ictal is receiving." if yes else "NOBODY IS WATCHING."),
    ) as client:
        relay = make(client)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: relay.stopping.set())
        relay.run()


def _login(options: Options) -> tuple[str, str]:
    if not (path := options["credentials"]):
        if not (options["username"] and options["password"]):
            raise ValueError("give --credentials FILE, or the device's --username and --password")
        return options["username"], options["password"]
    try:
        found = json.loads(Path(path).read_bytes())
        return str(found["username"]), str(found["password"])
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError):
        raise ValueError(f"{path} is not what `ictal enroll --json` prints") from None


class RelayCommand(ABC):
    """A command's help text, flags and work, apart from the program that offers it."""

    help: str

    @abstractmethod
    def add_arguments(self, parser: ArgumentParser) -> None:
        """Declare the command's flags."""

    @abstractmethod
    def run(self, options: Options, local_port: int = 1883) -> None:
        """Run until SIGINT or SIGTERM. ValueError or OSError says why the command cannot start.

        Without ``--broker``, the broker is the one on this machine's ``local_port``.
        """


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
        _add_login(parser)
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
        _run_relay(
            lambda client: SerialBridge(client, options["port"], baud, columns, hz),
            options,
            local_port,
            _local_detector() if options["detect"] else None,
        )


class _Osd(RelayCommand):
    help = "Forward the OpenSeizureDetector phone app's alarms, faults, pulse and battery."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument(
            "--app", metavar="URL", default="http://127.0.0.1:8080", help="(default: %(default)s)"
        )
        _add_login(parser)

    def run(self, options: Options, local_port: int = 1883) -> None:
        _run_relay(lambda client: AppRelay(client, App(options["app"])), options, local_port)


class _Garmin(RelayCommand):
    help = (
        "Forward OpenSeizureDetector's Garmin watch app. "
        "Run it on the phone, in place of their app."
    )

    def add_arguments(self, parser: ArgumentParser) -> None:
        where = "on this machine only (default: %(default)s)"
        parser.add_argument("--port", type=int, default=garmin.PORT, help=where)
        _add_login(parser)

    def run(self, options: Options, local_port: int = 1883) -> None:
        def make(client: Client) -> Relay:
            if not 0 < options["port"] < 2**16:
                raise ValueError("--port must be from 1 to 65535")
            return garmin.GarminRelay(client, options["port"])

        _run_relay(make, options, local_port)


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


def _local_detector() -> DeviceDetector:
    try:
        from biosignals import LocalDetector

        return LocalDetector()
    except ModuleNotFoundError as error:
        raise ValueError(
            f"--detect needs {error.name}, which is missing: "
            "install the client again with its extra, as ictal-client[detect]"
        ) from None
