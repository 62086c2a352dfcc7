"""The changes of medicine, and whether each one helped."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

from patients.models import Medicine
from portal.history.comparisons import Comparison, Outcome, compare
from portal.history.days import DAY
from portal.history.periods import ENOUGH_MONITORED, History, Period
from portal.history.words import counted
from portal.statistics import rates

#: A slow cycle can fill a shorter period than this, and no interval can then allow for it.
_SPELL_DAYS = 90


class MedicineChange(NamedTuple):
    """Everything that was started, changed or stopped on one day."""

    day: date
    text: str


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
    #: The letter of the first change since the baseline, if that is an earlier one than this.
    first_step: str = ""

    method = (
        "In brackets is the 95% interval, which allows for clusters. Open events are unreviewed or "
        "unsure. A change that follows a medicine need not be caused by it."
    )

    @cached_property
    def comparisons(self) -> list[Comparison]:
        """That of all seizures, and then one for each type, the commonest first."""
        return compare(self.baseline, self.period, self.running) if self.baseline else []

    @property
    def by_type(self) -> list[Comparison]:
        """The comparisons by type, where they add something to that of all seizures."""
        days = min(self.baseline.days, self.period.days) if self.baseline else 0
        return self.comparisons[1:] if days >= rates.LEAST_DAYS and self.comparisons[2:] else []

    @property
    def seen_alike(self) -> bool:
        before, after = self.baseline or self.period, self.period
        return not (before.seen_less_than(after) or after.seen_less_than(before))

    @property
    def finding(self) -> str:
        """The change in all seizures, and which changes of medicine it belongs to."""
        together = f", for changes {self.first_step} to {self.letter} together"
        return self.comparisons[0].change + together * bool(self.first_step)

    @property
    def tone(self) -> str:
        """A fall is good news only if unmonitored time cannot explain it."""
        outcome = self.comparisons[0].outcome if self.baseline else None
        if outcome == Outcome.FEWER and self.seen_alike and self.period.seen >= ENOUGH_MONITORED:
            return "better"
        return "worse" if outcome == Outcome.MORE else ""

    @property
    def cautions(self) -> list[str]:
        said = self._doubts(self.baseline, self.comparisons[0]) if self.baseline else []
        if missed := len(self.period.missed_doses):
            said.append(f"{counted(missed, 'missed dose')} in this time.")
        return said

    def _doubts(self, before: Period, whole: Comparison) -> list[str]:
        others = whole.other_readings.items()
        said = [
            f"{words}: {other.change}." for words, other in others if whole.ratio or other.ratio
        ]
        if self.first_step:
            said.append(
                f"Its steps were short, so it is compared with the time before {self.first_step}."
            )
        if whole.ratio and not self.seen_alike:
            said.append("The two periods were not monitored alike, which can change the count.")
        if whole.outcome == Outcome.FEWER and before.has_diary and not self.period.has_diary:
            said.append("The diary has no entry since, and a device misses some kinds of seizure.")
        changed = whole.outcome in (Outcome.FEWER, Outcome.MORE)
        if changed and min(before.days, self.period.days) < _SPELL_DAYS:
            said.append("Over less than three months, a good or bad spell can look like this.")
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
        steady = (n for n in reversed(range(index)) if found[n].period.days >= rates.LEAST_DAYS)
        if (before := next(steady, index - 1)) >= 0:
            found[index].baseline = found[before].period
            found[index].first_step = found[before + 1].letter * (before + 1 < index)
    return found


def is_taken_on(medicine: Medicine, day: date) -> bool:
    return medicine.starts <= day <= (medicine.ends or date.max)


def _adjoins(ends: date, starts: date) -> bool:
    return 0 <= (starts - ends).days <= 1
