"""Sending the deliveries that are due, each in a thread of its own and under a short lease.

The lease is renewed for as long as the request is really under way. So a slow provider causes no
duplicate, while a delivery whose worker died or froze is taken over within seconds.
"""

import logging
import threading
import time
from collections.abc import Collection
from datetime import datetime, timedelta
from typing import NamedTuple

from django.db.models import Q
from django.utils import timezone

from alerts.channels import SENDERS, voice
from alerts.channels.base import Failure, Outcome, OutgoingMessage
from alerts.delivery import (
    carriers,
    gathered_news,
    gathering,
    lines,
    messages,
    outbox,
    outcomes,
    providers,
    threads,
)
from alerts.models import Alert, Carrier, ChannelName, Delivery
from alerts.modem import rows as modem
from alerts.modem import speech
from core import leases, sql
from core.locks import Part, patient_lock
from core.transactions import CONNECTION_ERRORS, brief_transaction

log = logging.getLogger(__name__)

LEASE = timedelta(seconds=2)
_RENEW_SECONDS = 0.3
_RECORD_SECONDS = 300
_BATCH = 20
#: A call that can wait is put off for up to a day. Nothing is sent later than the first
#: time, as from a backup. A turn's call is dropped after the second, and its alert queues another.
_LONGEST_QUEUED, _LONGEST_TURN_QUEUED = timedelta(hours=36), timedelta(minutes=30)
#: While this many requests are under way, only deliveries about emergencies are started.
_MOST_REQUESTS = 100
_STORE_BODY = "UPDATE alerts_delivery SET body = %(body)s WHERE id = %(id)s"


def _renew(ids: list[int]) -> None:
    leases.take(Delivery.objects.filter(pk__in=ids, status=Delivery.Status.QUEUED), LEASE)


_leases = leases.Renewer(_renew, _RENEW_SECONDS)


#: The columns of a ``Waiting``, at the time ``now``.
WAITING = """
EXISTS (SELECT FROM alerts_delivery WHERE due_at <= %(now)s AND attempted_at IS NOT NULL),
EXISTS (SELECT FROM alerts_delivery WHERE hang_up_at <= %(now)s),
EXISTS (SELECT FROM alerts_delivery WHERE due_at <= %(now)s AND attempted_at IS NULL)
"""


class Waiting(NamedTuple):
    """Which kinds of work are due: leases that ran out, calls to hang up, and messages to send."""

    lapsed: bool = False
    hang_ups: bool = False
    unsent: bool = False


def send_due(waiting: Waiting | None = None) -> bool:
    """Start a batch of what is due, and return at once. True if more may be waiting.

    A caller that has just found out what is ``waiting`` saves a query by saying so.
    """
    now = timezone.now()
    waiting = waiting or Waiting(*sql.run(f"SELECT {WAITING}", {"now": now})[0])
    if waiting.lapsed:
        lapsed = Delivery.objects.filter(due_at__lte=now, attempted_at__isnull=False)
        for delivery in lapsed.exclude(pk__in=_leases.held).select_related("alert"):
            outcomes.take_over(delivery)
    for call, picked_up_too in lines.take_calls_to_hang_up(now) if waiting.hang_ups else ():
        if call.carrier == Carrier.MODEM:
            modem.ask_to_hang_up(call, picked_up_too)
        else:
            threads.start(_hang_up, call, picked_up_too)
    if not (waiting.unsent or waiting.lapsed):
        return False
    claimed, is_full = _claim(timezone.now())
    _leases.hold(*(delivery.pk for delivery in claimed))
    for delivery in claimed:
        try:
            message = _put_into_words(delivery, now)
            if delivery.carrier == Carrier.MODEM:
                _leases.release(delivery.pk)
                _hand_to_modem(delivery, message)
            else:
                threads.start(_send, delivery.channel, message, _has_spare(delivery, now))
        except Exception:
            log.exception("Delivery %d could not be started, and will be taken over", delivery.pk)
            _leases.release(delivery.pk)
    return is_full


def _put_into_words(delivery: Delivery, now: datetime) -> OutgoingMessage:
    """Compose a delivery's message, and keep its words in the record."""
    gathered = gathered_news.Gathered.of(delivery, now) if delivery.sent_with else None
    with carriers.using(delivery.carrier):
        message = messages.compose(delivery, now, gathered)
    if gathered:
        gathered.store_own_parts(delivery)
    else:
        # The link is not stored, because the whole care team can read the record and could use it
        # to answer as this contact.
        body = message.body.replace(message.link, "[link]") if message.link else message.body
        sql.run(_STORE_BODY, {"id": delivery.pk, "body": body})
    return message


def send_before_stop(notices: Collection[Alert], seconds: float) -> int:
    """Send these notices from this process, retries included, and wait up to `seconds` for them.

    What is still unsent then is dropped, since it would be untrue when the server next runs.
    Returns how many of the notices reached a contact.
    """
    deliveries = Delivery.objects.filter(alert__in=notices)
    deadline = timezone.now() + timedelta(seconds=seconds)
    under_way = deliveries.filter(
        Q(due_at__lte=deadline) | Q(attempted_at__isnull=False), status=Delivery.Status.QUEUED
    )
    give_up_at = time.monotonic() + seconds
    while under_way.exists() and time.monotonic() < give_up_at:
        if not send_due():
            time.sleep(0.1)
    detail = "The server stopped before this was sent."
    deliveries.filter(status=Delivery.Status.QUEUED).update(
        status=Delivery.Status.FAILED, due_at=None, detail=detail
    )
    sent = deliveries.filter(sent_at__isnull=False, contact__isnull=False)
    return len(set(sent.values_list("alert", flat=True)))


def _claim(now: datetime) -> tuple[list[Delivery], bool]:
    """Take the deliveries to send now. Also says whether a whole batch was due."""
    due = Delivery.objects.filter(gathering.MAY_CLAIM, due_at__lte=now, attempted_at=None)
    emergency = Q(alert__kind__in=Alert.EMERGENCIES)
    if len(_leases.held) >= _MOST_REQUESTS:
        due = due.filter(emergency)
    first = due.annotate(urgent=emergency, call=Q(channel=ChannelName.VOICE))
    first = first.order_by("-urgent", "-call", "pk")
    with brief_transaction():
        locked = first.select_for_update(skip_locked=True, of=["self"])
        batch = list(locked.values_list("pk", "channel", "gathers")[:_BATCH])
        rows = [(pk, channel) for pk, channel, gathers in batch if not gathers]
        if notices := [pk for pk, _, gathers in batch if gathers]:
            rows += gathering.choose(notices, now, _is_out_of_date)
        calls = [pk for pk, channel in rows if channel == ChannelName.VOICE]
        admitted = lines.admit(calls, now) if calls else {}
        ids = [*admitted, *(pk for pk, _ in rows if pk not in calls)]
        texts = [pk for pk, channel in rows if channel == ChannelName.SMS]
        _take(ids, _carriers_of(texts, now) | admitted, now)
        # A call that waited for a line may be placed although it was not in this batch.
        if notices or admitted.keys() - calls:
            gathering.join(ids, now)
    related = Delivery.objects.select_related("alert__patient", "alert__episode", "contact")
    related = related.select_related("response")
    claimed = related.in_bulk(ids)
    alone = (each for each in claimed.values() if not each.sent_with)
    if dropped := [each.pk for each in alone if _is_out_of_date(each, now)]:
        Delivery.objects.filter(pk__in=dropped).delete()
    return [claimed[pk] for pk in ids if pk in claimed and pk not in dropped], len(batch) == _BATCH


def _carriers_of(text_ids: list[int], now: datetime) -> dict[int, str]:
    if len(carriers.set_up()) < 2:
        return dict.fromkeys(text_ids, carriers.options(ChannelName.SMS, "", now)[0])
    texts = Delivery.objects.filter(pk__in=text_ids).select_related("contact")
    return {text.pk: carriers.for_delivery(text, now)[0] for text in texts}


def _take(ids: list[int], carrier_of: dict[int, str], now: datetime) -> None:
    """Lease deliveries as attempted, each with its carrier if it has one."""
    for carrier in {carrier_of.get(pk) for pk in ids}:
        own = Delivery.objects.filter(pk__in=[pk for pk in ids if carrier_of.get(pk) == carrier])
        leases.take(own, LEASE, attempted_at=now, **({"carrier": carrier} if carrier else {}))


def _is_out_of_date(delivery: Delivery, now: datetime) -> bool:
    """Whether its recipient is gone, its news is overtaken, or it has lain too long."""
    alert, said = delivery.alert, delivery.response
    if not (delivery.webhook_id or delivery.is_to_present_address):
        return True
    if said and delivery.contact_id and alert.responses.filter(pk__gt=said.pk, name=said.name):
        return True
    if alert.has_expired and (alert.state in Alert.OPEN or alert.kind == Alert.Kind.TEST):
        return True
    if alert.kind == Alert.Kind.DIARY_ONLY and not alert.patient.diary_only:
        return True
    longest = _LONGEST_QUEUED if delivery.turn is None else _LONGEST_TURN_QUEUED
    return now - delivery.created_at > longest


def _hang_up(call: Delivery, picked_up_too: bool) -> None:
    outcome = voice.hang_up(call.sid, picked_up_too)
    if outcome.ended:
        _record(call.pk, outcome)


def _hand_to_modem(delivery: Delivery, message: OutgoingMessage) -> None:
    state = modem.state(timezone.now())
    if state.trouble:
        log.warning("Delivery %d by the modem: %s", delivery.pk, state.trouble)
        outcomes.record(delivery.pk, Outcome.failed(Failure.TEMPORARY, state.trouble))
        return
    modem.hand_over(delivery, message)
    is_spoken = state.speaks and speech.can_say(message.body, message.language)
    if delivery.channel == ChannelName.VOICE and not is_spoken:
        for call in delivery.in_same_message():
            with patient_lock(call.alert.patient_id, Part.ALERTS):
                outbox.put_in_writing(call, timezone.now())


def _has_spare(delivery: Delivery, now: datetime) -> bool:
    spare = carriers.spare_for(delivery)
    return bool(spare) and carriers.works(spare, delivery.channel, delivery.contact, now)


def _send(channel: str, message: OutgoingMessage, has_spare: bool) -> None:
    answered = threading.Event()
    try:
        if has_spare:
            threads.start(_give_up_unless, answered, message.delivery_id)
        try:
            outcome = SENDERS[channel](message)
        except Exception as error:
            outcome = Outcome.failed(Failure.TEMPORARY, f"Sending failed ({type(error).__name__}).")
        if outcome.failure:
            log.warning("Delivery %d by %s: %s", message.delivery_id, channel, outcome.detail)
        answered.set()
        _record(message.delivery_id, outcome, has_spare)
    finally:
        _leases.release(message.delivery_id)


def _give_up_unless(answered: threading.Event, delivery_id: int) -> None:
    """Let the modem take over from a request that hangs. No socket's timeout would bound DNS.

    The request goes on, so the message may arrive twice.
    """
    if not answered.wait(carriers.PATIENCE_SECONDS):
        outcome = Outcome.failed(Failure.TEMPORARY, "No answer from Twilio (Timeout).")
        log.warning("Delivery %d: %s", delivery_id, outcome.detail)
        _record(delivery_id, outcome, has_spare=True)


def _record(delivery_id: int, outcome: Outcome, has_spare: bool = False) -> None:
    """Save an outcome, waiting for Postgres if need be: without one the message is sent again."""
    deadline = time.monotonic() + _RECORD_SECONDS
    while True:
        try:
            with threads.database():
                if has_spare and outcome.failure == Failure.TEMPORARY:
                    # The next messages then go straight to the modem, until a probe is answered.
                    providers.note_doubt(providers.TWILIO, outcome.detail)
                return outcomes.record(delivery_id, outcome)
        except CONNECTION_ERRORS:
            if time.monotonic() > deadline:
                raise
        time.sleep(_RENEW_SECONDS)
