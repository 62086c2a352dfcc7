import numpy as np
import pytest

from benchmarks.textbook import recording_of
from biosignals import detect, make_detector
from biosignals.adaptation import propose
from biosignals.simulation.convulsion import Convulsion
from tests.biosignals.fusion_support import by_force, swaying


def proposed(confirmed, false, **parameters):
    detector = make_detector("fusion", parameters).with_fit(by_force())
    return propose(detector, [swaying(e, True) for e in confirmed], list(map(swaying, false)))


@pytest.mark.parametrize(
    ("confirmed", "false", "margin"),
    [
        ([5.2], [0.3, 1.2], 1.5),  # the smallest change that helps
        ([2.2], [0.3, 1.2], 0.5),  # the next seizure may be milder than this one
        ([], [0.3, 3.2], 0.5),  # with no seizure to check against, it stays modest
        ([-0.8], [0.3], -1),  # a missed seizure matters more than a false alarm
    ],
)
def test_the_margin_that_is_proposed(confirmed, false, margin):
    assert proposed(confirmed, false).parameters["margin"] == margin


@pytest.mark.parametrize(("confirmed", "false"), [([1.2], [2.2]), ([3.2], []), ([], [])])
def test_nothing_is_proposed_when_nothing_helps(confirmed, false):
    assert proposed(confirmed, false) is None


def test_a_proposal_keeps_the_other_parameters_and_says_what_it_does():
    proposal = proposed([5.2], [0.3, 5.2], setting="sensitive")
    assert proposal.parameters == {"setting": "sensitive", "margin": 0.5, "rest_rule": True}
    assert proposal.summary == "Would silence 1 of 2 false alarms, and lose no seizure."


@pytest.mark.parametrize("seed", range(6))
def test_no_proposal_loses_a_confirmed_seizure(seed):
    random = np.random.default_rng(seed)
    confirmed = random.uniform(1.6, 6, 2)
    proposal = proposed(confirmed, [0.2, *random.uniform(0, 6, 2)])
    detector = make_detector("fusion", proposal.parameters).with_fit(by_force())
    assert all(detect(swaying(evidence), detector) for evidence in confirmed)


def test_a_convulsion_that_is_marked_false_by_mistake_cannot_be_silenced():
    assert propose(make_detector("fusion"), [], [recording_of(Convulsion())]) is None


def test_only_fusion_is_adjusted():
    assert propose(make_detector("threshold"), [], [swaying(5)]) is None
