"""A quick, seeded part of ``benchmarks.history``: the statistics keep their promises."""

import numpy as np
import pytest
from scipy import special

from benchmarks.history import changes, diaries, hours
from portal.statistics import quantiles, rates
from portal.statistics.hours import pattern


@pytest.fixture
def random():
    return np.random.default_rng(7)


@pytest.mark.parametrize("truth", [1, 0.5])
@pytest.mark.parametrize("kind", diaries.TUNING)
def test_the_interval_holds_the_truth(random, kind, truth):
    found = changes.trials(diaries.TUNING[kind], random, 0.5, (90, 60), truth, 200)
    assert len(found) > 190
    assert changes.coverage(found, truth) >= 0.92


def test_the_interval_is_narrow_enough_to_find_a_halving(random):
    found = changes.trials(diaries.poisson, random, 1, (90, 90), 0.5, 100)
    assert np.mean([ratio.high < 1 for ratio in found]) > 0.85


def test_one_bad_day_is_not_a_rise():
    steady = np.resize([1.0, 0, 0, 0, 0, 0], 90)
    with_cluster = steady.copy()
    with_cluster[40] = 30
    ratio = rates.ratio(steady, with_cluster)
    assert ratio.value == pytest.approx(3) and ratio.low < 1


@pytest.mark.parametrize("kind", ["Poisson", "clusters of 3 in 6 hours"])
def test_neither_clusters_nor_a_device_worn_at_night_make_hours_of_risk(random, kind):
    shown = np.zeros(3)
    for run in range(200):
        times = diaries.TUNING[kind](random, 1, 200)
        seen, nights = hours.worn_at_night(random, times, 200, noticed=0.3 * (run % 2))
        shown += hours.is_shown(times), hours.is_shown(seen, nights), hours.is_shown(seen)
    plain, corrected, uncorrected = shown / 200
    assert max(plain, corrected) <= 0.05 < 0.5 < uncorrected


def test_a_pattern_that_only_hindsight_finds_is_not_shown():
    days = np.arange(30) * 24 * 3
    assert pattern(days + 6.5).beats_chance
    # Each day's hour is far from the last ones, though the first half of the day holds most.
    assert not pattern(days + np.resize([1, 13, 7, 19, 4, 10], 30)).beats_chance


@pytest.mark.parametrize("chance", [0.025, 0.975])
def test_the_quantiles_of_beta_are_those_of_scipy(chance):
    sizes = [0.5, 0.51, 1, 1.7, 6, 40.3, 900, 250_000]
    for a in sizes:
        for b in sizes:
            found, right = quantiles.of_beta(a, b, chance), special.betaincinv(a, b, chance)
            assert found / (1 - found) == pytest.approx(right / (1 - right), rel=1e-5)


def test_the_quantiles_of_t_are_those_of_scipy():
    for freedom in range(1, 49):
        assert quantiles.of_t(freedom, 0.025) == pytest.approx(special.stdtrit(freedom, 0.975))
