from dataclasses import replace

import numpy as np
import pytest

from biosignals import BadInput, make_detector, write
from biosignals.detectors.fusion import coefficients
from biosignals.detectors.fusion.network_inputs import RECORDED
from biosignals.detectors.fusion.training import corpus, fitting
from biosignals.detectors.fusion.training.examples import rows_of
from biosignals.events import verdicts_on
from biosignals.runner import Run
from biosignals.simulation import simulate


@pytest.fixture(scope="module")
def gathered(tmp_path_factory):
    """Simulated stand-ins for each set, with two groups in each."""
    data = tmp_path_factory.mktemp("sets")
    for name in corpus.SETS:
        (data / name).mkdir()
        scene = "tonic-clonic" if name == corpus.SEIZURES else "running"
        for seed in range(2):
            recording = replace(simulate(scene, 120, onset=30, seed=seed), group=f"{name} {seed}")
            write(recording, data / name / f"{seed}.npz")
    return corpus.gather(data, simulations=40)


def test_a_fold_leaves_out_every_form_of_its_groups(gathered):
    for name, examples in vars(gathered.without(0)).items():
        if name != "folds":
            assert {example.group[-1:] for example in examples} in ({"1"}, {""}), name


def test_a_fit_repeats_exactly_and_survives_saving(gathered, monkeypatch, tmp_path):
    for view, recipe in fitting.RECIPES.items():
        monkeypatch.setitem(fitting.RECIPES, view, replace(recipe, members=1, draws=10_000))
    fit, again = fitting.fit(gathered), fitting.fit(gathered)
    assert np.array_equal(fit.textbook.weights, again.textbook.weights)
    assert fit.thresholds == again.thresholds

    coefficients.save({"0": fit}, gathered.folds, path := tmp_path / "fit.npz")
    loaded = coefficients.load(coefficients.key_without("nights 0", path), path)
    seizure, run = (
        fitting.scores_on(example, RECORDED, loaded.recorded).max()
        for example in (gathered.seizures[0], gathered.as_recorded[0])
    )
    assert seizure > loaded.thresholds["balanced"] > run - 0.1


def test_scoring_uses_a_fit_that_never_saw_the_group():
    recording, detector = simulate("tonic-clonic", 60), make_detector("fusion")
    assert coefficients.key_without("a stranger") == coefficients.WHOLE
    assert coefficients.key_without("7262") != coefficients.WHOLE

    def scores(detector):
        return [verdict.score for verdict in verdicts_on(recording, Run(detector))]

    assert scores(detector.held_out_from("a stranger")) == scores(detector)
    assert scores(detector.held_out_from("7262").adjusted()) != scores(detector)


def test_a_threshold_allows_no_more_alarms_than_asked():
    day = np.full(86400 // 5, -np.inf)
    day[[100, 101, 1000, 2000]] = 6, 5, 4, 3
    assert fitting.threshold_for(day, 2) == pytest.approx(3, abs=0.06)


def test_neither_the_rate_nor_a_resting_level_shows_in_the_features():
    def described(hz, level):
        return rows_of(level + 0.5 * np.sin(2 * np.pi * 4 * np.arange(10 * hz) / hz), hz)

    assert np.allclose(described(16, 1.0), described(100, 1.7), atol=0.01)


def test_missing_data_is_named(tmp_path):
    with pytest.raises(BadInput, match=r"no recordings in .*wrist-seizures"):
        corpus.gather(tmp_path)
