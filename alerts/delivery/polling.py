"""Asking Twilio for statuses and replies, in case its webhooks cannot reach us or are lost."""

import logging
import time
from datetime import datetime, timedelta

from django.conf import settings
from django.utils import timezone

from alerts.channels import sms, twilio_api, voice
from alerts.channels.base import Failure
from alerts.delivery import outcomes, threads
from alerts.escalation import replies
from alerts.models import Alert, ChannelName, Delivery, SeenReply
from core import sql
from core.locks import Part, patient_lock

log = logging.getLogger(__name__)

#: Some carriers never confirm a text, so its status is polled only for this long.
_STATUS_WAIT = timedelta(minutes=3)
#: For how long a reply is looked for once no calls are going out.
_REPLY_WAIT = timedelta(minutes=30)
_TIMEOUT_SECONDS, _WRITE_BACK_ATTEMPTS = 5, 3
#: Twilio dates a text to the second, rounding down.
_ROUNDING = timedelta(seconds=1)

# A call that was picked up holds its line until it is known to have ended.
_UNSETTLED = """
SELECT id, channel, sid FROM alerts_delivery
WHERE alert_id = {alert} AND (status = 'sent' OR channel = 'voice' AND ended_at IS NULL)
    AND (sent_with IS NULL OR sent_with = id) AND channel IN ('sms', 'voice')
    AND carrier <> 'modem' AND sent_at > %(sent_since)s AND sid <> ''
ORDER BY id DESC
"""
#: What decides whether a reply is awaited.
_FIELDS = ["id", "patient_id", "kind", "state", "code"]
_FIELDS += ["created_at", "closed_at", "due_at", "gives_up_at"]
# Putting the next poll off needs no lock on the patient, since at worst it is made twice.
_TAKE = f"""
WITH due AS MATERIALIZED (
    SELECT id AS due_id FROM alerts_alert WHERE poll_at <= %(now)s
    ORDER BY poll_at LIMIT 50 FOR NO KEY UPDATE SKIP LOCKED
)
UPDATE alerts_alert alert SET poll_at = %(next)s FROM due WHERE id = due_id
RETURNING (SELECT json_agg(each) FROM ({_UNSETTLED.format(alert="alert.id")}) each),
    {", ".join(_FIELDS)}
"""
_DUE_SINCE = "SELECT min(poll_at) FROM alerts_alert WHERE poll_at <= %(now)s"


def poll() -> None:
    """Start the requests for the alerts that are due to be polled, and return at once."""
    now, asked_since = timezone.now(), []
    times = {"now": now, "next": now + twilio_api.poll_interval(), "sent_since": now - _STATUS_WAIT}
    for unsettled, *values in sql.run_or_reconnect(_TAKE, times):
        alert = Alert(**dict(zip(_FIELDS, values, strict=True)))
        if _awaits_reply(alert, now):
            asked_since.append(alert.created_at)
        elif not unsettled:
            _stop_polling(alert, now)
        if unsettled and not twilio_api.unset():
            threads.start(_fetch_statuses, [Delivery(**each) for each in unsettled])
    if asked_since and not twilio_api.unset():
        threads.start(_fetch_replies, min(asked_since))


def due_since(now: datetime) -> datetime | None:
    """When the oldest poll that is waiting fell due."""
    [(since,)] = sql.run(_DUE_SINCE, {"now": now})
    return since


def forget_old_replies() -> None:
    SeenReply.objects.filter(at__lt=timezone.now() - timedelta(days=2)).delete()


def _stop_polling(seen: Alert, now: datetime) -> None:
    """Stop, unless a message has gone out or the alert has moved since it was seen."""
    own = Alert.objects.filter(pk=seen.pk)
    with patient_lock(seen.patient_id, Part.ALERTS):
        parameters = {"alert": seen.pk, "sent_since": now - _STATUS_WAIT}
        unsettled = sql.run(_UNSETTLED.format(alert="%(alert)s"), parameters)
        if not (unsettled or any(_awaits_reply(alert, now) for alert in own)):
            own.update(poll_at=None)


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
