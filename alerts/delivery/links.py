"""The URLs that lead back to Ictal. Each is empty when there is no address that could work.

They are written out instead of using ``reverse``, which would load every route and so delay a
worker's first alert by a second.
"""

import base64
import re

from django.conf import settings
from django.utils.crypto import constant_time_compare, salted_hmac

from alerts.models import Delivery
from core import addresses

_SIGNATURE_BYTES = 15
#: A link holds this many of the signature's 24 letters, which is 100 bits. Older links hold all.
_SIGNATURE_LETTERS = 20


def status_callback(delivery_id: int) -> str:
    return _public(f"/twilio/status/{delivery_id}/")


def key_action(delivery_id: int) -> str:
    return _public(f"/twilio/key/{delivery_id}/")


def responder_page(delivery: Delivery) -> str:
    """A link for one contact and one alert, short enough for a text."""
    site = addresses.for_people()
    return site and f"{site}/r/{token_of(delivery)}"


def token_of(delivery: Delivery) -> str:
    """What proves that an answer comes from the contact to whom a delivery went."""
    return f"{delivery.pk}-{_signature(delivery)[:_SIGNATURE_LETTERS]}"


def delivery_of(token: str) -> Delivery | None:
    """The delivery whose link holds this token, if it is genuine and can still be answered."""
    if not (match := re.fullmatch(r"([0-9]{1,18})-([a-z2-7]{20}|[a-z2-7]{24})", token)):
        return None
    deliveries = Delivery.objects.select_related("alert", "contact")
    delivery = deliveries.filter(pk=int(match[1]), contact__isnull=False).first()
    is_genuine = delivery and constant_time_compare(match[2], _signature(delivery)[: len(match[2])])
    # One link serves all the faults of a gathered message, the first of which may be over.
    meant = delivery.in_same_message() if delivery and is_genuine else []
    return next((each for each in meant if each.can_be_answered), None)


def _signature(delivery: Delivery) -> str:
    # The time is signed too, so that an id which is reused after a restore does not revive an old
    # link.
    subject = f"{delivery.pk}:{delivery.alert_id}:{int(delivery.created_at.timestamp())}"
    digest = salted_hmac("alerts.responder", subject, algorithm="sha256").digest()
    # Letters and digits only: messaging apps cut a link short at trailing punctuation.
    return base64.b32encode(digest[:_SIGNATURE_BYTES]).decode().lower()


def _public(path: str) -> str:
    return settings.ICTAL_PUBLIC_URL + path if settings.ICTAL_PUBLIC_URL else ""
