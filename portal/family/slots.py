"""Where each alert's card stands on the watch board and on "Now".

A card's buttons stop the calls, so no card may move into the place of another: a tap that was
meant for one patient would answer for the next. All cards have one size, and each keeps its slot
until its alert is over. Each page's slots are kept in the viewer's session, so they are the same
after a reload, and without JavaScript.
"""

from datetime import datetime, timedelta
from typing import Any

from django.db.models import Q, QuerySet

from alerts.models import Alert
from alerts.models.alert import LIFETIME

#: Another patient's alert does not get a slot until this long after the last one in it ended.
KEPT_FOR = timedelta(minutes=10)


def arrange(alerts: QuerySet[Alert], now: datetime, session: Any, page: str) -> list[Alert]:
    """Of these alerts, the one in each slot of a page, up to the last that needs an answer.

    Those that need none only hold their slots.
    """
    before: list[int] = session.get(key := f"slots {page}", [])
    raised = Q(kind__in=Alert.EMERGENCIES) & ~Q(state=Alert.State.SILENCED)
    rang = raised | Q(started_at__isnull=False) | Q(state__in=Alert.OPEN)
    wanted = alerts.filter(Q(rang, created_at__gt=now - LIFETIME - KEPT_FOR) | Q(pk__in=before))
    found = wanted.select_related("patient").order_by("created_at", "pk").in_bulk()
    slots = [found.pop(pk) for pk in before if pk in found]
    for alert in found.values():
        # An older alert has had its slot already, unless it has only now begun to ring.
        if alert.pk > max(before, default=0) or has_card(alert):
            _place(alert, slots)
    if (after := [alert.pk for alert in slots]) != before:
        session[key] = after
    while slots and not has_card(slots[-1]):
        slots.pop()
    return slots


def has_card(alert: Alert) -> bool:
    """Whether an alert can be answered on a page. One about a fault needs only one answer."""
    unanswered = alert.state in (Alert.State.ESCALATING, Alert.State.UNANSWERED)
    return alert.is_open and (alert.is_emergency or unanswered)


def _place(alert: Alert, slots: list[Alert]) -> None:
    at, moving = alert.created_at, alert
    # A new alert takes over from the patient's last, which may have been left open for hours.
    own = [n for n, held in enumerate(slots) if _subject(held) == _subject(alert)]
    last = max(own, key=lambda n: slots[n].pk, default=None)
    if last is not None and not _is_free(slots[last], at):
        moving, slots[last] = slots[last], alert
        if _ended_at(moving) <= at:
            return
    free = next((n for n, held in enumerate(slots) if _is_free(held, at)), len(slots))
    slots[free : free + 1] = [moving]


def _subject(alert: Alert) -> tuple[int, bool, bool]:
    return alert.patient_id, alert.drill, alert.is_emergency


def _is_free(held: Alert, at: datetime) -> bool:
    return _ended_at(held) + KEPT_FOR <= at


def _ended_at(alert: Alert) -> datetime:
    expiry = alert.created_at + LIFETIME
    answered_at = None if alert.is_emergency or has_card(alert) else alert.acknowledged_at
    if alert.state in Alert.OPEN:
        return answered_at or expiry
    return min(expiry, answered_at or alert.closed_at or alert.created_at)
