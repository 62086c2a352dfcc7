import numpy as np
import pytest

from biosignals import BadInput, Signal
from biosignals.resting import learn_resting
from biosignals.simulation import simulate
from tests.biosignals.scenes import steps


def test_each_sensor_gets_its_level():
    levels = learn_resting(simulate("rest", 30).signals.values())
    assert levels.pop("acc_sd") < 0.05
    expected = {"hr": 68, "eda": 0.8, "emg": 0.015, "spo2": 97.5, "temp": 33.5}
    assert levels == pytest.approx(expected, rel=0.05)


def test_only_the_last_30_seconds_count_however_they_are_cut():
    whole = steps("eda", (60, 9), (31, 1.5))
    assert learn_resting(whole.between(t, t + 0.5) for t in np.arange(0, 91, 0.5)) == {"eda": 1.5}


def test_a_slow_boards_single_samples_will_do():
    samples = [Signal("hr", 1, np.array([v]), t) for t, v in [(0, 64), (9.3, 68), (21.1, 72)]]
    assert learn_resting(samples) == {"hr": 68}


def test_a_pulse_wave_gives_the_pulse():
    assert learn_resting([steps("ppg", (30, 66))])["hr"] == pytest.approx(66, abs=1)


def test_missing_readings_are_left_out():
    pulse = steps("hr", (10, 70), (5, 0), (5, -1), (5, np.nan))
    assert learn_resting([pulse, steps("spo2", (25, 0))]) == {"hr": 70}


@pytest.mark.parametrize(
    ("signal", "reason"),
    [
        (steps("acc", (20, 0), (10, 0.3)), "they are moving"),
        (steps("acc_sd", (30, 0.2)), "they are moving"),
        (steps("hr", (30, 140)), "their pulse is 140"),
        (steps("hr", (15, 60), (15, 95)), "their pulse is changing"),
        (steps("eda", (15, 1), (15, 3)), "skin conductance is changing"),
        (steps("emg", (30, 1)), "muscles are tense"),
        (steps("emg_envelope", (15, 0.1), (15, 2)), "muscles are working"),
        (steps("spo2", (30, 85)), "oxygen is 85%"),
        (steps("hr", (30, 0)), "no sensor"),
    ],
)
def test_it_refuses_with_the_reason(signal, reason):
    with pytest.raises(BadInput, match=reason):
        learn_resting([signal])
