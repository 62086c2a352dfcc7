"""One outage, one notice: notices about several patients reach each address as one message.

A notice to an address that serves several patients waits until no more are coming. Then one of the
deliveries is sent with the news of all, and each of the others gets its outcome. So every patient
keeps a record, retries and answers of their own. An emergency never comes here.
"""

from collections.abc import Callable, Collection
from datetime import datetime, timedelta

from django.db.models import Q, QuerySet
from django.db.models.expressions import RawSQL
from django.db.models.fields import BooleanField

from alerts.escalation import reassurance
from alerts.models import Alert, ChannelName, Contact, Delivery
from alerts.models.contact import address_field
from core.locks import GATHERING_KEY
from patients.models import Fault

_KINDS = (Alert.Kind.FAULT, Alert.Kind.BEDTIME, Alert.Kind.OPTED_OUT)
#: A message waits until no notice has joined it for this long. Devices are checked every 5 s, and
#: come back one by one, while the server's own faults are all found at once.
_QUIET, _QUIET_ALL_CLEAR, _QUIET_SERVER = (timedelta(seconds=each) for each in (10, 20, 2))
#: It waits at most this many times as long in all.
_MOST_QUIETS = 3
_MOST_IN_A_MESSAGE = 200
#: The retries of one message are queued one after another, and wait this long for each other.
_RETRY = timedelta(seconds=1)

#: A filter for the deliveries that this worker may claim. Two workers that each took some of an
#: address's notices would send two messages. Postgres takes the lock only if such a row is due.
MAY_CLAIM = Q(gathers=False) | Q(
    RawSQL("SELECT pg_try_advisory_xact_lock(%s)", [GATHERING_KEY], output_field=BooleanField())
)


def wait_for(alert: Alert, to: Contact, channel: str, topic: str, attempt: int) -> timedelta | None:
    """How long a new delivery should wait for others to join it, or None if none can."""
    if alert.kind not in _KINDS:
        return None
    same = Contact.objects.filter((address_field(channel), to.addresses[channel]))
    if not same.exclude(patient=alert.patient_id).exists():
        return None
    return _quiet(alert, topic) if attempt == 1 else _RETRY


def choose(
    due: Collection[int], now: datetime, is_out_of_date: Callable[[Delivery, datetime], bool]
) -> list[tuple[int, str]]:
    """The id and channel of what to send now, for these due notices. The others are put off.

    All of a message's calls are returned, since it is for the phone's line to choose one.
    """
    chosen, seen = [], set()
    for first in _rows().filter(pk__in=due):
        if first.pk in seen:
            continue
        waiting = _joining(first, now)
        seen |= {each.pk for each in waiting}
        # A fault may have come back while its all-clear waited.
        stale = set(
            Delivery.objects.filter(
                reassurance.is_false_all_clear(), pk__in=[each.pk for each in waiting]
            ).values_list("pk", flat=True)
        )
        stale |= {each.pk for each in waiting if is_out_of_date(each, now)}
        Delivery.objects.filter(pk__in=stale).delete()
        if not (waiting := [each for each in waiting if each.pk not in stale]):
            continue
        quiet, queued = _quiet(first.alert, first.topic), [each.created_at for each in waiting]
        send_at = min(max(queued) + quiet, min(queued) + _MOST_QUIETS * quiet)
        is_retry = any(each.attempt > 1 and each.pk in due for each in waiting)
        if now < send_at and len(waiting) < _MOST_IN_A_MESSAGE and not is_retry:
            Delivery.objects.filter(pk__in=[each.pk for each in waiting]).update(due_at=send_at)
        elif first.channel == ChannelName.VOICE:
            chosen += [(each.pk, each.channel) for each in waiting]
        else:
            # The message asks for an answer only if the one that is sent does.
            ringing = (each for each in waiting if each.alert.state == Alert.State.ESCALATING)
            chosen.append((next(ringing, waiting[0]).pk, first.channel))
    return chosen


def join(claimed: Collection[int], now: datetime) -> None:
    """Put the notices that wait into the messages of those that were just claimed."""
    for sent in _rows().filter(pk__in=claimed, gathers=True):
        if others := [each.pk for each in _joining(sent, now)]:
            Delivery.objects.filter(pk=sent.pk).update(sent_with=sent.pk)
            Delivery.objects.filter(pk__in=others).update(
                sent_with=sent.pk, attempted_at=now, due_at=None, carrier=sent.carrier
            )


def _rows() -> QuerySet[Delivery]:
    return Delivery.objects.select_related("alert__patient", "alert__fault", "contact", "response")


def _joining(first: Delivery, now: datetime) -> list[Delivery]:
    """Lock and return the unsent deliveries that can share a message with this one."""
    same = _rows().filter(
        gathers=True,
        attempted_at=None,
        due_at__lte=now + _quiet(first.alert, first.topic),
        channel=first.channel,
        address=first.address,
        topic=first.topic,
        turn__isnull=first.turn is None,
        alert__kind=first.alert.kind,
    )
    # A deleted contact has no language, and its deliveries are found only to be dropped.
    language = Q(contact__language=first.contact.language) if first.contact else Q(contact=None)
    free = same.filter(language).select_for_update(skip_locked=True, of=["self"])
    return list(free[:_MOST_IN_A_MESSAGE])


def _quiet(alert: Alert, topic: str) -> timedelta:
    if topic == Delivery.Topic.ALL_CLEAR:
        return _QUIET_ALL_CLEAR
    return _QUIET_SERVER if alert.fault and alert.fault.kind == Fault.Kind.SERVER else _QUIET
