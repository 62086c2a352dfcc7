"""Recording what became of a delivery, and what follows: a retry, the next call, an obstacle."""

from datetime import datetime, timedelta

from django.db.models import QuerySet
from django.utils import timezone

from alerts.channels import twilio_api, voice
from alerts.channels.base import Failure, Outcome
from alerts.delivery import carriers, lines, outbox, progress, providers
from alerts.escalation import engine
from alerts.models import Alert, Carrier, ChannelName, Contact, Delivery, Obstacle
from alerts.models.contact import OPTED_OUT
from core.locks import Part, patient_lock

Status = Delivery.Status

#: The seconds before each retry. They add up to half an hour for written messages, and to one turn
#: for calls.
_WRITING_RETRIES = (1, 2, 4, 8, 15, 30, *[60] * 30)
_CALL_RETRIES = (1, 2, 4, 8, 10, 10)
#: A text that Twilio accepted, but the mobile network did not deliver, is sent once more.
_UNDELIVERED_RETRIES = (30,)
#: A notice about a fault is tried for a day.
_NOTICE_RETRY, _MOST_NOTICE_ATTEMPTS = timedelta(minutes=5), 320


def record(delivery_id: int, outcome: Outcome) -> None:
    """Record what a provider says of a delivery. It may come late, twice or out of order."""
    if outcome.failure:
        _record_failure(delivery_id, outcome)
        return
    recorded = progress.record(delivery_id, outcome)
    if recorded and recorded.has_gathered:
        _record_gathered(delivery_id, outcome)
        recorded = progress.record(delivery_id, outcome, gathered_done=True)
    if recorded and recorded.is_new:
        providers.note_carried(recorded.channel, recorded.carrier, recorded.at)
    if recorded and recorded.channel == ChannelName.VOICE:
        lines.wake_waiting()


def _record_gathered(delivery_id: int, outcome: Outcome) -> None:
    """These come before the one that was sent, so that its lease covers them if the worker dies."""
    for pk in _gathered_into(delivery_id).values_list("pk", flat=True):
        record(pk, outcome)


def _record_failure(delivery_id: int, outcome: Outcome) -> None:
    rows = Delivery.objects.filter(pk=delivery_id)
    patient_id, sent_with = rows.values_list("alert__patient", "sent_with").first() or (None, None)
    if patient_id is None:
        return
    if sent_with == delivery_id:
        _record_gathered(delivery_id, outcome)
    with patient_lock(patient_id, Part.ALERTS):
        now = timezone.now()
        # The row is locked too, since another patient's emergency may ask to hang this call up.
        locked = rows.select_for_update(no_key=True, of=["self"])
        delivery = locked.select_related("alert__patient", "contact", "webhook").first()
        if delivery is None:
            return
        if outcome.failure == Failure.NO_LINE and _may_wait(delivery):
            lines.wait_for_account(delivery, now)
            return
        if outcome.ended:
            delivery.ended_at = delivery.ended_at or now
        # A status callback can arrive before the answer to the request, or after the request has
        # timed out.
        accepted = outcome.sid or outcome.failure == Failure.MISSED
        newly_accepted = accepted and delivery.sent_at is None
        if accepted:
            delivery.sid, delivery.sent_at = (
                delivery.sid or outcome.sid[:64],
                delivery.sent_at or now,
            )
        moves = Status.values.index(outcome.status) > Status.values.index(delivery.status)
        if moves:
            _set_status(delivery, outcome)
        delivery.save()
        # One that was given up on may be accepted after all, and its reply must be looked for too.
        if newly_accepted:
            _begin_polling(delivery, now)
        if moves:
            _after_failure(delivery, outcome, now)
    # All patients share a provider's row, so it must not stay locked if this worker freezes.
    if moves and outcome.failure == Failure.ACCOUNT:
        providers.note_refusal(delivery, outcome.detail)
    elif newly_accepted:
        providers.note_carried(delivery.channel, delivery.carrier, now)
    if delivery.channel == ChannelName.VOICE:
        lines.wake_waiting()


def take_over(delivery: Delivery) -> None:
    """Send again what a dead or frozen worker had taken: a duplicate is better than silence."""
    if delivery.sent_with == delivery.pk:
        # These have no lease, so they are now given one that has run out.
        _gathered_into(delivery.pk).filter(status=Status.QUEUED).update(due_at=timezone.now())
    with patient_lock(delivery.alert.patient_id, Part.ALERTS):
        now = timezone.now()
        lapsed = Delivery.objects.filter(pk=delivery.pk, status=Status.QUEUED, due_at__lte=now)
        detail = "The worker stopped, so it may or may not have been sent."
        if lapsed.update(status=Status.FAILED, due_at=None, detail=detail):
            delivery.alert.refresh_from_db()
            # The retries are limited, in case this very message is what crashes each worker.
            if delivery.attempt <= len(_WRITING_RETRIES):
                by_modem = delivery.carrier == Carrier.MODEM
                if not (by_modem and _pass_on(delivery, now)):
                    _send_again(delivery, now)


def note_obstacle(contact: Contact, channel: str, outcome: Outcome, now: datetime) -> None:
    """Record why a channel fails for a contact. The others are told of an opt-out, once."""
    if not (address := contact.addresses.get(channel)):
        return
    newly_opted_out = outcome.code == OPTED_OUT and not contact.opted_out
    found = {"address": address, "detail": outcome.detail, "error_code": outcome.code, "since": now}
    Obstacle.objects.update_or_create(contact=contact, channel=channel, defaults=found)
    if newly_opted_out:
        notice = contact.patient.alerts.create(
            kind=Alert.Kind.OPTED_OUT, state=Alert.State.NOTICE, sender=contact.name
        )
        outbox.send_notice(notice, now, but=contact)


def _gathered_into(delivery_id: int) -> QuerySet[Delivery]:
    return Delivery.objects.filter(sent_with=delivery_id).exclude(pk=delivery_id)


def _may_wait(call: Delivery) -> bool:
    return call.status == Status.QUEUED and _still_relevant(call)


def _set_status(delivery: Delivery, outcome: Outcome) -> None:
    delivery.status, delivery.due_at = outcome.status, None
    delivery.detail, delivery.error_code = outcome.detail[:300], outcome.code
    delivery.permanent = outcome.failure in (Failure.ADDRESS, Failure.ACCOUNT)


def _begin_polling(delivery: Delivery, now: datetime) -> None:
    if delivery.channel in carriers.CHANNELS and delivery.carrier != Carrier.MODEM:
        idle = Alert.objects.filter(pk=delivery.alert_id, poll_at=None)
        idle.update(poll_at=now + twilio_api.poll_interval())


def _after_failure(delivery: Delivery, outcome: Outcome, now: datetime) -> None:
    has_rung = outcome.failure == Failure.MISSED and outcome.detail != voice.NOT_CONNECTED
    if not has_rung and _pass_on(delivery, now):
        # The turn goes on, since its call is being placed again.
        engine.after_failure(delivery.alert, None, now)
        return
    if outcome.failure == Failure.TEMPORARY:
        _retry(delivery, now)
    elif outcome.failure == Failure.ACCOUNT:
        _retry_a_notice(delivery, now)
    elif outcome.failure == Failure.ADDRESS and delivery.contact and _is_obstacle(delivery):
        note_obstacle(delivery.contact, delivery.channel, outcome, now)
    is_text = delivery.channel == ChannelName.SMS
    is_hopeless = outcome.code in twilio_api.CALL_INSTEAD or (
        delivery.carrier == Carrier.MODEM and delivery.permanent
    )
    if is_text and delivery.contact and is_hopeless:
        _call_instead(delivery, delivery.contact, now)
    engine.after_failure(delivery.alert, delivery.turn, now)


def _is_obstacle(refused: Delivery) -> bool:
    """Whether a refusal closes the channel, which it does not if the other carrier may reach."""
    if not refused.carrier or len(carriers.set_up()) < 2 or refused.error_code == OPTED_OUT:
        return True
    others = refused.alert.deliveries.exclude(carrier=refused.carrier)
    return others.filter(address=refused.address, channel=refused.channel, permanent=True).exists()


def _pass_on(failed: Delivery, now: datetime) -> bool:
    """Give the next attempt to the other carrier, at once if it has not tried. False if not."""
    if not (spare := carriers.spare_for(failed)):
        return False
    # A spare that is in trouble may be back in time, which is better than a refusal that is final.
    if not (failed.permanent or carriers.works(spare, failed.channel, failed.contact, now)):
        return False
    waits = _waits(failed)
    if not carriers.earlier_attempts(failed).filter(carrier=spare).exists():
        at = now
    elif failed.attempt <= len(waits):
        at = now + timedelta(seconds=waits[failed.attempt - 1])
    else:
        return False
    if not _send_again(failed, at, spare):
        return False
    Delivery.objects.filter(pk=failed.pk).update(passed_on=True)
    return True


def _waits(delivery: Delivery) -> tuple[int, ...]:
    if delivery.channel == ChannelName.VOICE:
        return _CALL_RETRIES
    return _UNDELIVERED_RETRIES if delivery.sent_at else _WRITING_RETRIES


def _retry(delivery: Delivery, now: datetime) -> None:
    waits = _waits(delivery)
    if delivery.attempt <= len(waits):
        _send_again(delivery, now + timedelta(seconds=waits[delivery.attempt - 1]))
    else:
        _retry_a_notice(delivery, now)


def _retry_a_notice(delivery: Delivery, now: datetime) -> None:
    """Go on trying to tell of a fault or a gap, since nothing else would tell of it later."""
    is_written = delivery.channel != ChannelName.VOICE and delivery.contact_id is not None
    is_unsent_notice = delivery.alert.kind == Alert.Kind.FAULT and not delivery.sent_at
    if is_written and is_unsent_notice and delivery.attempt < _MOST_NOTICE_ATTEMPTS:
        _send_again(delivery, now + _NOTICE_RETRY)


def _send_again(delivery: Delivery, at: datetime, carrier: str = "") -> bool:
    to = delivery.recipient
    if not (to and delivery.channel in to.addresses and _still_relevant(delivery)):
        return False
    same = {"topic": delivery.topic, "response": delivery.response, "turn": delivery.turn}
    # A test is of one carrier. Anything else goes by whichever is best by then.
    same["carrier"] = delivery.carrier if delivery.alert.kind == Alert.Kind.TEST else carrier
    outbox.queue(delivery.alert, to, delivery.channel, at, attempt=delivery.attempt + 1, **same)
    return True


def _call_instead(text: Delivery, contact: Contact, now: datetime) -> None:
    """Call someone whom texts cannot reach, unless they get this message by another channel."""
    same = {"topic": text.topic, "response": text.response}
    others = text.alert.deliveries.filter(contact=contact, **same).exclude(channel=ChannelName.SMS)
    if _still_relevant(text) and not others.exists():
        outbox.call_instead(text.alert, contact, now, **same)


def _still_relevant(delivery: Delivery) -> bool:
    """Whether a message is still worth sending, which it is not once newer news has replaced it."""
    alert = delivery.alert
    if delivery.topic == Delivery.Topic.ALERT:
        # Only the newest push is retried. Otherwise repeats would pile up in an outage and go out
        # together.
        same = {"topic": delivery.topic, "channel": delivery.channel, "address": delivery.address}
        newer = alert.deliveries.filter(**same, pk__gt=delivery.pk, turn=None, due_at__isnull=False)
        return alert.state in (Alert.State.ESCALATING, Alert.State.NOTICE) and not newer.exists()
    if delivery.response_id:
        return not alert.responses.filter(pk__gt=delivery.response_id).exists()
    return True
