"""The modem's answers to AT commands, after SIMCom's manuals and 3GPP TS 27.005 and 27.007."""

import re
import threading
import time
from collections.abc import Callable
from functools import partial

from operations.standin.modem import tpdu
from operations.standin.modem.network import NUMBER, Conditions, ModemCall, ModemText

SIM800, SIM7600 = "SIM800", "SIM7600"
#: How many texts the SIM card holds.
PLACES = 20
_LONGEST_COMMAND = 556
_CHARACTERS_A_SECOND = 15
_NAMES = {SIM800: "SIMCOM_SIM800L", SIM7600: "SIMCOM_SIM7600G-H"}
_GREETINGS = {
    SIM800: ["RDY", "+CFUN: 1", "+CPIN: READY", "Call Ready", "SMS Ready"],
    SIM7600: ["RDY", "+CPIN: READY", "SMS DONE", "PB DONE"],
}
#: The settings that each model has, as they are after a start.
_SHARED = {"CMEE": "0", "CMGF": "1", "CNMI": "0,0,0,0,0", "CLCC": "0", "COLP": "0", "CSMS": "0"}
_SETTINGS = {SIM800: _SHARED | {"DDET": "0"}, SIM7600: _SHARED | {"CVHU": "1", "CDTAM": "0"}}
_STATES = {"queued": 2, "ringing": 3}
_SIM_ERRORS = {"": 310, "SIM PIN": 311, "SIM PUK": 316}


class _Error(Exception):
    """A command fails, with a kind such as CMS and a number, or with neither."""


class Firmware:
    """Takes the bytes that reach the modem, and passes what it says to `_write`."""

    def __init__(self, model: str, automatic: bool, echo: Callable[[str], object]) -> None:
        self.model, self.automatic, self._tell = model, automatic, echo
        self.conditions = Conditions()
        self.records: list[ModemText | ModemCall] = []
        #: Every command line that it has run, and the PDU in each place of the SIM card.
        self.commands: list[str] = []
        self.stored: dict[int, str] = {}
        #: Who is calling the modem, if anyone.
        self.caller = ""
        #: The commands that a plainer modem lacks, by name, each with "ERROR" or a bare "OK".
        self.lacks: dict[str, str] = {}
        self._lock = threading.RLock()
        self._undelivered: list[str] = []
        self._parts: dict[tuple[str, int], dict[int, tuple[str, int]]] = {}
        self._reference = 0
        self._call: ModemCall | None = None
        self._speaking: object = None
        self._start()

    def _write(self, data: bytes) -> None:
        raise NotImplementedError

    def _start(self) -> None:
        self._settings = dict(_SETTINGS[self.model])
        self._echoes, self._typed = True, b""
        #: The stated length of the text that it is prompting for.
        self._prompt: int | None = None
        self.conditions.is_hung, self.caller = False, ""
        if self._call:
            self._call.status, self._call = "failed", None

    def _restart(self) -> None:
        self._start()
        self._say(*(line for line in _GREETINGS[self.model] if self.conditions.sim == "READY"))

    def _say(self, *lines: str) -> None:
        if not self.conditions.is_hung:
            self._write("".join(f"\r\n{line}\r\n" for line in lines).encode())

    def _take(self, data: bytes) -> None:
        for piece in re.findall(rb"[\r\x1a\x1b]|[^\r\x1a\x1b]+", data):
            if self._echoes and not self.conditions.is_hung:
                self._write(piece)
            if piece not in ((b"\r",) if self._prompt is None else (b"\x1a", b"\x1b")):
                self._typed += piece
                continue
            typed, self._typed = self._typed.decode("latin-1"), b""
            length, self._prompt = self._prompt, None
            if length is not None:
                self._answer(partial(self._submit, typed, length) if piece == b"\x1a" else list)
            elif (start := typed.upper().find("AT")) >= 0:
                self._run(typed[start:])

    def _run(self, line: str) -> None:
        if self.conditions.is_hung and not (self.conditions.takes_reset and line == "AT+CFUN=1,1"):
            return
        self.commands.append(line)
        if line == "AT+CFUN=1,1":
            self._say("OK")
            self._restart()
        else:
            self._answer(partial(self._do, line[2:]))

    def _answer(self, action: Callable[[], list[str]]) -> None:
        self._afterwards: list[Callable[[], object]] = []
        try:
            lines = action()
        except _Error as error:
            is_plain = not error.args or (error.args[0] == "CME" and self._settings["CMEE"] == "0")
            self._say("ERROR" if is_plain else "+{} ERROR: {}".format(*error.args))
            return
        if self._prompt is not None:
            self._write(b"\r\n> ")
        else:
            self._say(*lines, *(() if "NO CARRIER" in lines else ["OK"]))
        for each in self._afterwards:
            each()

    def _do(self, command: str) -> list[str]:
        if len(command) > _LONGEST_COMMAND:
            raise _Error
        if command in ("", "S0=0", "X4"):
            return []
        if command in ("E0", "E1"):
            self._echoes = command == "E1"
            return []
        if match := re.fullmatch(r"D(\+?[0-9]+);", command):
            return self._dial(match[1])
        if command == "H":
            return [] if self._settings.get("CVHU") == "1" else self._drop_calls()
        if not (match := re.fullmatch(r"\+([A-Z]+)(=\?|\?|=|)(.*)", command)):
            raise _Error
        name, form, value = match.groups()
        if name in self.lacks:
            if self.lacks[name] != "OK":
                raise _Error
            return []
        if name in self._settings and form:
            if name in ("CNMI", "CSMS"):
                self._need_sim()
            if form == "=":
                self._settings[name] = value
            return [f"+{name}: {self._settings[name]}"] * (form == "?")
        if not (handler := getattr(self, f"_at_{name.lower()}", None)):
            raise _Error
        return handler(value if form == "=" else form)

    def _at_cgmm(self, _: str) -> list[str]:
        return [_NAMES[self.model]]

    def _at_cpin(self, _: str) -> list[str]:
        if not self.conditions.sim:
            raise _Error("CME", 10)
        return [f"+CPIN: {self.conditions.sim}"]

    def _at_creg(self, _: str) -> list[str]:
        return [f"+CREG: 0,{self.conditions.registration if self.conditions.sim else 0}"]

    def _at_cereg(self, value: str) -> list[str]:
        self._only(SIM7600)
        return [self._at_creg(value)[0].replace("CREG", "CEREG")]

    def _at_cnum(self, _: str) -> list[str]:
        return [f'+CNUM: "","{NUMBER}",145']

    def _at_cpms(self, _: str) -> list[str]:
        self._need_sim()
        return ["+CPMS: " + ",".join([f"{len(self.stored)},{PLACES}"] * 3)]

    def _at_cmgs(self, length: str) -> list[str]:
        self._need_pdu_mode()
        if not length.isdecimal():
            raise _Error("CMS", 304)
        self._prompt = int(length)
        return []

    def _at_cmgl(self, _: str) -> list[str]:
        self._need_pdu_mode()
        listed = sorted(self.stored.items())
        return [f"+CMGL: {place},0,,{tpdu.length_of(pdu)}\r\n{pdu}" for place, pdu in listed]

    def _at_cmgd(self, place: str) -> list[str]:
        self._need_sim()
        self.stored.pop(int(place), None)
        self._afterwards.append(self._deliver)
        return []

    def _at_clcc(self, _: str) -> list[str]:
        # A 4G modem lists its data connection among its calls.
        lines = ['+CLCC: 3,1,0,1,0,"",128'] * (self.model == SIM7600)
        if self._call:
            lines.append(self._listed(self._call, _STATES.get(self._call.status, 0)))
        return lines + [self._caller_line()] * bool(self.caller)

    def _at_chup(self, _: str) -> list[str]:
        self._only(SIM7600)
        return self._drop_calls()

    def _at_chld(self, _: str) -> list[str]:
        self.caller = ""
        return []

    def _at_vts(self, tones: str) -> list[str]:
        if not (self._call and self._call.status == "in-progress"):
            raise _Error("CME", 3)
        self._call.tones += re.sub(r'[",]', "", tones)
        return []

    def _at_ctts(self, value: str) -> list[str]:
        self._only(SIM7600)
        if value == "=?":
            return []
        if value == "0":
            self._speaking = None
            return ["+CTTS: 0"]
        if self._speaking or not (match := re.fullmatch(r'2,"([ !#-~]+)"', value)):
            raise _Error
        call = self._call
        if call and call.status == "in-progress" and self._settings["CDTAM"] == "1":
            if call.keys:
                call.heard = f"{call.heard} {match[1]}".strip()
            else:
                call.phrases.append(match[1])
        self._speaking = token = object()
        if self.automatic:
            timer = threading.Timer(len(value) / _CHARACTERS_A_SECOND, self._end_phrase, [token])
            timer.daemon = True
            timer.start()
        return []

    def _end_phrase(self, token: object) -> None:
        with self._lock:
            if token and self._speaking is token:
                self._speaking = None
                self._say("+CTTS: 0")

    def _submit(self, hexadecimal: str, length: int) -> list[str]:
        try:
            part = tpdu.read_submit(hexadecimal, length)
        except (ValueError, IndexError):
            raise _Error("CMS", 304) from None
        if not self.conditions.is_registered:
            raise _Error("CMS", 331)
        if self.conditions.text_error:
            raise _Error("CMS", self.conditions.text_error)
        self._reference = (self._reference + 1) % 256
        reference, total, number = part.place
        parts = self._parts.setdefault((part.to, reference), {})
        parts[number] = part.text, self._reference
        if len(parts) == total:
            whole = [each for _, each in sorted(self._parts.pop((part.to, reference)).items())]
            body, references = "".join(each[0] for each in whole), [each[1] for each in whole]
            self.records.append(text := ModemText(to=part.to, body=body, references=references))
            self._tell(f"Modem text to {text.to}: {text.body}")
            if self.automatic and part.wants_report:
                self._afterwards.append(partial(self._report, text, 0))
        return [f"+CMGS: {self._reference}"]

    def _report(self, text: ModemText, status: int) -> None:
        for reference in text.references if self._settings["CNMI"].split(",")[3] == "1" else ():
            pdu = tpdu.status_report(reference, text.to, time.time(), status)
            self._say(f"+CDS: {tpdu.length_of(pdu)}\r\n{pdu}")

    def _deliver(self) -> None:
        """Store the texts that the network holds, for as long as the SIM card has room."""
        while self._undelivered and self.conditions.is_registered and len(self.stored) < PLACES:
            place = min(set(range(1, PLACES + 1)) - set(self.stored))
            self.stored[place] = self._undelivered.pop(0)
            if self._settings["CNMI"].split(",")[1] == "1":
                self._say(f'+CMTI: "SM",{place}')

    def _dial(self, number: str) -> list[str]:
        if self._call or self.caller:
            raise _Error("CME", 3)
        if not self.conditions.is_registered:
            return ["NO CARRIER"]
        self._call = call = ModemCall(to=number)
        self._afterwards.append(partial(self._announce, call, 2))
        if self.conditions.is_slow_to_ring:
            call.status = "queued"
        elif self.conditions.connects_calls:
            self.records.append(call)
            self._tell(f"Modem call to {number}")
            self._afterwards.append(partial(self._announce, call, 3))
        else:
            self._afterwards.append(partial(self._end_call, "failed", "NO CARRIER"))
        return []

    def _drop_calls(self) -> list[str]:
        self.caller = ""
        if self._call:
            self._end_call("canceled" if self._call.status == "ringing" else "completed")
        return []

    def _end_call(self, status: str, *result: str) -> None:
        if call := self._call:
            call.status, self._call, self._speaking = status, None, None
            self._announce(call, 6)
            self._say(*["VOICE CALL: END: 000005"] * (self.model == SIM7600), *result)

    def _announce(self, call: ModemCall, state: int) -> None:
        if self._settings["CLCC"] == "1":
            self._say(self._listed(call, state))

    def _listed(self, call: ModemCall, state: int) -> str:
        return f'+CLCC: 1,0,{state},0,0,"{call.to}",145' + ',""' * (self.model == SIM800)

    def _caller_line(self) -> str:
        return f'+CLCC: 2,1,{5 if self._call else 4},0,0,"{self.caller}",145'

    def _only(self, model: str) -> None:
        if self.model != model:
            raise _Error

    def _need_sim(self) -> None:
        if code := _SIM_ERRORS.get(self.conditions.sim):
            raise _Error("CMS", code)

    def _need_pdu_mode(self) -> None:
        self._need_sim()
        if self._settings["CMGF"] != "0":
            raise _Error("CMS", 305)
