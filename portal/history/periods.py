"""A patient's history, and the figures of any run of its days."""

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from functools import cached_property
from itertools import accumulate, pairwise
from operator import attrgetter

from dateutil.relativedelta import relativedelta
from django.db.models import Min, Q, QuerySet
from django.utils import timezone

from alerts.models import Alert
from detection.models import DayNote, Episode
from patients import monitoring
from patients.models import Patient
from portal.history import clusters, entries
from portal.history.days import DAY, midnight, today
from portal.history.entries import CONFIRMED, LONG, STATUSES, UNDATED, EpisodeSummary, total
from portal.history.words import counted, percent

#: A period that was monitored for less than this share of its time may hide seizures.
ENOUGH_MONITORED = 0.5
#: Before enrolment, a longer time with nothing written is taken as one in which no diary was kept.
LONGEST_SILENCE = timedelta(days=180)
#: From this many days in a row with nothing written or monitored, the diary may have lapsed.
_SILENT_DAYS = 28
_LEAST_FOR_A_RATE = 14
_DAY_OF = attrgetter("day")


class History:
    """All of a patient's days. Each kind of row is read once, when it is first needed."""

    def __init__(self, patient: Patient) -> None:
        self.patient, self.today = patient, today(patient)
        self.enrolled = min(patient.local(patient.created_at).date(), self.today)

    @classmethod
    def of_many(
        cls, patients: list[Patient], episodes: QuerySet[Episode], days: int
    ) -> list["History"]:
        """Histories that are right only for the last so many days, in two queries for them all."""
        since = timezone.now() - (days + 1) * DAY
        # What was written earlier shows whether a new patient's days before enrolment are recorded.
        new, earlier = [p.pk for p in patients if p.created_at > since], since - LONGEST_SILENCE
        wanted = episodes.filter(Q(onset__gte=since) | Q(onset__gte=earlier, patient__in=new))
        found, notes = entries.read(wanted.order_by("onset", "pk"), patients), defaultdict(list)
        noted = Q(patient__in=new, day__gte=earlier.date())
        diarists = [p.pk for p in patients if p.diary_only or p.diary_only_changes]
        noted |= Q(patient__in=diarists, day__gte=since.date())
        for note in DayNote.objects.filter(noted).reverse():
            notes[note.patient_id].append(note)
        histories = [cls(patient) for patient in patients]
        for each in histories:
            each._all, each.notes = found[each.patient.pk], notes[each.patient.pk]
        return histories

    def between(self, first: date, last: date) -> "Period":
        return Period(self, first, last)

    @cached_property
    def _all(self) -> list[EpisodeSummary]:
        episodes = Episode.objects.filter(patient=self.patient).order_by("onset", "pk")
        return entries.read(episodes, [self.patient])[self.patient.pk]

    @cached_property
    def entries(self) -> list[EpisodeSummary]:
        """Every episode that has a date, oldest first."""
        return [entry for entry in self._all if entry.timing != UNDATED]

    @property
    def undated(self) -> int:
        """How many possible seizures have no date, and so are in no figure."""
        return total(e for e in self._all if e.timing == UNDATED and e.possible)

    @cached_property
    def notes(self) -> list[DayNote]:
        """Every day note, oldest first."""
        return list(self.patient.day_notes.only("patient", "day", "kind", "text").reverse())

    @cached_property
    def first(self) -> date:
        """The first day of the record: that of enrolment, or of an earlier episode or note."""
        return min([self.enrolled, *map(_DAY_OF, [*self.entries[:1], *self.notes[:1]])])

    @cached_property
    def spans(self) -> list[monitoring.Span]:
        """The monitored stretches, in order."""
        pk, start = self.patient.pk, midnight(self.patient, self.first)
        return monitoring.monitored_spans([pk], start, timezone.now())[pk]

    def monitored_seconds(self, start: datetime, end: datetime) -> float:
        return (self._monitored_until(end) - self._monitored_until(start)).total_seconds()

    def _monitored_until(self, at: datetime) -> timedelta:
        begun = bisect_left(self.spans, (at,))
        still_to_run = max(self.spans[begun - 1][1], at) - at if begun else timedelta()
        return self._running_totals[begun] - still_to_run

    @cached_property
    def _running_totals(self) -> list[timedelta]:
        return list(accumulate((end - start for start, end in self.spans), initial=timedelta()))

    @cached_property
    def recorded(self) -> list[tuple[date, date, bool]]:
        """The stretches of days that were recorded, each with whether that was by a diary alone."""
        written: dict[date, bool] = {}
        uploaded = set()
        for entry in self.entries[: bisect_left(self.entries, self.enrolled, key=_DAY_OF)]:
            if entry.source == Episode.Source.UPLOAD:
                uploaded.add(entry.day)
            else:
                written[entry.day] = written.get(entry.day) or entry.source == "diary"
        written |= {note.day: True for note in self.notes if note.day < self.enrolled}
        found: list[tuple[date, date, bool]] = []
        for day, following in pairwise([*sorted(written), self.enrolled]):
            last = following - DAY if following - day <= LONGEST_SILENCE else day
            by_diary = written[day] or self.patient.is_diary_only_on(day)
            goes_on = found and found[-1][1:] == (day - DAY, by_diary)
            found.append((found.pop()[0] if goes_on else day, last, by_diary))
        # An upload says nothing of the days after its own.
        found += [(d, d, False) for d in uploaded if not any(a <= d <= b for a, b, _ in found)]
        found.sort()
        changed = map(date.fromisoformat, self.patient.diary_only_changes)
        changes = (day for day in changed if self.enrolled < day <= self.today)
        for day, following in pairwise(sorted({self.enrolled, *changes, self.today + DAY})):
            found.append((day, following - DAY, self.patient.is_diary_only_on(day)))
        return found

    @property
    def regular_from(self) -> date:
        """When the record began in earnest, after any lone entries such as a first seizure."""
        long = (first for first, last, _ in self.recorded if (last - first).days >= _SILENT_DAYS)
        return next(long, self.enrolled)

    @cached_property
    def silences(self) -> list[tuple[date, date]]:
        """The first and last day of each long run with nothing written and nothing monitored."""
        written, found = sorted(set(map(_DAY_OF, [*self.entries, *self.notes]))), []
        start, end = (midnight(self.patient, day) for day in (self.first, self.today + DAY))
        for begins, ends in monitoring.gaps(self.spans, start, end):
            if ends - begins >= _SILENT_DAYS * DAY:
                first, last = self.patient.local(begins).date(), self.patient.local(ends).date()
                inside = written[bisect_right(written, first) : bisect_left(written, last)]
                runs = pairwise([first, *inside, last])
                found += [(a + DAY, b - DAY) for a, b in runs if (b - a).days > _SILENT_DAYS]
        return found


class Period:
    """The days from ``first`` to ``last``, both included, as far as they have passed."""

    def __init__(self, history: History, first: date, last: date) -> None:
        self.history, self.patient, self.first, self.last = history, history.patient, first, last
        #: The stretches of ``History.recorded``, cut to this period.
        self.recorded = [
            (max(start, first), min(end, last), by_diary)
            for start, end, by_diary in history.recorded
            if max(start, first) <= min(end, last)
        ]
        #: How many of its days were recorded, and how many of those only by a diary.
        self.days = self.diary_days = 0
        for start, end, by_diary in self.recorded:
            self.days += (days := (end - start).days + 1)
            self.diary_days += days * by_diary
        self.entries: list[EpisodeSummary] = self._own(history.entries)
        #: How many events have each status. A withdrawn call for help has none.
        self.counts = dict.fromkeys(STATUSES, 0)
        for entry in self.entries:
            if not entry.withdrawn:
                self.counts[entry.status] += entry.count
        #: How many events are open, and so may yet turn out to be seizures.
        self.unsettled = self.counts[entries.UNREVIEWED] + self.counts[entries.UNSURE]
        self.seizures = self.counts[CONFIRMED]

    def _own(self, rows: list) -> list:
        first = bisect_left(rows, self.first, key=_DAY_OF)
        return rows[first : bisect_right(rows, self.last, first, key=_DAY_OF)]

    def episodes(self) -> QuerySet[Episode]:
        """The rows behind ``entries``, newest first."""
        before = midnight(self.patient, self.last + DAY)
        own = self.patient.episodes.filter(drill=False, onset__gte=self.start, onset__lt=before)
        return own.exclude(timing=UNDATED)

    @cached_property
    def each_day(self) -> list["Period"]:
        days = (self.first + DAY * n for n in range((self.last - self.first).days + 1))
        return [self.history.between(day, day) for day in days]

    @cached_property
    def months(self) -> list["Period"]:
        """A period for each calendar month, as far as it lies in this one."""
        found, first = [], self.first
        while first <= self.last:
            last = min(first + relativedelta(day=31), self.last)
            found.append(self.history.between(first, last))
            first = last + DAY
        return found

    @cached_property
    def confirmed(self) -> list[EpisodeSummary]:
        return [entry for entry in self.entries if entry.status == CONFIRMED]

    @cached_property
    def types(self) -> Counter[str]:
        """How many seizures are of each type."""
        found = Counter[str]()
        for entry in self.confirmed:
            found[entry.type] += entry.count
        return found

    @property
    def rate(self) -> float:
        """Seizures per 30 recorded days, monitored or not, since the diary covers both."""
        return self.seizures * 30 / self.days if self.days else 0.0

    @property
    def has_rate(self) -> bool:
        """Whether it is long enough for its rate to be shown."""
        return self.days >= _LEAST_FOR_A_RATE

    @cached_property
    def long(self) -> list[EpisodeSummary]:
        """The possible seizures that lasted five minutes or more."""
        least = LONG.total_seconds()
        return [entry for entry in self.entries if entry.seconds >= least and entry.possible]

    @property
    def long_count(self) -> int:
        return total(self.long)

    @cached_property
    def clusters(self) -> list[clusters.Cluster]:
        """The clusters of possible seizures."""
        return clusters.find(self.patient, [entry for entry in self.entries if entry.possible])

    @cached_property
    def notes(self) -> list[DayNote]:
        return self._own(self.history.notes)

    @cached_property
    def free_days(self) -> list[date]:
        """The days that are marked free of seizures, and on which no possible one is recorded."""
        marked = {note.day for note in self.notes if note.kind == DayNote.Kind.SEIZURE_FREE}
        return sorted(marked - self._seizure_days) if marked else []

    def contradicts(self, note: DayNote) -> bool:
        """Whether a note calls a day free of seizures on which one may have come."""
        return note.kind == DayNote.Kind.SEIZURE_FREE and note.day in self._seizure_days

    @cached_property
    def _seizure_days(self) -> set[date]:
        return {entry.day for entry in self.entries if entry.possible}

    @property
    def missed_doses(self) -> list[DayNote]:
        return [note for note in self.notes if note.kind == DayNote.Kind.MISSED_DOSE]

    @property
    def missed_dose_days(self) -> list[date]:
        return [note.day for note in self.missed_doses]

    @cached_property
    def start(self) -> datetime:
        return midnight(self.patient, self.first)

    @cached_property
    def end(self) -> datetime:
        return max(self.start, min(midnight(self.patient, self.last + DAY), timezone.now()))

    @property
    def seconds(self) -> float:
        return (self.end - self.start).total_seconds()

    @cached_property
    def monitored_seconds(self) -> float:
        return self.history.monitored_seconds(self.start, self.end)

    @cached_property
    def monitored(self) -> float:
        """The share that was monitored, from 0 to 1, of the time when a device was expected."""
        history, parts = self.history, [self]
        if self.first < history.enrolled or self.diary_days:
            expected = (days for *days, by_diary in self.recorded if not by_diary)
            parts = [history.between(a, b) for a, b in expected if a >= history.enrolled] or parts
        seconds = sum(part.seconds for part in parts)
        return sum(part.monitored_seconds for part in parts) / seconds if seconds else 0.0

    @property
    def seen(self) -> float:
        """The share of the recorded days that was monitored, with diary time as unmonitored."""
        recorded = min(self.seconds, self.days * DAY.total_seconds())
        return min(1.0, self.monitored_seconds / recorded) if recorded else 0.0

    def seen_less_than(self, other: "Period") -> bool:
        """Whether it was monitored so much less that this alone could lower its count."""
        return other.seen - self.seen > max(0.1, other.seen / 4)

    @cached_property
    def longest_silence(self) -> tuple[date, date] | None:
        """The longest of the history's silences, as far as it lies in this one's recorded days."""
        cut = (
            (max(first, start), min(last, end))
            for first, last in self.history.silences
            for start, end, _ in self.recorded
        )
        long = (days for days in cut if (days[1] - days[0]).days + 1 >= _SILENT_DAYS)
        return max(long, key=lambda days: days[1] - days[0], default=None)

    @property
    def has_diary(self) -> bool:
        """Whether anyone wrote an entry or a note on these days."""
        return bool(self.notes) or any(entry.source == "diary" for entry in self.entries)

    @property
    def from_diary(self) -> bool:
        """Whether all of its figures come from a diary, so that no device was expected."""
        return 0 < self.diary_days == self.days

    @property
    def diary_came_first(self) -> bool:
        """Whether no diary time follows a day on which a device was expected."""
        kinds = [by_diary for first, _, by_diary in self.recorded if first >= self.history.enrolled]
        return kinds == sorted(kinds, reverse=True)

    @property
    def share(self) -> str:
        """What a table says under "Monitored"."""
        if not self.days:
            return "no record"
        if self.from_diary:
            return "diary"
        return "diary, " * bool(self.diary_days) + percent(self.monitored)

    @property
    def basis(self) -> str:
        """What its figures rest on, such as "92% monitored" or "from a diary"."""
        if not self.days:
            return "no record"
        if self.from_diary:
            return "from a diary"
        rest = "then" if self.diary_came_first else "otherwise"
        diary = f"{counted(self.diary_days, 'day')} from a diary, {rest} " * bool(self.diary_days)
        return f"{diary}{percent(self.monitored)} monitored"

    @property
    def caveats(self) -> str:
        """What is said beside its count or rate: the time not seen, and the events not counted."""
        said = [self.basis]
        if self.days and (left_out := (self.last - self.first).days + 1 - self.days):
            said.append(f"{counted(left_out, 'day')} with no record left out")
        if self.unsettled:
            said.append(f"not counting {self.unsettled} unreviewed or unsure")
        return "; ".join(said)

    @property
    def tally(self) -> str:
        """Its seizures and days, with the caveats."""
        return f"{self.seizures} in {counted(self.days, 'day')}; {self.caveats}"

    @cached_property
    def gaps(self) -> list[monitoring.Gap]:
        """The gaps in watching, newest first."""
        return monitoring.long_gaps(self.patient.pk, self.start, self.end)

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


def read_spans(histories: list[History], days: int) -> None:
    """Give some histories the monitored stretches of their last days, in two queries for all."""
    now, ids = timezone.now(), [each.patient.pk for each in histories]
    spans = monitoring.monitored_spans(ids, now - (days + 1) * DAY, now)
    for each in histories:
        each.spans = spans[each.patient.pk]


def lately_monitored(patients: Iterable[Patient]) -> dict[int, float]:
    """The share of each patient's last 30 days that was monitored, without diary time."""
    histories = [History(patient) for patient in patients]
    read_spans(histories, 30)
    for each in histories:
        each.entries, each.notes = [], []  # The share does not depend on them.
    return {h.patient.pk: h.between(h.today - 29 * DAY, h.today).monitored for h in histories}
