"""Forwarding a serial port's lines through a client, and the alarm state back."""

import logging
import os
import threading
import time
from contextlib import suppress
from math import inf

import serial

from ictal_client.client import Client
from ictal_client.lines import Columns, Windows
from ictal_client.messages import Samples

log = logging.getLogger(__name__)

_LONGEST_LINE = 4096
#: The state is repeated, since most boards restart when their port is opened.
_REPEAT_SECONDS = 2.0
_RETRY_SECONDS = 1.0
#: After this long with no reading the port is opened again: a Bluetooth link can die unnoticed.
_SILENCE_SECONDS = 20.0


class SerialBridge:
    """Reads a port until ``stopping`` is set, and opens it again whenever it fails."""

    def __init__(
        self, client: Client, port: str, baud: int, columns: Columns, hz: float | None
    ) -> None:
        self.stopping = threading.Event()
        self._client, self._port, self._baud, self._columns = client, port, baud, columns
        self._windows = Windows(columns, hz)
        self._events = {
            "help": client.help,
            "cancel": client.cancel,
            "seizure": client.seizure,
            "learn": client.learn,
        }
        self._logged: set[str] = set()
        self._read_at = 0.0

    def run(self) -> None:
        while not self.stopping.is_set():
            try:
                with serial.Serial(self._port, self._baud, timeout=0.1, exclusive=True) as port:
                    self._forward(port)
            except OSError as error:
                self._warn_once("port", f"Cannot read {self._port}, and will keep trying: {error}")
            self._send(self._windows.interrupt())
            self.stopping.wait(_RETRY_SECONDS)

    def _forward(self, port: serial.Serial) -> None:
        log.info("Reading %s", self._port)
        self._logged.discard("port")
        opened = self._read_at = time.monotonic()
        rest, last_word, written_at = b"", "", -inf
        # A line that is under way as the port opens has lost its start: "-0.98" may read as "8".
        partial = True
        while not self.stopping.is_set():
            data = port.read(port.in_waiting or 1)
            now = time.monotonic()
            partial = partial and bool(data or rest)
            *lines, rest = (rest + data).replace(b"\r", b"\n").split(b"\n")
            for line in lines:
                if line and not partial and len(line) <= _LONGEST_LINE:
                    self._handle_line(line.decode(errors="replace"), now)
                partial = False
            if len(rest) > _LONGEST_LINE:
                rest, partial = b"?", True
            if now - self._read_at > max(_SILENCE_SECONDS, 3 / (self._windows.hz or 1)):
                raise TimeoutError("no readings come: check the baud rate and the columns")
            word = self._client.state
            if word == "ok" and not self._client.watched and now - opened > _REPEAT_SECONDS:
                word = "unwatched"
            if word != last_word or now - written_at >= _REPEAT_SECONDS:
                last_word, written_at = word, now
                # Not port.write: that waits for a board which may never read.
                with suppress(BlockingIOError):
                    os.write(port.fileno(), f"{word}\n".encode())

    def _handle_line(self, line: str, now: float) -> None:
        if event := self._events.get(line.strip(" \t\0!.").lower()):
            event()
        elif readings := self._columns.read(line):
            self._read_at = now
            self._send(self._windows.add(readings, now))
            self._check_rate()
        elif line.strip():
            self._warn_once("line", f"Skipping lines that hold no reading, such as {line[:60]!r}")

    def _send(self, window: dict[str, Samples] | None) -> None:
        if window:
            self._client.send(time=None, battery=self._windows.battery, location=None, **window)

    def _check_rate(self) -> None:
        hz, measured = self._windows.hz, self._windows.measured_hz
        if hz and measured and abs(measured / hz - 1) > 0.03:
            self._warn_once("rate", f"The board sends {measured:g} samples a second, not {hz:g}")

    def _warn_once(self, subject: str, text: str) -> None:
        if subject not in self._logged:
            self._logged.add(subject)
            log.warning("%s", text)
