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
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Protocol, Self
from zlib import crc32

from ictal_client import link
from ictal_client.client import Client, DeviceDetector
from ictal_client.link import BrokerAddress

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


@dataclass(frozen=True)
class Login:
    """Where and as whom a device sends. An empty ``broker`` is the one on this machine."""

    username: str
    password: str = field(repr=False)
    broker: str = ""
    ca_file: str = ""

    @classmethod
    def of(cls, options: Options) -> Self:
        """From the flags of ``add_login``. ValueError says what is wrong with them."""
        ca_file = str(Path(options["ca_file"]).absolute()) if options["ca_file"] else ""
        login = cls(*_credentials(options), options["broker"] or "", ca_file)
        BrokerAddress.of(login.url(1883), ca_file or None)
        return login

    def url(self, local_port: int) -> str:
        return self.broker or f"mqtt://127.0.0.1:{local_port}"

    def is_refused(self, local_port: int) -> bool:
        """Ask the broker. OSError says why that could not be done."""
        address = BrokerAddress.of(self.url(local_port), self.ca_file or None)
        return link.is_refused(address, (self.username, self.password))

    def client(self, local_port: int, **options: Any) -> Client:
        url = self.url(local_port)
        topic = f"ictal/v1/{crc32(self.username.encode()) % 64}/{self.username}"
        ca_file = self.ca_file or None
        return Client(url, self.username, self.password, topic, ca_file=ca_file, **options)


def start_logging() -> None:
    # `ictal up` recognises a warning by this form, and repeats it on its console.
    logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s: %(message)s", level="INFO")


def run_relay(
    make: Callable[[Client], Relay],
    options: Options,
    local_port: int = 1883,
    detector: DeviceDetector | None = None,
) -> None:
    """Run a relay until SIGINT or SIGTERM. ValueError or OSError says why it cannot start."""
    login = Login.of(options)
    start_logging()
    say = partial(print, flush=True)
    with login.client(
        local_port,
        spool=options["spool"],
        detector=detector,
        on_state=lambda state, why: say(f"State: {state} {why}".strip()),
        on_watched=lambda yes: say("Ictal is receiving." if yes else "NOBODY IS WATCHING."),
    ) as client:
        relay = make(client)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: relay.stopping.set())
        relay.run()


def _credentials(options: Options) -> tuple[str, str]:
    if not (path := options["credentials"]):
        if not (options["username"] and options["password"]):
            raise ValueError("give --credentials FILE, or the device's --username and --password")
        return options["username"], options["password"]
    return read_credentials(path, Path(path).read_bytes)


def read_credentials(path: str, read: Callable[[], str | bytes]) -> tuple[str, str]:
    """The username and password in what `ictal enroll --json` printed. Errors name ``path``."""
    try:
        found = json.loads(read())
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
