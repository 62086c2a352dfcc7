"""Recording that a message was accepted, delivered or picked up. Each has several such reports."""

import time
from datetime import datetime
from typing import NamedTuple

from django.utils import timezone

from alerts.channels import twilio_api
from alerts.channels.base import Outcome
from alerts.models import Delivery
from core import sql
from core.locks import RETRY_SECONDS, Part, try_lock_sql

_ORDER = f"ARRAY{Delivery.Status.values}"

# Reports do not wait for each other, only for whoever holds the patient's alerts. A status callback
# can arrive before the answer to the request, or after the request has timed out.
#
# A message that was given up on may be accepted after all, and its reply must be polled for too.
#
# Twilio accepts a text before it knows that it can deliver it, so only a delivered one removes an
# obstacle. Many networks never report on a modem's text.
_RECORD = f"""
WITH whose AS MATERIALIZED (
    SELECT sent_with = delivery.id AND NOT %(gathered_done)s AS has_gathered,
        {try_lock_sql("patient_id", Part.ALERTS, shared=True)} AS is_locked
    FROM alerts_delivery delivery JOIN alerts_alert alert ON alert.id = alert_id
    WHERE delivery.id = %(id)s
), was AS MATERIALIZED (
    SELECT id, alert_id, contact_id, channel, carrier, created_at, sent_at IS NULL AS is_new,
        array_position({_ORDER}, %(status)s::text) > array_position({_ORDER}, status::text) AS moves
    FROM alerts_delivery
    WHERE id = %(id)s AND (SELECT is_locked AND has_gathered IS NOT TRUE FROM whose)
    FOR NO KEY UPDATE
), noted AS (
    UPDATE alerts_delivery delivery SET
        sid = coalesce(nullif(sid, ''), %(sid)s), sent_at = coalesce(sent_at, %(now)s),
        ended_at = coalesce(ended_at, CASE WHEN %(ended)s THEN %(now)s END),
        status = CASE WHEN moves THEN %(status)s::text ELSE status END,
        detail = CASE WHEN moves THEN %(detail)s::text ELSE detail END,
        error_code = CASE WHEN moves THEN %(code)s::int ELSE error_code END,
        due_at = CASE WHEN NOT moves THEN due_at END, permanent = permanent AND NOT moves
    FROM was WHERE delivery.id = was.id
), polled AS (
    UPDATE alerts_alert alert SET poll_at = coalesce(poll_at, %(poll_at)s) FROM was
    WHERE alert.id = alert_id AND (is_new OR moves)
        AND channel IN ('sms', 'voice') AND carrier <> 'modem'
), cleared AS (
    DELETE FROM alerts_obstacle obstacle USING was, alerts_contact own, alerts_contact same
    WHERE moves AND (carrier = 'modem' OR was.channel <> 'sms' OR %(status)s::text = 'delivered')
        AND own.id = was.contact_id AND same.person_id = own.person_id
        AND obstacle.contact_id = same.id AND obstacle.channel = was.channel
        AND since < was.created_at
)
SELECT is_locked, has_gathered, channel, carrier, is_new FROM whose LEFT JOIN was ON true
"""


class Recorded(NamedTuple):
    #: If so, nothing was recorded, since the deliveries inside this one's message come first.
    has_gathered: bool
    channel: str
    carrier: str
    #: Whether nothing had shown before that the provider accepted it.
    is_new: bool
    at: datetime


def record(delivery_id: int, outcome: Outcome, gathered_done: bool = False) -> Recorded | None:
    """Record an outcome that is no failure, in one statement. None if the delivery is gone."""
    said = {
        "id": delivery_id,
        "gathered_done": gathered_done,
        "status": str(outcome.status),
        "sid": outcome.sid[:64],
        "detail": outcome.detail[:300],
        "code": outcome.code,
        "ended": outcome.ended,
    }
    while True:
        now = timezone.now()
        times = {"now": now, "poll_at": now + twilio_api.poll_interval()}
        if not (rows := sql.run_or_reconnect(_RECORD, said | times)):
            return None
        [(is_locked, has_gathered, channel, carrier, is_new)] = rows
        if is_locked:
            return Recorded(bool(has_gathered), channel, carrier, bool(is_new), now)
        time.sleep(RETRY_SECONDS)
