"""Both EEG detectors, which share their handling of channels, faults and training."""

import json
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from biosignals import BadInput, Recording, detect, make_detector
from biosignals.models import train_model
from biosignals.runner import Run
from biosignals.scoring.candidates import Candidate
from biosignals.scoring.evaluation import Evaluation, sources_in
from tests.biosignals.eeg_support import simulated_eeg
from tests.shared_data import real

both = pytest.mark.parametrize("name", ["eeg", "eeg-lda"])
TIMES = np.arange(70 * 256) / 256
FAULTS = {
    "flat": lambda values: values * 0 + 300,
    "saturated": lambda values: np.clip(values * 60, -400, 400),
    "mains": lambda values: values + 2500 * np.sin(2 * np.pi * 60 * TIMES),
}


def fit(name, recordings, **parameters):
    model = train_model(make_detector(name, parameters), recordings)
    return make_detector(name, model=json.loads(json.dumps(model, allow_nan=False)))


@cache
def trained(name):
    return fit(name, [simulated_eeg(0), simulated_eeg(1)])


def spoiled(recording, fault, columns):
    for column in columns:
        values = recording.signals["eeg"].values
        values[:, column] = FAULTS[fault](values[:, column])
    return recording


@both
@pytest.mark.parametrize("onset", [0, 23, 200])
def test_a_seizure_is_caught_as_quickly_wherever_it_falls(name, onset):
    recording = simulated_eeg(2, [(onset, onset + 30)], seconds=260)
    (event,) = detect(recording, trained(name))
    assert onset < event.alarm <= onset + 4.5
    assert event.end == pytest.approx(onset + 30, abs=4)


@both
def test_verdicts_are_the_same_however_the_stream_is_cut_and_across_restarts(name):
    detector, signal = trained(name), simulated_eeg(3).signals["eeg"]
    signal.values[2000:2600] = np.nan
    edges = [0, *np.sort(np.random.default_rng(0).uniform(0, 70, 60)), 70]
    run, verdicts = Run(detector), []
    for start, end in pairwise(edges):
        verdicts += run.feed([signal.between(start, end)])
        run = Run.loads(detector, run.dumps())
    assert verdicts == Run(detector).feed([signal])
    assert any(verdict.level for verdict in verdicts)


@both
@pytest.mark.parametrize("fault", FAULTS)
def test_faulty_signal_is_no_seizure(name, fault):
    assert detect(spoiled(simulated_eeg(4, []), fault, [0, 1]), trained(name)) == []


@both
@pytest.mark.parametrize("fault", FAULTS)
def test_one_faulty_channel_neither_raises_nor_hides_a_seizure(name, fault):
    (event,) = detect(spoiled(simulated_eeg(4), fault, [0]), trained(name))
    assert 40 < event.alarm < 48


@both
def test_training_does_without_a_dead_channel(name):
    detector = fit(name, [spoiled(simulated_eeg(0), "flat", [1])])
    (event,) = detect(simulated_eeg(5), detector)
    assert 40 < event.alarm < 48


@pytest.mark.parametrize("hz", [100, 125, 500])
def test_an_eeg_model_holds_at_other_rates(hz):
    (event,) = detect(simulated_eeg(6, hz=hz), trained("eeg"))
    assert 40 < event.alarm < 45


def test_rates_that_a_detector_cannot_use_are_named():
    with pytest.raises(BadInput, match="256 Hz, but this EEG is at 500 Hz"):
        detect(simulated_eeg(6, hz=500), trained("eeg-lda"))
    with pytest.raises(BadInput, match="60 Hz or more, not 32 Hz"):
        detect(simulated_eeg(6, hz=32), trained("eeg"))


@both
def test_channels_are_found_by_name_in_any_order_and_case(name):
    recording = simulated_eeg(7)
    eeg = recording.signals["eeg"]
    values = np.column_stack([eeg.values[:, 1], TIMES, eeg.values[:, 0]])
    shuffled = replace(eeg, values=values, channels=("EEG c4-p4", "Cz", "c3-P3"))
    assert Run(trained(name)).feed([shuffled]) == Run(trained(name)).feed([eeg])


@both
def test_other_channels_are_refused_by_name(name):
    with pytest.raises(BadInput, match="channels C3-P3, C4-P4, but has FP2-F8"):
        detect(simulated_eeg(7, channels=("FP2-F8",)), trained(name))


@both
def test_one_unnamed_channel_is_enough(name):
    detector = fit(name, [simulated_eeg(0, channels=())])
    assert len(detect(simulated_eeg(8, channels=()), detector)) == 1


def test_of_many_channels_eeg_takes_the_two_that_show_the_seizure():
    recording = simulated_eeg(0, channels=tuple("ABCD"))
    calm = simulated_eeg(1, []).signals["eeg"].values
    recording.signals["eeg"].values[:, [0, 2]] = calm
    assert fit("eeg", [recording]).model["channels"] == ["B", "D"]
    assert fit("eeg", [recording], channels="d").model["channels"] == ["d"]


@both
@pytest.mark.parametrize(
    ("recordings", "cause"),
    [
        ([simulated_eeg(0, [])], "no seizure is marked"),
        ([simulated_eeg(0, [(0, 70)])], "away from any seizure"),
        ([simulated_eeg(0, [(80, 90)])], "marked seizures hold under 3 s"),
        ([simulated_eeg(0), simulated_eeg(1, channels=("O1",))], "share no EEG channel"),
        ([spoiled(simulated_eeg(0), "flat", [0, 1])], "flat, saturated or swamped"),
        ([Recording({}, [(0, 10)])], "needs recordings with EEG"),
    ],
)
def test_training_says_what_it_lacks(name, recordings, cause):
    with pytest.raises(BadInput, match=cause):
        fit(name, recordings)


@both
def test_without_a_model_it_says_that_it_is_untrained(name):
    assert "untrained" in make_detector(name).unable(["eeg"])
    with pytest.raises(BadInput, match="untrained"):
        detect(simulated_eeg(0), make_detector(name))


@both
@pytest.mark.parametrize("damage", [{"mean": [[1.0]]}, {"mean": None}, {"channels": ["C3-P3"]}])
def test_a_damaged_model_is_refused(name, damage):
    with pytest.raises(BadInput, match=f"no usable {name} model"):
        make_detector(name, model={**trained(name).model, **damage})


def test_the_threshold_search_shows_what_each_threshold_trades():
    model = trained("eeg-lda").model
    curve = {point["deviations"]: point for point in model["summary"]["trade_off"]}
    assert curve[0.5]["false_alarms"] > 0
    assert (curve[model["deviations"]]["caught"], curve[model["deviations"]]["false_alarms"]) == (
        2,
        0,
    )
    assert model["threshold"] == model["score_mean"] + model["deviations"] * model["score_sd"]
    assert np.shape(model["weights"]) == (2, 16)
    assert detect(simulated_eeg(2), make_detector("eeg-lda", {"deviations": 100}, model)) == []


@pytest.mark.slow
def test_eeg_meets_its_targets_on_real_seizures():
    report = Evaluation([Candidate.parse("eeg")]).run(sources_in([real("eeg-chbmit")]))
    total = report["detectors"][0]["total"]
    assert total["caught"]["share"] >= 0.93
    assert total["median_delay"] < 8
    assert total["early"]["share"] < 0.1
