"""The ways of reaching someone. Each module has a function `send(message) -> Outcome`.

Where a service can be asked whether it is there without sending anything, `probe()` does that.
"""

from collections.abc import Callable

from alerts.channels import email, ntfy, sms, voice, webhook
from alerts.channels.base import Outcome, OutgoingMessage
from alerts.models import ChannelName

SENDERS: dict[str, Callable[[OutgoingMessage], Outcome]] = {
    ChannelName.SMS: sms.send,
    ChannelName.VOICE: voice.send,
    ChannelName.NTFY: ntfy.send,
    ChannelName.EMAIL: email.send,
    ChannelName.WEBHOOK: webhook.send,
}
