"""Standing in for the OpenSeizureDetector phone app, on the port where a Garmin watch seeks it."""

import json
import logging
import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from math import inf
from typing import Any

from ictal_client.client import Client
from ictal_client.messages import WindowDater
from ictal_client.osd import garmin_format
from ictal_client.osd.garmin_mute import STAYS_MUTED, Mute
from ictal_client.osd.vitals import percent

log = logging.getLogger(__name__)

#: The watch app knows no other address.
HOST, PORT = "127.0.0.1", 8080
#: The watch gives its battery only with its settings.
SETTINGS_SECONDS = 60.0
#: How long after a stream begins its first receipt may take.
FIRST_RECEIPT_SECONDS = 8.0
#: An hour of windows, in case the phone's storage hangs.
_MOST_WAITING = 720
_STATES = {"warning": (1, "WARNING"), "alarm": (2, "ALARM")}


class GarminRelay:
    """Answers the watch from memory. Spooling waits for a disk, so ``run``'s thread does that."""

    def __init__(self, client: Client, port: int = PORT) -> None:
        self.stopping = threading.Event()
        self._client, self._dater, self._lock = client, WindowDater(), threading.Lock()
        self._jobs: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._hz, self._mute = 25.0, Mute()
        self._battery: float | None = None
        self._asked_at = self._heard_at = self._began_at = -inf
        self._last_refusal = ""
        try:
            self._server = ThreadingHTTPServer((HOST, port), partial(_Handler, self))
        except OSError as error:
            raise OSError(
                f"cannot listen on port {port} ({error.strerror}): "
                "stop the OpenSeizureDetector phone app, which uses it too"
            ) from None
        self.port = self._server.server_port

    def run(self) -> None:
        """Serve until ``stopping`` is set."""
        threading.Thread(target=self._server.serve_forever, args=(0.1,), daemon=True).start()
        log.info("Waiting for the watch on %s:%d", HOST, self.port)
        try:
            while not (self.stopping.is_set() and self._jobs.empty()):
                with suppress(queue.Empty):
                    self._jobs.get(timeout=0.1)()
        finally:
            self._server.shutdown()
            self._server.server_close()

    def receive(self, body: bytes, is_settings: bool) -> str:
        """Take a message from the watch, and give the word that answers it."""
        try:
            message = garmin_format.parse(body)
            with self._lock:
                if is_settings or message.get("dataType") == "settings":
                    return self._take_settings(message)
                return self._take_data(message, time.monotonic())
        except ValueError as error:
            if str(error) != self._last_refusal:
                log.warning("Refused a message from the watch: %s", error)
            self._last_refusal = str(error)
            return "ERROR"

    def status(self) -> dict[str, Any]:
        """What the watch shows. It can beep at any state but 0, and vibrate at 2."""
        settled = time.monotonic() - self._began_at > FIRST_RECEIPT_SECONDS
        quiet = (4, "NOT WATCHED") if settled else (0, "CONNECTING")
        state, phrase = _STATES.get(
            self._client.state, (0, "OK") if self._client.watched else quiet
        )
        return {"alarmState": state, "alarmPhrase": phrase}

    def _take_settings(self, message: dict[str, Any]) -> str:
        self._battery = percent(message.get("battery"))
        hz = message.get("sampleFreq", self._hz)
        if not (isinstance(hz, float) and 1 <= hz <= 200):
            raise ValueError("sampleFreq must be a number from 1 to 200")
        self._hz = hz
        return "OK"

    def _take_data(self, message: dict[str, Any], now: float) -> str:
        signals = garmin_format.signals_of(message, self._hz)
        if self._jobs.qsize() >= _MOST_WAITING:
            raise ValueError("this phone's storage is not keeping up")
        start = self._dater.date("motion", 1 / signals["hr"].hz, time.time())
        send = partial(self._client.send, time=start, battery=self._battery, location=None)
        self._jobs.put(partial(send, **signals))
        motion = signals["acc" if "acc" in signals else "acc_mag"]
        cancels, stays_muted = self._mute.take(message.get("Mute"), motion, now)
        if cancels:
            self._jobs.put(self._client.cancel)
        if stays_muted:
            self._jobs.put(partial(self._client.fault, STAYS_MUTED))
        if now - self._heard_at > SETTINGS_SECONDS / 2:
            log.info("The watch is sending")
            self._began_at = now
        self._heard_at = now
        # A watch that is asked for its settings skips asking for the state.
        if now - self._asked_at >= SETTINGS_SECONDS and self._client.state == "ok":
            self._asked_at = now
            return "sendSettings"
        return "OK"


class _Handler(BaseHTTPRequestHandler):
    timeout = 3

    def __init__(self, relay: GarminRelay, *arguments: Any) -> None:
        self._relay = relay
        with suppress(OSError):  # the watch gave up
            super().__init__(*arguments)

    def do_GET(self) -> None:
        if self._is_allowed("/data"):
            self._answer(json.dumps(self._relay.status()))

    def do_POST(self) -> None:
        if not self._is_allowed("/data", "/settings"):
            return
        length = self.headers.get("Content-Length", "")
        if not (length.isascii() and length.isdigit() and len(length) < 10):
            self._answer("ERROR", HTTPStatus.LENGTH_REQUIRED)
        elif int(length) > garmin_format.MAX_BYTES:
            self._answer("ERROR", HTTPStatus.REQUEST_ENTITY_TOO_LARGE)
        else:
            body = self.rfile.read(int(length))
            self._answer(self._relay.receive(body, self.path.startswith("/settings")))

    def _is_allowed(self, *paths: str) -> bool:
        # The watch has no password to give, but a web page open on the phone can be told apart.
        if "Origin" in self.headers:
            self._answer("ERROR", HTTPStatus.FORBIDDEN)
        elif self.path.partition("?")[0] not in paths:
            self._answer("ERROR", HTTPStatus.NOT_FOUND)
        else:
            return True
        return False

    def _answer(self, text: str, status: HTTPStatus = HTTPStatus.OK) -> None:
        self.send_response(status)
        # Even for a bare word: a watch takes any other type as an error.
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(text)))
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, format: str, *args: Any) -> None:
        """Log no requests: a line every 5 s would hide the lines that matter."""
