"""How often hours of risk are shown where there is no daily pattern, and where there is one."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.random import Generator

from benchmarks.history import diaries
from benchmarks.history.diaries import Kind
from portal.statistics import hours

#: Seizures per 30 days, and the diary's days.
SIZES = ((4, 180), (4, 730), (15, 180), (60, 365))


def is_shown(days: np.ndarray, monitored: np.ndarray | None = None) -> bool:
    found = hours.pattern(days * 24, monitored)
    return bool(found and found.beats_chance)


def worn_at_night(
    random: Generator, times: np.ndarray, days: int, noticed: float
) -> tuple[np.ndarray, np.ndarray]:
    """The seizures that a device sees from about 22:00 to 07:00, and a share of the others."""
    nights = np.arange(-1, days)[:, None] * 24 + random.normal([22, 31], 0.7, (days + 1, 2))
    nights = nights[random.random(days + 1) < 0.9]
    seen = hours.is_monitored(times * 24, nights) | (random.random(len(times)) < noticed)
    return times[seen], nights


def without_pattern(kinds: dict[str, Kind], random: Generator, runs: int) -> Iterator[str]:
    yield "| diaries | shown | worst size | worn at night | the same, uncorrected |"
    yield "|---|---|---|---|---|"
    for name, kind in kinds.items():
        shown = np.zeros((len(SIZES), 3))
        for (index, (rate, days)), run in product(enumerate(SIZES), range(runs)):
            times = kind(random, rate / 30, days)
            seen, nights = worn_at_night(random, times, days, noticed=0.3 * (run % 2))
            shown[index] += is_shown(times), is_shown(seen, nights), is_shown(seen)
        plain, corrected, naive = shown.mean(axis=0) / runs
        worst = shown[:, 0].max() / runs
        yield f"| {name} | {plain:.1%} | {worst:.1%} | {corrected:.1%} | {naive:.0%} |"


def with_pattern(random: Generator, runs: int) -> Iterator[str]:
    counts = 15, 30, 60, 120
    yield f"| pattern | {' | '.join(f'{count} seizures' for count in counts)} |"
    yield "|---|---|---|---|---|"
    for share, peaks in (0.4, 1), (0.7, 1), (0.7, 2):
        shown = np.zeros(len(counts))
        for (index, count), _ in product(enumerate(counts), range(runs)):
            times = diaries.poisson(random, count / 365, 365)
            shown[index] += is_shown(diaries.with_daily_pattern(random, times, share, peaks))
        cells = " | ".join(f"{each / runs:.0%}" for each in shown)
        yield f"| {share:.0%} near {('one time', 'two times')[peaks - 1]} of day | {cells} |"


def at_any_visit(random: Generator, runs: int) -> str:
    """Looking again and again gives luck more chances."""
    years = (diaries.poisson(random, 8 / 30, 360) for _ in range(runs))
    ever = sum(any(is_shown(t[t < day]) for day in range(30, 361, 30)) for t in years)
    return f"With no pattern, shown at one or more of 12 monthly visits: {ever / runs:.1%}"


def real(found: dict[str, np.ndarray]) -> Iterator[str]:
    yield "| diary | seizures | tested | AUC | in the named hours | by chance | p | shown |"
    yield "|---|---|---|---|---|---|---|---|"
    for name, times in found.items():
        cells = "0 | | | | | no"
        if own := hours.pattern(times * 24):
            cells = f"{own.tested:.0f} | {own.auc:.2f} | {own.hits:.0%} | {own.chance:.0%} | "
            cells += f"{own.p_value:.3f} | {'yes' if own.beats_chance else 'no'}"
        yield f"| {name} | {len(times)} | {cells} |"
