"""When an alert that went to those on duty goes to everyone. Callers hold the patient's lock."""

from collections.abc import Collection
from datetime import datetime, timedelta

from django.db.models import Q

from alerts.delivery import outbox
from alerts.escalation import schedule
from alerts.escalation.schedule import Schedule
from alerts.models import Alert, ChannelName, Delivery


def is_due(alert: Alert, expanded: Schedule, declined: Collection[int], now: datetime) -> bool:
    """Whether those on duty have had their round of calls, or no answer can come from them.

    The first look starts the round. The caller saves the alert.
    """
    assert expanded.widens_after is not None
    round_lasts = timedelta(seconds=expanded.widens_after)
    alert.widens_at = alert.widens_at or now + round_lasts
    if now >= alert.widens_at:
        return True
    # A call that Twilio has yet to take is tried again, and would fail for the others too.
    missed = alert.deliveries.filter(
        Q(sent_at__isnull=False) | Q(permanent=True),
        channel=ChannelName.VOICE,
        status=Delivery.Status.FAILED,
        passed_on=False,
        created_at__gte=alert.widens_at - round_lasts,
    ).exclude(detail="canceled")  # Ictal itself hung that one up.
    unable = {*declined, *missed.values_list("contact", flat=True)}
    return all(contact.pk in unable for contact in expanded.on_duty)


def widen(alert: Alert, now: datetime) -> Schedule:
    """Write to all who have not been written to, and make a call to everyone due at once."""
    alert.widened, alert.widens_at, alert.next_call_at = True, None, now
    everyone = schedule.of_alert(alert)
    if alert.written_until < 0:
        return everyone  # Nothing has been written yet, so the schedule itself does it.
    told = set(
        alert.deliveries.filter(topic=Delivery.Topic.ALERT).values_list("channel", "address")
    )
    for action in everyone.actions:
        way = action.channel, action.to.addresses[action.channel]
        if action.channel != ChannelName.VOICE and way not in told:
            told.add(way)
            outbox.queue(alert, action.to, action.channel, now)
    return everyone
