"""The phones that Ictal cannot ring, although its carriers work."""

from datetime import datetime, timedelta

from django.db.models import Count, Exists, F, Min, OuterRef, Q

from alerts.channels import twilio_errors, voice
from alerts.models import Carrier, ChannelName, Delivery, Obstacle
from core import sql

#: One call may fail by chance in the phone network, so it takes this many in a row.
_FAILURES = 2
#: A +1 call that was accepted this shortly before a refusal shows that only that number is blocked.
_SAME_ALERT = timedelta(minutes=10)

_calls = Delivery.objects.filter(channel=ChannelName.VOICE)
_not_connected = _calls.filter(detail=voice.NOT_CONNECTED)
_any_not_connected = sql.has_rows(_not_connected)


def never_connected() -> dict[int, datetime]:
    """The contacts whose calls have all ended "failed" since one last rang, and since when."""
    if not _any_not_connected():
        return {}
    picked_up = Q(status__in=[Delivery.Status.DELIVERED, Delivery.Status.ACKNOWLEDGED])
    rang_later = _calls.filter(
        picked_up | Q(detail__in=["no-answer", "busy"]),
        contact__person=OuterRef("contact__person"),
        pk__gt=OuterRef("pk"),
    ).exclude(detail=voice.NOT_CONNECTED)
    failed = _not_connected.filter(
        ~Exists(rang_later), address=F("contact__phone"), contact__takes_calls=True
    )
    runs = failed.order_by().values("contact").annotate(calls=Count("pk"), since=Min("created_at"))
    return dict(runs.filter(calls__gte=_FAILURES).values_list("contact", "since"))


def account_lacks_profile() -> bool:
    """Whether Twilio refuses calls to every +1 number, which only an accepted one disproves."""
    refusals = Obstacle.objects.filter(
        error_code=twilio_errors.CALL_BLOCKED, address__startswith="+1"
    )
    if not (latest := refusals.order_by("since").last()):
        return False
    by_twilio = _calls.exclude(carrier=Carrier.MODEM)
    accepted = by_twilio.filter(address__startswith="+1", sent_at__gt=latest.since - _SAME_ALERT)
    return not accepted.exclude(address=latest.address, sent_at__lt=latest.since).exists()
