"""The commands of a SIM800 or SIM7600 class modem. Nothing here touches the database."""

import re
from contextlib import suppress
from dataclasses import dataclass

from alerts.modem import troubles
from alerts.modem.port import Port, Refused, Silent
from alerts.modem.troubles import Trouble

#: The longest that a modem may take over a text, over a call or its memory, and over its SIM card.
TEXT_SECONDS, SLOW_SECONDS, SIM_SECONDS = 60.0, 20.0, 6.0
#: How long to wait for an answer that may rightly never come.
GLANCE_SECONDS = 1.0
#: A modem that lacks one of these can still send. They stop it from answering calls and from
#: waiting for a call to be picked up, let ATH hang up, and report busy lines and each call's state.
_OPTIONAL = ("ATS0=0", "AT+COLP=0", "AT+CVHU=0", "ATX4", "AT+CLCC=1")
#: The ways to have stored texts announced, first those that also pass on status reports.
_ANNOUNCING = ("AT+CNMI=2,1,0,1,0", "AT+CNMI=2,1,0,0,0", "AT+CNMI=2,1")
#: At home and roaming, and each of those for texts only.
_REGISTERED, _DENIED = {1, 5, 6, 7}, 3
_NO_SIM_CODES, _LOCKED_CODES, _SIM_BUSY_CODES = (10, 13, 15), (11, 12), (14, 314)
#: None of these is a key that answers, in case the line echoes them.
TONES = "9,8,9,8"

ACTIVE, DIALLING, ALERTING, INCOMING, WAITING, ENDED = 0, 2, 3, 4, 5, 6


@dataclass(frozen=True)
class CallState:
    """One line of the modem's list of voice calls."""

    is_ours: bool
    state: int

    @classmethod
    def of(cls, line: str) -> "CallState | None":
        # A 4G modem lists its data connections too, with a mode other than 0.
        match = re.match(r"\+CLCC: ?[0-9]+,([01]),([0-9]),0\b", line)
        return cls(match[1] == "0", int(match[2])) if match else None


class Modem:
    """A modem on an open port. Besides `Refused`, any method may raise `Silent` or `OSError`."""

    def __init__(self, port: Port) -> None:
        self.port = port
        self.speaks = self.hears_keys = self.announces_texts = False
        #: The SIM card's own number, which many cards do not know.
        self.number = ""
        self._is_set_up = False

    def greet(self) -> None:
        """Get its attention. A SIM800 may drop the command from which it learns the speed."""
        self.port.cancel()
        with suppress(Silent, Refused):
            self.port.command("AT", GLANCE_SECONDS)
        with suppress(Refused):
            self.port.command("ATE0")

    def check(self) -> None:
        """Raise `Trouble` unless it could send now. It is set up again if it has restarted."""
        try:
            self._is_set_up = self._is_set_up and self._value("AT+CMEE?") == "1"
            if not self._is_set_up:
                self._takes("ATE0")
                self._takes("AT+CMEE=1")
            self._check_sim()
            if not self._is_set_up:
                self._set_up()
        except Refused:
            self._is_set_up = False
            raise Trouble(troubles.STARTING) from None
        self._check_network()

    def note_restart(self) -> None:
        self._is_set_up = False

    def reset(self) -> None:
        """Ask it to restart, which it may do even if it answers nothing."""
        with suppress(Silent, Refused):
            self.port.cancel()
            self.port.command("AT+CFUN=1,1", GLANCE_SECONDS)

    def send_part(self, part: bytes) -> int | None:
        """Send one part of a text, and return the number by which its report will name it."""
        # The leading zero stands for the message centre that the SIM card names.
        lines = self.port.command(f"AT+CMGS={len(part)}", TEXT_SECONDS, pdu=b"\0" + part)
        found = (re.match(r"\+CMGS: ?([0-9]+)", line) for line in lines)
        return next((int(match[1]) for match in found if match), None)

    def stored(self) -> dict[int, str]:
        """The PDU in each place of its memory for texts."""
        found: dict[int, str] = {}
        place = None
        for line in self.port.command("AT+CMGL=4", SLOW_SECONDS):
            if match := re.match(r"\+CMGL: ?([0-9]+)", line):
                found[place := int(match[1])] = ""
            elif place is not None and re.fullmatch(r"[0-9A-Fa-f]+", line):
                found[place], place = line, None
        return found

    def delete(self, place: int) -> None:
        self.port.command(f"AT+CMGD={place}", SLOW_SECONDS)

    def calls(self) -> list[CallState]:
        """Its voice calls. A modem that will not list them seems to have none."""
        states = map(CallState.of, self._lines("AT+CLCC"))
        return [each for each in states if each and each.state != ENDED]

    def dial(self, phone: str) -> None:
        if not re.fullmatch(r"\+[0-9]{3,20}", phone):
            raise ValueError("A phone number must be a + and digits.")
        self.port.command(f"ATD{phone};", SLOW_SECONDS)

    def hang_up(self) -> None:
        """End every call. Each model has its own command for that, and may ignore the other's."""
        self._takes("AT+CHUP", SLOW_SECONDS)
        self._takes("ATH", SLOW_SECONDS)

    def turn_away_waiting_call(self) -> None:
        self._takes("AT+CHLD=0", SLOW_SECONDS)

    def say(self, phrase: str) -> bool:
        """Begin to speak one of `speech.phrases` into the call. False if it will not."""
        # Without the first command, the voice goes to the modem's own loudspeaker.
        return self._takes("AT+CDTAM=1") and self._takes(f'AT+CTTS=2,"{phrase}"', SLOW_SECONDS)

    def stop_speaking(self) -> None:
        self._takes("AT+CTTS=0")

    def play_tones(self) -> None:
        # Only a single tone is in the standard. A string of them is SIMCom's addition.
        if not self._takes(f'AT+VTS="{TONES}"', SLOW_SECONDS):
            self._takes(f"AT+VTS={TONES[0]}", SLOW_SECONDS)

    def _set_up(self) -> None:
        self.port.command("AT+CMGF=0")
        # Texts are stored and announced, so that one outlives this process until it is deleted.
        self._takes('AT+CPMS="SM","SM","SM"', SLOW_SECONDS)
        self._takes("AT+CSMS=0")  # In this mode the modem acknowledges reports by itself.
        self._ask_for_announcements()
        for command in _OPTIONAL:
            self._takes(command)
        # SIMCom's 4G modems report keys without being asked.
        is_4g = any(re.search("SIM7[56]|A76", line) for line in self._lines("AT+CGMM"))
        self.hears_keys = self._switches_on("AT+DDET") or is_4g
        self.speaks = self._takes("AT+CTTS=?") and self._switches_on("AT+CDTAM")
        own = re.search(r'"(\+[0-9]{3,20})"', self._value("AT+CNUM", SIM_SECONDS))
        self.number, self._is_set_up = own[1] if own else "", True

    def _ask_for_announcements(self) -> None:
        for command in _ANNOUNCING:
            try:
                self.port.command(command)
                break
            except Refused as refusal:
                if refusal.code in _SIM_BUSY_CODES:
                    raise
        self.announces_texts = bool(re.match(r"2, ?1\b", self._value("AT+CNMI?")))

    def _switches_on(self, setting: str) -> bool:
        """The setting is read back, since some modems say OK to what they cannot do."""
        return self._takes(f"{setting}=1") and self._value(f"{setting}?").startswith("1")

    def _check_sim(self) -> None:
        try:
            state = _after("+CPIN:", self.port.command("AT+CPIN?", SIM_SECONDS))
        except Refused as refusal:
            self._is_set_up = False
            if refusal.code in _NO_SIM_CODES:
                raise Trouble(troubles.NO_SIM) from None
            if refusal.code in _LOCKED_CODES:
                raise Trouble(troubles.LOCKED) from None
            raise
        if state != "READY":
            self._is_set_up = False
            if "PIN" in state or "PUK" in state:
                raise Trouble(troubles.LOCKED)
            raise Trouble(troubles.NO_SIM if state == "NOT INSERTED" else troubles.STARTING)

    def _check_network(self) -> None:
        states = set()
        # On a network with nothing but 4G, only the second command shows the registration.
        for command in ("AT+CREG?", "AT+CEREG?"):
            if match := re.match(r"[0-9], ?([0-9]+)", self._value(command)):
                states.add(int(match[1]))
            if states & _REGISTERED:
                return
        raise Trouble(troubles.DENIED if _DENIED in states else troubles.NO_NETWORK)

    def _value(self, command: str, seconds: float = 0) -> str:
        return _after(f"{command[2:].rstrip('?')}:", self._lines(command, seconds))

    def _lines(self, command: str, seconds: float = 0) -> list[str]:
        try:
            return self.port.command(command, seconds)
        except Refused:
            return []

    def _takes(self, command: str, seconds: float = 0) -> bool:
        try:
            self.port.command(command, seconds)
        except Refused:
            return False
        return True


def _after(prefix: str, lines: list[str]) -> str:
    """The value on the last line with this prefix. An earlier one may have come unasked."""
    values = [line.removeprefix(prefix).strip() for line in lines if line.startswith(prefix)]
    return values[-1] if values else ""
