"""The two optional messages of each night: a warning at bedtime, and a summary in the morning."""

import logging
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

from django.db.models import Exists, OuterRef, Q, QuerySet
from django.utils import translation

from alerts.delivery import outbox
from alerts.escalation import reassurance
from alerts.models import Alert, DailyMessage
from core.locks import Part, patient_lock
from core.transactions import isolated
from patients import away, liveness, protection, uptime
from patients.models import Patient
from patients.protection import State

log = logging.getLogger(__name__)

#: A message that could not be sent on time, as while the server was off, is dropped after this.
_BEDTIME_LATEST, _MORNING_LATEST = timedelta(hours=1), timedelta(hours=6)
#: At bedtime, a server that has just started gets this long to find out who is protected.
_START_UP = timedelta(minutes=2)
#: Two messages of one kind are at least this far apart, even if the patient's hours are changed.
_APART = timedelta(hours=12)


def send_due(now: datetime) -> None:
    wanted = Patient.objects.filter(bedtime_message=True, diary_only=False)
    for patient, at in _due(wanted, Alert.Kind.BEDTIME, "night_starts", _BEDTIME_LATEST, now):
        if uptime.is_steady(now) or not _has_just_started(now):
            _once(patient, Alert.Kind.BEDTIME, at, now, _warn_at_bedtime)
    wanted = Patient.objects.filter(morning_message=True, diary_only=False)
    for patient, at in _due(wanted, Alert.Kind.MORNING, "night_ends", _MORNING_LATEST, now):
        if not reassurance.has_emergency(patient.pk, now):
            _once(patient, Alert.Kind.MORNING, at, now, _sum_up_night)


def _has_just_started(now: datetime) -> bool:
    since = liveness.working_since("watchdog")
    return since is None or now - since < _START_UP


def _due(
    patients: QuerySet[Patient], kind: str, hour: str, latest: timedelta, now: datetime
) -> list[tuple[Patient, datetime]]:
    """The patients for whom the ``hour`` has lately passed with no message, and when it did."""
    found = []
    # Thousands of patients share a few zones and hours, so those are looked at first.
    for zone, clock in patients.order_by().values_list("time_zone", hour).distinct():
        at = Patient(time_zone=zone).last_time(clock, now)
        if now - at < latest:
            due = patients.filter(~Exists(_done(kind, at, OuterRef("pk"))), Q((hour, clock)))
            found += [(patient, at) for patient in due.filter(time_zone=zone)]
    return found


def _done(kind: str, at: datetime, patient: Any) -> QuerySet[DailyMessage]:
    return DailyMessage.objects.filter(patient=patient, kind=kind, done_at__gt=at - _APART)


def _once(
    patient: Patient,
    kind: str,
    at: datetime,
    now: datetime,
    compose: Callable[[Patient, datetime], Alert | None],
) -> None:
    failure = "The %s message failed for patient %d, and stays due"
    with isolated(log, failure, kind, patient.pk), patient_lock(patient.pk, Part.ALERTS):
        if _done(kind, at, patient).exists():
            return
        patient.daily_messages.update_or_create(kind=kind, defaults={"done_at": now})
        if alert := compose(patient, at):
            alert.patient, alert.kind = patient, kind
            alert.save()
            outbox.send_notice(alert, now)


def _warn_at_bedtime(patient: Patient, at: datetime) -> Alert | None:
    status = protection.status_of(patient)
    if status.state == State.PROTECTED or status.away:
        return None
    present = [fault for fault in status.faults if not fault.clear_since]
    if status.state == State.DEGRADED and not present:
        return None  # The last fault has been mended, and is about to close.
    worst = max(present, key=lambda fault: fault.severity == State.UNPROTECTED, default=None)
    # The reason is stored in English, from which it is translated for each contact.
    with translation.override(None):
        cure = worst.cure if worst else ""
    return Alert(state=Alert.State.NOTICE, reason=f"{status.reason} {cure}"[:300].strip())


def _sum_up_night(patient: Patient, ends: datetime) -> Alert | None:
    starts = patient.last_time(patient.night_starts, ends - timedelta(seconds=1))
    if away.in_force(ends).filter(patient=patient, starts__lte=starts).exists():
        return None
    return Alert(state=Alert.State.NOTICE, period_starts=starts, period_ends=ends)
