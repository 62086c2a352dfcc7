"""Texts from contacts, whether Twilio posts them, they are polled for or the modem reads them.

One phone may serve several patients. A reply answers the alert whose code it gives, or the only one
that it can mean. Otherwise it changes nothing, and is answered with a question.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta

from django.db.models import Max, Q
from django.utils import timezone
from django.utils.crypto import salted_hmac

from alerts import languages
from alerts.channels import twilio_api
from alerts.delivery import carriers, messages, outcomes
from alerts.escalation import reply_text, responses
from alerts.escalation.reply_text import Reply
from alerts.models import (
    Alert,
    Carrier,
    ChannelName,
    Contact,
    Delivery,
    Obstacle,
    Response,
    SeenReply,
)
from alerts.models.alert import LIFETIME
from alerts.models.contact import OPTED_OUT
from core import sql
from core.locks import Part, patient_lock
from core.transactions import brief_transaction

Answer, State = Response.Answer, Alert.State

# Twilio acts on these words itself, when they are the whole text.
_OPT_OUT = {"STOP", "STOPALL", "UNSUBSCRIBE", "CANCEL", "END", "QUIT", "REVOKE", "OPTOUT"}
_OPT_IN = {"START", "UNSTOP", "YES"}
#: An alert that waits for no answer is still on a person's mind this long after its last message.
_EMERGENCY_IN_MIND, _OTHER_IN_MIND = timedelta(hours=1), timedelta(minutes=10)
#: A phone that answers every text by itself would otherwise keep both sides writing for ever.
_CORRECTIONS_AN_HOUR, _QUESTIONS_AN_HOUR = 5, 20
_NOTE = """
INSERT INTO alerts_seenreply (sid, at) VALUES (%(sid)s, %(now)s) ON CONFLICT DO NOTHING RETURNING 1
"""


@dataclass(frozen=True)
class _Told:
    """An alert that a phone was told of, as it now is, and the message that a reply is to."""

    alert: Alert
    delivery: Delivery
    last_at: datetime

    @property
    def subject(self) -> tuple[int, bool, str]:
        """What an answer is about. Faults that were told in one message take one answer."""
        gathered = self.delivery.sent_with
        return (gathered, False, "gathered") if gathered else _subject(self.alert)

    @property
    def own_answer(self) -> str:
        said = responses.current_answers(self.alert)
        return next((r.answer for r in said if r.contact_id == self.delivery.contact_id), "")

    def is_in_mind(self, at: datetime) -> bool:
        alert = self.alert
        if alert.state == State.ESCALATING or (alert.is_emergency and alert.due_at):
            return True
        if alert.is_emergency and not alert.drill:
            return at - self.last_at < _EMERGENCY_IN_MIND
        return at - self.last_at < _OTHER_IN_MIND and alert.kind != Alert.Kind.FAULT


def receive(
    sid: str, phone: str, body: str, sent_at: datetime, carrier: str = Carrier.TWILIO
) -> str:
    """Act on a text, unless it has been seen before. Returns what to write back."""
    contacts = list(Contact.objects.filter(phone=phone).order_by("patient_id")) if phone else []
    if not contacts:
        return ""
    word = body.strip().upper() if carrier == Carrier.TWILIO else ""
    with brief_transaction():
        if not is_new(sid):
            return ""
        if word in _OPT_OUT:
            _opt_out(contacts)
            return ""
        if word in _OPT_IN:
            Obstacle.objects.filter(contact__in=contacts, error_code=OPTED_OUT).delete()
        told = _told(contacts, sent_at)
        in_english = all(languages.of(each).startswith("en") for each in contacts)
        if reply := reply_text.read(body, in_english):
            meant, is_noted = _meaning(reply, told, contacts, sent_at)
        else:
            meant, is_noted = _in_mind([t for t in told if t.alert.takes_answers], sent_at), False
        if not meant:
            return ""
        is_open = meant[0].alert.takes_answers
        is_news = reply and is_noted and is_open and meant[0].own_answer != reply.answer
        if reply and is_noted:
            responses.respond_to(meant[0].delivery, reply.answer, sent_at)
        most = _QUESTIONS_AN_HOUR if reply and is_open else _CORRECTIONS_AN_HOUR
        if not (is_news or _may_write_back(sid, phone, most)):
            return ""
    # The words come after the commit, so that an error in them cannot undo the answer.
    answer = reply.answer if reply else None
    if len(meant) == 1 and (is_noted or not reply):
        with carriers.using(carrier):
            return messages.thanks(meant[0].delivery, answer, timezone.now(), spoken=False)
    return messages.question([each.alert for each in meant], answer, meant[0].delivery.contact)


def press(call: Delivery, sid: str, key: str, carrier: str, *, spoken: bool = True) -> str:
    """Act on a key in a call, unless it has been seen before. Returns what to say to it."""
    answer, call = reply_text.KEYS.get(key), call.in_same_message()[0]
    with brief_transaction():
        if answer and is_new(sid and f"{sid} {key}"):
            responses.respond_to(call, answer)
    with carriers.using(carrier):
        return messages.thanks(call, answer, timezone.now(), spoken=spoken)


def is_new(sid: str) -> bool:
    """Note a text or a key press, inside the transaction that acts on it. False for a repeat."""
    return not sid or bool(sql.run(_NOTE, {"sid": sid[:64], "now": timezone.now()}))


def _opt_out(contacts: list[Contact]) -> None:
    refusal = twilio_api.known_failure(OPTED_OUT)
    assert refusal
    for contact in contacts:
        with patient_lock(contact.patient_id, Part.ALERTS):
            outcomes.note_obstacle(contact, ChannelName.SMS, refusal, timezone.now())


def _told(contacts: list[Contact], sent_at: datetime) -> list[_Told]:
    """The alerts with a code that these contacts had been told of by then, the newest first."""
    tried = Delivery.objects.filter(
        contact__in=contacts,
        attempted_at__lte=sent_at,
        alert__created_at__gt=timezone.now() - LIFETIME,
        alert__code__isnull=False,
    )
    last_at = dict(tried.order_by().values_list("alert").annotate(Max("attempted_at")))
    best_first = tried.annotate(
        went=Q(sent_at__isnull=False),
        written=Q(channel=ChannelName.SMS),
        arrived=~Q(status=Delivery.Status.FAILED),
    ).order_by("-alert_id", "-went", "-written", "-arrived", "-pk")
    found: dict[int, _Told] = {}
    for delivery in best_first.select_related("alert", "contact"):
        if delivery.alert_id not in found and delivery.can_be_answered:
            alert = delivery.alert.current()
            found[delivery.alert_id] = _Told(alert, delivery, last_at[delivery.alert_id])
    return list(found.values())


def _meaning(
    reply: Reply, told: list[_Told], contacts: list[Contact], sent_at: datetime
) -> tuple[list[_Told], bool]:
    """The alerts that a reply may mean, and whether it means the first beyond doubt."""
    answerable = [each for each in told if each.alert.takes_answers]
    if named := {each.subject for each in told if reply.code == each.delivery.alert.code}:
        meant = [
            each
            for each in told
            if reply.code == each.delivery.alert.code
            or (each.delivery.sent_with and each.subject in named)
        ]
        meant, is_certain = _one_of_each_subject(meant), True
    elif not answerable:
        return told[:1], True
    else:
        meant = _could_mean(reply, answerable, sent_at)
        # A number with words after it may be a distance. By itself, it is a mistyped code.
        is_certain = bool(reply.words or not reply.code)
        is_certain &= not _points_elsewhere(reply, meant[0], told, contacts, sent_at)
    # What was written before a graver alert took the place of its own does not answer that one.
    return meant, len(meant) == 1 and is_certain and meant[0].alert.created_at <= sent_at


def _could_mean(reply: Reply, answerable: list[_Told], sent_at: datetime) -> list[_Told]:
    """The alerts that an answer with no code could be meant for. There is at least one."""
    if reply.answer == Answer.ON_MY_WAY:
        fitting = [each for each in answerable if each.own_answer != Answer.WITH_THEM]
    else:
        fitting = [each for each in answerable if each.alert.kind != Alert.Kind.TEST]
    in_mind = [each for each in fitting if each.is_in_mind(sent_at)]
    return _one_of_each_subject(in_mind) or _in_mind(answerable, sent_at)


def _in_mind(told: list[_Told], at: datetime) -> list[_Told]:
    return _one_of_each_subject([each for each in told if each.is_in_mind(at)] or told)


def _one_of_each_subject(told: list[_Told]) -> list[_Told]:
    """Of each subject the alert that most needs an answer, with real emergencies first."""
    chosen: dict[tuple[int, bool, str], _Told] = {}
    for each in sorted(told, key=lambda each: (not each.alert.due_at, not each.alert.is_open)):
        chosen.setdefault(each.subject, each)
    return sorted(chosen.values(), key=lambda t: (t.alert.drill, not t.alert.is_emergency))


def _points_elsewhere(
    reply: Reply, only: _Told, told: list[_Told], contacts: list[Contact], sent_at: datetime
) -> bool:
    """Whether a reply may be about another patient, although only one has an alert open."""
    own = only.alert.patient
    others = {contact.patient for contact in contacts if contact.patient_id != own.pk}
    names = {word for other in others for word in reply_text.plain(other.name).split()}
    if (names - set(reply_text.plain(own.name).split())) & set(reply.words):
        return True
    if not only.is_in_mind(sent_at):
        tried = Delivery.objects.filter(contact__in=contacts, attempted_at__lte=sent_at)
        latest = tried.select_related("alert").latest("attempted_at", "pk")
        if _subject(latest.alert) != _subject(only.alert) and not _same_message(latest, only):
            return True
    # Someone who went to another patient may not have seen that their alert has just ended.
    return reply.answer == Answer.WITH_THEM and any(
        each.subject != only.subject
        and each.alert.kind != Alert.Kind.TEST
        and each.alert.closed_at is not None
        and sent_at - each.alert.closed_at < _OTHER_IN_MIND
        and each.own_answer not in (Answer.CLOSE, Answer.FALSE_ALARM)
        for each in told
    )


def _same_message(delivery: Delivery, told: _Told) -> bool:
    return delivery.sent_with is not None and delivery.sent_with == told.delivery.sent_with


def _subject(alert: Alert) -> tuple[int, bool, str]:
    """What an alert is about. One answer serves all of a patient's emergencies."""
    return alert.patient_id, alert.drill, "" if alert.is_emergency else alert.kind


def _may_write_back(sid: str, phone: str, most_an_hour: int) -> bool:
    """Count a text that changed nothing, and say whether its phone may still be written to."""
    digest = salted_hmac("alerts.replies", phone).hexdigest()[:16]
    lately = SeenReply.objects.filter(corrected=digest, at__gt=timezone.now() - timedelta(hours=1))
    if lately.count() >= most_an_hour:
        return False
    SeenReply.objects.filter(sid=sid[:64]).update(corrected=digest)
    return True
