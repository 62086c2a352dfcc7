"""A failure in a parent's words: what happened, and what to do.

A delivery's `detail` is the provider's own account, such as "busy" or an error code. Programs read
it, so it stays as it is. Whatever shows a failure to a person takes its words from here.
"""

import re

from alerts.channels import twilio_errors, voice
from alerts.channels.base import is_temporary
from alerts.channels.twilio_errors import CHECK_NUMBER, Explanation, by_operator
from alerts.models import Carrier, ChannelName, Delivery, Obstacle
from alerts.modem import troubles

_LET_IT_RING = "Ask them to save Ictal's number, and to let it ring through Do Not Disturb."
_CALL_ENDINGS = {
    "no-answer": Explanation("Their phone rang, but nobody picked up.", _LET_IT_RING),
    "busy": Explanation("Their line was busy, or the call was declined.", _LET_IT_RING),
    voice.NOT_CONNECTED: Explanation("The call could not be connected.", CHECK_NUMBER),
    "canceled": Explanation(
        "The call was ended before they picked up.", "Phone them yourself if they are still needed."
    ),
}
#: For each channel: who carries it, and what to do when that is away, and when it refuses.
_TWILIO = (
    "Twilio",
    "If this goes on, check the server's internet connection, and status.twilio.com.",
    "Check the number. If it is right, ask whoever runs this server to read Twilio's error log.",
)
_CARRIERS: dict[str, tuple[str, str, str]] = {
    ChannelName.SMS: _TWILIO,
    ChannelName.VOICE: _TWILIO,
    ChannelName.NTFY: (
        "The push server",
        "If this goes on, check the server's network, and the ntfy server.",
        "Check the topic. If it is right, ask whoever runs this server to check the ntfy settings.",
    ),
    ChannelName.EMAIL: (
        "The mail server",
        "If this goes on, check the server's network, and the mail server.",
        "Check the address. If it is right, ask whoever runs this server to check ICTAL_EMAIL_URL.",
    ),
    ChannelName.WEBHOOK: (
        "The webhook's receiver",
        "If this goes on, check that it is switched on and on the network.",
        by_operator("check the webhook's address and secret"),
    ),
}


def for_delivery(delivery: Delivery) -> str:
    """What went wrong with a delivery and what to do, or "" if nothing failed."""
    return " ".join(explain(delivery)) if delivery.status == Delivery.Status.FAILED else ""


def for_obstacle(obstacle: Obstacle) -> str:
    """Which channel does not reach a contact, why not, and what to do."""
    return f"{obstacle.get_channel_display()}: {' '.join(explain(obstacle))}"


def explain(failed: Delivery | Obstacle) -> Explanation:
    if failed.error_code == twilio_errors.CALL_BLOCKED and failed.address.startswith("+1"):
        return twilio_errors.NO_PROFILE
    by_modem = isinstance(failed, Delivery) and failed.carrier == Carrier.MODEM
    if by_modem and failed.detail == voice.NOT_CONNECTED:
        return troubles.NOT_CONNECTED
    known = twilio_errors.EXPLANATIONS.get(failed.error_code or 0)
    return known or explain_detail(failed.channel, failed.detail)


def explain_detail(channel: str, detail: str) -> Explanation:
    """The explanation of an outcome's `detail`. Words that are not known get one too."""
    if of_the_modem := troubles.explain(detail):
        return of_the_modem
    carrier, if_away, if_refused = _CARRIERS[channel]
    code, status = _number_after("error", detail), _number_after("HTTP", detail)
    if carrier == "Twilio":
        if known := twilio_errors.EXPLANATIONS.get(code):
            return known
        if status == 401:
            return twilio_errors.ACCOUNT[twilio_errors.WRONG_LOGIN]
        if detail.startswith("The Twilio account is"):
            return Explanation(detail, twilio_errors.ACCOUNT[10001].cure)
    if channel == ChannelName.VOICE and detail in _CALL_ENDINGS:
        return _CALL_ENDINGS[detail]
    if detail.startswith(("undelivered", "failed", "canceled")):
        cure = "Check that their phone is on and the number is right, then send a test."
        return Explanation("The phone network did not deliver the text.", cure)
    if detail.endswith("not set."):
        return Explanation(detail, by_operator("complete its settings"))
    if detail.startswith("No answer"):
        return Explanation(f"{carrier} could not be reached.", if_away)
    # A mail server's codes run the other way from HTTP's: 4xx may pass, and 5xx will not.
    smtp_code = _number_after("The mail server answered", detail)
    if is_temporary(status) or 400 <= smtp_code < 500:
        return Explanation(f"{carrier} had trouble of its own, and did not take it.", if_away)
    if status or smtp_code:
        return Explanation(f"{carrier} refused it.", if_refused)
    # What is left are Ictal's own sentences, such as that the server stopped.
    return Explanation(detail or "It was not sent.", "Phone them yourself if it is urgent.")


def _number_after(words: str, detail: str) -> int:
    match = re.search(rf"{words} ([0-9]+)", detail)
    return int(match[1]) if match else 0
