"""Days on a patient's own calendar."""

from datetime import UTC, date, datetime, time, timedelta

from django.utils import timezone

from patients.models import Patient

DAY = timedelta(days=1)


def today(patient: Patient) -> date:
    return patient.local(timezone.now()).date()


def midnight(patient: Patient, day: date) -> datetime:
    """When a day begins for a patient, in UTC so that differences are right across DST."""
    return datetime.combine(day, time(), patient.zone).astimezone(UTC)
