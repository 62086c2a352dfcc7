import numpy as np
import pytest

from benchmarks.pulse_error import errors, pulse_from_ppg
from biosignals import Signal
from tests.biosignals.scenes import steps
from tests.shared_data import real


@pytest.mark.parametrize("hz", [25, 64, 125])
@pytest.mark.parametrize("rate", [32, 61, 97, 185])
def test_the_rate_of_a_noisy_drifting_wave(rate, hz):
    wave = steps("ppg", (30, rate), hz=hz)
    wave.values[:] += np.random.default_rng(0).normal(0, 0.1, 30 * hz) + np.linspace(0, 9, 30 * hz)
    pulse = pulse_from_ppg(wave)
    assert pulse.rate == pytest.approx(np.full(12, rate), abs=1.5)
    assert pulse.reliable.all()


def test_a_strong_second_harmonic_does_not_double_the_rate():
    phase = 2 * np.pi * np.arange(640) / 64
    wave = Signal("ppg", 64, np.sin(phase) + 1.2 * np.sin(2 * phase))
    assert pulse_from_ppg(wave).rate == pytest.approx([60, 60], abs=1)


@pytest.mark.parametrize(
    "values", [np.zeros(2000), np.full(2000, 0.1), np.random.default_rng(0).normal(size=2000)]
)
def test_a_flat_line_or_noise_is_unreliable(values):
    assert not pulse_from_ppg(Signal("ppg", 64, values)).reliable.any()


def test_motion_makes_it_unreliable():
    pulse = pulse_from_ppg(steps("ppg", (40, 70)), steps("acc", (20, 0), (20, 0.4)))
    assert pulse.reliable.tolist() == (pulse.ends <= 20).tolist()


def test_the_flag_tells_good_from_bad_on_real_recordings():
    error, _, reliable = np.concatenate(
        [errors(path) for path in real("ppg").glob("*.npz")], axis=1
    )
    assert error[reliable > 0].mean() < 4
    assert np.nanmean(error[reliable == 0]) > 10
