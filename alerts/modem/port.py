"""The serial port: one command at a time, with whatever the modem says unasked kept apart."""

import re
import select
import termios
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import serial

#: Seconds in which a modem answers a command that does not need the network.
PROMPT_SECONDS = 3.0
#: A SIM7600 starts at this rate, a SIM800 adapts to it, and a USB port ignores it.
_BAUD = 115200
_SLICE_SECONDS = 0.1
_LONGEST_LINE = 4096
_CANCEL, _SEND = b"\x1b", b"\x1a"
_ERROR = re.compile(r"ERROR|\+CM[ES] ERROR: ?(.*)")
#: These end a command that dials. At any other time they are news of a call.
ENDINGS = ("BUSY", "NO ANSWER", "NO CARRIER", "NO DIALTONE")
_UNASKED = re.compile(
    r"\+(CMTI|CDSI?|CLCC|DTMF|RXDTMF|CTTS|CRING):.*|RING|RDY|SMS Ready|SMS DONE|"
    + "|".join(ENDINGS)
)
#: pyserial passes on the errors of `termios` as they are.
_PORT_ERRORS = (OSError, termios.error)


class Silent(Exception):
    """The modem did not answer in time."""


class Refused(Exception):
    """The modem answered with an error. `code` is None if it gave no number."""

    def __init__(self, answer: str) -> None:
        super().__init__(answer)
        number = re.search(r": ?([0-9]{1,4})$", answer)
        self.code = int(number[1]) if number else None


class Port:
    """An open port. Any use raises `OSError` once the device is gone.

    `waiting(seconds)` is called again and again while a command is under way.
    """

    def __init__(self, path: str, waiting: Callable[[float], None]) -> None:
        try:
            self._serial = serial.Serial(path, _BAUD, timeout=0, write_timeout=2, exclusive=True)
        except termios.error as error:
            raise OSError(*error.args) from None
        self._waiting, self._buffer = waiting, b""
        self._unasked: list[str] = []
        self._awaits_report = False

    def close(self) -> None:
        # Closing would wait for half a minute for a hung modem to take what is unsent.
        with suppress(*_PORT_ERRORS):
            self._serial.reset_output_buffer()
        with suppress(*_PORT_ERRORS):
            self._serial.close()

    def cancel(self) -> None:
        """Leave the prompt for a text, at which a process that was killed may have left it."""
        self._write(_CANCEL + b"\r")

    def command(self, line: str, seconds: float = 0, pdu: bytes = b"") -> list[str]:
        """Run a command and return the lines of its answer. A `pdu` is given at the prompt."""
        if not re.fullmatch(r"AT[ -~]*", line):
            raise ValueError("A command must be one line of printable ASCII.")
        # An answer that came too late for an earlier command must not count for this one.
        self._catch_up()
        self._buffer = self._buffer.removeprefix(b"> ")
        self._write(line.encode() + b"\r")
        lines: list[str] = []
        began = time.monotonic()
        deadline = began + (PROMPT_SECONDS if pdu else seconds or PROMPT_SECONDS)
        while True:
            while (said := self._next_line()) is not None:
                if said == "OK" and not pdu:
                    return lines
                if _ERROR.fullmatch(said) or (line.startswith("ATD") and said in ENDINGS):
                    raise Refused(said)
                if pdu and said.startswith(">"):
                    self._buffer = b"> " + self._buffer  # An unasked line came right after it.
                    break
                if not self._set_aside(said) or said.startswith(f"{line[2:]}:"):
                    lines.append(said)
            if pdu and self._buffer.startswith(b">"):
                self._buffer = self._buffer[1:].lstrip(b" ")
                self._write(pdu.hex().upper().encode() + _SEND)
                pdu, deadline = b"", time.monotonic() + (seconds or PROMPT_SECONDS)
                continue
            if not self._read(min(_SLICE_SECONDS, max(0, deadline - time.monotonic()))):
                if time.monotonic() >= deadline:
                    raise Silent
            elif time.monotonic() >= deadline + PROMPT_SECONDS:
                raise Silent  # It talks and never answers, as a modem's GPS port does.
            self._waiting(time.monotonic() - began)

    def wait(self, seconds: float) -> bool:
        """Wait up to so long for the modem to say something. True if it has."""
        return bool(self._unasked) or self._read(seconds)

    def news(self, only: Callable[[str], bool] = bool) -> list[str]:
        """Take the lines that came unasked."""
        self._catch_up()
        found = [line for line in self._unasked if only(line)]
        self._unasked = [line for line in self._unasked if not only(line)]
        return found

    @contextmanager
    def unread(
        self, kept_on: tuple[type[Exception], ...], only: Callable[[str], bool] = bool
    ) -> Iterator[Iterator[str]]:
        """Take the news line by line. After one of these errors, the rest is news again.

        So is the line that was in hand.
        """
        left = self.news(only)

        def each() -> Iterator[str]:
            while left:
                yield left[0]
                del left[0]

        try:
            yield each()
        except kept_on:
            self._unasked[:0] = left
            raise

    def _catch_up(self) -> None:
        self._read(0)
        while (said := self._next_line()) is not None:
            self._set_aside(said)

    def _set_aside(self, line: str) -> bool:
        """Keep a line if it came unasked. A status report's two lines are kept as one."""
        if self._awaits_report and re.fullmatch(r"[0-9A-Fa-f]{20,}", line):
            self._awaits_report = False
            self._unasked.append(f"+CDS: {line}")
        elif line.startswith("+CDS:"):
            self._awaits_report = True
        elif _UNASKED.fullmatch(line):
            self._unasked.append(line)
        else:
            return False
        return True

    def _write(self, data: bytes) -> None:
        try:
            self._serial.write(data)
        except serial.SerialTimeoutException:
            raise Silent from None

    def _read(self, seconds: float) -> bool:
        if not select.select([self._serial], [], [], seconds)[0]:
            return False
        self._buffer += self._serial.read(_LONGEST_LINE)
        return True

    def _next_line(self) -> str | None:
        self._buffer = self._buffer.lstrip(b"\r\n\0")
        if not (end := re.search(rb"[\r\n]", self._buffer)):
            self._buffer = self._buffer[-_LONGEST_LINE:]
            return None
        line, self._buffer = self._buffer[: end.start()], self._buffer[end.end() :]
        return line.decode("ascii", "replace").strip()
