"""The stand-in's serial port, and what a test or the phones' page can do to it."""

import os
import select
import threading
import time
import tty
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Self

from operations.standin.modem import tpdu
from operations.standin.modem.firmware import SIM7600, Firmware
from operations.standin.modem.network import NUMBER, Conditions, ModemCall, ModemText


class ModemStandIn(Firmware):
    """`with ModemStandIn(folder) as modem:` serves the port that `modem.settings` names.

    With `automatic`, texts are reported as delivered and speech takes its time. Without it, nothing
    happens until a test says so.
    """

    def __init__(
        self,
        folder: Path,
        model: str = SIM7600,
        *,
        automatic: bool = True,
        echo: Callable[[str], object] = lambda line: None,
    ) -> None:
        super().__init__(model, automatic, echo)
        #: A link to the pseudo-terminal, as udev makes one to a USB port.
        self.port = folder / "modem.tty"
        self.settings = {"ICTAL_MODEM": str(self.port)}
        self._master: int | None = None
        self._unplug: Callable[[], None] = lambda: None

    def __enter__(self) -> Self:
        self.plug_in()
        return self

    def __exit__(self, *exception: object) -> None:
        self.unplug()

    # What the phones have seen

    def texts(self, to: str | None = None) -> list[ModemText]:
        """The whole texts that it has sent, oldest first."""
        texts = [each for each in self.records[:] if isinstance(each, ModemText)]
        return [text for text in texts if not text.inbound and to in (None, text.to)]

    def calls(self, to: str | None = None) -> list[ModemCall]:
        """The calls that rang, oldest first."""
        calls = [each for each in self.records[:] if isinstance(each, ModemCall)]
        return [call for call in calls if to in (None, call.to)]

    # What the phones do

    def reply(self, sender: str, body: str, at: float | None = None) -> None:
        """Text the modem. A `sender` with no + comes in national form."""
        with self._lock:
            self.records.append(ModemText(to=NUMBER, sender=sender, body=body, inbound=True))
            self.receive(*tpdu.deliver(sender, body, at or time.time(), len(self.records)))

    def receive(self, *pdus: str) -> None:
        with self._lock:
            self._undelivered += pdus
            self._deliver()

    def report(self, text: ModemText, delivered: bool = True) -> None:
        with self._lock:
            self._report(text, 0x00 if delivered else 0x46)

    def answer(self, call: ModemCall) -> None:
        with self._lock:
            if call is self._call and call.status == "ringing":
                call.status = "in-progress"
                self._say(*["VOICE CALL: BEGIN"] * (self.model == SIM7600))
                self._announce(call, 0)

    def press(self, call: ModemCall, key: str = "1") -> None:
        """Press a key, after picking up if need be."""
        with self._lock:
            self.answer(call)
            if call is self._call:
                call.keys += key
                if self.model == SIM7600:
                    self._say(f"+RXDTMF: {key}")
                elif self._settings["DDET"].startswith("1"):
                    self._say(f"+DTMF: {key}")

    def hang_up(self, call: ModemCall) -> None:
        """End a call. One that is still ringing is declined."""
        with self._lock:
            if call is self._call and call.status == "ringing":
                self._end_call("busy", "BUSY")
            elif call is self._call:
                self._end_call("completed", "NO CARRIER")

    def finish_phrase(self) -> None:
        """Let the words that it is speaking come to their end."""
        self._end_phrase(self._speaking)

    def call_in(self, caller: str) -> None:
        with self._lock:
            self.caller = caller
            self._say(*[self._caller_line()] * (self._settings["CLCC"] == "1"))
            self._say(*["RING"] * (not self._call))

    # What goes wrong

    def hang(self, takes_reset: bool = True) -> None:
        """Stop answering, until it is reset or, without `takes_reset`, until `recover`."""
        with self._lock:
            self.conditions.is_hung, self.conditions.takes_reset = True, takes_reset

    def remove_sim(self) -> None:
        with self._lock:
            self.conditions.sim = ""
            self._end_call("failed", "NO CARRIER")
            self._say("+CPIN: NOT READY")

    def lock_sim(self) -> None:
        self.conditions.sim = "SIM PIN"

    def lose_network(self, denied: bool = False) -> None:
        with self._lock:
            self.conditions.registration = 3 if denied else 2
            self._end_call("failed", "NO CARRIER")

    def run_out_of_credit(self) -> None:
        """Networks differ. This one rejects texts with cause 21, and drops calls at once."""
        self.conditions.text_error, self.conditions.connects_calls = 21, False

    def restart(self) -> None:
        """Lose power for a moment, and with it every setting."""
        with self._lock:
            self._restart()

    def recover(self) -> None:
        """End all trouble. Texts that the network kept meanwhile come in."""
        with self._lock:
            self.conditions = Conditions()
            self.plug_in()
            self._deliver()

    def unplug(self) -> None:
        self._unplug()

    def plug_in(self) -> None:
        if self._master is not None:
            return
        (master, slave), (stopped, stop) = os.openpty(), os.pipe()
        tty.setraw(slave)
        os.set_blocking(master, False)
        thread = threading.Thread(target=self._serve, args=(master, stopped), daemon=True)

        def unplug() -> None:
            self._unplug = lambda: None
            self.port.unlink(missing_ok=True)
            os.write(stop, b".")
            thread.join()
            with self._lock:
                self._master = None
                self._start()
            for each in (master, slave, stopped, stop):
                os.close(each)

        self._master, self._unplug = master, unplug
        self.port.unlink(missing_ok=True)
        self.port.symlink_to(os.ttyname(slave))
        thread.start()

    def _serve(self, master: int, stopped: int) -> None:
        poller = select.poll()
        for each in (master, stopped):
            poller.register(each, select.POLLIN)
        while stopped not in dict(poller.poll()):
            with suppress(BlockingIOError), self._lock:
                self._take(os.read(master, 4096))

    def _write(self, data: bytes) -> None:
        # As on a serial line, what nobody reads is lost.
        with suppress(BlockingIOError):
            if self._master is not None and data:
                os.write(self._master, data)
