"""What the relay commands share: their login flags, their client, and running until a signal.

A relay reads a device that cannot speak MQTT, and forwards through a ``Client``.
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


def run_relay(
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


def local_detector() -> DeviceDetector:
    try:
        from biosignals import LocalDetector

        return LocalDetector()
    except ModuleNotFoundError as error:
        raise ValueError(
            f"--detect needs {error.name}, which is missing: "
            "install the client again with its extra, as ictal-client[detect]"
        ) from None
