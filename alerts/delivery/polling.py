"""Asking Twilio for statuses and replies, in case its webhooks cannot reach us or are lost."""

import logging
import time
from datetime import datetime, timedelta

from django.conf import settings
from django.db.models import Min, Q, QuerySet
from django.utils import timezone

from alerts.channels import sms, twilio_api, voice
from alerts.channels.base import Failure
from alerts.delivery import carriers, outcomes, threads
from alerts.escalation import replies
from alerts.models import Alert, Carrier, ChannelName, Delivery, SeenReply
from alerts.models.delivery import SENT_ITSELF
from core.locks import Part, patient_lock

log = logging.getLogger(__name__)

#: Some carriers never confirm a text, so its status is polled only for this long.
_STATUS_WAIT = timedelta(minutes=3)
#: For how long a reply is looked for once no calls are going out.
_REPLY_WAIT = timedelta(minutes=30)
_TIMEOUT_SECONDS, _WRITE_BACK_ATTEMPTS = 5, 3
#: Twilio dates a text to the second, rounding down.
_ROUNDING = timedelta(seconds=1)


def poll() -> None:
    """Start the requests for the alerts that are due to be polled, and return at once."""
    now, asked_since = timezone.now(), []
    for pk, patient_id in Alert.objects.filter(poll_at__lte=now).values_list("pk", "patient")[:50]:
        with patient_lock(patient_id, Part.ALERTS):
            if not (alert := Alert.objects.filter(pk=pk, poll_at__lte=now).first()):
                continue
            unsettled, awaited = list(_unsettled(alert, now)), _awaits_reply(alert, now)
            alert.poll_at = now + twilio_api.poll_interval() if unsettled or awaited else None
            alert.save(update_fields=["poll_at"])
        if awaited:
            asked_since.append(alert.created_at)
        if unsettled and not twilio_api.unset():
            threads.start(_fetch_statuses, unsettled)
    if asked_since and not twilio_api.unset():
        threads.start(_fetch_replies, min(asked_since))


def due_since(now: datetime) -> datetime | None:
    """When the oldest poll that is waiting fell due."""
    return Alert.objects.filter(poll_at__lte=now).aggregate(at=Min("poll_at"))["at"]


def forget_old_replies() -> None:
    SeenReply.objects.filter(at__lt=timezone.now() - timedelta(days=2)).delete()


def _unsettled(alert: Alert, now: datetime) -> QuerySet[Delivery]:
    # A call that was picked up holds its line until it is known to have ended.
    unsettled = Q(status=Delivery.Status.SENT) | Q(channel=ChannelName.VOICE, ended_at=None)
    sent = alert.deliveries.filter(unsettled, SENT_ITSELF, channel__in=carriers.CHANNELS)
    sent = sent.exclude(carrier=Carrier.MODEM)
    return sent.filter(sent_at__gt=now - _STATUS_WAIT).exclude(sid="").order_by("-pk")


def _awaits_reply(alert: Alert, now: datetime) -> bool:
    # A reply may have been sent just before the alert ended, and deserves an answer.
    just_ended = alert.closed_at and now - alert.closed_at <= twilio_api.poll_interval()
    if alert.due_at or (just_ended and alert.code):
        return True
    return alert.takes_answers and now - (alert.gives_up_at or alert.created_at) < _REPLY_WAIT


def _fetch_statuses(deliveries: list[Delivery]) -> None:
    client = twilio_api.client(_TIMEOUT_SECONDS)
    for delivery in deliveries:
        fetch = voice.fetch if delivery.channel == ChannelName.VOICE else sms.fetch
        try:
            outcome = fetch(client, delivery.sid)
        except twilio_api.ERRORS as error:
            log.debug("No status of delivery %d (%s)", delivery.pk, type(error).__name__)
            continue
        if outcome.status != Delivery.Status.SENT:
            with threads.database():
                outcomes.record(delivery.pk, outcome)


def _fetch_replies(since: datetime) -> None:
    texts = twilio_api.client(_TIMEOUT_SECONDS).messages
    try:
        found = texts.list(to=settings.TWILIO_FROM, date_sent_after=since - _ROUNDING, limit=200)
    except twilio_api.ERRORS as error:
        log.debug("No list of replies (%s)", type(error).__name__)
        return
    with threads.database():
        for text in reversed(found):
            dated = text.date_sent or text.date_created
            sent_at = dated + _ROUNDING if isinstance(dated, datetime) else timezone.now()
            if sent_at >= since:
                sid, phone, body = text.sid or "", text.from_ or "", text.body or ""
                if answer := replies.receive(sid, phone, body, sent_at):
                    threads.start(_write_back, phone, answer)


def _write_back(phone: str, answer: str) -> None:
    """Send what a webhook would have answered. It is not stored: it may name several patients."""
    for _ in range(_WRITE_BACK_ATTEMPTS):
        if sms.send_text(phone, answer).failure != Failure.TEMPORARY:
            return
        time.sleep(1)
