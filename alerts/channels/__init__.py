"""The ways of reaching someone. Each module has one function, `send(message) -> Outcome`."""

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
