"""Being away without the device: no fault notices until a date, or until data returns."""

from datetime import date, datetime, time, timedelta
from typing import Any

from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import Exists, OuterRef, Q, QuerySet
from django.utils import timezone

from patients import audit, monitoring
from patients.models import Away, Fault, Patient, Watch

LONGEST_DAYS = 90
#: Someone who is still being monitored this long after they were marked as away has not left, and
#: needs their notices.
TIME_TO_LEAVE = timedelta(hours=2)


def in_force(at: datetime) -> QuerySet[Away]:
    """Every patient's times away that cover ``at``."""
    return Away.objects.filter(starts__lte=at, ends__gt=at)


def bedtime_on(patient: Patient, day: date) -> datetime:
    """When the night after a day starts, which may be after midnight."""
    # The last day that Python knows has no next one, and is refused as too late anyway.
    day += timedelta(days=patient.night_starts < time(6) and day < date.max)
    return datetime.combine(day, patient.night_starts, patient.zone)


def check_end(until: datetime) -> None:
    now = timezone.now()
    if not now < until <= now + timedelta(days=LONGEST_DAYS):
        raise ValidationError(f"Give a date in the future, at most {LONGEST_DAYS} days from now.")


@transaction.atomic
def begin(patient: Patient, until: datetime, user: Any = None) -> Away:
    """Mark a patient as away from now, in place of any other time away."""
    check_end(until)
    end(patient)
    return Away.objects.create(patient=patient, starts=timezone.now(), ends=until, user=user)


def end(patient: Patient) -> dict[str, Any]:
    """End the time away now. Returns the end that it had, for the audit trail."""
    current = in_force(now := timezone.now()).filter(patient=patient)
    old = dict(current.values("ends").first() or {})
    current.update(ends=now)
    return old


def end_for_those_back(now: datetime) -> None:
    """End each time away whose patient's data has returned, or never stopped."""
    current = in_force(now)
    if not current.exists():
        return
    own = {"patient": OuterRef("patient")}
    lost = monitoring.losses().filter(**own, closed_at=None, clear_since=None)
    watches = Watch.objects.filter(**own, ends__gte=now - monitoring.LAPSE)
    # A gap of the server's own does not show that the patient has left.
    servers_gap = Fault.objects.filter(**own, kind=Fault.Kind.SERVER, closed_at=None)
    gone = current.filter(Q(Exists(lost)) | ~Exists(watches), ~Exists(servers_gap), left_at=None)
    gone.update(left_at=now)

    watched = Q(Exists(watches.filter(ends__gt=OuterRef("left_at"))), ~Exists(lost))
    stayed = Q(left_at=None, starts__lte=now - TIME_TO_LEAVE)
    # Data that returns broken ends it too, or its fault would be silenced.
    unused = (Fault.Kind.NO_DATA, Fault.Kind.NOT_WORN)
    silence = monitoring.losses().filter(**own, kind__in=unused)
    silence_ended = silence.filter(clear_since__gt=OuterRef("starts"))
    broken = lost.exclude(kind__in=(*unused, Fault.Kind.SERVER))
    back = watched | stayed | Q(Exists(silence_ended), Exists(broken))
    for pk, patient_id in current.filter(back).values_list("pk", "patient"):
        if current.filter(pk=pk).update(ends=now):
            audit.record(None, patient_id, "change", "time away ended, because data is arriving")
