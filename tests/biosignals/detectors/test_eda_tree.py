import json

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeClassifier

from biosignals import BadInput, Recording, Signal, detect, make_detector
from biosignals.detectors.eda_tree.classifiers import Svm, Tree
from biosignals.models import train_model
from tests.biosignals.scenes import assert_same_however_cut, recording, steps


def simulated(seed, onset=None, name="eda", hz=4):
    """Ten minutes of small responses, with large and frequent ones for 100 s from ``onset``."""
    random, t = np.random.default_rng(seed), np.arange(600 * hz) / hz
    during = (t >= onset) & (t < onset + 100) if onset else np.zeros(len(t), bool)
    bursts = (random.random(len(t)) < np.where(during, 0.3, 0.05) / hz) * np.where(during, 3, 0.1)
    responses = np.convolve(bursts, np.exp(-t[: 20 * hz] / 2) - np.exp(-t[: 20 * hz] / 0.7))
    values = 2 + t / 1000 + responses[: len(t)] + random.normal(0, 0.002, len(t))
    return Recording({name: Signal(name, hz, values)}, [(onset, onset + 100)] if onset else [])


def trained(recordings, **parameters):
    return json.loads(json.dumps(train_model(make_detector("eda-tree", parameters), recordings)))


@pytest.fixture(scope="module", params=["tree", "svm"])
def model(request):
    return trained([simulated(seed, 300) for seed in range(2)], classifier=request.param)


@pytest.mark.parametrize("hz", [4, 8, 32])
def test_a_trained_model_finds_a_new_seizure_and_nothing_else(model, hz):
    detector = make_detector("eda-tree", model=model)
    (event,) = detect(simulated(7, 200, hz=hz), detector)
    assert 200 < event.alarm < 330
    assert "sweating" in event.reason
    assert detect(simulated(8, hz=hz), detector) == []
    assert detect(recording(steps("eda", (300, 0))), detector) == []


def test_cutting_and_restarting_change_no_verdict(model):
    assert_same_however_cut(make_detector("eda-tree", model=model), simulated(7, 200), seed=1)


def test_the_summary_has_five_fold_figures_for_both_classifiers(model):
    summary = model["summary"]
    assert [row["classifier"] for row in summary["five_fold"]] == ["tree", "svm"]
    for row in summary["five_fold"]:
        totals = np.sum(row["confusion_matrix"], axis=1).tolist()
        assert totals == [summary["other_minutes"], summary["seizure_minutes"]]
        assert row["accuracy"] > 0.8


def test_without_a_model_it_says_that_it_is_untrained():
    detector = make_detector("eda-tree")
    assert "untrained" in detector.unable({"eda"})
    assert detect(simulated(7, 200), detector) == []


def test_a_model_from_eeg_stand_ins_is_marked_and_never_alarms():
    model = trained([simulated(0, 300, name="eeg")])
    assert model["summary"]["stand_in"]
    detector = make_detector("eda-tree", model=model)
    assert "untrained: its model comes from EEG stand-ins" in detector.unable({"eda"})
    assert detect(simulated(0, 300), detector) == []
    assert detect(simulated(0, 300), make_detector("eda-tree", model=model | {"stand_in": False}))


def test_training_needs_a_seizure():
    with pytest.raises(BadInput, match="needs a labelled seizure"):
        trained([simulated(0)])


@pytest.mark.parametrize(
    "classifier",
    [
        {"kind": "tree", "width": 4, "nodes": [[0, 1.0, 0, 0, 0.5]]},
        {"kind": "svm", "width": 4, "weights": [1], "bias": 0},
        {"kind": "svm", "width": 1, "weights": [1], "bias": 0},
        None,
    ],
)
def test_a_damaged_model_is_refused(classifier):
    with pytest.raises(BadInput, match="model is damaged"):
        make_detector("eda-tree", model={"classifier": classifier, "stand_in": False})


def examples():
    random = np.random.default_rng(0)
    features, new = random.normal(3, [1, 2, 5, 0.1], (2, 1000, 4))
    return features, features[:, 0] + random.normal(size=1000) > 4, new


def test_the_svm_agrees_with_scikit_learn():
    features, labels, new = examples()
    theirs = make_pipeline(StandardScaler(), LinearSVC(class_weight="balanced", tol=1e-10))
    expected, ours = theirs.fit(features, labels).decision_function(new), Svm.fit(features, labels)
    assert [ours.score(row) for row in new] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("splits", [1, 10, 18])
def test_the_tree_agrees_with_scikit_learn(splits):
    """From the 19th on, two splits are exactly as good, and either tree may choose either."""
    features, labels, new = examples()
    theirs = DecisionTreeClassifier(
        max_leaf_nodes=splits + 1, class_weight="balanced", random_state=0
    )
    expected = theirs.fit(features, labels).predict_proba(new)[:, 1] - 0.5
    ours = Tree.fit(features, labels, splits)
    assert [ours.score(row) for row in new] == pytest.approx(expected)


def test_a_tree_stops_at_its_most_splits_or_when_nothing_can_be_told_apart():
    features, labels, _ = examples()
    assert len(Tree.fit(np.ones_like(features), labels, 100).nodes) == 1
    assert len(Tree.fit(features, features[:, 2] > 3, 100).nodes) == 3
    assert len(Tree.fit(features, labels, 100).nodes) == 201
