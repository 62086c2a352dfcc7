"""When fault notices are silenced: in a pause, while away, and outside the wearing hours."""

from datetime import datetime, timedelta

from django.db.models import QuerySet

from patients import away, monitoring, pauses
from patients.models import Fault, Patient


def is_paused_or_away(patient_id: int, at: datetime) -> bool:
    return any(kind.in_force(at).filter(patient=patient_id).exists() for kind in (pauses, away))


def without_paused_or_away(faults: QuerySet[Fault], at: datetime) -> QuerySet[Fault]:
    for kind in (pauses, away):
        faults = faults.exclude(patient__in=kind.in_force(at).values("patient"))
    return faults


def cover(patient: Patient, start: datetime, end: datetime) -> bool:
    """Whether notices were silenced for the whole of a period."""
    end = max(end, start + timedelta(seconds=1))
    silenced = [
        span
        for rows in (patient.pauses, patient.aways)
        for span in rows.filter(starts__lt=end, ends__gt=start).values_list("starts", "ends")
    ]
    return not any(
        _meets_wearing_hours(patient, *span) for span in monitoring.gaps(silenced, start, end)
    )


def _meets_wearing_hours(patient: Patient, start: datetime, end: datetime) -> bool:
    if patient.wear_from is None or patient.is_expected_to_wear(start):
        return True
    return patient.last_time(patient.wear_from, end) > start
