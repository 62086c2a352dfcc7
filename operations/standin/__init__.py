"""Stand-ins for Twilio and hardware, for the demo, tests and fault suite. They reach no phone."""

from operations.standin.account import ACCOUNT_SID, AUTH_TOKEN, NUMBER, Misbehaviour
from operations.standin.modem import ModemStandIn
from operations.standin.records import Call, Text
from operations.standin.rules import Rules
from operations.standin.server import StandIn

__all__ = [
    "ACCOUNT_SID",
    "AUTH_TOKEN",
    "NUMBER",
    "Call",
    "Misbehaviour",
    "ModemStandIn",
    "Rules",
    "StandIn",
    "Text",
]
