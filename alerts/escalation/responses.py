"""What happens when a person answers an alert: by a key, a reply, the link, or when logged in."""

from collections.abc import Iterable
from datetime import datetime
from functools import partial
from typing import Any

from django.db import transaction
from django.utils import timezone

from alerts.delivery import outbox
from alerts.escalation import engine
from alerts.escalation.machine import Event
from alerts.models import Alert, Contact, Delivery, Person, Response
from core.locks import Part, patient_lock
from detection.episodes import reviews
from detection.models import Episode
from patients.access import name_of

Answer, State = Response.Answer, Alert.State

#: What a responder may say.
ANSWERS = (Answer.ON_MY_WAY, Answer.WITH_THEM, Answer.CANNOT_GO, Answer.FALSE_ALARM, Answer.CLOSE)

#: These answers say that someone takes the alert on.
COMING = (Answer.ON_MY_WAY, Answer.WITH_THEM)
_ENDINGS: dict[str, Event] = {
    Answer.FALSE_ALARM: Event.FALSE_ALARM,
    Answer.CLOSE: Event.CLOSE,
    Answer.CANCEL: Event.CANCEL,
}


def respond_as_user(alert: Alert, user: Any, answer: str) -> Alert:
    """Answer for a user whom the caller has checked. Returns the alert as it now is."""
    contact = Contact.objects.filter(patient=alert.patient_id, user=user).first()
    name = contact.name if contact else name_of(user)
    if contact and alert.kind == Alert.Kind.FAULT:
        # Faults that reached them as one message need only one answer.
        told = alert.deliveries.filter(contact=contact, sent_with__isnull=False).last()
        for other in told.in_same_message() if told else ():
            if other != told and other.contact and other.contact.user_id == user.pk:
                transaction.on_commit(partial(_respond_for, other, answer))
    return _respond(alert, Response(answer=answer, name=name, contact=contact, user=user))


def respond_to(delivery: Delivery, answer: str, said_at: datetime | None = None) -> Alert:
    """Answer every alert that a message told of. Returns the delivery's own, as it now is."""
    # The caller's transaction must not hold the locks of several patients. An emergency would wait
    # for it, and two answers at once could wait for each other for ever.
    for other in delivery.in_same_message():
        if other != delivery:
            transaction.on_commit(partial(_respond_for, other, answer, said_at))
    return _respond_for(delivery, answer, said_at)


def _respond_for(delivery: Delivery, answer: str, said_at: datetime | None = None) -> Alert:
    contact = delivery.contact
    if contact is None or not delivery.can_be_answered:
        return delivery.alert.current()
    response = Response(answer=answer, name=contact.name, contact=contact, user=contact.user)
    return _respond(delivery.alert, response, delivery, said_at)


def responders(alert: Alert) -> list[Response]:
    """Each person's latest answer about this episode, in the order in which they were given."""
    said = Response.objects.filter(alert__in=alert.same_episode(), answer__in=ANSWERS)
    return sorted(latest_of_each(said), key=lambda response: response.pk)


def record(alert: Alert, response: Response, now: datetime) -> None:
    """Act on a response to an open alert, and tell the others. Needs the patient's lock."""
    if _is_repeat(alert, response):
        return
    _apply(alert, response, now)
    outbox.follow_up(alert, now, Delivery.Topic.RESPONSE, response)
    if response.answer == Answer.FALSE_ALARM and (episode := alert.episode):
        # A review waits for detection's lock, so it must not hold up or undo the answer.
        rejected = Episode.Status.REJECTED
        transaction.on_commit(lambda: reviews.record(episode, None, rejected), robust=True)


def _respond(
    alert: Alert,
    response: Response,
    delivery: Delivery | None = None,
    said_at: datetime | None = None,
) -> Alert:
    if response.answer not in ANSWERS:
        raise ValueError(f"{response.answer!r} is not an answer to an alert.")
    with patient_lock(alert.patient_id, Part.ALERTS):
        now, alert = timezone.now(), alert.current()
        is_test = alert.kind == Alert.Kind.TEST and not alert.has_expired
        if delivery and (is_test or alert.is_open) and response.answer != Answer.CANNOT_GO:
            heard = Delivery.objects.filter(pk=delivery.pk)
            if said_at:  # Unlike a key or a link, a text does not show which message has arrived.
                heard = heard.exclude(sent_at=None)
            heard.update(status=Delivery.Status.ACKNOWLEDGED, due_at=None)
        if is_test and delivery:
            _confirm(alert, response, now)
        elif alert.is_open:
            response.at = min(said_at or now, now)
            record(alert, response, now)
            _answer_other_alerts(alert, response, now)
    return alert


def _is_repeat(alert: Alert, response: Response) -> bool:
    """Whether a person has said this already, or has said something else since."""
    own = (said for said in current_answers(alert) if said.who == response.who)
    if (last := next(own, None)) is None:
        return False
    has_arrived = (last.answer, response.answer) == (Answer.WITH_THEM, Answer.ON_MY_WAY)
    # A reply that is polled for can be overtaken by a key or a tap.
    return last.answer == response.answer or has_arrived or last.at > response.at


def _apply(alert: Alert, response: Response, now: datetime) -> None:
    response.alert = alert
    response.save()
    askers = alert.askers()
    answers = {said.answer for said in current_answers(alert) if not _is_waiting(said, askers)}
    if response.answer in answers - {Answer.CANNOT_GO, Answer.CANCEL}:
        alert.acknowledged_at = alert.acknowledged_at or now
    if response.answer in _ENDINGS:
        event = _ENDINGS[response.answer]
    elif Answer.WITH_THEM in answers:
        event = Event.SOMEONE_THERE
    else:
        event = Event.SOMEONE_COMING if Answer.ON_MY_WAY in answers else Event.NOBODY_COMING
    if not engine.apply(alert, event, now) and response.answer == Answer.CANNOT_GO:
        engine.after_failure(alert, alert.turn, now)


def _is_waiting(said: Response, askers: set[int]) -> bool:
    """Whether it comes from someone who called for help, and so waits for the others to answer.

    A user who is no contact may have called from afar, and then set off themselves.
    """
    is_going = said.answer == Answer.ON_MY_WAY and said.contact_id is not None
    return (said.answer == Answer.WITH_THEM or is_going) and said.user_id in askers


def _answer_other_alerts(alert: Alert, response: Response, now: datetime) -> None:
    """Someone who goes to the patient does so for the other open emergencies too.

    A repeat, which was not saved, says nothing of an emergency that has come since.
    """
    if not alert.is_emergency or response.pk is None:
        return
    others = Alert.objects.open(now).filter(
        patient=alert.patient_id,
        drill=alert.drill,
        kind__in=Alert.EMERGENCIES,
        created_at__lte=response.at,
    )
    for other in others.exclude(pk=alert.pk).exclude(state=State.UNANSWERED):
        taken_on = any(
            said.who == response.who and said.answer in COMING for said in current_answers(other)
        )
        unanswered = other.state == State.ESCALATING and response.answer in COMING
        if unanswered or (taken_on and other.state == State.ACKNOWLEDGED):
            # That this one was a false alarm says nothing of the other.
            answer = Answer.CLOSE if response.answer in _ENDINGS else response.answer
            same = {"name": response.name, "contact": response.contact, "user": response.user}
            if not _is_repeat(other, again := Response(answer=answer, at=response.at, **same)):
                _apply(other, again, now)


def _confirm(test: Alert, response: Response, now: datetime) -> None:
    if test.acknowledged_at is None:
        response.alert, response.answer, response.at = test, Answer.CLOSE, now
        response.save()
        test.acknowledged_at = now
        engine.apply(test, Event.CLOSE, now)
    person_id = response.contact.person_id if response.contact else 0
    Person.objects.filter(pk=person_id).update(confirmed_at=now)
    Contact.objects.filter(person=person_id).update(confirmed_at=now)


def current_answers(alert: Alert) -> list[Response]:
    """Each person's latest answer to this alert, since the time to arrive last ran out."""
    said = list(Response.objects.filter(alert=alert))
    lapse = max((each.pk for each in said if each.answer == Answer.NOT_ARRIVED), default=0)
    return latest_of_each(each for each in said if each.pk > lapse)


def latest_of_each(responses: Iterable[Response]) -> list[Response]:
    """Each person's latest response, of some that are in time order."""
    return list({response.who: response for response in responses}.values())
