from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from biosignals import BadInput, make_detector, write
from biosignals.detectors.fusion import coefficients
from biosignals.detectors.fusion.features import AXIS
from biosignals.detectors.fusion.history import RECORDED
from biosignals.detectors.fusion.training import corpus, fitting
from biosignals.detectors.fusion.training.examples import TrainingExample, rows_of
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
    return corpus.gather(data, convulsions=48)


def test_a_fold_leaves_out_every_form_of_its_groups(gathered):
    for name, examples in vars(gathered.without(0)).items():
        if name != "folds":
            assert {example.group[-1:] for example in examples} in ({"1"}, {""}, {"1", ""}), name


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
        for example in (gathered.seizures[0], gathered.work[0])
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
    day = np.full(86400 // 2, -np.inf)
    day[[100, 101, 1000, 2000]] = 6, 5, 4, 3
    assert fitting.threshold_for(day, 2) == pytest.approx(3, abs=0.06)


def test_neither_the_rate_nor_a_resting_level_shows_in_the_features():
    def described(hz, level):
        rows, _ = rows_of(level + 0.5 * np.sin(2 * np.pi * 4 * np.arange(10 * hz) / hz), hz)
        return np.exp(rows[:, : AXIS.stop], dtype=float)

    assert np.allclose(described(16, 1.0), described(100, 1.7), rtol=0.02, atol=0.01)


def test_fitting_sees_the_scores_that_a_live_stream_gets():
    motion = simulate("tonic-clonic", 90, onset=20).signals["acc"]
    motion.values[round(41.3 * motion.hz) : round(46 * motion.hz)] = np.nan
    rows, ends = rows_of(motion.values, motion.hz)
    fit = coefficients.load()
    fitted = fitting.scores_on(TrainingExample(rows), RECORDED, fit.recorded)
    fitted = dict(zip(ends.tolist(), fitted - fit.thresholds["balanced"], strict=True))
    deaf = replace(fit.textbook, offset=np.float32(-1e4))
    detector = make_detector("fusion", {"rest_rule": False}).with_fit(replace(fit, textbook=deaf))
    live = [v for v in Run(detector).feed([motion]) if v.score not in (0, 0.5)]
    assert len(live) >= 3
    assert [v.score for v in live] == pytest.approx([expit(fitted[v.time]) for v in live], abs=0.01)


def test_missing_data_is_named(tmp_path):
    with pytest.raises(BadInput, match=r"no recordings in .*wrist-seizures"):
        corpus.gather(tmp_path)
