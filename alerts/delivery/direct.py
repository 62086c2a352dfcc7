"""Sending one message that belongs to no alert, such as the code that resets a password."""

from django.utils import timezone

from alerts.channels import SENDERS, sms
from alerts.channels.base import Failure, Outcome, OutgoingMessage
from alerts.delivery import carriers
from alerts.models import Carrier, ChannelName, Contact, Delivery
from alerts.models.contact import OPTED_OUT
from alerts.modem import rows

CHANNELS = (ChannelName.SMS, ChannelName.NTFY, ChannelName.EMAIL)


def send(channel: str, address: str, title: str, body: str) -> Outcome:
    """Send it now, from any process. It is on its way unless the outcome has a `failure`.

    No record of it is kept. A text has no title, and one for the modem is only `queued` so far.
    """
    if channel not in CHANNELS:
        raise ValueError(f"{channel!r} cannot carry a message that belongs to no alert.")
    if channel == ChannelName.SMS:
        return _text(address, body)
    return SENDERS[channel](OutgoingMessage(delivery_id=0, address=address, title=title, body=body))


def _text(phone: str, body: str) -> Outcome:
    contact = Contact.objects.filter(phone=phone).first()
    first = carriers.options(ChannelName.SMS, phone, timezone.now(), contact)[0]
    # Someone who has asked for no more texts must not get them from another number.
    spares = [] if contact and contact.opted_out else carriers.set_up()
    for carrier in dict.fromkeys([first, *spares]):
        by_modem = carrier == Carrier.MODEM
        outcome = _queue(phone, body) if by_modem else sms.send_text(phone, body)
        if not outcome.failure or outcome.code == OPTED_OUT:
            break
    return outcome


def _queue(phone: str, body: str) -> Outcome:
    if trouble := rows.state(timezone.now()).trouble:
        return Outcome.failed(Failure.TEMPORARY, trouble)
    rows.queue_text(phone, body)
    return Outcome(Delivery.Status.QUEUED)
