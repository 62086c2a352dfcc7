"""What can be wrong with the modem, in a parent's words, and what to do about it."""

from alerts.channels.base import Failure, Outcome
from alerts.channels.twilio_errors import CHECK_NUMBER, Explanation, by_operator

NOT_RUNNING = Explanation(
    "The modem's process is not running.", by_operator("look at `ictal status` and its log")
)
NO_PORT = Explanation("The modem is not plugged in.", "Check its cable, and ICTAL_MODEM.")
FORBIDDEN = Explanation(
    "Ictal may not open the modem's port.", by_operator("add its user to the dialout group")
)
IN_USE = Explanation(
    "Another program holds the modem's port.", by_operator("stop it: it may be ModemManager")
)
HUNG = Explanation(
    "The modem does not answer.", "Ictal is resetting it. If this lasts, unplug it for 10 seconds."
)
STARTING = Explanation("The modem is not ready.", "If this lasts, unplug it for 10 seconds.")
NO_SIM = Explanation("The modem finds no SIM card.", "Unplug it, push the card in, and plug it in.")
LOCKED = Explanation(
    "The modem's SIM card is locked.", "Put the card in a phone, and switch its PIN off."
)
NO_NETWORK = Explanation(
    "The modem finds no network.",
    "Move its antenna to a window. A 2G modem finds none where 2G has closed.",
)
DENIED = Explanation(
    "The network refuses the modem's SIM card.",
    "Ask its operator whether the card is active, and this modem allowed.",
)
BARRED = Explanation(
    "The network refuses the modem's texts.", "Top up its SIM card, or ask its operator why."
)
NO_CENTRE = Explanation(
    "The modem's SIM card names no message centre.", "Put the card in a phone, and send a text."
)
BAD_NUMBER = Explanation("The modem's network does not know this number.", CHECK_NUMBER)
NOT_SENT = Explanation(
    "The modem could not send it.", "If this goes on, check its signal, and its SIM card's credit."
)
NOT_CONNECTED = Explanation(
    "The modem's call could not be connected.",
    "Check the number, the SIM card's credit, and that its network takes calls from this modem.",
)

#: These need a person, so they are a fault at once. The others may pass within seconds.
LASTING = (FORBIDDEN, NO_SIM, LOCKED, DENIED)
_ALL = (
    *LASTING,
    *(NOT_RUNNING, NO_PORT, IN_USE, HUNG, STARTING, NO_NETWORK),
    *(BARRED, NO_CENTRE, BAD_NUMBER, NOT_SENT),
)
#: The numbers of +CMS ERROR. Those below 128 are the network's causes, from 3GPP TS 24.011.
_OF_A_TEXT = {
    1: (Failure.ADDRESS, BAD_NUMBER),
    **dict.fromkeys((8, 10, 21, 28, 29, 50), (Failure.ACCOUNT, BARRED)),
    310: (Failure.TEMPORARY, NO_SIM),
    311: (Failure.TEMPORARY, LOCKED),
    330: (Failure.ACCOUNT, NO_CENTRE),
    331: (Failure.TEMPORARY, NO_NETWORK),
}


class Trouble(Exception):
    """The modem answers, but can send nothing."""

    def __init__(self, explanation: Explanation) -> None:
        super().__init__(explanation.happened)
        self.explanation = explanation


def explain(detail: str) -> Explanation | None:
    """The trouble that a delivery's or a probe's `detail` tells of, if it is the modem's."""
    return next((each for each in _ALL if detail.startswith(each.happened)), None)


def of_a_text(code: int | None) -> Outcome:
    """The outcome of a text that was refused. Its `code` stays empty, as that holds Twilio's."""
    failure, explanation = _OF_A_TEXT.get(code or 0, (Failure.TEMPORARY, NOT_SENT))
    return Outcome.failed(failure, explanation.happened + (f" (CMS {code})" if code else ""))
