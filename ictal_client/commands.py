"""The relays' command lines, which ``ictal`` and ``python -m ictal_client`` share."""

import json
import logging
import signal
import threading
from argparse import ArgumentParser
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Protocol
from zlib import crc32

from ictal_client.client import Client, Detector
from ictal_client.osd import garmin
from ictal_client.osd.app import App, AppRelay

Options = Mapping[str, Any]


class Relay(Protocol):
    stopping: threading.Event

    def run(self) -> None:
        """Work until ``stopping`` is set."""


def add_login(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--credentials", metavar="FILE", help="the output of `ictal enroll --json`")
    add("--username", help="the device's username")
    add("--password", help="the device's password")
    add("--broker", metavar="URL", help="mqtt://HOST:PORT or mqtts:// (default: this machine)")
    add("--ca-file", metavar="FILE", help="a certificate authority of your own, for mqtts://")
    add("--spool", metavar="FOLDER", help="(default: ~/.local/state/ictal-client)")


def run(
    make: Callable[[Client], Relay],
    options: Options,
    local_port: int = 1883,
    detector: Detector | None = None,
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


@dataclass(frozen=True)
class RelayCommand:
    """A relay, and the one flag that it has beside the login."""

    help: str
    flag: str
    details: dict[str, Any]
    make: Callable[[Client, Any], Relay]

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument(f"--{self.flag}", **self.details)
        add_login(parser)

    def run(self, options: Options, local_port: int = 1883) -> None:
        run(lambda client: self.make(client, options[self.flag]), options, local_port)


def _garmin_relay(client: Client, port: int) -> Relay:
    if not 0 < port < 2**16:
        raise ValueError("--port must be from 1 to 65535")
    return garmin.GarminRelay(client, port)


OSD = RelayCommand(
    "Forward the OpenSeizureDetector phone app's alarms, faults, pulse and battery.",
    "app",
    {"metavar": "URL", "default": "http://127.0.0.1:8080", "help": "(default: %(default)s)"},
    lambda client, url: AppRelay(client, App(url)),
)
GARMIN = RelayCommand(
    "Forward OpenSeizureDetector's Garmin watch app. Run it on the phone, in place of their app.",
    "port",
    {"type": int, "default": garmin.PORT, "help": "on this machine only (default: %(default)s)"},
    _garmin_relay,
)
