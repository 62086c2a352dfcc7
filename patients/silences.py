"""When fault notices are silenced: in a pause, while away, and outside the wearing hours."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime

from django.db.models import QuerySet

from patients import away, monitoring, pauses
from patients.models import Away, Fault, Patient, Pause


def is_paused_or_away(patient_id: int, at: datetime) -> bool:
    return any(kind.in_force(at).filter(patient=patient_id).exists() for kind in (pauses, away))


def allows_notices(patient: Patient, at: datetime) -> bool:
    return patient.is_expected_to_wear(at) and not is_paused_or_away(patient.pk, at)


def without_paused_or_away(faults: QuerySet[Fault], at: datetime) -> QuerySet[Fault]:
    for kind in (pauses, away):
        faults = faults.exclude(patient__in=kind.in_force(at).values("patient"))
    return faults


def not_silenced(periods: Mapping[Fault, monitoring.Span]) -> list[Fault]:
    """The faults whose notices were not silenced for the whole of the period given for each."""
    if not periods:
        return []
    patients = Patient.objects.in_bulk({fault.patient_id for fault in periods})
    earliest = min(start for start, _ in periods.values())
    silenced = defaultdict(list)
    for rows in (Pause.objects, Away.objects):
        own = rows.filter(patient__in=list(patients), ends__gt=earliest)
        for patient_id, start, end in own.values_list("patient", "starts", "ends"):
            silenced[patient_id].append((start, end))
    return [
        fault
        for fault, period in periods.items()
        if any(
            _meets_wearing_hours(patients[fault.patient_id], *span)
            for span in monitoring.gaps(silenced[fault.patient_id], *period)
        )
    ]


def _meets_wearing_hours(patient: Patient, start: datetime, end: datetime) -> bool:
    if patient.wear_from is None or patient.is_expected_to_wear(start):
        return True
    return patient.last_time(patient.wear_from, end) > start
