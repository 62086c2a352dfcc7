"""Calls, through Twilio. The speech is in the request, so a call needs no public URL."""

from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

from django.conf import settings
from django.utils import translation
from django.utils.translation import pgettext
from twilio.base import values
from twilio.base.exceptions import TwilioRestException
from twilio.rest import Client
from twilio.twiml.voice_response import VoiceResponse

from alerts.channels import twilio_api
from alerts.channels.base import Failure, Outcome, OutgoingMessage
from alerts.delivery import links
from alerts.models import Delivery

#: Twilio may add 5 s, and the ringing should be over when the next turn comes.
RING_SECONDS = 40
KEY_SECONDS = 10
#: The final status of a call that never rang, most often because the number does not exist.
NOT_CONNECTED = "failed"
#: Twilio's error code for a change to a call that is over.
_ALREADY_OVER = 21220


def send(message: OutgoingMessage) -> Outcome:
    action = links.key_action(message.delivery_id) if message.wants_answer else ""

    def request(client: Client, callback: str) -> Outcome:
        call = client.calls.create(
            to=message.address,
            from_=settings.TWILIO_FROM,
            # Said twice, since someone just woken misses the first time.
            twiml=twiml(message.body, message.language, action, times=2),
            timeout=RING_SECONDS,
            status_callback=callback or values.unset,
            status_callback_event=["answered", "completed"] if callback else values.unset,
        )
        return replace(outcome_of(call.status), sid=call.sid or "")

    return twilio_api.create(request, links.status_callback(message.delivery_id))


def twiml(speech: str, language: str, action: str = "", times: int = 1) -> str:
    """A document that speaks, and that posts a key to `action` if there is one."""
    document = speaker = VoiceResponse()
    if action:
        # Without an empty `finish_on_key`, # would end the Gather with no digits, and so the call.
        speaker = document.gather(
            num_digits=1, action=action, method="POST", timeout=KEY_SECONDS, finish_on_key=""
        )
    speaker.say(speech, language=_voice_of(language), loop=times)
    # `str(document)` escapes non-ASCII text, which could take a Chinese name past Twilio's 4,000
    # characters.
    return ElementTree.tostring(document.xml(), encoding="unicode")


def _voice_of(language: str) -> str:
    with translation.override(language):
        # Translators: the voice for your language, from Twilio's list for <Say>, such as de-DE.
        return pgettext("voice", "en-US")


def fetch(client: Client, sid: str) -> Outcome:
    return outcome_of(client.calls(sid).fetch().status)


def hang_up(sid: str, picked_up_too: bool) -> Outcome:
    """End a call that is still ringing. One that was picked up goes on, unless asked for too.

    The outcome is that of the call, even if it had already ended. A failure other than `MISSED` is
    that of this request, and says nothing of the call.
    """

    def request(client: Client) -> Outcome:
        call = client.calls(sid)
        try:
            # Cancelling comes first, since a "completed" call counts as one that was picked up.
            status = call.update(status="canceled").status
            if picked_up_too and status == "in-progress":
                status = call.update(status="completed").status
        except TwilioRestException as error:
            if error.code != _ALREADY_OVER:
                raise
            return fetch(client, sid)
        return outcome_of(status)

    return twilio_api.attempt(request)


def outcome_of(status: Any) -> Outcome:
    """What one of Twilio's call statuses means for a delivery. Only a key acknowledges."""
    if status in ("in-progress", "completed"):
        detail = "picked up, perhaps by voicemail"
        return Outcome(Delivery.Status.DELIVERED, detail, ended=status == "completed")
    if status in ("no-answer", "busy", NOT_CONNECTED, "canceled"):
        return replace(Outcome.failed(Failure.MISSED, status), ended=True)
    return Outcome(Delivery.Status.SENT, str(status or "accepted"))
