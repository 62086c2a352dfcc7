"""What Twilio refuses, and why. It follows Twilio's documentation, and uses no code of Ictal's.

Each code has a page at twilio.com/docs/api/errors/CODE. Those pages seldom give the HTTP status, so
a refusal comes with 400 unless something else is known.
"""

import re
from dataclasses import dataclass

#: Some of the countries for which twilio.com/guidelines lists no two-way SMS: Egypt, Gambia,
#: Guinea, Ghana, Nigeria, Ethiopia, Indonesia, Turkey and India.
ONE_WAY = ("+20", "+220", "+224", "+233", "+234", "+251", "+62", "+90", "+91")


class Refused(Exception):
    """An error answer, with Twilio's HTTP status and error code."""

    def __init__(self, status: int, code: int, message: str) -> None:
        super().__init__(message)
        self.status, self.code = status, code


@dataclass
class Rules:
    """What differs between accounts. The defaults are those of an account that may do anything.

    A country is given by the start of its numbers, such as "+44".
    """

    active: bool = True
    #: Whether it has the Primary Customer Profile that calls to +1 numbers need.
    has_profile: bool = True
    #: A trial account reaches only its `verified` numbers, and cannot word its own texts.
    trial: bool = False
    verified: tuple[str, ...] = ()
    #: The countries that its geographic permissions leave out.
    disabled_countries: tuple[str, ...] = ()
    #: The countries whose networks take no text from its number.
    unreachable_countries: tuple[str, ...] = ()
    #: Whether its number has voice but no SMS.
    voice_only: bool = False
    #: Senders that belong to another account. As verified caller IDs, they can still place calls.
    borrowed_numbers: tuple[str, ...] = ()

    def check_text(self, to: str, sender: str) -> None:
        self._check_either(to, sender)
        if to == sender:
            raise Refused(400, 21266, "'To' and 'From' numbers cannot be the same")
        if sender in self.borrowed_numbers:
            raise Refused(
                400, 21660, f"Mismatch between the 'From' number {sender} and the account"
            )
        if self.voice_only:
            raise Refused(400, 21661, "'From' number is not SMS-capable")
        if self.trial and to not in self.verified:
            raise Refused(400, 21608, "The 'to' phone number provided is not yet verified")
        if self.trial:
            raise Refused(400, 572006, "Trial accounts can only use predefined SMS templates")
        if to.startswith(tuple(self.disabled_countries)):
            raise Refused(
                400, 21408, "Permission to send an SMS has not been enabled for the region"
            )
        if to.startswith(tuple(self.unreachable_countries)):
            raise Refused(400, 21612, "Message cannot be sent with this 'To' and 'From'")

    def check_call(self, to: str, sender: str) -> None:
        self._check_either(to, sender)
        if self.trial and to not in self.verified:
            raise Refused(400, 21219, "'To' phone number not verified")
        if to.startswith(tuple(self.disabled_countries)):
            raise Refused(400, 21215, "Geo Permission configuration is not permitting call")
        if to.startswith("+1") and not self.has_profile:
            raise Refused(400, 21216, f"Account not allowed to call {to}")

    def _check_either(self, to: str, sender: str) -> None:
        if not self.active:
            raise Refused(400, 10001, "Account is not active")
        if not re.fullmatch(r"\+[1-9]\d{6,14}", to):
            raise Refused(400, 21211, f"The 'To' number {to} is not a valid phone number.")
        if not sender:
            raise Refused(400, 21603, "A 'From' phone number is required.")
