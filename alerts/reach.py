"""Who has been reached about each open alert, in words that claim no more than is known.

Only an answer shows a person. A text that Twilio accepted may not arrive, a delivered one may not
be read, a call may be picked up by voicemail, and a push is known only to have reached its server.
Nothing is changed here, and only a call for help from a login adds queries of its own.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from enum import Enum, auto
from typing import Any

from django.db.models import Prefetch, QuerySet, prefetch_related_objects
from django.utils.text import get_text_list
from django.utils.translation import gettext as _

from alerts import labels
from alerts.channels import advice
from alerts.escalation import responses
from alerts.models import Alert, Carrier, ChannelName, Contact, Delivery, Response
from alerts.models.alert import LIFETIME
from detection.models import Cue
from patients.models import Patient

Answer, State, Status = Response.Answer, Alert.State, Delivery.Status

#: The worker and a provider each take well under a second. After this long, they count as stuck.
STUCK_AFTER = timedelta(seconds=4)
#: A modem sends a text part by part, and each takes seconds.
_MODEM_STUCK_AFTER = timedelta(seconds=40)
#: A message that was sent counts for this long without any sign that it has arrived.
UNCONFIRMED_AFTER = timedelta(seconds=60)
_ALERTING_CUES = set(Cue.Kind) - {Cue.Kind.CANCEL, Cue.Kind.PAST_HELP}


class Progress(Enum):
    """How far one delivery is known to have come."""

    WAITING = auto()
    SENDING = auto()
    #: The worker has not taken it, or its provider has not answered.
    STUCK = auto()
    FAILED = auto()
    SENT = auto()
    #: A call was placed, and nobody picked it up.
    MISSED = auto()
    ARRIVED = auto()


@dataclass(frozen=True)
class Person:
    """A contact, or someone else who has answered, and what is known of them."""

    name: str
    words: str
    #: On each channel, their last delivery if it failed.
    failures: list[Delivery] = field(default_factory=list)


@dataclass(frozen=True)
class Reach:
    """How far an alert has come. `alert` is None if the worker has yet to raise it."""

    patient: Patient
    alert: Alert | None
    drill: bool
    #: When the thing itself began.
    since: datetime
    summary: str
    #: Whether it is an emergency about which nobody could be reached. `summary` then says why.
    nobody: bool = False
    people: list[Person] = field(default_factory=list)
    #: Each person's latest answer, since the time to arrive last ran out.
    answers: list[Response] = field(default_factory=list)

    @property
    def headline(self) -> str:
        if self.nobody:
            return _("Nobody could be reached: phone for help yourself")
        return self.summary

    @property
    def troubles(self) -> list[str]:
        """What went wrong with the messages and what to do, each with whom it concerns."""
        names: dict[str, dict[str, None]] = defaultdict(dict)
        for person in self.people:
            for failed in person.failures:
                names[advice.for_delivery(failed)][person.name] = None
        return [f"{', '.join(concerned)}: {words}" for words, concerned in names.items()]

    @property
    def to_phone(self) -> list[Contact]:
        """The contacts to phone by hand. There are none unless nobody could be reached."""
        return [each for each in self.patient.contacts.all() if each.phone] if self.nobody else []


def of_patients(patient_ids: QuerySet[Any, Any] | list[int], now: datetime) -> list[Reach]:
    """These patients' open alerts, and the emergencies that have yet to become alerts."""
    open_alerts = Alert.objects.open(now).filter(patient__in=patient_ids)
    alerts = list(open_alerts.select_related("patient"))
    cues = _unhandled_cues(patient_ids, now)
    _prefetch(alerts, [cue.episode.patient for cue in cues])
    found = [_of_alert(alert, now) for alert in alerts]
    being_handled = {alert.episode_id for alert in alerts}
    told = {(each.patient.pk, each.drill) for each in found if each.nobody}
    for cue in cues:
        # A seizure that goes on leaves a cue for every window, and each waits for a moment.
        waiting, has_alert = _of_cue(cue, now), cue.episode_id in being_handled
        is_news = not has_alert or (waiting.nobody and cue.kind != Cue.Kind.DETECTED)
        if is_news and (subject := (waiting.patient.pk, waiting.drill)) not in told:
            told.add(subject)
            found.append(waiting)
    return found


def of_alert(alert: Alert, now: datetime) -> Reach:
    """How far one open alert has come."""
    _prefetch([alert], [])
    return _of_alert(alert, now)


def progress_of(delivery: Delivery, now: datetime) -> Progress:
    if delivery.status in (Status.DELIVERED, Status.ACKNOWLEDGED):
        return Progress.ARRIVED
    is_call = delivery.channel == ChannelName.VOICE
    if delivery.status == Status.SENT:
        return Progress.MISSED if is_call and delivery.ended_at else Progress.SENT
    if delivery.status == Status.FAILED:
        rang = is_call and delivery.sent_at and delivery.detail in ("no-answer", "busy", "canceled")
        return Progress.MISSED if rang else Progress.FAILED
    due = delivery.attempted_at or delivery.due_at
    if not delivery.attempted_at and (delivery.waiting_since or not due or due > now):
        return Progress.WAITING
    limit = _MODEM_STUCK_AFTER if delivery.carrier == Carrier.MODEM else STUCK_AFTER
    return Progress.STUCK if due and now - due > limit else Progress.SENDING


def describe(delivery: Delivery, now: datetime) -> str:
    """What is known of a delivery, to follow the name of its channel."""
    is_call = delivery.channel == ChannelName.VOICE
    match progress_of(delivery, now):
        case Progress.WAITING:
            return _("waiting for a line") if delivery.waiting_since else _("not sent yet")
        case Progress.SENDING:
            return _("being sent")
        case Progress.STUCK:
            return _("stuck, not known to be sent")
        case Progress.FAILED:
            return _("did not get through")
        case Progress.MISSED:
            return _("not picked up")
        case Progress.SENT if is_call:
            return _("sent, not picked up yet")
        case Progress.SENT:
            return _("sent, not known to have arrived")
    if delivery.status == Status.ACKNOWLEDGED:
        return _("answered")
    return _("picked up, perhaps by voicemail") if is_call else _("delivered, perhaps not read")


def _prefetch(alerts: list[Alert], other_patients: list[Patient]) -> None:
    to_people = Delivery.objects.filter(contact__isnull=False).defer("body")
    prefetch_related_objects(alerts, "responses", Prefetch("deliveries", to_people))
    prefetch_related_objects([*(alert.patient for alert in alerts), *other_patients], "contacts")


def _unhandled_cues(patient_ids: QuerySet[Any, Any] | list[int], now: datetime) -> list[Cue]:
    """The cues that should raise an alert and have not been withdrawn, oldest first."""
    waiting = Cue.objects.filter(
        handled_at=None, episode__patient__in=patient_ids, created_at__gt=now - LIFETIME
    )
    cues = list(waiting.select_related("episode__patient").order_by("created_at", "id"))
    cancels = {cue.episode_id: cue.at for cue in cues if cue.kind == Cue.Kind.CANCEL}
    return [
        cue
        for cue in cues
        if cue.kind in _ALERTING_CUES
        and not (cue.episode_id in cancels and cue.at <= cancels[cue.episode_id])
    ]


def _of_cue(cue: Cue, now: datetime) -> Reach:
    episode, is_help = cue.episode, cue.kind == Cue.Kind.HELP
    stuck = now - cue.created_at > STUCK_AFTER
    if stuck and is_help:
        summary = _("Help was called for, but Ictal has not acted on it.")
    elif stuck and cue.kind == Cue.Kind.FALL:
        summary = _("A possible fall was noticed, but Ictal has not acted on it.")
    elif stuck:
        summary = _("A possible seizure was noticed, but Ictal has not acted on it.")
    else:
        summary = _("Nobody has been told yet.")
    since = cue.at if is_help else episode.onset
    return Reach(episode.patient, None, episode.drill, since, summary, nobody=stuck)


def _of_alert(alert: Alert, now: datetime) -> Reach:
    said = list(alert.responses.all())
    lapse = max((each.pk for each in said if each.answer == Answer.NOT_ARRIVED), default=0)
    latest = responses.latest_of_each(each for each in said if each.answer in responses.ANSWERS)
    answers = [each for each in latest if each.pk > lapse]
    tried = _deliveries_by_contact(alert, _calls_resumed_at(said))
    summary, nobody = _summary(alert, answers, tried, now)
    words = {each.who: _describe_answer(alert, each, each.pk < lapse) for each in latest}
    people = [
        _person(contact, words.pop(("contact", contact.pk), ""), tried[contact], now)
        for contact in alert.patient.contacts.all()
        # A list of all who are off duty would push those who were rung off the screen.
        if not contact.staff_id or tried[contact] or ("contact", contact.pk) in words
    ]
    people += [Person(each.name, words[each.who]) for each in latest if each.who in words]
    return Reach(
        patient=alert.patient,
        alert=alert,
        drill=alert.drill,
        since=alert.happened_at,
        summary=summary,
        nobody=nobody and alert.is_emergency,
        people=people,
        answers=answers,
    )


def _calls_resumed_at(said: list[Response]) -> datetime | None:
    """When it last turned out that someone who was expected is not there."""
    coming, resumed_at = set(), None
    for each in said:
        if each.answer in responses.COMING:
            coming.add(each.who)
        elif each.answer == Answer.NOT_ARRIVED or each.who in coming:
            resumed_at = each.at
            coming.discard(each.who)
    return resumed_at


def _deliveries_by_contact(
    alert: Alert, resumed_at: datetime | None
) -> dict[Contact, list[Delivery]]:
    """The messages that ask each contact to come, oldest first.

    Once the calls have resumed, earlier messages prove nothing: their readers were told since that
    someone else was going.
    """
    contacts = {contact.pk: contact for contact in alert.patient.contacts.all()}
    found: dict[Contact, list[Delivery]] = {contact: [] for contact in contacts.values()}
    for delivery in alert.deliveries.all():
        if resumed_at:
            counts = delivery.created_at >= resumed_at
        else:
            counts = delivery.topic == Delivery.Topic.ALERT
        if counts and (contact := contacts.get(delivery.contact_id or 0)):
            delivery.contact = contact
            if delivery.address in contact.addresses.values():
                found[contact].append(delivery)
    return found


def _summary(
    alert: Alert, answers: list[Response], tried: dict[Contact, list[Delivery]], now: datetime
) -> tuple[str, bool]:
    """A sentence on where the alert stands, and whether nobody could be reached."""
    there, going = (
        get_text_list([each.name for each in answers if each.answer == answer], _("and"))
        for answer in (Answer.WITH_THEM, Answer.ON_MY_WAY)
    )
    state = labels.translated(alert.get_state_display()) + "."
    if alert.state == State.ATTENDED:
        return _("With them: %s.") % there if there else state, False
    if alert.state == State.UNANSWERED:
        return _("The time for calling has run out, and Ictal has stopped."), True
    if alert.due_at and now - alert.due_at > STUCK_AFTER:
        return _("Ictal should be calling, but is not."), True
    if alert.state == State.GRACE:
        return _("Nobody has been told yet. The wearer can still cancel."), False
    if alert.state == State.ACKNOWLEDGED:
        if not alert.is_emergency:
            return _("Someone has answered."), False
        return _("On the way: %s.") % going if going else state, False
    if why := _why_nobody(alert, answers, tried, now):
        return why, True
    if there:
        return _("With them: %s. Nobody else has said that they are coming.") % there, False
    if not any(each.sent_at for own in tried.values() for each in own):
        return _("Nobody has been told yet."), False
    if alert.responses.all():
        return _("Nobody is known to be coming."), False
    return _("Nobody has answered yet."), False


def _why_nobody(
    alert: Alert, answers: list[Response], tried: dict[Contact, list[Delivery]], now: datetime
) -> str:
    """Why no answer can be expected to an alert that is escalating, or "" if one can."""
    if not tried:
        return _("There is no contact to alert.")
    # Whoever called for help, or is there already, is waiting for someone else.
    said, askers = {each.contact_id: each.answer for each in answers}, alert.askers()
    others = [
        contact
        for contact in tried
        if said.get(contact.pk) != Answer.WITH_THEM and contact.user_id not in askers
    ]
    if not others:
        return _("There is no other contact to alert.")
    able = [contact for contact in others if said.get(contact.pk) != Answer.CANNOT_GO]
    if not able:
        return _("Everyone has said that they cannot go.")
    deliveries = [each for contact in able for each in tried[contact]]
    if not deliveries:
        began = max([alert.started_at or alert.created_at, *(r.at for r in alert.responses.all())])
        return _("The plan has sent nothing yet.") if now - began > UNCONFIRMED_AFTER else ""
    if _may_be_answered(deliveries, now):
        return ""
    if any(each.sent_at for each in deliveries):
        return _("No call or message is known to have arrived.")
    return _("No call or message has gone out.")


def _may_be_answered(deliveries: list[Delivery], now: datetime) -> bool:
    """Whether a message has arrived, or is young enough that it still may.

    Repeats and retries do not count as young, or the warning would go away at each of them.
    """
    progress = {each: progress_of(each, now) for each in deliveries}
    if Progress.ARRIVED in progress.values():
        return True
    unsent = (Progress.FAILED, Progress.STUCK)
    failing_since = min((d.created_at for d in deliveries if progress[d] in unsent), default=now)
    by_modem = [progress[each] for each in deliveries if each.carrier == Carrier.MODEM]
    if Progress.SENDING in by_modem and now - failing_since <= _MODEM_STUCK_AFTER:
        return True
    for own in _grouped(deliveries):
        sent = next((each for each in own if each.sent_at), None)
        if sent and sent.sent_at and progress[sent] == Progress.SENT:
            if now - sent.sent_at <= UNCONFIRMED_AFTER:
                return True
        elif progress[own[0]] == Progress.SENDING:
            if now - failing_since <= STUCK_AFTER:
                return True
        elif progress[own[0]] == Progress.WAITING and now - own[0].created_at <= STUCK_AFTER:
            return True
    return False


def _grouped(deliveries: Iterable[Delivery]) -> list[list[Delivery]]:
    """The deliveries to each contact by each channel."""
    groups = defaultdict(list)
    for delivery in deliveries:
        groups[delivery.contact_id, delivery.channel].append(delivery)
    return list(groups.values())


def _person(contact: Contact, answer: str, deliveries: list[Delivery], now: datetime) -> Person:
    if answer:
        return Person(contact.name, answer)
    telling = [_most_telling(own, now) for own in _grouped(deliveries)]
    words = "; ".join(
        f"{labels.translated(each.get_channel_display().lower())} {describe(each, now)}"
        for each in telling
    )
    failures = [each for each in telling if progress_of(each, now) == Progress.FAILED]
    return Person(contact.name, words or _("not tried yet"), failures)


def _most_telling(own: list[Delivery], now: datetime) -> Delivery:
    """Of one channel's deliveries, the text that arrived, or else the last that has an outcome."""
    if own[0].channel != ChannelName.VOICE:
        own = [each for each in own if progress_of(each, now) == Progress.ARRIVED] or own
    known = [each for each in own if each.status != Status.QUEUED or each.waiting_since]
    return known[-1] if known else own[0]


def _describe_answer(alert: Alert, said: Response, lapsed: bool) -> str:
    values = {"time": f"{alert.patient.local(said.at):%H:%M}"}
    if lapsed and said.answer == Answer.ON_MY_WAY:
        return _("set off at %(time)s, but has not said that they arrived") % values
    if not alert.is_emergency:
        return _("answered (%(time)s)") % values
    return f"{labels.translated(said.get_answer_display().lower())} ({values['time']})"
