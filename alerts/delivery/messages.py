"""Putting a delivery into words. The wording itself is in `templates/alerts/messages/`."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from django.conf import settings
from django.template.loader import render_to_string
from django.utils import dateformat
from django.utils.translation import gettext as _

from alerts.channels.base import OutgoingMessage
from alerts.delivery import links
from alerts.escalation import urgency
from alerts.models import Alert, ChannelName, Delivery
from biosignals.seizure_types import SEIZURE_TYPES, UNCLASSIFIED
from patients import places
from patients.models import Fault, Patient

#: Twilio advises that a text be at most this long. Only the reason is cut to fit, and never to
#: fewer than `_REASON` characters.
TEXT_LENGTH = 320
_REASON, _NAME = 50, 60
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
    """The live position, or for an earlier seizure the one at the time."""
    if not alert.episode and alert.kind != Alert.Kind.LOCATION:
        return None
    here = places.whereabouts(alert.patient_id, now)
    if here and alert.kind != Alert.Kind.PAST:
        place = here.place.name if here.place else ""
        return KnownLocation(here.lat, here.lon, here.at, here.stale, place, here.travelling)
    then = alert.episode
    if then is None or then.lat is None or then.lon is None:
        return None
    at = then.located_at or then.onset
    return KnownLocation(then.lat, then.lon, at, now - at > places.STALE_AFTER, then.place)


def compose(delivery: Delivery, now: datetime) -> OutgoingMessage:
    alert, spoken = delivery.alert, delivery.channel == ChannelName.VOICE
    personal = delivery.contact is not None
    answerable = alert.is_open or alert.kind == Alert.Kind.TEST
    wants_answer = alert.state == Alert.State.ESCALATING or alert.kind == Alert.Kind.TEST
    link = links.responder_page(delivery) if personal and answerable else ""
    context: dict[str, Any] = describe(alert, now) | {
        "topic": delivery.topic,
        "response": delivery.response,
        "responder": _tidy(delivery.response.name, _NAME) if delivery.response else "",
        "wants_answer": wants_answer and personal,
        "can_reply": delivery.channel == ChannelName.SMS,
        "can_press": bool(settings.ICTAL_PUBLIC_URL),
        "link": link,
    }
    template = "speech.txt" if spoken else "text.txt"
    body = render(template, context)
    if delivery.channel == ChannelName.SMS and (excess := len(body) - TEXT_LENGTH) > 0:
        reason = _shorten_reason(context["reason"], max(_REASON, len(context["reason"]) - excess))
        body = render(template, context | {"reason": reason})
    spot = context["spot"]
    return OutgoingMessage(
        delivery_id=delivery.pk,
        address=delivery.address,
        title=render("title.txt", context),
        body=body,
        wants_answer=wants_answer,
        link=link,
        map_link=spot.map_link if spot else "",
        facts=_facts(delivery),
        secret=delivery.webhook.secret if delivery.webhook else "",
    )


def warm_up() -> None:
    """Load the templates and the translations now, so that the first alert need not."""
    for name in ("text", "speech", "title", "news", "headline"):
        render(f"{name}.txt", {"topic": Delivery.Topic.ALERT})


def thanks(alert: Alert, answer: str | None, now: datetime, *, spoken: bool) -> str:
    """What to say to a key or a reply. `answer` is None if it was not understood."""
    context = {"answer": answer, "spoken": spoken, "urgent": alert.kind in Alert.URGENT}
    return render("thanks.txt", describe(alert, now) | context)


def describe(alert: Alert, now: datetime) -> dict[str, Any]:
    """The template context that every message about an alert shares."""
    patient, spot = alert.patient, location_of(alert, now)
    unprotected = Fault.Severity.UNPROTECTED
    lost = Fault.objects.filter(patient=patient, severity=unprotected, closed_at=None)
    return {
        "alert": alert,
        "name": _tidy(patient.name, _NAME),
        "sender": _tidy(alert.sender, _NAME),
        "reason": _tidy(alert.reason, 300).rstrip("."),
        "suspected": _suspected(alert),
        "time": _clock(patient, alert.happened_at, now),
        "minutes": int((now - alert.happened_at).total_seconds() // 60),
        "limit": urgency.limit_minutes(alert.episode) if alert.episode else None,
        "spot": spot,
        "place": _tidy(spot.place, _NAME) if spot else "",
        "age": _age(now - spot.at) if spot else "",
        "unwatched": alert.fault is not None and alert.fault.severity == unprotected,
        "still_unwatched": alert.fault is not None and lost.exists(),
    }


def render(template: str, context: dict[str, Any]) -> str:
    """Render a template as a single line, so that the template itself can be laid out freely."""
    return " ".join(render_to_string(f"alerts/messages/{template}", context).split())


def _suspected(alert: Alert) -> str:
    """The name of the seizure's type, in alerts that are about the seizure itself."""
    episode = alert.episode
    if episode is None or episode.type == UNCLASSIFIED or alert.kind not in _OF_THE_SEIZURE:
        return ""
    return SEIZURE_TYPES[episode.type]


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


def _clock(patient: Patient, at: datetime, now: datetime) -> str:
    local = patient.local(at)
    today = local.date() == patient.local(now).date()
    return dateformat.format(local, "H:i" if today else "H:i, j M")


def _age(age: timedelta) -> str:
    minutes = max(0, int(age.total_seconds() // 60))
    if minutes < 120:
        return _("%d min") % minutes
    return _("%d hours") % (minutes // 60) if minutes < 2880 else _("%d days") % (minutes // 1440)


def _shorten_reason(reason: str, length: int) -> str:
    """Shorten a detector's reason, at a comma if possible."""
    whole = reason[: length + 2].rpartition(", ")[0] if len(reason) > length else reason
    return whole or _tidy(reason, length).removesuffix(".")


def _tidy(text: str, length: int) -> str:
    """Cut to length, and free of the characters that XML and mail headers cannot hold."""
    text = re.sub(r"[\x00-\x1f\x7f-\x9f\ufffe\uffff]+", " ", text).strip()
    return text if len(text) <= length else text[: length - 3].rstrip() + "..."
