"""How often the interval for a change of rate holds the truth."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.random import Generator

from benchmarks.history.diaries import Kind
from portal.statistics import rates

PER_30_DAYS = (2, 8, 60)
#: The days before and after the change.
PERIODS = ((28, 28), (180, 30), (90, 90), (365, 180))


def trials(
    kind: Kind, random: Generator, rate: float, days: tuple[int, int], truth: float, runs: int
) -> list[rates.Ratio]:
    """The intervals that were given in some runs. A fall thins clusters, and a rise adds some."""
    before, both = days[0], sum(days)
    found = []
    for _ in range(runs):
        times = kind(random, rate, both)
        if truth > 1:
            times = np.append(times, before + kind(random, rate * (truth - 1), both - before))
        times = times[(times < before) | (random.random(len(times)) < truth)]
        counts = np.bincount(times.astype(int), minlength=both)
        found.append(rates.ratio(counts[:before], counts[before:]))
    return [ratio for ratio in found if ratio]


def coverage(found: list[rates.Ratio], truth: float) -> float:
    return float(np.mean([ratio.low <= truth <= ratio.high for ratio in found]))


def simulated(kinds: dict[str, Kind], random: Generator, runs: int) -> Iterator[str]:
    yield "| diaries | answered | held the truth | worst setting | false change | halving found |"
    yield "|---|---|---|---|---|---|"
    for name, kind in kinds.items():
        cells = {
            (rate, days, truth): trials(kind, random, rate / 30, days, truth, runs)
            for rate, days, truth in product(PER_30_DAYS, PERIODS, (1, 0.5, 2))
        }
        held = {key: coverage(found, key[2]) for key, found in cells.items() if found}
        answered = sum(map(len, cells.values()))
        overall = sum(share * len(cells[key]) for key, share in held.items()) / answered
        # A setting that was seldom answered says little.
        worst = min((key for key in held if len(cells[key]) >= runs / 2), key=held.__getitem__)
        same = [ratio for key, found in cells.items() if key[2] == 1 for ratio in found]
        halved = [sum(r.high < 1 for r in cells[rate, (90, 90), 0.5]) / runs for rate in (8, 60)]
        yield (
            f"| {name} | {answered / runs / len(cells):.0%} | {overall:.1%} | {held[worst]:.0%} "
            f"({worst[0]}, {worst[1][0]}+{worst[1][1]} days) | {1 - coverage(same, 1):.1%} | "
            f"{halved[0]:.0%}, {halved[1]:.0%} |"
        )


def real(diaries: dict[str, np.ndarray]) -> Iterator[str]:
    """Make up a change on every seventh day of each diary, and compare the days on each side."""
    yield "| diary | made-up changes | answered | held no change | so did a Poisson interval |"
    yield "|---|---|---|---|---|"
    totals = np.zeros(4, int)
    for name, times in diaries.items():
        counts, own = np.bincount(times.astype(int)), np.zeros(4, int)
        for day in range(rates.LEAST_DAYS, len(counts) - rates.LEAST_DAYS + 1, 7):
            before, after = counts[:day], counts[day:]
            own[0] += 1
            if ratio := rates.ratio(before, after):
                own[1:] += 1, ratio.low <= 1 <= ratio.high, _poisson_holds(before, after)
        totals += own
        yield f"| {name} | {' | '.join(map(str, own))} |"
    yield f"| all | {' | '.join(map(str, totals))} |"


def _poisson_holds(before: np.ndarray, after: np.ndarray) -> bool:
    from scipy.stats import binomtest

    share = len(after) / (len(before) + len(after))
    return binomtest(after.sum(), before.sum() + after.sum(), share).pvalue >= 0.05
