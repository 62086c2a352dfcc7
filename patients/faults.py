"""Opening and closing faults, so that each gives one notice and one all-clear."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta

from django.db import transaction
from django.db.models import QuerySet

from patients import pauses
from patients.models import Fault

#: A fault closes once its cause has been gone this long.
SETTLE = timedelta(seconds=20)
#: One that opens for the third time in an hour is flapping, and must stay away for longer.
FLAPPING_SETTLE = timedelta(minutes=10)
_FLAPS, _FLAP_SPAN = 3, timedelta(hours=1)


@dataclass(frozen=True)
class Finding:
    """A problem that a check sees right now. ``detail`` is a sentence for a parent."""

    patient_id: int
    kind: str
    detail: str
    severity: str = Fault.Severity.DEGRADED
    source: str = ""
    since: datetime | None = None


def reconcile(kinds: Collection[str], findings: Iterable[Finding], now: datetime) -> None:
    """Bring every patient's faults of these ``kinds`` in line with all that a check found."""
    found = {(f.patient_id, f.kind, f.source): f for f in findings}
    changed, worsened = [], []
    for fault in Fault.objects.filter(kind__in=kinds, closed_at=None).order_by("id"):
        finding = found.pop((fault.patient_id, fault.kind, fault.source), None)
        if finding and fault.severity != finding.severity == Fault.Severity.UNPROTECTED:
            worsened.append(fault.pk)
        if _persist(fault, finding) if finding else _recover(fault, now):
            changed.append(fault)
    if changed:
        with transaction.atomic():
            fields = ["detail", "severity", "clear_since", "closed_at"]
            Fault.objects.bulk_update(changed, fields, 200)
            # These faults get a second notice, since the first did not say that nobody is watching.
            Fault.objects.filter(pk__in=worsened).update(noticed_at=None)
    # Another watchdog may be opening the same faults.
    Fault.objects.bulk_create([_open(f, now) for f in found.values()], ignore_conflicts=True)


def _open(finding: Finding, now: datetime) -> Fault:
    return Fault(
        patient_id=finding.patient_id,
        kind=finding.kind,
        source=finding.source,
        severity=finding.severity,
        detail=finding.detail[:300],
        since=finding.since or now,
        opened_at=now,
    )


def _persist(fault: Fault, finding: Finding) -> bool:
    before = fault.detail, fault.severity, fault.clear_since
    fault.detail, fault.severity, fault.clear_since = finding.detail[:300], finding.severity, None
    return before != (fault.detail, fault.severity, None)


def _recover(fault: Fault, now: datetime) -> bool:
    if fault.clear_since is None:
        fault.clear_since = now
        return True
    calm = now - fault.clear_since
    if calm >= FLAPPING_SETTLE or (calm >= SETTLE and not _flapping(fault)):
        fault.closed_at = now
    return fault.closed_at is not None


def _flapping(fault: Fault) -> bool:
    alike = Fault.objects.filter(patient_id=fault.patient_id, kind=fault.kind, source=fault.source)
    return alike.filter(opened_at__gt=fault.opened_at - _FLAP_SPAN).count() >= _FLAPS


def needing_notice(now: datetime) -> list[Fault]:
    """Open faults that nobody was told of. A pause or wearing hours put a notice off till later."""
    untold = Fault.objects.filter(closed_at=None, clear_since=None, noticed_at=None)
    untold = untold.exclude(patient__in=pauses.in_force(now).values("patient"))
    return [f for f in untold.select_related("patient") if f.patient.is_expected_to_wear(now)]


def needing_all_clear() -> QuerySet[Fault]:
    """The closed faults that the contacts were told of, and that have had no all-clear yet."""
    told = Fault.objects.filter(noticed_at__isnull=False, all_clear_at=None)
    return told.exclude(closed_at=None).select_related("patient")
