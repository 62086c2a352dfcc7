import numpy as np
import pytest
from scipy.signal import freqz, remez

from benchmarks.eda_decomposition import compare
from biosignals.features.banded import Banded
from biosignals.features.cvxeda import decompose
from biosignals.features.eda import (
    FILTER_DELAY,
    FILTER_TAPS,
    at_eda_rate,
    band_pass_taps,
    eda_rise,
    minute_features,
)
from biosignals.files import read
from tests.shared_data import real

T = np.arange(128 * 8) / 8
LEVEL = 2 + T / 200


def responses(*onsets):
    since = np.maximum(T[:, None] - onsets, 0)
    return (np.exp(-since / 2) - np.exp(-since / 0.7)).sum(axis=1)


def test_the_rise_is_over_rest_and_never_negative():
    assert eda_rise(np.array([1.0, 1.5, 4.0]), 1.5).tolist() == [0, 0, 2.5]


def test_the_filter_meets_its_specification():
    taps = band_pass_taps()
    frequency, response = freqz(taps, worN=2**16, fs=8)
    gain = 20 * np.log10(np.abs(response))
    assert np.ptp(gain[(frequency >= 0.1) & (frequency <= 2)]) <= 1
    assert gain[(frequency <= 0.07) | (frequency >= 2.03)].max() <= -60
    assert gain.max() <= 0.5
    assert taps == pytest.approx(taps[::-1])
    assert taps.argmax() / 8 == FILTER_DELAY == 34


def test_the_stored_taps_are_those_of_the_design():
    passing, stopping = np.tanh(np.log(10) / 40), 1e-3  # 1 dB from peak to peak, and 60 dB
    edges, weights = [0, 0.07, 0.1, 2, 2.03, 4], [1 / stopping, 1 / passing, 1 / stopping]
    designed = remez(FILTER_TAPS, edges, [0, 1, 0], weight=weights, fs=8, maxiter=100)
    assert band_pass_taps() == pytest.approx(designed, abs=1e-9)


@pytest.mark.parametrize("size", [3, 8, 9, 56, 57, 200])
def test_a_banded_system_is_solved(size):
    random = np.random.default_rng(size)
    root = np.triu(np.tril(random.normal(size=(size, size))), -2)
    matrix, right = root.T @ root + np.eye(size), random.normal(size=(size, 3))
    banded = Banded([np.diag(matrix, offset) for offset in range(3)])
    assert matrix @ banded.solve(right) == pytest.approx(right)
    assert matrix @ banded.solve(right[:, 0]) == pytest.approx(right[:, 0])


@pytest.mark.parametrize("hz", [4, 8, 25, 250])
def test_any_rate_comes_to_8_hz(hz):
    wave = np.sin(0.2 * np.arange(128 * hz) / hz)
    assert at_eda_rate(wave, hz, len(T)) == pytest.approx(np.sin(0.2 * T), abs=0.03)


def test_the_decomposition_recovers_the_level_and_the_bursts():
    parts = decompose(LEVEL + responses(30, 80), 8)
    assert parts.tonic == pytest.approx(LEVEL, abs=0.02)
    assert parts.driver.min() > -1e-4
    assert parts.driver[(abs(T - 30) < 0.5) | (abs(T - 80) < 0.5)].sum() > 0.95 * parts.driver.sum()


def test_the_decomposition_matches_the_authors_package_on_a_simulated_signal():
    noise = np.random.default_rng(0).normal(0, 0.01, len(T))
    assert min(compare(LEVEL + responses(1, 30, 33, 80) + noise, 8)[:2]) > 0.999


@pytest.mark.parametrize("name", ["stress/S01", "multi-sensor/1", "work-shifts/15_00"])
def test_the_decomposition_matches_the_authors_package_on_real_recordings(name):
    signal = read(real(f"{name}.npz")).signals["eda"]
    assert min(compare(signal.between(0, 300).values.astype(float), signal.hz)[:2]) > 0.99


def test_a_minutes_features_keep_the_scale_and_ignore_the_level():
    signal = LEVEL + responses(50, 70)
    assert minute_features(3 * signal + 5) == pytest.approx(
        minute_features(signal) * [3, 3, 1, 9], rel=1e-3
    )
    assert 0.1 < minute_features(signal)[2] < 0.5
    assert not minute_features(np.full(len(T), 1.3)).any()


def test_a_minutes_features_are_those_that_saved_models_were_trained_on():
    # These come from the same problem solved by Clarabel 0.11, a general solver.
    expected = [0.1963753, 0.3474783, 0.1802564, 0.003191795]
    signal = LEVEL + responses(50, 70) + np.sin(T**2) / 100
    assert minute_features(signal) == pytest.approx(expected, rel=1e-4)
