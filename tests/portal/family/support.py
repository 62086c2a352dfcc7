"""Shorthand for the family's pages."""

from datetime import timedelta

from django.urls import reverse
from django.utils import timezone

from detection.models import Episode
from patients import liveness, monitoring


def url(name, *rows):
    return reverse(f"family-{name}", args=[row.pk for row in rows])


def protect(*patients):
    """Leave the evidence that ingest and the watchdog leave while all is well."""
    for name in liveness.MAX_SILENCE:
        liveness.beat(name)
    monitoring.mark_monitored([patient.pk for patient in patients], timezone.now())


def fault(patient, kind="no_data", severity="unprotected", detail="The wrist has gone quiet."):
    now = timezone.now()
    return patient.faults.create(
        kind=kind, severity=severity, detail=detail, since=now, opened_at=now
    )


def episode(patient, minutes_ago=10, **fields):
    onset = timezone.now() - timedelta(minutes=minutes_ago)
    times = {"onset": onset, "alarm_at": onset, "end": onset + timedelta(seconds=40)}
    return Episode.objects.create(patient=patient, reason="rhythmic shaking", **times | fields)


def changes(patient):
    return list(patient.audit.filter(action="change").values_list("subject", flat=True))
