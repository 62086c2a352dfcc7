import numpy as np
import pytest
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

from biosignals.scoring.figures import wilson_interval
from biosignals.scoring.szcore import match

SECONDS = 6000


def random_spans(random, most):
    edges = np.sort(random.choice(SECONDS // 10, 2 * random.integers(most), replace=False)) * 10
    longest = random.choice([10, 60, SECONDS])
    return [(start, min(end, start + longest)) for start, end in edges.reshape(-1, 2).tolist()]


def test_counts_equal_those_of_timescoring():
    random = np.random.default_rng(0)
    for _ in range(400):
        seizures, alarms = random_spans(random, 6), random_spans(random, 20)
        theirs = EventScoring(Annotation(seizures, 1, SECONDS), Annotation(alarms, 1, SECONDS))
        ours = match(seizures, alarms)
        counts = (ours.reference_events, ours.true_positives, len(ours.false_alarms))
        assert counts == (theirs.refTrue, theirs.tp, theirs.fp), (seizures, alarms)


@pytest.mark.parametrize(("at", "delay"), [(69, None), (71, 0), (112, 12), (209, 109), (211, None)])
def test_an_alarm_counts_from_30_s_before_a_seizure_to_60_s_after(at, delay):
    found = match([(100, 150)], [(at, at)])
    assert found.delays == [delay]
    assert found.false_alarms == ([at] if delay is None else [])


def test_a_long_false_alarm_is_split_but_calls_the_family_once():
    found = match([], [(0, 400), (450, 700)])
    assert (found.false_alarms, found.false_alerts) == ([0, 300, 600], 1)


@pytest.mark.parametrize(
    ("count", "of", "interval"), [(81, 263, (0.2553, 0.3662)), (0, 20, (0, 0.1611))]
)
def test_the_confidence_interval_is_wilsons(count, of, interval):
    assert wilson_interval(count, of) == pytest.approx(interval, abs=1e-4)
