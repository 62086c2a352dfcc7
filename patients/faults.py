"""Opening and closing faults, so that each gives one notice and one all-clear."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

from django.db import transaction
from django.db.models import Q, QuerySet

from patients import flapping, monitoring, silences
from patients.models import Fault
from patients.models.protection import AWAITS_ALL_CLEAR

#: A fault closes once its cause has been gone this long.
SETTLE = timedelta(seconds=20)
_FIRST_FEW = 30


@dataclass(frozen=True)
class Finding:
    """A problem that a check sees right now. ``detail`` is a sentence for a parent."""

    patient_id: int
    kind: str
    detail: str
    severity: str = Fault.Severity.DEGRADED
    source: str = ""
    since: datetime | None = None

    @classmethod
    def of(cls, fault: Fault) -> "Finding":
        """The finding that keeps an open fault as it stands."""
        return cls(fault.patient_id, fault.kind, fault.detail, fault.severity, fault.source)


def reconcile(kinds: Collection[str], findings: Iterable[Finding], now: datetime) -> None:
    """Bring every patient's faults of these ``kinds`` in line with all that a check found."""
    found = {(f.patient_id, f.kind, f.source): f for f in findings}
    changed, worsened, cleared, calm = [], [], [], {}
    for fault in Fault.objects.filter(kind__in=kinds, closed_at=None).order_by("id"):
        finding = found.pop((fault.patient_id, fault.kind, fault.source), None)
        if finding and fault.severity != finding.severity:
            if finding.severity == Fault.Severity.UNPROTECTED:
                fault.since = finding.since or now
                worsened.append(fault.pk)
            elif fault.stops_monitoring:
                # The gap in watching has ended. What is left of the trouble is a fault of its own.
                finding = None
        if finding:
            changed += [fault] if _persist(fault, finding) else []
        elif fault.clear_since is None:
            cleared.append(fault.pk)
        elif now - fault.clear_since >= SETTLE:
            calm[fault] = now - fault.clear_since
    if changed:
        with transaction.atomic():
            fields = ["detail", "severity", "since", "clear_since"]
            Fault.objects.bulk_update(changed, fields, 200)
            # These faults get a second notice, since the first did not say that nobody is watching.
            Fault.objects.filter(pk__in=worsened).update(noticed_at=None)
    # After a gap of the server's, these are thousands at once.
    Fault.objects.filter(pk__in=cleared, clear_since=None).update(clear_since=now)
    needed = flapping.settle_times([fault for fault in calm if not fault.stops_monitoring])
    if closed := [fault for fault in calm if calm[fault] >= needed.get(fault, SETTLE)]:
        _close(closed, now)
    opened = [_open(finding, now) for finding in found.values()]
    # Another watchdog may be opening the same faults.
    Fault.objects.bulk_create(opened + flapping.find(opened, now), ignore_conflicts=True)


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


def _close(closed: list[Fault], now: datetime) -> None:
    """Close faults, and mark each gap in watching that deserved a notice and had none."""
    untold = {fault: span for fault in closed if (span := _time_without_notice(fault))}
    owed = [fault.pk for fault in silences.not_silenced(untold)]
    rows = Fault.objects.filter(pk__in=[fault.pk for fault in closed], closed_at=None)
    rows.update(closed_at=now, tell_end=Q(pk__in=owed) if owed else False)


def _time_without_notice(fault: Fault) -> monitoring.Span | None:
    """From when a gap's notice was due until the gap ended, if that notice was never given."""
    ended = fault.clear_since or fault.since
    if fault.noticed_at or not fault.stops_monitoring or ended - fault.since <= monitoring.GAP:
        return None
    # The server can only record its own gap afterwards, so that counts from its start.
    due = fault.since if fault.kind == Fault.Kind.SERVER else fault.opened_at
    if fault.notice_after:
        due += fault.notice_after - fault.opened_at
    return (due, ended) if due < ended else None


def needing_notice(now: datetime, among: Q | None = None) -> Iterator[list[Fault]]:
    """Open faults that nobody was told of, unless their notices are silenced or put off.

    They come a few at a time, oldest first, since a fault of the server's can open thousands.
    """
    untold = Fault.objects.filter(closed_at=None, clear_since=None, noticed_at=None).order_by("pk")
    untold = untold.exclude(notice_after__gt=now)
    wanted = silences.without_paused_or_away(untold.filter(among or Q()), now)
    after, size = 0, _FIRST_FEW
    # Postgres does not expect so many at once, and would test them all before it took the first.
    while ids := list(untold.filter(pk__gt=after).values_list("pk", flat=True)[:size]):
        some = wanted.filter(pk__in=ids).select_related("patient")
        # A gap in the rota is told beforehand, which may be before the wearing hours.
        yield [
            f for f in some if f.kind == Fault.Kind.NO_DUTY or f.patient.is_expected_to_wear(now)
        ]
        if len(ids) < size:
            return
        after, size = ids[-1], 8 * size


def needing_all_clear() -> QuerySet[Fault]:
    """The closed faults whose end the contacts have yet to be told of."""
    return Fault.objects.filter(AWAITS_ALL_CLEAR).exclude(closed_at=None).select_related("patient")
