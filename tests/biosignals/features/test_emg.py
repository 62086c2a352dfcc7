import numpy as np
import pytest

from biosignals.features.emg import emg_envelope, emg_rms


def test_a_sine_has_its_known_rms_and_envelope_whatever_the_offset():
    wave = 1650 + 2 * np.sin(2 * np.pi * 83 * np.arange(1000) / 1000)
    assert emg_rms(wave, 1000) == pytest.approx(np.sqrt(2))
    assert emg_envelope(wave, 1000) == pytest.approx(4 / np.pi, rel=1e-3)


def test_a_slow_signal_is_already_a_level():
    level = np.full(10, 245.16)
    assert (emg_rms(level, 10), emg_envelope(level, 10)) == pytest.approx((245.16, 245.16))
