"""``ictal-client siren``: this machine's speaker as the siren of an Ictal elsewhere."""

import http.client
import json
import logging
import re
import signal
import ssl
import threading
from argparse import ArgumentParser
from dataclasses import asdict
from pathlib import Path
from urllib.parse import urlsplit

from ictal_client.relay import Options, RelayCommand, start_logging
from ictal_client.siren import speaker
from ictal_client.siren.player import ASK_EVERY, Order, Player, Report
from ictal_client.siren.sounds import Sound

log = logging.getLogger(__name__)

_TIMEOUT_SECONDS, _MOST_BYTES = 3, 4096
_ADDRESS = re.compile(r"https?://([\w.-]+|\[[\w:.]+\])(:\d{1,5})?/[\w/.-]*#[\w-]+", re.ASCII)
_NO_ADDRESS = "give the address that the siren's page shows, or a file that holds it"


class Server:
    """Ictal, at a siren's secret address. One connection is kept, to save a handshake each time."""

    def __init__(self, address: str, ca_file: str | None = None) -> None:
        if not _ADDRESS.fullmatch(address):
            raise ValueError(_NO_ADDRESS)
        url = urlsplit(address)
        # The secret travels in a header, since proxies log paths.
        self._path, self._headers = url.path, {"Authorization": f"Bearer {url.fragment}"}
        self._connection = http.client.HTTPConnection(url.netloc, timeout=_TIMEOUT_SECONDS)
        if url.scheme == "https":
            context = ssl.create_default_context(cafile=ca_file)
            self._connection = http.client.HTTPSConnection(
                url.netloc, timeout=_TIMEOUT_SECONDS, context=context
            )

    def exchange(self, report: Report) -> Order:
        """Send a report, and return the order. ConnectionError says why there is none."""
        body = json.dumps(asdict(report)).encode()
        try:
            self._connection.request("POST", self._path, body, self._headers)
            answer = self._connection.getresponse()
            content = answer.read(_MOST_BYTES)
            if answer.status == 200:
                order = json.loads(content)
                return Order(Sound(order["sound"]), bool(order["server_stopped"]))
            problem = f"it answered HTTP {answer.status}"
            if answer.status == 403:
                problem = "it knows no siren at this address. Add one on the Set-up page"
        except (OSError, http.client.HTTPException, ValueError, KeyError, TypeError) as error:
            # The error's own text might repeat the address, which is a secret.
            problem = getattr(error, "strerror", None) or type(error).__name__
        self.close()
        raise ConnectionError(problem)

    def close(self) -> None:
        self._connection.close()


def serve(server: Server, player: Player, stopping: threading.Event) -> None:
    """Pass reports and orders between a server and a player, until `stopping` is set."""
    problem: str | None = None
    while not stopping.is_set():
        before = problem
        try:
            player.obey(server.exchange(player.report()))
            problem = ""
        except ConnectionError as error:
            problem = str(error)
        if problem and problem != before:
            log.warning("No order from Ictal: %s.", problem)
        elif problem != before:
            log.info("Connected to Ictal.")
        stopping.wait(ASK_EVERY)


class _Siren(RelayCommand):
    help = "Sound this machine's speaker for a patient's alerts, and chime if nobody is watching."

    def add_arguments(self, parser: ArgumentParser) -> None:
        add = parser.add_argument
        add("address", help="as the siren's page shows it, or a file that holds it")
        found = ", ".join(speaker.cards()) or "none"
        add("--device", default=speaker.DEFAULT, help=f"an ALSA device (cards found: {found})")
        add("--ca-file", metavar="FILE", help="a certificate authority of your own, for https://")

    def run(self, options: Options, local_port: int = 1883) -> None:
        server = Server(_address_in(options["address"]), options["ca_file"])
        player, stopping = Player(options["device"]), threading.Event()
        start_logging()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stopping.set())
        player.start()
        try:
            serve(server, player, stopping)
        finally:
            player.stop()
            server.close()


SIREN = _Siren()


def _address_in(argument: str) -> str:
    if "://" in argument:
        return argument.strip()
    try:
        with Path(argument).open("rb") as file:
            saved = file.read(_MOST_BYTES)
    except OSError:
        raise ValueError(_NO_ADDRESS) from None
    encoding = "utf-16" if saved.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    return saved.decode(encoding, errors="replace").strip().strip("\"'")
