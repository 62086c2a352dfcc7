"""A patient's history in figures, for the admin, the family's pages and the report alike.

"Seizure" means a confirmed episode. Drills are left out, and dates are on the patient's clock.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

from dateutil.relativedelta import relativedelta
from django.db.models import Exists, Min, OuterRef, Q, QuerySet
from django.utils import timezone

from alerts.models import Alert
from biosignals.seizure_types import EVENT_TYPES, FALL
from detection.models import Episode, Review
from patients import monitoring
from patients.models import Medicine, Patient

Status = Episode.Status
DAY = timedelta(days=1)
LONG = timedelta(minutes=5)
#: A filter for the episodes that count as seizures only once they are confirmed.
HELP_OR_FALL = Q(source=Episode.Source.HELP) | Q(type=FALL)
#: A filter for episodes that may be seizures. Long seizures and clusters are counted from these, so
#: that they show before anyone has reviewed them.
POSSIBLE = Q(status=Status.CONFIRMED) | ~Q(status=Status.REJECTED) & ~HELP_OR_FALL


class EpisodeSummary(NamedTuple):
    """An episode, with its onset on the patient's clock."""

    pk: int
    onset: datetime
    seconds: float
    type: str
    status: str
    possible: bool

    @property
    def type_name(self) -> str:
        return EVENT_TYPES.get(self.type, self.type)


class MedicineChange(NamedTuple):
    """Everything that was started, changed or stopped on one day."""

    day: date
    text: str


@dataclass
class Period:
    """The days from ``first`` to ``last``, as far as they have passed."""

    first: date
    last: date
    entries: list[EpisodeSummary] = field(default_factory=list)
    seconds: float = 0.0
    monitored_seconds: float = 0.0

    @cached_property
    def counts(self) -> dict[str, int]:
        """How many episodes have each status."""
        return dict.fromkeys(_STATUSES, 0) | Counter(entry.status for entry in self.entries)

    @cached_property
    def seizures(self) -> list[EpisodeSummary]:
        return [entry for entry in self.entries if entry.status == Status.CONFIRMED]

    @cached_property
    def types(self) -> Counter[str]:
        """How many seizures are of each type."""
        return Counter(seizure.type for seizure in self.seizures)

    @property
    def unsettled(self) -> int:
        """How many events may yet turn out to be seizures."""
        return sum(entry.possible for entry in self.entries) - len(self.seizures)

    @property
    def monitored(self) -> float:
        """The share of the time that was monitored, from 0 to 1."""
        return self.monitored_seconds / self.seconds if self.seconds else 0.0

    @property
    def days(self) -> int:
        return (self.last - self.first).days + 1

    @property
    def rate(self) -> float:
        """Seizures per 30 days, monitored or not, since the diary covers both."""
        return len(self.seizures) * 30 / self.days


_STATUSES = Status.values


class History:
    """The days from ``first`` to ``last``, both included. Each figure is read when first used."""

    def __init__(self, patient: Patient, first: date, last: date) -> None:
        self.patient, self.first, self.last = patient, first, last
        self.start = midnight(patient, first)
        self.end = max(self.start, min(midnight(patient, last + DAY), timezone.now()))

    def episodes(self) -> QuerySet[Episode]:
        before = midnight(self.patient, self.last + DAY)
        return _episodes(self.patient).filter(onset__gte=self.start, onset__lt=before)

    @cached_property
    def entries(self) -> list[EpisodeSummary]:
        """Every episode, oldest first."""
        rows = self.episodes().order_by("onset").annotate(possible=POSSIBLE)
        zone, columns = self.patient.zone, ("pk", "onset", "end", "type", "status", "possible")
        return [
            EpisodeSummary(pk, onset.astimezone(zone), (end - onset).total_seconds(), *rest)
            for pk, onset, end, *rest in rows.values_list(*columns)
        ]

    @cached_property
    def days(self) -> list[Period]:
        """A period for each day."""
        dates = (self.first + DAY * n for n in range((self.last - self.first).days + 1))
        days = {day: Period(day, day) for day in dates}
        for entry in self.entries:
            days[entry.onset.date()].entries.append(entry)
        spans = monitoring.monitored_spans([self.patient.pk], self.start, self.end)[self.patient.pk]
        start, first_span = self.start, 0
        for day in days.values():
            end = min(midnight(self.patient, day.first + DAY), self.end)
            day.seconds = (end - start).total_seconds()
            while first_span < len(spans) and spans[first_span][0] < end:
                begins, ends = spans[first_span]
                day.monitored_seconds += (min(ends, end) - max(begins, start)).total_seconds()
                if ends > end:
                    break
                first_span += 1
            start = end
        return list(days.values())

    def between(self, first: date, last: date) -> Period:
        """One period for the days from ``first`` to ``last`` that lie in this history."""
        first, last = max(first, self.first), min(last, self.last)
        days = self.days[(first - self.first).days : max(0, (last - self.first).days + 1)]
        return Period(
            first,
            last,
            [entry for day in days for entry in day.entries],
            sum(day.seconds for day in days),
            sum(day.monitored_seconds for day in days),
        )

    @cached_property
    def whole(self) -> Period:
        return self.between(self.first, self.last)

    @cached_property
    def months(self) -> list[Period]:
        """A period for each calendar month."""
        firsts = sorted({day.first.replace(day=1) for day in self.days})
        return [self.between(first, first + relativedelta(day=31)) for first in firsts]

    @cached_property
    def medicine_changes(self) -> list[MedicineChange]:
        """The days on which a medicine was started, changed or stopped.

        A medicine stops on the day after its last, unless another dose of it follows.
        """
        medicines = list(self.patient.medicines.all())
        found = []
        for medicine in medicines:
            same = [m for m in medicines if m.name.lower() == medicine.name.lower()]
            starts, ends = medicine.starts, medicine.ends
            changed = any(
                m.starts < starts and m.ends and 0 <= (starts - m.ends).days <= 1 for m in same
            )
            verb = "changed to" if changed else "started,"
            found.append((starts, f"{medicine.name} {verb} {medicine.dose}"))
            if ends and ends < self.last and not any(_is_taken_on(m, ends + DAY) for m in same):
                found.append((ends + DAY, f"{medicine.name} stopped"))
        inside = sorted(change for change in found if self.first <= change[0] <= self.last)
        return [
            MedicineChange(day, "; ".join(text for _, text in changes))
            for day, changes in groupby(inside, key=lambda change: change[0])
        ]

    @cached_property
    def treatments(self) -> list[tuple[MedicineChange | None, Period]]:
        """The period before the first medicine change, and then the period after each."""
        changes: dict[date, MedicineChange | None] = {self.first: None}
        changes |= {change.day: change for change in self.medicine_changes}
        lasts = [*(day - DAY for day in list(changes)[1:]), self.last]
        return [
            (change, self.between(first, last))
            for (first, change), last in zip(changes.items(), lasts, strict=True)
        ]

    @cached_property
    def gaps(self) -> list[monitoring.Gap]:
        """The gaps in watching, newest first."""
        return monitoring.long_gaps(self.patient.pk, self.start, self.end)

    @cached_property
    def long(self) -> list[EpisodeSummary]:
        """The possible seizures that lasted five minutes or more."""
        return [e for e in self.entries if e.possible and e.seconds >= LONG.total_seconds()]

    @cached_property
    def clusters(self) -> list[list[datetime]]:
        """The onsets in each cluster of possible seizures."""
        return clusters(self.patient, [entry.onset for entry in self.entries if entry.possible])

    @cached_property
    def responses(self) -> list[float | None]:
        """For each episode that alerted, seconds until a person answered. None if nobody did."""
        alerts = self.patient.alerts.filter(
            kind__in=Alert.EMERGENCIES, drill=False, created_at__range=(self.start, self.end)
        ).exclude(state__in=[Alert.State.SILENCED, Alert.State.GRACE])
        withdrawn = Q(state=Alert.State.CANCELLED)
        rows = (
            alerts.values("episode")
            .annotate(raised=Min("created_at"), answered=Min("acknowledged_at"))
            .annotate(withdrawn=Min("id", filter=withdrawn))
            .filter(Q(answered__isnull=False) | Q(withdrawn__isnull=True))
            .order_by("raised")
        )
        return [
            (answered - raised).total_seconds() if answered else None
            for raised, answered in rows.values_list("raised", "answered")
        ]


def today(patient: Patient) -> date:
    return patient.local(timezone.now()).date()


def midnight(patient: Patient, day: date) -> datetime:
    """When a day begins for a patient, in UTC so that differences are right across DST."""
    return datetime.combine(day, time(), patient.zone).astimezone(UTC)


def days_back(patient: Patient, days: int) -> datetime:
    """The start of the last so many days, of which today is one."""
    return midnight(patient, today(patient) - (days - 1) * DAY)


def lately_monitored(patients: Iterable[Patient]) -> dict[int, float]:
    """The share of each patient's last 30 days that was monitored, counted from enrolment."""
    now, starts = timezone.now(), {}
    for patient in patients:
        enrolled = midnight(patient, patient.local(min(patient.created_at, now)).date())
        starts[patient.pk] = max(days_back(patient, 30), enrolled)
    shares = dict.fromkeys(starts, 0.0)
    for pk, spans in monitoring.monitored_spans(starts, min([now, *starts.values()]), now).items():
        start = starts[pk]
        shares[pk] = sum((b - max(a, start)) / (now - start) for a, b in spans if b > start)
    return shares


def first_day(patient: Patient) -> date:
    """The first day of the record: that of enrolment, or of an earlier episode."""
    earliest = _episodes(patient).aggregate(at=Min("onset"))["at"] or patient.created_at
    return patient.local(min(earliest, patient.created_at, timezone.now())).date()


def last_seizure(patient: Patient) -> Episode | None:
    return _episodes(patient).filter(status=Status.CONFIRMED).first()


def clusters(patient: Patient, onsets: Sequence[datetime]) -> list[list[datetime]]:
    """Find the clusters in sorted onsets, by the patient's rule. Overlapping ones are merged."""
    count, found = patient.cluster_count, list[list[int]]()
    for last in range(count - 1, len(onsets)):
        first = last - count + 1
        if onsets[last].timestamp() - onsets[first].timestamp() <= patient.cluster_hours * 3600:
            if found and first <= found[-1][1]:
                found[-1][1] = last
            else:
                found.append([first, last])
    return [list(onsets[first : last + 1]) for first, last in found]


def duration(seconds: float) -> str:
    """Write seconds as, for example, "45 s", "2 min 5 s" or "1 h 10 min"."""
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {rest} s".removesuffix(" 0 s") if minutes else f"{rest} s"


def _is_taken_on(medicine: Medicine, day: date) -> bool:
    return medicine.starts <= day <= (medicine.ends or date.max)


def _episodes(patient: Patient) -> QuerySet[Episode]:
    own = Episode.objects.filter(patient=patient, drill=False)
    return own.exclude(timing=Episode.Timing.UNDATED)


def awaiting_review(episodes: QuerySet[Episode]) -> QuerySet[Episode]:
    """The review queue: the episodes, other than drills, that no doctor has reviewed.

    The family's verdict stands meanwhile, but does not take an episode out of the queue.
    """
    standing = Review.objects.filter(episode=OuterRef("pk"), outdated=False)
    reviewed = standing.filter(role=Review.Role.DOCTOR)
    return episodes.filter(~Exists(reviewed), drill=False)
