"""A POST for home automation, signed so that its receiver can trust it."""

import hmac
import json

from django.utils import timezone

from alerts.channels.base import Outcome, OutgoingMessage, post
from alerts.models import Delivery


def send(message: OutgoingMessage) -> Outcome:
    # The time is inside what is signed, so that a receiver can refuse a replay.
    sent = {"version": 1, "delivery": message.delivery_id, "sent_at": timezone.now().isoformat()}
    body = json.dumps(sent | message.facts | {"text": message.body}).encode()
    signature = hmac.digest(message.secret.encode(), body, "sha256").hex()
    headers = {"Content-Type": "application/json", "X-Ictal-Signature": f"sha256={signature}"}
    return post(message.address, Delivery.Status.DELIVERED, data=body, headers=headers)
