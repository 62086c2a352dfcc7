"""What the stand-in's phones have seen, and the state of its SIM card and network."""

import time
from dataclasses import dataclass, field

from operations.standin.records import LIVE_CALL, new_sid

NUMBER = "+12025550101"


@dataclass(kw_only=True)
class ModemText:
    """One whole text, sent by the modem or, if `inbound`, to it. `at` is in Unix seconds."""

    to: str
    sender: str = NUMBER
    body: str
    inbound: bool = False
    at: float = field(default_factory=lambda: time.time())
    #: The number by which the network knows each part.
    references: list[int] = field(default_factory=list)


@dataclass(kw_only=True)
class ModemCall:
    """One call by the modem. `heard` is what was said after a key was pressed."""

    to: str
    sid: str = field(default_factory=lambda: new_sid("MC"))
    status: str = "ringing"
    at: float = field(default_factory=lambda: time.time())
    phrases: list[str] = field(default_factory=list)
    tones: str = ""
    keys: str = ""
    heard: str = ""

    @property
    def live(self) -> bool:
        return self.status in LIVE_CALL

    @property
    def speech(self) -> str:
        """What was said before any key, without its repetitions."""
        return " ".join(dict.fromkeys(self.phrases))


@dataclass
class Conditions:
    """What can be wrong. The defaults are a modem that works."""

    #: What AT+CPIN? answers, or "" with no card.
    sim: str = "READY"
    #: What AT+CREG? answers: 1 is at home, 2 searching, 3 denied and 5 roaming.
    registration: int = 1
    #: The number of the +CMS ERROR with which each text is refused.
    text_error: int | None = None
    connects_calls: bool = True
    #: Whether a call stays in the state of being dialled.
    is_slow_to_ring: bool = False
    is_hung: bool = False
    #: Whether AT+CFUN=1,1 still gets through while it is hung.
    takes_reset: bool = True

    @property
    def is_registered(self) -> bool:
        return self.sim == "READY" and self.registration in (1, 5)
