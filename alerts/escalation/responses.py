"""What happens when a person answers an alert: by a key, a reply, the link, or when logged in."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Any

from django.db import transaction
from django.utils import timezone

from alerts.delivery import outbox
from alerts.escalation import engine
from alerts.models import Alert, Contact, Delivery, Response
from alerts.models.alert import LIFETIME
from core.locks import Part, patient_lock
from detection.episodes import reviews
from detection.models import Episode
from patients.access import name_of

Answer, State = Response.Answer, Alert.State

#: What a responder may say.
ANSWERS = (Answer.ON_MY_WAY, Answer.WITH_THEM, Answer.CANNOT_GO, Answer.FALSE_ALARM, Answer.CLOSE)
#: The answers that can be given on a phone's keypad or in a text.
KEYS = {"1": Answer.ON_MY_WAY, "2": Answer.WITH_THEM, "3": Answer.CANNOT_GO}

_COMING = (Answer.ON_MY_WAY, Answer.WITH_THEM)
_ENDINGS: dict[str, str] = {
    Answer.FALSE_ALARM: State.FALSE_ALARM,
    Answer.CLOSE: State.CLOSED,
    Answer.CANCEL: State.CANCELLED,
}


def respond_as_user(alert: Alert, user: Any, answer: str) -> Alert:
    """Answer for a user whom the caller has checked. Returns the alert as it now is."""
    contact = Contact.objects.filter(patient=alert.patient_id, user=user).first()
    name = contact.name if contact else name_of(user)
    return _respond(alert, Response(answer=answer, name=name, contact=contact, user=user))


def respond_to(delivery: Delivery, answer: str) -> Alert:
    """Answer for the contact to whom a delivery went. Returns the alert as it now is."""
    contact = delivery.contact
    name, user = (contact.name, contact.user) if contact else (delivery.name, None)
    response = Response(answer=answer, name=name, contact=contact, user=user)
    return _respond(delivery.alert, response, delivery)


def responders(alert: Alert) -> list[Response]:
    """Each person's latest answer about this episode, in the order in which they were given."""
    said = Response.objects.filter(alert__in=alert.same_episode(), answer__in=ANSWERS)
    return sorted(latest_of_each(said), key=lambda response: response.pk)


def record(alert: Alert, response: Response, now: datetime) -> None:
    """Act on a response to an open alert, and tell the others. Needs the patient's lock."""
    if (response.who, response.answer) in {
        (said.who, said.answer) for said in current_answers(alert)
    }:
        return
    _apply(alert, response, now)
    outbox.follow_up(alert, now, Delivery.Topic.RESPONSE, response)
    if response.answer == Answer.FALSE_ALARM and (episode := alert.episode):
        # A review waits for detection's lock, so it must not hold up or undo the answer.
        rejected = Episode.Status.REJECTED
        transaction.on_commit(lambda: reviews.record(episode, None, rejected), robust=True)


def _respond(alert: Alert, response: Response, delivery: Delivery | None = None) -> Alert:
    if response.answer not in ANSWERS:
        raise ValueError(f"{response.answer!r} is not an answer to an alert.")
    with patient_lock(alert.patient_id, Part.ALERTS):
        now, alert = timezone.now(), alert.current()
        is_test = alert.kind == Alert.Kind.TEST and now < alert.created_at + LIFETIME
        if delivery and (is_test or alert.is_open) and response.answer != Answer.CANNOT_GO:
            heard = Delivery.objects.filter(pk=delivery.pk)
            heard.update(status=Delivery.Status.ACKNOWLEDGED, due_at=None)
        if is_test and delivery:
            _confirm(alert, response, now)
        elif alert.is_open:
            record(alert, response, now)
            _answer_other_alerts(alert, response, now)
    return alert


def _apply(alert: Alert, response: Response, now: datetime) -> None:
    response.alert, response.at = alert, now
    response.save()
    if response.answer not in (Answer.CANNOT_GO, Answer.CANCEL):
        alert.acknowledged_at = alert.acknowledged_at or now
    answers = {said.answer for said in current_answers(alert)}
    if response.answer in _ENDINGS:
        engine.stop(alert, _ENDINGS[response.answer], now)
    elif Answer.WITH_THEM in answers:
        engine.stop(alert, State.ATTENDED, now)
    elif Answer.ON_MY_WAY in answers:
        if alert.state != State.ACKNOWLEDGED:
            allowed = timedelta(minutes=engine.plan_or_defaults(alert).arrive_minutes)
            until = now + allowed if alert.is_emergency else None
            engine.stop(alert, State.ACKNOWLEDGED, now, until)
    elif alert.state == State.ESCALATING:
        engine.after_failure(alert, alert.turn, now)
    else:
        engine.start(alert, now)


def _answer_other_alerts(alert: Alert, response: Response, now: datetime) -> None:
    """Someone who goes to the patient does so for the other open emergencies too."""
    if not alert.is_emergency:
        return
    others = Alert.objects.open(now).filter(
        patient=alert.patient_id, drill=alert.drill, kind__in=Alert.EMERGENCIES
    )
    for other in others.exclude(pk=alert.pk).exclude(state=State.UNANSWERED):
        taken_on = any(
            said.who == response.who and said.answer in _COMING for said in current_answers(other)
        )
        unanswered = other.state == State.ESCALATING and response.answer in _COMING
        if unanswered or (taken_on and other.state == State.ACKNOWLEDGED):
            # That this one was a false alarm says nothing of the other.
            answer = Answer.CLOSE if response.answer in _ENDINGS else response.answer
            same = {"name": response.name, "contact": response.contact, "user": response.user}
            _apply(other, Response(answer=answer, **same), now)


def _confirm(test: Alert, response: Response, now: datetime) -> None:
    if test.acknowledged_at is None:
        response.alert, response.answer, response.at = test, Answer.CLOSE, now
        response.save()
        test.acknowledged_at = now
        engine.stop(test, State.CLOSED, now)
    Contact.objects.filter(pk=response.contact_id or 0).update(confirmed_at=now)


def current_answers(alert: Alert) -> list[Response]:
    """Each person's latest answer to this alert, since the time to arrive last ran out."""
    lapse = alert.responses.filter(answer=Answer.NOT_ARRIVED).last()
    return latest_of_each(alert.responses.filter(pk__gt=lapse.pk if lapse else 0))


def latest_of_each(responses: Iterable[Response]) -> list[Response]:
    """Each person's latest response, of some that are in time order."""
    return list({response.who: response for response in responses}.values())
