"""Pausing a patient's notices or alerts for a short while."""

from datetime import datetime, timedelta
from typing import Any

from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone

from patients.models import Patient, Pause

LONGEST_MINUTES = 120


def in_force(at: datetime) -> QuerySet[Pause]:
    """Every patient's pauses that cover ``at``."""
    return Pause.objects.filter(starts__lte=at, ends__gt=at)


def current(patient: Patient | int, at: datetime) -> Pause | None:
    return in_force(at).filter(patient=patient).first()


@transaction.atomic
def begin(
    patient: Patient,
    minutes: int,
    reason: str = "",
    silences_alerts: bool = False,
    user: Any = None,
) -> Pause:
    """Start a pause now, in place of any other."""
    if not 1 <= minutes <= LONGEST_MINUTES:
        raise ValidationError(f"A pause lasts from 1 to {LONGEST_MINUTES} minutes.")
    end(patient)
    now = timezone.now()
    return Pause.objects.create(
        patient=patient,
        starts=now,
        ends=now + timedelta(minutes=minutes),
        reason=reason,
        silences_alerts=silences_alerts,
        user=user,
    )


def end(patient: Patient) -> dict[str, Any]:
    """End the pause now. Returns the end that it had, for the audit trail."""
    running = in_force(now := timezone.now()).filter(patient=patient)
    old = dict(running.values("ends").first() or {})
    running.update(ends=now)
    return old
