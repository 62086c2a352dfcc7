"""Texts, through Twilio."""

from dataclasses import replace
from typing import Any

from django.conf import settings
from twilio.base import values
from twilio.rest import Client

from alerts.channels import twilio_api
from alerts.channels.base import Failure, Outcome, OutgoingMessage
from alerts.delivery import links
from alerts.models import Delivery
from alerts.modem.pdu import PLAINER

#: Twilio would otherwise keep a text in its queue for ten hours.
_VALID_SECONDS = 1800


def send(message: OutgoingMessage) -> Outcome:
    return send_text(message.address, message.body, links.status_callback(message.delivery_id))


def send_text(to: str, body: str, status_callback: str = "") -> Outcome:
    def request(client: Client, callback: str) -> Outcome:
        text = client.messages.create(
            to=to,
            from_=settings.TWILIO_FROM,
            body=body.translate(PLAINER),
            status_callback=callback or values.unset,
            validity_period=_VALID_SECONDS,
            # Fraud protection may otherwise block or postpone an alert.
            risk_check="disable",
        )
        return replace(outcome_of(text.status, text.error_code), sid=text.sid or "")

    return twilio_api.create(request, status_callback)


def fetch(client: Client, sid: str) -> Outcome:
    text = client.messages(sid).fetch()
    return outcome_of(text.status, text.error_code)


def outcome_of(status: Any, error_code: Any) -> Outcome:
    """What one of Twilio's message statuses means for a delivery."""
    if status in ("delivered", "read"):
        return Outcome(Delivery.Status.DELIVERED, status)
    if status in ("failed", "undelivered", "canceled"):
        code = twilio_api.error_code(error_code)
        detail = f"{status} (error {code})" if code else status
        return twilio_api.known_failure(code) or Outcome.failed(Failure.TEMPORARY, detail, code)
    return Outcome(Delivery.Status.SENT, str(status or "accepted"))
