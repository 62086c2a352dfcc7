"""Phone lines: which calls may be placed now, which must wait, and which to hang up.

A phone is rung for one thing at a time. The account is taken to have lines without limit until
Twilio refuses a call for want of one. From then until none is waiting, calls are placed one by one.
The modem has one line.
"""

from collections.abc import Collection
from datetime import datetime, timedelta

from django.db.models import Q, QuerySet
from django.utils import timezone

from alerts.channels import twilio_api
from alerts.delivery import carriers
from alerts.models import Alert, Carrier, ChannelName, Contact, Delivery
from alerts.models.delivery import SENT_ITSELF
from core import locks, sql, work
from core.transactions import brief_transaction

Status = Delivery.Status

#: If Twilio does not say that a call has ended, it is taken to have rung out after the first time,
#: or to have been spoken to its end after the second.
_RINGS, _LASTS = timedelta(seconds=45), timedelta(seconds=120)
#: A call that waits is looked at this often, in case the end of another goes unreported.
RECHECK = timedelta(seconds=3)
#: An emergency's call that has waited this long goes before a graver one that has only just come.
_LONG_WAIT = timedelta(seconds=40)

_OF_AN_EMERGENCY = Q(
    topic=Delivery.Topic.ALERT,
    alert__drill=False,
    alert__kind__in=Alert.EMERGENCIES,
    alert__state__in=[Alert.State.ESCALATING, Alert.State.REPLACED],
    hang_up_at=None,
)
# A call that is still being placed has no id at Twilio yet, so it is looked at again.
_TAKE_TO_HANG_UP = """
WITH due AS MATERIALIZED (
    SELECT id FROM alerts_delivery WHERE hang_up_at <= %(now)s FOR UPDATE SKIP LOCKED
)
UPDATE alerts_delivery delivery
SET hang_up_at = CASE WHEN status = 'queued' THEN %(now)s + interval '1 second' END
FROM due WHERE delivery.id = due.id RETURNING delivery.*
"""
_ANY_WAITING = """
SELECT 1 FROM alerts_delivery
WHERE waiting_since IS NOT NULL AND attempted_at IS NULL AND due_at <= %(until)s LIMIT 1
"""


def live(now: datetime) -> QuerySet[Delivery]:
    """The calls that are being placed, are ringing, or are being listened to."""
    picked_up = Q(status__in=[Status.DELIVERED, Status.ACKNOWLEDGED], sent_at__gt=now - _LASTS)
    return Delivery.objects.filter(
        Q(status=Status.QUEUED) | Q(sent_at__gt=now - _RINGS) | picked_up,
        SENT_ITSELF,
        channel=ChannelName.VOICE,
        ended_at=None,
        attempted_at__gt=now - 2 * _LASTS,
    )


def taken(phones: Collection[str], now: datetime) -> set[str]:
    """Those of these phones that are being rung about an emergency, and so will not be freed."""
    calls = live(now).filter(_OF_AN_EMERGENCY, address__in=phones)
    return set(calls.values_list("address", flat=True))


def admit(due: Collection[int], now: datetime) -> dict[int, str]:
    """Choose which of these calls, and of those that wait, to place now, and by which carrier.

    The caller has locked the calls, and marks the chosen ones as attempted before it commits.
    """
    rows = Delivery.objects.filter(Q(pk__in=due) | _is_waiting(now)).select_related("alert")
    calls = list(rows.select_for_update(skip_locked=True, of=["self"]))
    options = {call: carriers.for_delivery(call, now) for call in calls}
    # The modem's line is locked as a phone is.
    needs = {call: {call.address, *{Carrier.MODEM} & {*options[call]}} for call in calls}
    locked = locks.try_phones(set().union(*needs.values()))
    if any(needed - locked for needed in needs.values()):
        work.wake("alerts.advance")  # Another worker is deciding about that phone.
    calls = _in_order([call for call in calls if needs[call] <= locked], now)
    going = list(live(now).values_list("address", "carrier", "status", "error_code"))
    busy = {row[0] for row in going}
    is_trying = (Status.QUEUED, twilio_api.NO_LINE) in {row[2:] for row in going}
    is_full = is_trying or any(call.error_code == twilio_api.NO_LINE for call in calls)
    full = {row[1] for row in going} & {Carrier.MODEM} | ({Carrier.TWILIO} if is_trying else set())
    chosen: dict[Delivery, str] = {}
    for call in calls:
        free = [carrier for carrier in options[call] if carrier not in full]
        if free and call.address not in busy:
            chosen[call] = free[0]
            full |= {free[0]} if is_full or free[0] == Carrier.MODEM else set()
        busy.add(call.address)
    held = [call for call in calls if call not in chosen]
    by_modem = [call for call in calls if chosen.get(call, options[call][0]) == Carrier.MODEM]
    if is_full:
        of_twilio = Delivery.objects.filter(pk__in=[c.pk for c in calls if c not in by_modem])
        of_twilio.update(error_code=twilio_api.NO_LINE)
        Delivery.objects.filter(pk__in=[call.pk for call in by_modem]).update(error_code=None)
    for call in held:
        call.waiting_since, call.due_at = call.waiting_since or now, now + RECHECK
    Delivery.objects.bulk_update(held, ["waiting_since", "due_at"])
    if urgent := [call for call in (calls if is_full else held) if _is_emergency(call)]:
        in_the_way = Q(address__in=[call.address for call in urgent])
        in_the_way |= Q(carrier=Carrier.MODEM) if set(urgent) & set(by_modem) else Q()
        _make_room(Q() if is_full else in_the_way, now)
    return {call.pk: carrier for call, carrier in chosen.items()}


def wait_for_account(refused: Delivery, now: datetime) -> None:
    """Put a call that found no free line among those that wait. It counts as no attempt."""
    # The call gets a new id, because its sender still holds the lease on this one.
    Delivery.objects.filter(pk=refused.pk).delete()
    refused.pk, refused.attempted_at, refused.hang_up_at = None, None, None
    refused.due_at, refused.waiting_since = now + RECHECK, refused.waiting_since or now
    refused.error_code, refused.sent_with = twilio_api.NO_LINE, None
    if refused.alert.kind != Alert.Kind.TEST:
        refused.carrier = ""  # The modem's line may be free.
    refused.save()
    if _is_emergency(refused):
        _make_room(Q(), now)


def wake_waiting() -> None:
    """Have the calls that wait looked at again, because a line may be free."""
    now = timezone.now()
    if sql.run(_ANY_WAITING, {"until": now + RECHECK}):
        waiting = Delivery.objects.filter(_is_waiting(now))
        with brief_transaction():
            free = waiting.select_for_update(skip_locked=True).values_list("pk", flat=True)
            Delivery.objects.filter(pk__in=list(free)).update(due_at=now)
            work.wake("alerts.advance")


def hang_up_calls_about(alert: Alert, now: datetime) -> None:
    """Have the calls about an alert that needs no more answers stop ringing."""
    about = Q(alert__in=alert.same_episode(), topic=Delivery.Topic.ALERT)
    if alert.fault_id:
        # A call about several patients' faults rings until none of them needs an answer.
        gathered = Delivery.objects.filter(sent_with__isnull=False)
        needed = gathered.filter(alert__state=Alert.State.ESCALATING).values("sent_with")
        about |= Q(pk__in=gathered.filter(about).values("sent_with"))
        about &= ~Q(pk__in=needed)
    _ask_to_hang_up(live(now).filter(about).exclude(status=Status.DELIVERED), now)


def hang_up_calls_to(contacts: Collection[Contact], now: datetime) -> None:
    """Have the calls to contacts who are being deleted stop ringing."""
    _ask_to_hang_up(live(now).filter(contact__in=contacts), now)


def take_calls_to_hang_up(now: datetime) -> list[tuple[Delivery, bool]]:
    """The calls to hang up, each with whether to do so even if it has been picked up.

    Each is returned once. If hanging it up fails, it rings out by itself.
    """
    calls = list(Delivery.objects.raw(_TAKE_TO_HANG_UP, {"now": now}))
    waiting = Delivery.objects.filter(_OF_AN_EMERGENCY, waiting_since__isnull=False)
    waiting = waiting.filter(status=Status.QUEUED, due_at__isnull=False)
    return [
        (call, waiting.filter(_waits_for(call)).exists())
        for call in calls
        if call.sid and not call.ended_at and call.status != Status.QUEUED
    ]


def _waits_for(call: Delivery) -> Q:
    if call.carrier == Carrier.MODEM:
        return Q()
    return Q(address=call.address) | Q(error_code=twilio_api.NO_LINE)


def _is_waiting(now: datetime) -> Q:
    return Q(waiting_since__isnull=False, attempted_at=None, due_at__lte=now + RECHECK)


def _is_emergency(call: Delivery) -> bool:
    return call.topic == Delivery.Topic.ALERT and call.alert.is_emergency and not call.alert.drill


def _in_order(calls: list[Delivery], now: datetime) -> list[Delivery]:
    alerts = {call.alert_id for call in calls}
    placed = Delivery.objects.filter(channel=ChannelName.VOICE, sent_at__isnull=False)
    of_these = placed.filter(alert__in=alerts).values_list("alert", flat=True)
    rung = set(of_these) if len(alerts) > 1 else set()
    return sorted(calls, key=lambda call: _rank(call, call.alert_id in rung, now))


def _rank(call: Delivery, has_rung: bool, now: datetime) -> tuple[object, ...]:
    """An emergency that has rung nobody first, then the gravest, then the longest wait."""
    alert, since = call.alert, call.waiting_since or now
    if _is_emergency(call):
        is_first = now - since >= _LONG_WAIT
        can_yield = not is_first and alert.kind not in Alert.URGENT
        return 0, has_rung, not is_first, can_yield, since, call.pk
    is_loss = alert.kind == Alert.Kind.FAULT and call.topic == Delivery.Topic.ALERT
    return 1, not is_loss, alert.drill, since, call.pk


def _make_room(in_the_way: Q, now: datetime) -> None:
    """Hang up the lesser calls that an emergency is waiting for."""
    lesser = live(now).exclude(pk__in=live(now).filter(_OF_AN_EMERGENCY).values("pk"))
    _ask_to_hang_up(lesser.filter(in_the_way), now)


def _ask_to_hang_up(calls: QuerySet[Delivery], now: datetime) -> None:
    # A call that another worker has locked is passed over, so that neither waits for the other.
    free = calls.filter(hang_up_at=None).select_for_update(skip_locked=True, of=["self"])
    if ids := list(free.values_list("pk", flat=True)):
        Delivery.objects.filter(pk__in=ids).update(hang_up_at=now)
        work.wake("alerts.advance")
