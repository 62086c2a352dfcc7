"""Telling the contacts that a fault is over. A gap in watching gets one all-clear, however many
faults it had, and only once the watching is seen to have resumed."""

from datetime import datetime, timedelta

from django.db.models import Exists, Max, OuterRef, Q, QuerySet

from alerts.delivery import outbox
from alerts.escalation import engine, reassurance, schedule
from alerts.escalation.machine import Event
from alerts.models import Alert, Contact, Delivery, Webhook
from patients import faults, flapping, liveness, monitoring
from patients.models import Fault, Watch

#: If the watching has not resumed this long after the server's own gap, and no other notice has
#: said so, the end of that gap is told by itself.
_SERVER_GAP_TOLD_AFTER = timedelta(minutes=3)
#: A monitored period that was extended this lately is still running.
_FRESH = timedelta(seconds=45)

_UNPROTECTED = Q(severity=Fault.Severity.UNPROTECTED)
_LOSS = _UNPROTECTED & ~Q(kind__in=Fault.SENDING_KINDS)


def due(now: datetime) -> QuerySet[Fault]:
    """The closed faults whose all-clear may be given now, oldest first."""
    waiting = faults.needing_all_clear()
    # The watchdog asks every second, and nearly always there is none.
    if not waiting.exists():
        return waiting.none()
    grave = Fault.objects.filter(_UNPROTECTED, patient=OuterRef("patient"), closed_at=None)
    ready = ~_UNPROTECTED | Q(~_LOSS, ~Exists(grave.filter(clear_since=None)))
    if not liveness.stopped():
        ready |= _resumed(now)
        ready |= Q(kind=Fault.Kind.SERVER, closed_at__lte=now - _SERVER_GAP_TOLD_AFTER)
    ready &= ~(_LOSS & flapping.is_unsteady(now))
    return waiting.filter(ready).exclude(reassurance.in_emergency(now)).order_by("closed_at")


def give(fault: Fault, now: datetime) -> None:
    """Give a fault's all-clear, once. Needs the patient's lock."""
    if not due(now).filter(pk=fault.pk).exists():
        return
    if fault.stops_monitoring:
        _tell_of_gap(fault, now)
        return
    Fault.objects.filter(pk=fault.pk).update(all_clear_at=now)
    for alert in fault.alerts.order_by("-pk")[:1]:
        engine.apply(alert, Event.CLOSE, now)
        if _cut_off(fault):
            # The notice could not get out, so this is the first that the contacts hear of it.
            alert.period_starts, alert.period_ends = _period([fault])
            alert.save()
            _tell_everyone(alert, now)
        elif not Fault.objects.filter(reassurance.has_returned(), pk=fault.pk).exists():
            outbox.follow_up(alert, now, Delivery.Topic.ALL_CLEAR, but=_gone_off_duty(fault))


def _gone_off_duty(fault: Fault) -> set[Contact]:
    """The staff to whom the end of a lesser fault is no longer worth a message."""
    patient = fault.patient
    if patient.group_id is None or fault.kind == Fault.Kind.NO_DUTY:
        return set()
    return set(patient.contacts.all()) - set(schedule.not_off_duty(patient))


def _cut_off(fault: Fault) -> bool:
    """Whether no alert could have got out, for longer than a gap, about a patient being watched."""
    of_a_provider = fault.kind in (Fault.Kind.TWILIO, Fault.Kind.CHANNEL, Fault.Kind.MODEM)
    if not of_a_provider or fault.severity != Fault.Severity.UNPROTECTED:
        return False
    starts, ends = _period([fault])
    watched = fault.patient.watches.filter(starts__lt=ends, ends__gt=starts - monitoring.LAPSE)
    return ends - starts > monitoring.GAP and watched.exists()


def overtake(notice: Alert, now: datetime) -> None:
    """Let a new notice that nobody is watching replace older news. Needs the patient's lock.

    An all-clear that has not gone out is dropped, and the notice itself tells of any gap of the
    server's that came just before.
    """
    Delivery.objects.filter(
        alert__patient=notice.patient_id,
        alert__period_starts__isnull=False,
        topic=Delivery.Topic.ALL_CLEAR,
        attempted_at=None,
    ).delete()
    if notice.fault and notice.fault.kind == Fault.Kind.SERVER:
        return
    ended = list(_untold_losses(notice.patient_id).filter(kind=Fault.Kind.SERVER))
    if ended:
        notice.period_starts, notice.period_ends = _period(ended)
        mark_told(ended, now)


def _resumed(now: datetime) -> Q:
    """A filter for the faults since which the patient has been seen to be protected again."""
    own = {"patient": OuterRef("patient")}
    watches = Watch.objects.filter(**own, ends__gte=OuterRef("clear_since"), ends__gt=now - _FRESH)
    grave = Fault.objects.filter(_LOSS | _UNPROTECTED & Q(clear_since=None), **own, closed_at=None)
    return Q(Exists(watches), ~Exists(grave))


def _tell_of_gap(fault: Fault, now: datetime) -> None:
    patient, untold = fault.patient, _untold_losses(fault.patient_id)
    if ended := list(untold.filter(_resumed(now))):
        starts, ends = _period(ended)
        # Faults that needed no notice of their own may have begun or prolonged the gap.
        gaps = monitoring.gaps_of(patient.pk, starts - _FRESH, now)
        same = [gap for gap in gaps if any(each in ended for each in gap.faults)]
        resumed = patient.watches.aggregate(at=Max("starts"))["at"]
        starts = min([starts, *(gap.starts for gap in same)])
        ends = max([ends, resumed, *(gap.ends for gap in same)])
    else:
        ended = list(untold.filter(kind=Fault.Kind.SERVER))
        starts, ends = _period(ended)
    notices = mark_told(ended, now)
    # A notice may have told of a gap of the server's, with which this one began.
    starts = min([starts, *(notice.period_starts or starts for notice in notices)])
    first = min(ended, key=lambda each: each.since)
    unnoticed = Alert(
        patient=patient,
        kind=Alert.Kind.FAULT,
        state=Alert.State.CLOSED,
        fault=first,
        reason=first.detail,
        happened_at=starts,
        closed_at=now,
    )
    alert = notices[0] if notices else unnoticed
    alert.period_starts, alert.period_ends = starts, ends
    alert.save()
    _tell_everyone(alert, now)


def _tell_everyone(alert: Alert, now: datetime) -> None:
    patient = alert.patient
    recipients: list[Contact | Webhook] = [*schedule.for_notices(patient), *patient.webhooks.all()]
    if patient.group_id:
        # The loss must not be the last news of staff who were woken for it, or are soon back.
        notices = Alert.objects.filter(fault=alert.fault_id or 0)
        woke_all = notices.filter(widened=True).exists()
        concerned = patient.contacts.all() if woke_all else schedule.soon_on_duty(patient)
        told = set(notices.values_list("deliveries__contact", flat=True))
        recipients += [each for each in concerned if each.pk in told]
    for recipient in dict.fromkeys(recipients):
        outbox.tell(alert, recipient, now, topic=Delivery.Topic.ALL_CLEAR)


def _untold_losses(patient_id: int) -> QuerySet[Fault]:
    return faults.needing_all_clear().filter(_LOSS, patient=patient_id)


def _period(ended: list[Fault]) -> tuple[datetime, datetime]:
    return min(f.since for f in ended), max(f.clear_since or f.since for f in ended)


def mark_told(ended: list[Fault], now: datetime) -> list[Alert]:
    """Note that these faults need no further all-clear. Returns their notices, newest first."""
    Fault.objects.filter(pk__in=[fault.pk for fault in ended]).update(all_clear_at=now)
    notices = list(Alert.objects.filter(fault__in=ended).order_by("-pk"))
    for notice in notices:
        engine.apply(notice, Event.CLOSE, now)
    return notices
