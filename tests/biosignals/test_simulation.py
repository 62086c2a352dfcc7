import numpy as np
import pytest

from benchmarks.textbook import recording_of, textbook_convulsions
from biosignals import BadInput, detect, make_detector
from biosignals.features.motion import magnitude
from biosignals.simulation import SCENARIOS, simulate
from biosignals.simulation.convulsion import Convulsion


def strongest_rate(signal, start, end):
    values = magnitude(signal.between(start, end).values)
    return np.abs(np.fft.rfft(values - values.mean())).argmax() / (end - start)


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_scenario_has_every_sensor_and_repeats_with_its_seed(name):
    first, again, other = (simulate(name, 40, onset=10, seed=seed) for seed in (1, 1, 2))
    assert set(first.signals) == {"acc", "hr", "eda", "emg", "spo2", "temp"}
    assert first.label.startswith("simulated")
    assert bool(first.seizures) == SCENARIOS[name].seizure
    for key, signal in first.signals.items():
        assert signal.end == 40 and np.isfinite(signal.values).all()
        assert np.array_equal(signal.values, again.signals[key].values)
        assert not np.array_equal(signal.values, other.signals[key].values)


def test_rest_looks_like_a_worn_wrist():
    signals = simulate("rest", 300).signals
    spreads = magnitude(signals["acc"].values).reshape(-1, 125).std(axis=1)
    assert spreads.min() > 0.005 and spreads.max() < 0.1
    assert 0.5 < signals["hr"].values.std() < 5


@pytest.mark.parametrize("onset", [0, 12, 33])
def test_the_tonic_clonic_scenario_sets_off_the_classic_rule(onset):
    (event,) = detect(simulate("tonic-clonic", 150, onset=onset), make_detector("osd"))
    assert event.alarm - onset <= 25


def test_a_convulsion_trembles_and_then_slows():
    motion = recording_of(Convulsion(shape="sine", jitter=0), onset=0).signals["acc"]
    assert strongest_rate(motion, 0, 8) == 7
    assert strongest_rate(motion, 8, 13) == pytest.approx(4.9, abs=0.2)
    assert strongest_rate(motion, 70, 75) == pytest.approx(1.9, abs=0.2)


def test_a_violent_convulsion_clips_the_sensor():
    assert np.abs(recording_of(Convulsion(force=6), clip=2).signals["acc"].values).max() == 2


def test_textbook_convulsions_span_rates_and_both_kinds_of_motion():
    signals = [s for each in textbook_convulsions(40) for s in each.signals.values()]
    assert {signal.name for signal in signals} == {"acc", "acc_mag"}
    assert {signal.hz for signal in signals} >= {16, 25, 100}


def test_an_unknown_scenario_lists_the_known_ones():
    with pytest.raises(BadInput, match="choose from rest, sleep"):
        simulate("swimming")
