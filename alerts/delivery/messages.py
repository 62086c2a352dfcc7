"""Putting a delivery into words. The wording itself is in `templates/alerts/messages/`."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from django.template.loader import render_to_string
from django.utils import translation
from django.utils.translation import gettext as _

from alerts import labels, languages, reasons, text_size, ways_to_answer
from alerts.channels.base import OutgoingMessage
from alerts.delivery import gathered_news, links, providers
from alerts.delivery.gathered_news import Gathered
from alerts.escalation import codes, reassurance, reply_text, urgency
from alerts.models import Alert, ChannelName, Contact, Delivery
from alerts.wording import NAME, SHORT_NAME, clock, tidy
from biosignals.seizure_types import SEIZURE_TYPES, UNCLASSIFIED
from detection.models import Episode
from patients import flapping, monitoring, places, protection
from patients.models import Fault, Patient

#: Twilio advises that a text be at most this long. Only a detector's reason is cut to fit, and
#: never to fewer than `_REASON` characters. A fault's reason is what its notice is for.
TEXT_LENGTH = 320
#: Other languages need more room. This is three segments too, or six in another script.
_TRANSLATED_LENGTH = 400
#: Some networks drop a longer text, so names and reasons give way to keep within this.
MOST_SEGMENTS = 8
_NAMES = ("name", "short_name", "sender", "responder", "place", "room")
_REASON, _MOST_NAMED = 40, 10
_WORTH_A_LOOK = (*Alert.EARLIER, Alert.Kind.STUCK_BUTTON)
_OF_THE_SEIZURE = (Alert.Kind.SEIZURE, Alert.Kind.CLUSTER, Alert.Kind.PROLONGED, Alert.Kind.PAST)


@dataclass(frozen=True)
class KnownLocation:
    """Where the patient is, as far as is known."""

    lat: float
    lon: float
    at: datetime
    stale: bool
    place: str = ""
    travelling: bool = False

    @property
    def map_link(self) -> str:
        return places.map_link(self.lat, self.lon)


def location_of(alert: Alert, now: datetime) -> KnownLocation | None:
    """The live position, or for an earlier seizure the one at the time. A drill has none."""
    if alert.drill or (not alert.episode and alert.kind != Alert.Kind.LOCATION):
        return None
    here = places.whereabouts(alert.patient_id, now)
    if here and alert.kind not in Alert.EARLIER:
        place = here.place.name if here.place else ""
        return KnownLocation(here.lat, here.lon, here.at, here.stale, place, here.travelling)
    then = alert.episode
    if then is None or then.lat is None or then.lon is None:
        return None
    at = then.located_at or then.onset
    return KnownLocation(then.lat, then.lon, at, now - at > places.STALE_AFTER, then.place)


def compose(delivery: Delivery, now: datetime, gathered: Gathered | None = None) -> OutgoingMessage:
    with languages.speaking_to(delivery.contact):
        return _compose(delivery, now, gathered)


def _compose(delivery: Delivery, now: datetime, gathered: Gathered | None) -> OutgoingMessage:
    alert, spoken = delivery.alert, delivery.channel == ChannelName.VOICE
    contact, personal = delivery.contact, delivery.contact is not None
    answerable = alert.is_open or alert.kind == Alert.Kind.TEST
    wants_answer = alert.state == Alert.State.ESCALATING or alert.kind == Alert.Kind.TEST
    can_reply = delivery.channel in providers.TWILIO.channels and ways_to_answer.can_reply(contact)
    link = links.responder_page(delivery) if personal and answerable else ""
    context: dict[str, Any] = describe(alert, now) | {
        "topic": delivery.topic,
        "response": delivery.response,
        "responder": tidy(delivery.response.name, NAME) if delivery.response else "",
        "wants_answer": wants_answer and personal,
        "has_asked": bool(contact and contact.user_id in alert.askers()),
        "by_text": delivery.channel == ChannelName.SMS,
        "can_reply": can_reply,
        "code": codes.needed_by(contact, alert, now) if can_reply and answerable else None,
        "can_press": ways_to_answer.can_press(),
        "link": link,
        "overtaken": reassurance.is_overtaken(delivery, now),
        "personal": personal,
    }
    is_first_news = delivery.topic == Delivery.Topic.ALERT
    # A text may go out after someone has answered, and its reader may still get there first.
    is_live = wants_answer or (is_first_news and alert.is_open)
    context["needs_advice"] = personal and alert.is_emergency and is_live
    context["needs_a_look"] = is_first_news and bool(
        context["needs_advice"] or context.get("unwatched") or alert.kind in _WORTH_A_LOOK
    )
    if delivery.sent_with:
        context["gathered"] = (gathered or Gathered.of(delivery, now)).news()
    if delivery.channel == ChannelName.SMS:
        body = fitted_text(context)
    else:
        body = render("speech.txt" if spoken else "text.txt", context)
    spot = context["spot"]
    return OutgoingMessage(
        delivery_id=delivery.pk,
        address=delivery.address,
        title=render("title.txt", context),
        body=body,
        language=languages.of(contact),
        wants_answer=wants_answer,
        link=link,
        token=links.token_of(delivery) if personal and answerable else "",
        map_link=spot.map_link if spot else "",
        facts=_facts(delivery),
        secret=delivery.webhook.secret if delivery.webhook else "",
    )


def fitted_text(context: dict[str, Any]) -> str:
    """A text for a phone. What to do, the map link and when to call an ambulance are never cut."""

    def write() -> str:
        names = (context[key] for key in _NAMES)
        listed = context["gathered"].names if "gathered" in context else ()
        typed = [*names, *listed, context["alert"].reason]
        return text_size.compact(render("text.txt", context), typed)

    body = write()
    if not context["alert"].episode_id:
        return body
    if (excess := len(body) - (TEXT_LENGTH if languages.is_english() else _TRANSLATED_LENGTH)) > 0:
        length = max(_REASON, len(context["reason"]) - excess)
        context = context | {"reason": _shorten_reason(context["reason"], length)}
        body = write()
    for sacrifice in (
        {key: tidy(context[key], SHORT_NAME) for key in _NAMES},
        {"reason": "", "suspected": ""},
        {key: tidy(context[key], SHORT_NAME // 2) for key in _NAMES},
    ):
        if text_size.segments(body) > MOST_SEGMENTS:
            context = context | sacrifice
            body = write()
    return body


def warm_up() -> None:
    """Load the templates and the translations now, so that the first alert need not."""
    for name in ("text", "speech", "title", "news", "headline", "action"):
        render(f"{name}.txt", {"topic": Delivery.Topic.ALERT})
    for language in languages.SHIPPED:
        with translation.override(language):
            reasons.of_episode("?")


def thanks(delivery: Delivery, answer: str | None, now: datetime, *, spoken: bool) -> str:
    """What to say to a contact's key or reply. `answer` is None if it was not understood."""
    alert, contact = delivery.alert.current(), delivery.contact
    said = alert.responses.filter(contact=contact).last()
    told = Delivery.objects.filter(alert__in=alert.same_episode(), attempted_at__isnull=False)
    context = {
        # What stands may be another answer, if this one was a repeat or came late.
        "answer": said.answer if answer and said else answer,
        "spoken": spoken,
        "urgent": alert.kind in Alert.URGENT,
        "code": codes.needed_by(contact, alert, now),
        "can_reply": ways_to_answer.can_reply(contact),
        # The template calls these only if it needs them.
        "has_others": alert.patient.contacts.exclude(pk=contact.pk if contact else 0).exists,
        "others_told": told.exclude(contact=None).exclude(contact=contact).exists,
    }
    with languages.speaking_to(contact):
        if delivery.sent_with:
            context["name"] = gathered_news.first_names(delivery)
        words = render("thanks.txt", describe(alert, now) | context)
    return words if spoken else text_size.compact(words, [alert.patient.name])


def question(alerts: Sequence[Alert], answer: str | None, contact: Contact | None = None) -> str:
    """Ask which of these alerts an answer is for. `answer` is None if it was not understood."""
    key = next((key for key, each in reply_text.KEYS.items() if each == answer), None)
    named = [(alert, tidy(alert.patient.name, NAME)) for alert in alerts[:_MOST_NAMED]]
    context = {"key": key, "alerts": named, "more": len(alerts) > len(named)}
    with languages.speaking_to(contact):
        return text_size.compact(render("question.txt", context), [each[1] for each in named])


def describe(alert: Alert, now: datetime) -> dict[str, Any]:
    """The template context that every message about an alert shares."""
    patient, spot = alert.patient, location_of(alert, now)
    context = {
        "alert": alert,
        "name": tidy(patient.name, NAME),
        "short_name": tidy(patient.name, SHORT_NAME),
        "sender": tidy(alert.sender, NAME),
        "reason": tidy(_reason(alert), 400).rstrip(".।"),
        "suspected": _suspected(alert),
        "time": clock(patient, alert.happened_at, now),
        "minutes": int((now - alert.happened_at).total_seconds() // 60),
        "limit": urgency.limit_minutes(alert.episode) if alert.episode else None,
        "room": tidy(patient.room_label, NAME).rstrip(".") if alert.episode_id else "",
        "spot": spot,
        "place": tidy(spot.place, NAME) if spot else "",
        "age": _age(now - spot.at) if spot else "",
    }
    if alert.kind == Alert.Kind.BEDTIME:
        context["unwatched"] = protection.status_of(patient).state == protection.State.UNPROTECTED
    if alert.kind == Alert.Kind.ON_DUTY:
        context["group"] = tidy(str(patient.group or patient), NAME)
    if alert.period_starts and alert.period_ends:
        context |= _of_period(alert, alert.period_starts, alert.period_ends, now)
    return context | (_of_fault(alert.fault, now) if alert.fault else {})


def _reason(alert: Alert) -> str:
    if not alert.reason:
        return ""
    if alert.fault:
        return reasons.of_fault(alert.reason, alert.fault)
    if alert.kind == Alert.Kind.BEDTIME:
        return reasons.at_bedtime(alert.reason, alert.patient)
    return reasons.of_episode(alert.reason)


def _of_fault(fault: Fault, now: datetime) -> dict[str, Any]:
    """What is true as the message is sent, which may be long after it was queued."""
    unprotected, patient_id = Fault.Severity.UNPROTECTED, fault.patient_id
    lost = Fault.objects.filter(patient=patient_id, severity=unprotected, closed_at=None)
    return {
        "fault": labels.translated(str(fault)),
        "cure": fault.cure,
        "recurs": flapping.keeps_returning(fault),
        "unwatched": fault.severity == unprotected,
        "still_unwatched": lost.filter(clear_since=None).exists(),
        "watched": bool(monitoring.watched_at(now, [patient_id])),
    }


def _of_period(alert: Alert, starts: datetime, ends: datetime, now: datetime) -> dict[str, Any]:
    """What happened in the gap or the night that a message looks back on."""
    patient = alert.patient
    context: dict[str, Any] = {
        "starts": clock(patient, starts, now),
        "ends": clock(patient, ends, now),
    }
    spans = monitoring.monitored_spans([patient.pk], starts, ends)[patient.pk]
    watched = sum((last - first for first, last in spans), timedelta())
    if alert.kind != Alert.Kind.MORNING:
        return context | {"on_and_off": watched > monitoring.GAP}
    episodes = patient.episodes.filter(drill=False, upload=None, onset__gte=starts, onset__lt=ends)
    return context | {
        "night": _length(ends - starts),
        "time_watched": _length(watched),
        "events": [_event(patient, episode) for episode in episodes.order_by("onset")],
    }


def _event(patient: Patient, episode: Episode) -> str:
    if episode.status == Episode.Status.CONFIRMED:
        words = _("seizure at %s")
    elif episode.source == Episode.Source.HELP:
        words = _("call for help at %s")
    elif episode.status == Episode.Status.REJECTED:
        words = _("false alarm at %s")
    elif episode.is_fall:
        words = _("possible fall at %s")
    else:
        words = _("possible seizure at %s")
    return words % f"{patient.local(episode.onset):%H:%M}"


def _length(length: timedelta) -> str:
    hours, minutes = divmod(round(length.total_seconds() / 60), 60)
    return _("%(hours)d h %(minutes)d min") % {"hours": hours, "minutes": minutes}


def render(template: str, context: dict[str, Any]) -> str:
    """Render a template as a single line, so that the template itself can be laid out freely."""
    return " ".join(render_to_string(f"alerts/messages/{template}", context).split())


def _suspected(alert: Alert) -> str:
    """The name of the seizure's type, in alerts that are about the seizure itself."""
    if alert.episode is None or alert.kind not in _OF_THE_SEIZURE:
        return ""
    gravest = alert.episode.gravest_type
    return "" if gravest == UNCLASSIFIED else labels.translated(SEIZURE_TYPES.get(gravest, ""))


def _facts(delivery: Delivery) -> dict[str, Any]:
    alert = delivery.alert
    return {
        "topic": delivery.topic,
        "alert": alert.pk,
        "kind": alert.kind,
        "state": alert.state,
        "drill": alert.drill,
        "patient": alert.patient_id,
        "episode": alert.episode_id,
        "happened_at": alert.happened_at.isoformat(),
    }


def _age(age: timedelta) -> str:
    minutes = max(0, int(age.total_seconds() // 60))
    if minutes < 120:
        return _("%d min") % minutes
    return _("%d hours") % (minutes // 60) if minutes < 2880 else _("%d days") % (minutes // 1440)


def _shorten_reason(reason: str, length: int) -> str:
    """Shorten a detector's reason, at a comma if possible."""
    whole = reason[: length + 2].rpartition(", ")[0] if len(reason) > length else reason
    return whole or tidy(reason, length).removesuffix(".")
