import numpy as np
import pytest

from biosignals.features.bands import band_powers
from biosignals.features.eeg_quality import eeg_fault
from biosignals.features.entropy import approximate_entropy
from tests.biosignals.eeg_support import CHANNELS, simulated_eeg


def defined_entropy(x):
    """Pincus's definition, written out. benchmarks/entropy.py compares with antropy."""

    def phi(m):
        patterns = np.lib.stride_tricks.sliding_window_view(x, m)
        distances = np.abs(patterns[:, None] - patterns).max(axis=2)
        return np.log((distances <= 0.2 * x.std()).mean(axis=1)).mean()

    return phi(2) - phi(3)


@pytest.mark.parametrize("size", [3, 31, 64, 65, 128, 300])
def test_approximate_entropy_follows_its_definition(size):
    noise = np.random.default_rng(size).normal(size=(3, size))
    frames = np.stack([noise[0], noise[1].cumsum(), noise[2].round(), np.zeros(size)])
    expected = [defined_entropy(frame) for frame in frames]
    assert approximate_entropy(frames) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("size", [64, 300])
def test_a_frames_entropy_is_the_same_to_the_last_bit_in_any_batch(size):
    frames = np.random.default_rng(size).normal(size=(600, size)).cumsum(axis=1).round(1)
    frames[0, 1], frames[7] = np.nan, 0
    alone = [approximate_entropy(frame) for frame in frames[::7]]
    assert np.array_equal(approximate_entropy(frames)[::7], alone, equal_nan=True)


def test_samples_exactly_the_tolerance_apart_match():
    frame = np.random.default_rng(0).permutation(np.resize([-1.0, 1.0], 64))
    assert approximate_entropy(frame, 2) == pytest.approx(0, abs=1e-12)
    assert approximate_entropy(frame, np.nextafter(2, 0)) > 0.5


def test_a_frame_with_a_missing_sample_has_no_entropy():
    frames = np.random.default_rng(0).normal(size=(2, 64))
    frames[0, 5] = np.nan
    assert np.isnan(approximate_entropy(frames)).tolist() == [True, False]


@pytest.mark.parametrize("hz", [100, 125, 256, 500])
def test_a_sine_puts_its_power_in_its_own_band_at_any_rate(hz):
    sine = 500 + 20 * np.sin(2 * np.pi * 10 * np.arange(hz) / hz)
    assert band_powers(sine, hz, [0, 8, 12, 30, 300]) == pytest.approx([0, 200, 0, 0], abs=1e-6)


@pytest.mark.parametrize("hz", [128, 256])
@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda x, t: x * 0 - 80, "flat"),
        (lambda x, t: np.clip(x * 50, -300, 300), "saturated"),
        (lambda x, t: np.clip(x * 10, -300, 300), "saturated"),
        (lambda x, t: x / 2 + 800 * np.sign(np.sin(19 * t)), "saturated"),
        (lambda x, t: x + 400 * np.sin(2 * np.pi * 50 * t), "swamped by mains hum"),
        (lambda x, t: x + 400 * np.sin(2 * np.pi * 60.2 * t), "swamped by mains hum"),
    ],
)
def test_a_fault_is_named_with_its_channel(hz, spoil, fault):
    values = simulated_eeg(0, [], seconds=10, hz=hz).signals["eeg"].values
    values[:, 1] = spoil(values[:, 1], np.arange(len(values)) / hz)
    assert eeg_fault(values, hz, CHANNELS) == f"EEG channel C4-P4 is {fault}"


def test_a_seizure_a_gap_and_a_scrap_of_signal_are_no_faults():
    assert eeg_fault(simulated_eeg(0, [(0, 70)]).signals["eeg"].values, 256) == ""
    assert eeg_fault(np.full(1000, np.nan), 256) == ""
    assert eeg_fault(np.zeros(10), 256) == ""
