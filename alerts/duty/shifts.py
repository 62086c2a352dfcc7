"""Recording the shifts as they happen, and passing what is open to whoever comes on duty.

Alerts ask the rota itself who is on duty, so they never wait for anything here.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta

from django.db import transaction
from django.db.models import Max, Q, QuerySet
from django.utils import timezone

from alerts.delivery import outbox
from alerts.duty import rota
from alerts.escalation import engine, reassurance, responses
from alerts.models import Alert, Contact, Delivery, Response, Shift, Staff
from core import work
from core.locks import Part, patient_lock
from core.transactions import brief_transaction, isolated
from patients import silences
from patients.models import Fault, Group

log = logging.getLogger(__name__)

#: A shift's end is looked for this far ahead.
AHEAD = timedelta(days=15)
#: After a longer time with no server, only this much of the past is recorded.
_LONGEST_CATCH_UP = timedelta(days=31)
#: Someone who was told of a thing this shortly before their shift is not told again.
_FRESH = timedelta(hours=1)


@contextmanager
def changing(group: Group) -> Iterator[datetime]:
    """A transaction in which to change a group's staff, patients or rota. It gives the time."""
    with transaction.atomic():
        Group.objects.select_for_update(no_key=True).filter(pk=group.pk).exists()
        now = timezone.now()
        _record(group.pk, now)
        yield now
        _record(group.pk, now)
        transaction.on_commit(_brief_newcomers, robust=True)


def keep_up() -> None:
    """Record the shifts that have begun or ended by themselves."""
    due = Group.objects.filter(record_at__lte=timezone.now())
    for pk in due.values_list("pk", flat=True):
        with isolated(log, "The shifts of group %d failed", pk), brief_transaction():
            if due.filter(pk=pk).select_for_update(no_key=True, skip_locked=True).exists():
                _record(pk, timezone.now())
    _brief_newcomers()


def brief_on(patient_id: int) -> None:
    """Tell those on duty what is open for a patient who has just joined their group."""
    now = timezone.now()
    if _worth_passing_on(now).filter(patient=patient_id).exists():
        running = Shift.objects.filter(starts__lte=now, ends__gt=now)
        with patient_lock(patient_id, Part.ALERTS):
            on_duty = Contact.objects.filter(patient=patient_id, staff__shifts__in=running)
            waiting = [each.staff_id for each in on_duty if not _brief(each, now, now)]
        running.filter(staff__in=waiting).update(briefed=False)


def _record(group_id: int, now: datetime) -> None:
    """Bring a group's shifts up to `now`. Needs the lock on its row."""
    if (group := Group.objects.filter(pk=group_id).first()) is None:
        return
    since = max(min(group.recorded_until, now), now - _LONGEST_CATCH_UP)
    unended = list(group.shifts.filter(ends__gt=since))
    coming = [now + timedelta(days=1)]
    for staff_id, spans in rota.of(group, since).spans(since, now + AHEAD).items():
        coming += [at for span in spans for at in span if at > now]
        for starts, ends in (span for span in spans if span[0] <= now):
            if same := [each for each in unended if each.staff_id == staff_id and starts == since]:
                unended.remove(same[0])
                group.shifts.filter(pk=same[0].pk).exclude(ends=ends).update(ends=ends)
            else:
                name = Staff.objects.get(pk=staff_id).name
                group.shifts.create(staff_id=staff_id, name=name, starts=starts, ends=ends)
    cut_short = group.shifts.filter(pk__in=[each.pk for each in unended])
    cut_short.filter(starts__gte=since).delete()
    cut_short.update(ends=since)
    Group.objects.filter(pk=group_id).update(recorded_until=now, record_at=min(coming))


def _brief_newcomers() -> None:
    for shift in Shift.objects.filter(briefed=False):
        with isolated(log, "The briefing for shift %d failed, and stays due", shift.pk):
            now = timezone.now()
            concerned = _worth_passing_on(now).values("patient")
            contacts = Contact.objects.filter(staff__shifts=shift, patient__in=concerned)
            is_done = True
            for contact in contacts if shift.ends > now else ():
                with patient_lock(contact.patient_id, Part.ALERTS):
                    is_done &= _brief(contact, shift.starts, timezone.now())
            if is_done:
                Shift.objects.filter(pk=shift.pk).update(briefed=True)


def _worth_passing_on(now: datetime) -> QuerySet[Alert]:
    """The open emergencies, and the notices that a patient is still unprotected."""
    unprotected = Fault.objects.filter(
        severity=Fault.Severity.UNPROTECTED, closed_at=None, clear_since=None
    )
    newest = unprotected.order_by().annotate(notice=Max("alerts")).values("notice")
    emergencies = reassurance.emergencies(now).exclude(state=Alert.State.GRACE)
    return Alert.objects.filter(Q(pk__in=newest) | Q(pk__in=emergencies.values("pk")))


def _brief(contact: Contact, since: datetime, now: datetime) -> bool:
    """Tell a newcomer what was open when they came, and ring them if nobody has answered.

    Returns False if a notice must wait for the wearing hours, or for the end of a pause.
    """
    is_done, patient = True, contact.patient
    earlier = Q(created_at__lte=since) | Q(fault__isnull=False)
    for alert in _worth_passing_on(now).filter(earlier, patient=patient):
        about = Q(alert__fault=alert.fault_id) if alert.fault_id else Q(alert=alert)
        if contact.deliveries.filter(about, created_at__gt=since - _FRESH).exists():
            continue
        is_silenced = alert.state == Alert.State.SILENCED
        if alert.fault and (is_silenced or not silences.allows_notices(patient, now)):
            is_done = False
        elif alert.fault and not (alert.is_open or alert.state == Alert.State.NOTICE):
            # Nothing more is sent about an alert that has ended, so the fault gets a new notice.
            outbox.tell(engine.renew(alert, now, keeps_code=False), contact, now)
        elif taken_on := _taken_on_by(alert):
            outbox.tell(alert, contact, now, topic=Delivery.Topic.HANDOVER, response=taken_on)
        else:
            outbox.tell(alert, contact, now)
            if alert.state == Alert.State.ESCALATING:
                Alert.objects.filter(pk=alert.pk).update(next_call_at=now, due_at=now)
                work.wake("alerts.advance")
    return is_done


def _taken_on_by(alert: Alert) -> Response | None:
    """The answer of whoever is with the patient, or else on the way."""
    if not alert.is_emergency or alert.state not in (
        Alert.State.ACKNOWLEDGED,
        Alert.State.ATTENDED,
    ):
        return None
    coming = [said for said in responses.current_answers(alert) if said.answer in responses.COMING]
    return max(coming, key=lambda said: said.answer == Response.Answer.WITH_THEM, default=None)
