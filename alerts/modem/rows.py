"""How other processes use the modem: they queue rows for it, and read the state that it writes."""

from datetime import datetime, timedelta

from django.conf import settings
from django.utils import timezone

from alerts.channels.base import Failure, Outcome, OutgoingMessage
from alerts.models import ChannelName, Delivery, ModemMessage, ModemState
from alerts.modem import troubles
from core import leases

#: The modem's process renews the lease of each delivery that it has been handed.
LEASE = timedelta(seconds=5)
#: A state that is older than this was written by a process that has since stopped.
_FRESH = timedelta(seconds=6)


def state(now: datetime) -> ModemState:
    """What the modem can do, and in `trouble` why it can send nothing now."""
    found = ModemState.objects.filter(port=settings.ICTAL_MODEM).first() or ModemState()
    if found.at is None or abs(now - found.at) > _FRESH:
        found.trouble = troubles.NOT_RUNNING.happened
    return found


def own_number() -> str:
    """The number that the modem's calls come from, if its SIM card knows it."""
    return state(timezone.now()).number if settings.ICTAL_MODEM else ""


def probe() -> Outcome:
    if not (trouble := state(timezone.now()).trouble):
        return Outcome(Delivery.Status.SENT)
    is_lasting = troubles.explain(trouble) in troubles.LASTING
    return Outcome.failed(Failure.ACCOUNT if is_lasting else Failure.TEMPORARY, trouble)


def hand_over(delivery: Delivery, message: OutgoingMessage) -> None:
    """Queue a delivery. If the modem's process does not take it, its lease runs out."""
    ModemMessage.objects.create(
        delivery=delivery,
        channel=delivery.channel,
        address=message.address,
        body=message.body,
        language=message.language,
        wants_answer=message.wants_answer,
        urgent=delivery.topic == Delivery.Topic.ALERT and delivery.alert.is_emergency,
    )
    leases.take(Delivery.objects.filter(pk=delivery.pk, status=Delivery.Status.QUEUED), LEASE)


def queue_text(phone: str, body: str) -> None:
    """Queue a text that belongs to no alert."""
    ModemMessage.objects.create(channel=ChannelName.SMS, address=phone, body=body)


def ask_to_hang_up(call: Delivery, picked_up_too: bool) -> None:
    when = ModemMessage.HangUp.NOW if picked_up_too else ModemMessage.HangUp.IF_RINGING
    ModemMessage.objects.filter(delivery=call).update(hang_up=when)
