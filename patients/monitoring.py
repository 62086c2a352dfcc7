"""The periods in which a patient was monitored, so that "no seizures" never means "not worn"."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta

from django.db.models import Q, QuerySet
from django.db.models.functions import Coalesce

from patients.models import Fault, Watch

Span = tuple[datetime, datetime]

#: A monitored period (a ``Watch`` row) has ended if it is not extended for this long.
LAPSE = timedelta(seconds=90)
#: A break in monitoring that lasts longer than this is a gap, which is told and shown.
GAP = timedelta(seconds=90)
#: Faults that follow each other this closely are one gap, since a new one takes time to show.
_HANDOVER = timedelta(seconds=60)
_EXTEND_EVERY = timedelta(seconds=30)
#: While one of these leaves a patient unprotected, no seizure would be seen in time.
_STOPS_MONITORING = [kind for kind in Fault.Kind if kind not in Fault.SENDING_KINDS]


def losses() -> QuerySet[Fault]:
    """The faults, open or closed, that stopped a patient's monitoring."""
    return Fault.objects.filter(kind__in=_STOPS_MONITORING, severity=Fault.Severity.UNPROTECTED)


def watched_at(at: datetime, among: Collection[int] | None = None) -> set[int]:
    """The ids of the patients who were being monitored at a time."""
    watches = Watch.objects.filter(starts__lte=at, ends__gte=at - LAPSE)
    lost = losses().filter(Q(clear_since=None) | Q(clear_since__gt=at), opened_at__lte=at)
    if among is not None:
        watches, lost = watches.filter(patient__in=among), lost.filter(patient__in=among)
    watched = watches.exclude(patient__in=lost.values("patient"))
    return set(watched.values_list("patient", flat=True))


@dataclass
class Gap:
    """A time in which nobody was watching, and the faults that explain it, earliest first."""

    starts: datetime
    ends: datetime
    faults: list[Fault]

    @property
    def seconds(self) -> float:
        return (self.ends - self.starts).total_seconds()

    @property
    def lasts(self) -> bool:
        return any(fault.clear_since is None and fault.closed_at is None for fault in self.faults)

    @property
    def causes(self) -> str:
        return ", then ".join(dict.fromkeys(map(str, self.faults))).capitalize()


def gaps_of(
    patient_id: int, start: datetime, end: datetime, among: QuerySet[Fault] | None = None
) -> list[Gap]:
    """A patient's gaps that overlap a period, in order. One that still lasts ends at ``end``."""
    faults = losses() if among is None else among
    faults = faults.filter(patient=patient_id, since__lt=end).exclude(clear_since__lte=start)
    found: list[Gap] = []
    for fault in faults.order_by("since", "pk"):
        ends = fault.clear_since or fault.closed_at or end
        if found and fault.since - found[-1].ends <= _HANDOVER:
            found[-1].ends = max(found[-1].ends, ends)
            found[-1].faults.append(fault)
        else:
            found.append(Gap(fault.since, ends, [fault]))
    return found


def long_gaps(patient_id: int, start: datetime, end: datetime) -> list[Gap]:
    """The gaps to show, newest first. A time in which no alert could get out is one too."""
    grave = Fault.objects.filter(severity=Fault.Severity.UNPROTECTED)
    found = gaps_of(patient_id, start, end, grave.exclude(kind=Fault.Kind.NO_CONTACT))
    return [gap for gap in found if gap.ends - gap.starts > GAP][::-1]


def mark_monitored(patient_ids: Collection[int], now: datetime) -> None:
    """Note that these patients' data is arriving and being analysed."""
    running = Watch.objects.filter(ends__gte=now - LAPSE)
    rows = list(running.values_list("patient_id", "id", "ends"))
    wanted = set(patient_ids)
    due = [pk for patient, pk, ends in rows if patient in wanted and now - ends >= _EXTEND_EVERY]
    Watch.objects.filter(pk__in=due).update(ends=now)
    new = wanted - {patient for patient, _, _ in rows}
    Watch.objects.bulk_create(Watch(patient_id=pk, starts=now, ends=now) for pk in new)


def monitored_spans(
    patient_ids: Collection[int], start: datetime, end: datetime
) -> dict[int, list[Span]]:
    """Each patient's monitored stretches between two times, in order."""
    watches = Watch.objects.filter(patient__in=patient_ids, starts__lt=end, ends__gt=start)
    faults = (
        losses()
        .filter(patient__in=patient_ids, since__lt=end)
        .annotate(until=Coalesce("clear_since", end))
        .filter(until__gt=start)
    )
    watched = _by_patient(watches.values_list("patient_id", "starts", "ends"))
    unmonitored = _by_patient(faults.order_by().values_list("patient_id", "since", "until"))
    return {
        pk: gaps(gaps(watched[pk], start, end) + unmonitored[pk], start, end) for pk in patient_ids
    }


def monitored_shares(
    patient_ids: Collection[int], start: datetime, end: datetime
) -> dict[int, float]:
    """For each patient, the share of the time that was monitored, from 0 to 1."""
    return {
        pk: sum((b - a for a, b in spans), timedelta()) / (end - start) if spans else 0.0
        for pk, spans in monitored_spans(patient_ids, start, end).items()
    }


def gaps(spans: Iterable[Span], start: datetime, end: datetime) -> list[Span]:
    """The stretches from ``start`` to ``end`` that none of ``spans`` covers."""
    found = []
    for first, last in sorted(spans):
        if start < min(first, end):
            found.append((start, min(first, end)))
        start = max(start, last)
    return [*found, (start, end)] if start < end else found


def _by_patient(rows: Iterable[tuple[int, datetime, datetime]]) -> dict[int, list[Span]]:
    grouped = defaultdict(list)
    for patient_id, start, end in rows:
        grouped[patient_id].append((start, end))
    return grouped
