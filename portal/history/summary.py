"""The figures that the history page, the report and the API all give."""

from bisect import bisect_left, bisect_right
from collections import Counter
from datetime import date
from functools import cached_property
from itertools import accumulate
from statistics import median
from typing import NamedTuple

from dateutil.relativedelta import relativedelta

from biosignals import BadInput
from patients.models import Medicine
from portal.history.days import DAY
from portal.history.entries import CONFIRMED, EpisodeSummary
from portal.history.periods import ENOUGH_MONITORED, History
from portal.history.risk import HoursOfRisk
from portal.history.treatments import MedicineChange, Treatment, changes, is_taken_on, treatments
from portal.history.words import counted, dated, percent


class Tile(NamedTuple):
    title: str
    value: str
    note: str


class Trend:
    """The 30 days up to ``last``, and the 30 before them if the record holds all of those."""

    def __init__(self, history: History, last: date) -> None:
        self.recent = history.between(max(last - 29 * DAY, history.first), last)
        before = history.between(last - 59 * DAY, last - 30 * DAY)
        # Against only a few days, any count would look like a rise.
        self.before = before if before.days == 30 else None
        self.rise = max(0, self.recent.seizures - before.seizures) if self.before else 0

    @property
    def span(self) -> str:
        days = (self.recent.last - self.recent.first).days + 1
        return "first day" if days == 1 else f"last {counted(days, 'day')}"

    @property
    def words(self) -> str:
        if not self.before:
            return "too early to compare"
        now, then = self.recent.seizures, self.before.seizures
        return "as before" if now == then else f"{'up' if now > then else 'down'} from {then}"

    @property
    def fell(self) -> bool:
        return bool(self.before and self.recent.seizures < self.before.seizures)

    @property
    def tone(self) -> str:
        """A fall is good news only if neither a review nor unmonitored time could explain it."""
        recent, before = self.recent, self.before
        if before and recent.seizures + recent.unsettled < before.seizures:
            seen = recent.seen >= ENOUGH_MONITORED and not recent.seen_less_than(before)
            return "better" if seen else ""
        return "worse" if self.rise else ""

    @property
    def coverage(self) -> Tile:
        """How much of the recent time was monitored or, for a diary, written about."""
        recent, before = self.recent, self.before
        if recent.from_diary:
            written = {each.day for each in recent.entries} | {note.day for note in recent.notes}
            return Tile(f"Diary, {self.span}", counted(len(written), "day"), "with an entry")
        note = f"in the 30 before: {before.basis}" if before else ""
        if recent.diary_days:
            word = "after" if recent.diary_came_first else "besides"
            note = f"{word} {counted(recent.diary_days, 'day')} from a diary"
        return Tile(f"Monitored, {self.span}", percent(recent.monitored), note)

    @property
    def caveats(self) -> str:
        """What is said beside the count: the open events, or that a diary may have lapsed."""
        recent = self.recent
        now, then = recent.unsettled, self.before.unsettled if self.before else 0
        if self.fell and recent.from_diary and not (recent.seizures or now or recent.notes):
            return "nothing was written in these days"
        said = f"not counting {now} unreviewed or unsure"
        return f"{said} ({then} before)" if then else said * bool(now)


class Summary:
    """The figures of the days from ``first`` to ``last``, by default of the last six months.

    The trend, the treatments and the hours of risk are as of ``last``, and ignore ``first``.
    """

    def __init__(
        self, history: History, first: date | None = None, last: date | None = None
    ) -> None:
        self.history, self.patient = history, history.patient
        last = min(last or history.today, history.today)
        first = max(first or last - relativedelta(months=5, day=1), history.first)
        if first > last:
            span = f"{history.first} to {history.today}"
            raise BadInput(f"This record runs from {span}: it has none of those days.")
        if first < last - relativedelta(years=5, day=1):
            raise BadInput("A report can cover at most five years.")
        self.period = history.between(first, last)

    @cached_property
    def trend(self) -> Trend:
        return Trend(self.history, self.period.last)

    @cached_property
    def last_seizure(self) -> EpisodeSummary | None:
        seizures = (entry for entry in reversed(self.history.entries) if entry.status == CONFIRMED)
        return next((entry for entry in seizures if entry.day <= self.period.last), None)

    @property
    def days_since_seizure(self) -> int | None:
        return (self.period.last - self.last_seizure.day).days if self.last_seizure else None

    @cached_property
    def _medicines(self) -> list[Medicine]:
        return list(self.patient.medicines.all())

    @property
    def medicines(self) -> list[Medicine]:
        """Those that are taken on the last day."""
        return [m for m in self._medicines if is_taken_on(m, self.period.last)]

    @property
    def medicine_changes(self) -> list[MedicineChange]:
        """Every change in the record, oldest first."""
        return changes(self._medicines)

    @property
    def planned(self) -> str:
        """The next change of medicine, if these days reach today and one is still to come."""
        today = self.history.today
        coming = next((each for each in self.medicine_changes if each.day > today), None)
        if not coming or self.period.last < today:
            return ""
        return f"Planned from {dated(coming.day)}: {coming.text}."

    @cached_property
    def treatments(self) -> list[Treatment]:
        """The treatments that reach into these days, each whole, newest first."""
        found = treatments(self.history, self.medicine_changes, self.period.last)
        return [each for each in reversed(found) if each.period.last >= self.period.first]

    @cached_property
    def hours_of_risk(self) -> HoursOfRisk:
        return HoursOfRisk(self.history.between(self.history.first, self.period.last))

    @cached_property
    def by_hour(self) -> Counter[tuple[int, str]]:
        """How many events of each status began in each hour, of those that have a time."""
        found = Counter[tuple[int, str]]()
        for entry in self.period.entries:
            if entry.timed and not entry.withdrawn:
                found[entry.onset.hour, entry.status] += entry.count
        return found

    @property
    def untimed(self) -> int:
        """How many possible seizures have a day and no time."""
        return sum(e.count for e in self.period.entries if e.possible and not e.timed)

    @property
    def diary_only_note(self) -> str:
        """What is said of a patient who now keeps only a diary."""
        if changes := self.patient.diary_only_changes:
            return (
                f"From {dated(date.fromisoformat(changes[-1]))}, these figures come from a diary."
            )
        return "These figures come from a diary."

    @property
    def undated_note(self) -> str:
        undated = self.history.undated
        return f"With no date, and in no figure: {counted(undated, 'event')}." * bool(undated)

    @property
    def day_notes(self) -> str:
        free, missed = len(self.period.free_days), len(self.period.missed_doses)
        return f"{counted(free, 'day')} marked free of seizures; {counted(missed, 'missed dose')}."

    @cached_property
    def lengths(self) -> Counter[float]:
        """How many seizures lasted each number of seconds, of those that have a length."""
        found = Counter[float]()
        for entry in self.period.confirmed:
            if entry.seconds:
                found[entry.seconds] += entry.count
        return found

    @property
    def longest(self) -> float | None:
        return max(self.lengths, default=None)

    @cached_property
    def median_length(self) -> float | None:
        if not (ordered := sorted(self.lengths)):
            return None
        so_far = list(accumulate(self.lengths[seconds] for seconds in ordered))
        half = so_far[-1] / 2
        return (ordered[bisect_left(so_far, half)] + ordered[bisect_right(so_far, half)]) / 2

    @property
    def answers(self) -> list[float]:
        """The seconds until each answered alert's first answer."""
        return [seconds for seconds in self.period.responses if seconds is not None]

    @property
    def unanswered(self) -> int:
        return self.period.responses.count(None)

    @property
    def median_answer(self) -> float | None:
        return median(self.answers) if self.answers else None
