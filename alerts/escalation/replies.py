"""Texts from contacts, whether Twilio posts them or they are polled for."""

import unicodedata
from datetime import datetime

from django.db.models import Q
from django.utils import timezone

from alerts.channels import twilio_api
from alerts.delivery import messages, outcomes
from alerts.escalation import responses
from alerts.models import Alert, ChannelName, Contact, Delivery, Obstacle, Response, SeenReply
from alerts.models.alert import LIFETIME
from alerts.models.contact import OPTED_OUT
from core.locks import Part, patient_lock
from core.transactions import brief_transaction

_ANSWERS = responses.KEYS | dict.fromkeys(["OK", "OKAY"], Response.Answer.ON_MY_WAY)
# Twilio acts on these words itself, when they are the whole text.
_OPT_OUT = {"STOP", "STOPALL", "UNSUBSCRIBE", "CANCEL", "END", "QUIT", "REVOKE", "OPTOUT"}
_OPT_IN = {"START", "UNSTOP", "YES"}


def receive(sid: str, phone: str, body: str, sent_at: datetime, *, polled: bool = False) -> str:
    """Act on a text, unless polling finds it a second time. Returns what to write back."""
    contacts = list(Contact.objects.filter(phone=phone).order_by("patient_id")) if phone else []
    if not contacts:
        return ""
    word = unicodedata.normalize("NFKC", body).strip().upper()
    with brief_transaction():
        _, is_new = SeenReply.objects.get_or_create(sid=sid[:64])
        if polled and not is_new:
            return ""
        if word in _OPT_OUT:
            _opt_out(contacts)
            return ""
        if word in _OPT_IN:
            Obstacle.objects.filter(contact__in=contacts, error_code=OPTED_OUT).delete()
        delivery = _answered(contacts, sent_at)
        if delivery is None:
            return ""
        answer = _ANSWERS.get(word.strip(" .!"))
        alert = responses.respond_to(delivery, answer) if answer else delivery.alert
    return messages.thanks(alert, answer, timezone.now(), spoken=False)


def _opt_out(contacts: list[Contact]) -> None:
    refusal = twilio_api.known_failure(OPTED_OUT)
    assert refusal
    for contact in contacts:
        with patient_lock(contact.patient_id, Part.ALERTS):
            outcomes.note_obstacle(contact, ChannelName.SMS, refusal, timezone.now())


def _answered(contacts: list[Contact], sent_at: datetime) -> Delivery | None:
    """The message that a reply is to: a real emergency that waits for an answer, else the latest.

    One phone may serve several patients, and a reply answers for only one of them.
    """
    untested = Q(alert__kind=Alert.Kind.TEST, alert__state=Alert.State.NOTICE)
    deliveries = Delivery.objects.filter(
        Q(alert__state__in=[*Alert.OPEN, Alert.State.REPLACED]) | untested,
        contact__in=contacts,
        attempted_at__lte=sent_at,
        alert__created_at__gt=timezone.now() - LIFETIME,
    ).annotate(
        urgent=Q(
            alert__state=Alert.State.ESCALATING,
            alert__kind__in=Alert.EMERGENCIES,
            alert__drill=False,
        ),
        not_replaced=~Q(alert__state=Alert.State.REPLACED),
        written=Q(channel=ChannelName.SMS),
        arrived=~Q(status=Delivery.Status.FAILED),
    )
    ranked = deliveries.order_by(
        "-urgent", "-not_replaced", "-alert_id", "-written", "-arrived", "-pk"
    )
    return ranked.select_related("alert", "contact").first()
