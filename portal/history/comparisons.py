"""Compares the seizures of two periods, and says what else could explain the difference."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from math import inf

import numpy as np
from django.db.models import TextChoices

from biosignals.seizure_types import EVENT_TYPES, FALL, UNCLASSIFIED
from portal.history.entries import CONFIRMED
from portal.history.periods import Period
from portal.history.words import counted, dated
from portal.statistics import rates

#: Until a treatment has run for this many days, a wide interval only means that it is too early.
_EARLY_DAYS = 180


class Outcome(TextChoices):
    FEWER = "fewer", "Fewer seizures"
    MORE = "more", "More seizures"
    UNCLEAR = "unclear", "No clear change"
    UNSETTLED = "unsettled", "Depends on open events"
    UNWRITTEN = "unwritten", "Depends on days with no entry"
    UNMONITORED = "unmonitored", "Depends on monitoring"
    TOO_EARLY = "too_early", "Too early to tell"
    TOO_SHORT = "too_short", "Too few days to tell"
    TOO_FEW = "too_few", "Too few seizures to tell"
    NO_BASELINE = "no_baseline", "Too little record before it"


@dataclass
class Tally:
    """A period's seizures and open events, of one type or of all, on the days that are ``kept``.

    Each array has an item for every day of the period.
    """

    period: Period
    confirmed: np.ndarray
    open: np.ndarray
    kept: np.ndarray

    def __post_init__(self) -> None:
        self.daily = self.confirmed[self.kept]
        self.with_open = self.daily + self.open[self.kept]
        self.days, self.seizures = len(self.daily), int(self.daily.sum())
        self.unsettled = int(self.open.sum())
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

    @property
    def direction(self) -> Outcome:
        """What the interval alone says."""
        return _direction(self.ratio)

    @cached_property
    def outcome(self) -> Outcome:
        before, after, found = self.before, self.after, self.direction
        # The open events are tried as seizures on each side in turn.
        if after.unsettled and _direction(rates.ratio(before.daily, after.with_open)) != found:
            return Outcome.UNSETTLED
        if before.unsettled and _direction(rates.ratio(before.with_open, after.daily)) != found:
            return Outcome.UNSETTLED
        if any(other.direction != found for other in self.other_readings.values()):
            return Outcome.UNWRITTEN
        if found == Outcome.FEWER and after.period.seen_less_than(before.period):
            return Outcome.UNMONITORED
        if found == Outcome.MORE and before.period.seen_less_than(after.period):
            return Outcome.UNMONITORED
        if after.days < rates.LEAST_DAYS:
            return Outcome.TOO_EARLY if self.running else Outcome.TOO_SHORT
        if before.days < rates.LEAST_DAYS:
            return Outcome.NO_BASELINE
        early = self.running and after.days < _EARLY_DAYS
        if not self.ratio:
            return Outcome.TOO_EARLY if early else Outcome.TOO_FEW
        wide = self.ratio.low < 0.5 or self.ratio.high > 2
        return Outcome.TOO_EARLY if found == Outcome.UNCLEAR and early and wide else found

    @cached_property
    def other_readings(self) -> dict[str, "Comparison"]:
        """This comparison with its silences read the other way, by the words that introduce each.

        A time with no entry may have been free of seizures, or nobody may have kept the diary.
        """
        found: dict[str, Comparison] = {}

        def add(words: str, side: Tally, kept: np.ndarray) -> None:
            other = replace(side, kept=kept)
            sides = (other, self.after) if side is self.before else (self.before, other)
            found[words] = Comparison(self.type, *sides, self.running)

        for name, side in ("before", self.before), ("after", self.after):
            period = side.period
            begun = max(period.history.regular_from, period.first)
            every = side.kept | _among(period, [(begun, period.last)])
            if left_out := int(every.sum()) - side.days:
                days = f"the {counted(left_out, 'day')} with no record {name} the change"
                add(f"With {days} as free of seizures", side, every)
        # A silence that is counted can only have made its own period look calmer.
        calmer = {Outcome.FEWER: self.after, Outcome.MORE: self.before}.get(self.direction)
        if calmer and (silence := calmer.period.longest_silence):
            days = f"Nothing was written or monitored from {' to '.join(map(dated, silence))}"
            without = calmer.kept & ~_among(calmer.period, [silence])
            add(f"{days}: ask whether the diary was kept. Without those days", calmer, without)
        return found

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


def compare(before: Period, after: Period, running: bool) -> list[Comparison]:
    """The comparison of all seizures, and then one for each type, the commonest first."""
    types = ["", *dict((before.types + after.types).most_common())]
    sides = zip(types, _tallies(before, types), _tallies(after, types), strict=True)
    return [Comparison(*each, running) for each in sides]


def _tallies(period: Period, types: list[str]) -> list[Tally]:
    recorded = _among(period, [(first, last) for first, last, _ in period.recorded])
    events = [entry for entry in period.entries if entry.stands]
    origin = period.first.toordinal()
    days = np.array([entry.day.toordinal() - origin for entry in events], int)
    counts = np.array([entry.count for entry in events], int)
    confirmed = np.array([entry.status == CONFIRMED for entry in events], bool)
    kinds = np.array([entry.type for entry in events], object)
    # An open event with no type of seizure may turn out to be of any.
    untyped = (kinds == UNCLASSIFIED) | (kinds == FALL)

    def daily(chosen: np.ndarray) -> np.ndarray:
        return np.bincount(days, counts * chosen, len(recorded))

    found = []
    for code in types:
        own = (kinds == code) | (not code)
        open_ = ~confirmed & (own | untyped)
        found.append(Tally(period, daily(confirmed & own), daily(open_), recorded))
    return found


def _among(period: Period, stretches: list[tuple[date, date]]) -> np.ndarray:
    """For each day of a period, whether it lies in one of these stretches of it."""
    inside = np.zeros((period.last - period.first).days + 1, bool)
    for first, last in stretches:
        inside[(first - period.first).days : (last - period.first).days + 1] = True
    return inside


def _direction(ratio: rates.Ratio | None) -> Outcome:
    if ratio and ratio.high < 1:
        return Outcome.FEWER
    return Outcome.MORE if ratio and ratio.low > 1 else Outcome.UNCLEAR


def _as_change(ratio: float) -> str:
    """Write a ratio as, for example, "40% fewer". Only none at all is 100% fewer."""
    change = max(round((ratio - 1) * 100), -99 if ratio else -100)
    return f"{abs(change)}% {'fewer' if ratio < 1 else 'more'}" if ratio != 1 else "the same"
