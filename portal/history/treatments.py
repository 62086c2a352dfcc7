"""The changes of medicine, and whether each one helped."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import groupby
from math import inf
from typing import NamedTuple

import numpy as np
from django.db.models import TextChoices

from biosignals.seizure_types import EVENT_TYPES, UNCLASSIFIED
from patients.models import Medicine
from portal.history.days import DAY
from portal.history.entries import CONFIRMED
from portal.history.periods import ENOUGH_MONITORED, History, Period
from portal.history.words import counted
from portal.statistics import rates

#: Until a treatment has run for this many days, a wide interval only means that it is too early.
_EARLY_DAYS = 180
#: A slow cycle can fill a shorter period than this, and no interval can then allow for it.
_SPELL_DAYS = 90
#: Two periods whose monitored shares differ by more than this were not seen alike.
_ALIKE = 0.25


class MedicineChange(NamedTuple):
    """Everything that was started, changed or stopped on one day."""

    day: date
    text: str


class Outcome(TextChoices):
    FEWER = "fewer", "Fewer seizures"
    MORE = "more", "More seizures"
    UNCLEAR = "unclear", "No clear change"
    UNSETTLED = "unsettled", "Depends on open events"
    TOO_EARLY = "too_early", "Too early to tell"
    TOO_SHORT = "too_short", "Too few days to tell"
    TOO_FEW = "too_few", "Too few seizures to tell"
    NO_BASELINE = "no_baseline", "Too little record before it"


class Tally:
    """A period's seizures and open events on each recorded day, of one type or of all."""

    def __init__(self, daily: np.ndarray, open_: np.ndarray) -> None:
        self.daily, self.with_open = daily, daily + open_
        self.days, self.seizures, self.unsettled = len(daily), int(daily.sum()), int(open_.sum())
        self.rate = self.seizures * 30 / self.days if self.days else 0.0


@dataclass
class Comparison:
    """The rates before and after a change. ``type`` is empty for all seizures together."""

    type: str
    before: Tally
    after: Tally
    #: Whether the period after the change is still going on.
    running: bool

    @property
    def name(self) -> str:
        return EVENT_TYPES.get(self.type, self.type) or "all seizures"

    @cached_property
    def ratio(self) -> rates.Ratio | None:
        return rates.ratio(self.before.daily, self.after.daily)

    @cached_property
    def outcome(self) -> Outcome:
        before, after = self.before, self.after
        if after.days < rates.LEAST_DAYS:
            return Outcome.TOO_EARLY if self.running else Outcome.TOO_SHORT
        if before.days < rates.LEAST_DAYS:
            return Outcome.NO_BASELINE
        found = _direction(self.ratio)
        # The open events are tried as seizures on each side in turn.
        if after.unsettled and _direction(rates.ratio(before.daily, after.with_open)) != found:
            return Outcome.UNSETTLED
        if before.unsettled and _direction(rates.ratio(before.with_open, after.daily)) != found:
            return Outcome.UNSETTLED
        early = self.running and after.days < _EARLY_DAYS
        if not self.ratio:
            return Outcome.TOO_EARLY if early else Outcome.TOO_FEW
        wide = self.ratio.low < 0.5 or self.ratio.high > 2
        return Outcome.TOO_EARLY if found == Outcome.UNCLEAR and early and wide else found

    @property
    def change(self) -> str:
        """The change as a percentage with its interval, or why there is none."""
        if self.ratio and self.ratio.value == inf:
            return "none before, so no percentage"
        if self.ratio:
            value, low, high = map(_as_change, self.ratio)
            return f"{value} ({low} to {high})"
        if (days := min(self.before.days, self.after.days)) < rates.LEAST_DAYS:
            return f"{counted(days, 'day')} of the {rates.LEAST_DAYS} needed"
        days = int(np.count_nonzero(self.before.daily) + np.count_nonzero(self.after.daily))
        return f"seizures on only {counted(days, 'day')}" if days else "none before or after"


@dataclass
class Treatment:
    """The time from one change of medicine to the next. The record's first has no ``change``.

    ``baseline`` is the time that it is compared with, and ``letter`` marks it on the charts.
    """

    period: Period
    change: MedicineChange | None = None
    letter: str = ""
    baseline: Period | None = None
    running: bool = False

    method = (
        "In brackets is the 95% interval, which allows for clusters. Open events are unreviewed or "
        "unsure. A change that follows a medicine need not be caused by it."
    )

    @cached_property
    def comparisons(self) -> list[Comparison]:
        """That of all seizures, and then one for each type, the commonest first."""
        if not self.baseline:
            return []
        types = ["", *dict((self.baseline.types + self.period.types).most_common())]
        sides = zip(
            types, _tallies(self.baseline, types), _tallies(self.period, types), strict=True
        )
        return [Comparison(*each, self.running) for each in sides]

    @property
    def by_type(self) -> list[Comparison]:
        """The comparisons by type, where they add something to that of all seizures."""
        days = min(self.baseline.days, self.period.days) if self.baseline else 0
        return self.comparisons[1:] if days >= rates.LEAST_DAYS and self.comparisons[2:] else []

    @property
    def seen_alike(self) -> bool:
        return not self.baseline or abs(self.baseline.seen - self.period.seen) <= _ALIKE

    @property
    def tone(self) -> str:
        """A fall is good news only if unmonitored time cannot explain it."""
        outcome = self.comparisons[0].outcome if self.baseline else None
        if outcome == Outcome.FEWER and self.seen_alike and self.period.seen >= ENOUGH_MONITORED:
            return "better"
        return "worse" if outcome == Outcome.MORE else ""

    @property
    def cautions(self) -> list[str]:
        said = []
        if self.baseline and self.baseline.last + DAY < self.period.first:
            said.append(
                "The steps just before were too short, so it is compared with earlier days."
            )
        if not self.seen_alike:
            said.append("The two periods were not monitored alike, which can change the count.")
        changed = self.baseline and self.comparisons[0].outcome in (Outcome.FEWER, Outcome.MORE)
        if self.baseline and changed and min(self.baseline.days, self.period.days) < _SPELL_DAYS:
            said.append("Over less than three months, a good or bad spell can look like this.")
        if missed := len(self.period.missed_doses):
            said.append(f"{counted(missed, 'missed dose')} in this time.")
        return said


def changes(medicines: list[Medicine]) -> list[MedicineChange]:
    """The days on which a medicine was started, changed or stopped.

    A medicine stops on the day after its last, unless another dose of it follows.
    """
    by_name, found = defaultdict(list), []
    for medicine in medicines:
        by_name[medicine.name.lower()].append(medicine)
    for medicine in medicines:
        same, starts, ends = by_name[medicine.name.lower()], medicine.starts, medicine.ends
        replaced = [m for m in same if m.starts < starts and m.ends and _adjoins(m.ends, starts)]
        if not any(m.dose == medicine.dose for m in replaced):
            verb = "changed to" if replaced else "started,"
            found.append((starts, f"{medicine.name} {verb} {medicine.dose}"))
        if ends and ends < date.max and not any(is_taken_on(m, ends + DAY) for m in same):
            found.append((ends + DAY, f"{medicine.name} stopped"))
    return [
        MedicineChange(day, "; ".join(text for _, text in own))
        for day, own in groupby(sorted(found), key=lambda change: change[0])
    ]


def treatments(history: History, made: list[MedicineChange], last: date) -> list[Treatment]:
    """Every treatment from the record's first day until ``last``, oldest first."""
    made = [change for change in made if history.first <= change.day <= last]
    firsts = sorted({history.first, *(change.day for change in made)})
    lasts = [*(day - DAY for day in firsts[1:]), last]
    found = [Treatment(history.between(*days)) for days in zip(firsts, lasts, strict=True)]
    found[-1].running = True
    for number, change in enumerate(made):
        index = len(found) - len(made) + number
        rounds, letter = divmod(number, 26)
        found[index].change, found[index].letter = change, f"{chr(65 + letter)}{rounds or ''}"
        # A dose is often raised in short steps, and none of those can serve as a baseline.
        earlier = [each.period for each in reversed(found[:index])]
        steady = [period for period in earlier if period.days >= rates.LEAST_DAYS]
        found[index].baseline = next(iter(steady or earlier), None)
    return found


def is_taken_on(medicine: Medicine, day: date) -> bool:
    return medicine.starts <= day <= (medicine.ends or date.max)


def _adjoins(ends: date, starts: date) -> bool:
    return 0 <= (starts - ends).days <= 1


def _tallies(period: Period, types: list[str]) -> list[Tally]:
    recorded = np.zeros((period.last - period.first).days + 1, bool)
    for start, end, _ in period.recorded:
        recorded[(start - period.first).days : (end - period.first).days + 1] = True
    possible, origin = [e for e in period.entries if e.possible], period.first.toordinal()
    days = np.array([entry.day.toordinal() - origin for entry in possible], int)
    counts = np.array([entry.count for entry in possible], int)
    confirmed = np.array([entry.status == CONFIRMED for entry in possible], bool)
    kinds = np.array([entry.type for entry in possible], object)

    def daily(chosen: np.ndarray) -> np.ndarray:
        return np.bincount(days, counts * chosen, len(recorded))[recorded]

    found = []
    for code in types:
        own = (kinds == code) | (not code)
        # An open event with no type may turn out to be of any.
        found.append(
            Tally(daily(confirmed & own), daily(~confirmed & (own | (kinds == UNCLASSIFIED))))
        )
    return found


def _direction(ratio: rates.Ratio | None) -> Outcome:
    if ratio and ratio.high < 1:
        return Outcome.FEWER
    return Outcome.MORE if ratio and ratio.low > 1 else Outcome.UNCLEAR


def _as_change(ratio: float) -> str:
    """Write a ratio as, for example, "40% fewer". Only none at all is 100% fewer."""
    change = max(round((ratio - 1) * 100), -99 if ratio else -100)
    return f"{abs(change)}% {'fewer' if ratio < 1 else 'more'}" if ratio != 1 else "the same"
