"""Whether each siren can wake someone, and what that means for a patient's faults."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta

from django.db.models import QuerySet
from django.utils import timezone

from alerts.models import Contact, Siren
from core import sql
from patients import liveness
from patients.faults import Finding
from patients.models import Fault, Patient

#: A report is proof for this long, which rides out a brief gap in the home's Wi-Fi.
PROOF_LASTS = timedelta(seconds=45)
#: The source of the fault that an alert is stuck in the server.
STUCK = "stuck"
_has_sirens = sql.has_rows(Siren.objects.all())


def working(patient: Patient) -> bool:
    """Whether a siren of the patient's has just played, and someone has heard its test."""
    return _working(timezone.now()).filter(patient=patient).exists()


def problem_of(siren: Siren, now: datetime) -> str:
    """Why a siren that has reported before cannot sound now, and what to do, or ""."""
    if siren.seen_at is None or abs(now - siren.seen_at) < PROOF_LASTS:
        return siren.problem
    if siren.device:
        return "Its program is not running. Restart Ictal."
    return "It cannot be reached. Check that its machine is on, and on the network."


def amend(findings: Iterable[Finding], now: datetime) -> list[Finding]:
    """Add the sirens' own faults to those of sending, and allow for the sirens that work."""
    if not _has_sirens():
        return list(findings)
    woken = set(_working(now).values_list("patient", flat=True))
    with_contacts = set(Contact.objects.filter(patient__in=woken).values_list("patient", flat=True))
    amended = list(_own_findings(now))
    for finding in findings:
        # A siren sounds for alerts, so it is of no help if those are stuck.
        if finding.patient_id not in woken or finding.source == STUCK:
            amended.append(finding)
        elif finding.patient_id in with_contacts:
            amended.append(replace(finding, severity=Fault.Severity.DEGRADED))
    return amended


def _working(now: datetime) -> QuerySet[Siren]:
    fresh = Siren.objects.filter(seen_at__range=(now - PROOF_LASTS, now + PROOF_LASTS))
    return fresh.filter(problem="", confirmed_at__isnull=False).exclude(played="")


def _own_findings(now: datetime) -> Iterator[Finding]:
    began = liveness.working_since("watchdog")
    # Just after a start, a siren has had no time to report. Its faults then stay as they are.
    if began is None or now - began < PROOF_LASTS:
        known = Fault.objects.filter(kind=Fault.Kind.SIREN, closed_at=None, clear_since=None)
        yield from map(Finding.of, known)
        return
    for siren in Siren.objects.all():
        if problem := problem_of(siren, now):
            detail = f"The siren {siren} cannot sound. {problem}"
            yield Finding(siren.patient_id, Fault.Kind.SIREN, detail, source=str(siren.pk))
