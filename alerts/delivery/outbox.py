"""Queueing deliveries. Nothing is sent here: ``sender`` sends them once they are committed."""

from collections.abc import Collection
from datetime import datetime, timedelta
from typing import Any

from django.utils import timezone

from alerts.delivery import gathering, providers
from alerts.escalation import schedule
from alerts.models import Alert, ChannelName, Contact, Delivery, Response, Webhook
from core import work

_CAN_WAIT = (Alert.Kind.FAULT, *Alert.EARLIER, Alert.Kind.OPTED_OUT, Alert.Kind.DIARY_ONLY)


def queue(
    alert: Alert, to: Contact | Webhook, channel: str, due_at: datetime, **fields: Any
) -> Delivery:
    work.wake("alerts.advance")
    kind = channel, fields.get("topic", Delivery.Topic.ALERT), fields.get("attempt", 1)
    if isinstance(to, Contact) and (wait := gathering.wait_for(alert, to, *kind)):
        now = timezone.now()
        due_at, fields = max(due_at, now + wait), fields | {"gathers": True, "created_at": now}
    return Delivery.objects.create(
        alert=alert,
        contact=to if isinstance(to, Contact) else None,
        webhook=to if isinstance(to, Webhook) else None,
        name=to.name,
        address=to.addresses[channel],
        channel=channel,
        due_at=due_at,
        **fields,
    )


def tell(
    alert: Alert, to: Contact | Webhook, now: datetime, among: Collection[str] = (), **fields: Any
) -> None:
    """Queue a written message to someone, and a call if no written channel of theirs works.

    If they take any of the channels `among`, only those are used.
    """
    written = [channel for channel in to.addresses if channel != ChannelName.VOICE]
    for channel in [channel for channel in written if channel in among] or written:
        queue(alert, to, channel, now, **fields)
    if not written or _only_a_call_works(to, written, now):
        call_instead(alert, to, now, **fields)


def _only_a_call_works(to: Contact | Webhook, written: list[str], now: datetime) -> bool:
    if ChannelName.VOICE not in to.addresses or ChannelName.SMS in written:
        return False
    return all(providers.problem_of(channel, now) for channel in written)


def call_instead(alert: Alert, to: Contact | Webhook, now: datetime, **fields: Any) -> None:
    """Queue a call in place of a text. At night, one that can wait is put off until morning."""
    if ChannelName.VOICE not in to.addresses:
        return
    patient, due_at = alert.patient, now
    if alert.kind in _CAN_WAIT and patient.is_night(now):
        due_at = datetime.combine(patient.local(now), patient.night_ends, patient.zone)
        due_at += timedelta(days=due_at <= now)
    queue(alert, to, ChannelName.VOICE, due_at, **fields)


def put_in_writing(call: Delivery, now: datetime) -> None:
    """Queue a text with the words that a call cannot speak, unless its contact gets one anyway."""
    same = {"topic": call.topic, "response": call.response}
    texts = call.alert.deliveries.filter(contact=call.contact, channel=ChannelName.SMS, **same)
    if call.contact and ChannelName.SMS in call.contact.addresses and not texts.exists():
        queue(call.alert, call.contact, ChannelName.SMS, now, **same)


def send_notice(alert: Alert, now: datetime, but: Contact | None = None) -> None:
    for contact in schedule.for_notices(alert.patient):
        if contact != but:
            tell(alert, contact, now)


def follow_up(
    alert: Alert,
    now: datetime,
    topic: str,
    response: Response | None = None,
    but: Collection[Contact] = (),
) -> None:
    """Tell all who were alerted, the way they were alerted, except the one who responded."""
    tried = Delivery.objects.filter(alert__in=alert.same_episode(), attempted_at__isnull=False)
    alerted: dict[Contact | Webhook, set[str]] = {}
    for delivery in tried.select_related("contact", "webhook"):
        if delivery.recipient:
            alerted.setdefault(delivery.recipient, set()).add(delivery.channel)
    for recipient, channels in alerted.items():
        if recipient not in but and not (response and recipient == response.contact):
            tell(alert, recipient, now, channels, topic=topic, response=response)


def withdraw(alert: Alert) -> None:
    """Delete an alert's deliveries that have not been sent, since they are now out of date."""
    alert.deliveries.filter(attempted_at=None).delete()
