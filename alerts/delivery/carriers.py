"""Which of Twilio and the modem takes a text or a call, and when the other takes over.

Twilio comes first, since it speaks every language and places several calls at once. The modem comes
first where an answer could not get back through Twilio.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import datetime

from django.db.models import Exists, OuterRef, Q, QuerySet

from alerts import phone_numbers
from alerts.channels import twilio_api, twilio_errors
from alerts.delivery import providers
from alerts.models import Alert, Carrier, ChannelName, Contact, Delivery
from alerts.models.contact import OPTED_OUT
from alerts.modem import rows

CHANNELS = providers.TWILIO.channels
#: With a modem standing by, Twilio has this many seconds to take a message. It usually needs one.
PATIENCE_SECONDS = 3.0
_WORKS, _IN_TROUBLE, _REFUSES = range(3)
_OF_ONE_NUMBER = (twilio_errors.RESTRICTIONS.keys() | twilio_errors.ADDRESS.keys()) - {OPTED_OUT}

_in_use: ContextVar[str] = ContextVar("carrier", default="")


def set_up() -> list[str]:
    both = {Carrier.TWILIO: providers.TWILIO, Carrier.MODEM: providers.MODEM}
    return [carrier for carrier, provider in both.items() if provider.is_set_up]


def options(channel: str, phone: str, now: datetime, contact: Contact | None = None) -> list[str]:
    """The carriers that are equally likely to get a message through now, the preferred first."""
    if len(found := set_up()) < 2:
        return found or [Carrier.TWILIO]
    # Someone who has asked for no more texts must not get them from another number.
    if channel == ChannelName.SMS and contact and contact.opted_out:
        return [Carrier.TWILIO]
    has_keys = channel == ChannelName.VOICE and twilio_api.reaches_us()
    if not (phone_numbers.can_text_back(phone) or has_keys):
        found.reverse()
    ranks = {each: _rank(each, channel, contact, now) for each in found}
    return [each for each in found if ranks[each] == min(ranks.values())]


def for_delivery(delivery: Delivery, now: datetime) -> list[str]:
    """The options for a delivery, unless it was queued for one carrier that is still set up."""
    if delivery.carrier and delivery.carrier in set_up():
        return [delivery.carrier]
    contact = delivery.contact if providers.MODEM.is_set_up else None
    return options(delivery.channel, delivery.address, now, contact)


def for_a_test(channel: str, contact: Contact) -> list[str]:
    """A test goes by each carrier. It finds a spare that fails, and a refusal that has ended."""
    is_unwanted = channel == ChannelName.SMS and contact.opted_out
    return [""] if channel not in CHANNELS or is_unwanted or len(set_up()) < 2 else set_up()


def spare_for(failed: Delivery) -> str:
    """The carrier that could take over a delivery, or "" if it has none or that has refused it."""
    if not failed.carrier or len(set_up()) < 2 or failed.alert.kind == Alert.Kind.TEST:
        return ""
    if not failed.contact or failed.error_code == OPTED_OUT:
        return ""
    if failed.channel == ChannelName.SMS and failed.contact.opted_out:
        return ""
    spare = Carrier.MODEM if failed.carrier == Carrier.TWILIO else Carrier.TWILIO
    refused = earlier_attempts(failed).filter(Q(permanent=True) | Q(ended_at__isnull=False))
    return "" if refused.filter(carrier=spare).exists() else spare


def earlier_attempts(delivery: Delivery) -> QuerySet[Delivery]:
    same = {name: getattr(delivery, name) for name in ("channel", "address", "topic", "turn")}
    others = delivery.alert.deliveries.filter(**same, response=delivery.response_id)
    return others.filter(attempt__lt=delivery.attempt, pk__lt=delivery.pk)


def works(carrier: str, channel: str, contact: Contact | None, now: datetime) -> bool:
    """Whether nothing is known against a carrier, for this contact."""
    return carrier in set_up() and _rank(carrier, channel, contact, now) == _WORKS


def twilio_refuses(channel: str) -> Q:
    """The contacts whose number Twilio has refused, with nothing getting through it since."""
    by_twilio = Delivery.objects.filter(channel=channel).exclude(carrier=Carrier.MODEM)
    taken_since = by_twilio.filter(
        ~Q(status=Delivery.Status.FAILED) | Q(ended_at__isnull=False),
        contact__person=OuterRef("contact__person"),
        pk__gt=OuterRef("pk"),
        sent_at__isnull=False,
    )
    refused = by_twilio.filter(
        contact=OuterRef("pk"), address=OuterRef("phone"), error_code__in=_OF_ONE_NUMBER
    )
    return Q(Exists(refused.filter(~Exists(taken_since))))


@contextmanager
def using(carrier: str) -> Iterator[None]:
    """Within this block, whatever is said of how to answer is true of this carrier."""
    token = _in_use.set(carrier)
    try:
        yield
    finally:
        _in_use.reset(token)


def in_use() -> str:
    return _in_use.get()


def _rank(carrier: str, channel: str, contact: Contact | None, now: datetime) -> int:
    if carrier == Carrier.MODEM:
        is_barred = channel == ChannelName.SMS and providers.refusal_of(providers.MODEM)
        return _IN_TROUBLE if is_barred or rows.state(now).trouble else _WORKS
    if contact and Contact.objects.filter(twilio_refuses(channel), pk=contact.pk).exists():
        return _REFUSES
    return _IN_TROUBLE if providers.is_in_doubt(providers.TWILIO, now) else _WORKS
