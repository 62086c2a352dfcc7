"""Sending one message that belongs to no alert, such as the link that resets a password."""

from alerts.channels import SENDERS, sms
from alerts.channels.base import Outcome, OutgoingMessage
from alerts.models import ChannelName

CHANNELS = (ChannelName.SMS, ChannelName.NTFY, ChannelName.EMAIL)


def send(channel: str, address: str, title: str, body: str) -> Outcome:
    """Send it now, from any process. It went out unless the outcome has a `failure`.

    It is not tried again later, and no record of it is kept. A text has no title.
    """
    if channel not in CHANNELS:
        raise ValueError(f"{channel!r} cannot carry a message that belongs to no alert.")
    if channel == ChannelName.SMS:
        return sms.send_text(address, body)
    return SENDERS[channel](OutgoingMessage(delivery_id=0, address=address, title=title, body=body))
