"""What the clip viewer is given to draw."""

import numpy as np
import pytest
from django.urls import reverse
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal as scipy_signal

from biosignals import Signal
from portal import traces
from portal.clinic.eeg_filters import filtered
from tests.detection.support import shaking
from tests.portal.records import add_clip, episode, noise


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(st.integers(3, 20_000), st.integers(1, 500), st.floats(0, 1), st.sampled_from([-9, 9]))
def test_thinning_never_hides_a_spike_or_a_gap(length, size, where, height):
    values = np.random.default_rng(length).uniform(-1, 1, length)
    spike = round(where * (length - 1))
    values[spike], values[spike - 1] = height, np.nan
    times, kept = traces.thin(np.arange(length), values, size)
    assert kept[times == spike] == [height]
    assert np.isnan(kept).any()
    assert (np.diff(times) > 0).all()
    assert len(kept) <= 2 * np.ceil(length / size) + 3


def test_filters_remove_mains_and_drift_and_keep_a_gap():
    time = np.arange(256 * 20) / 256
    rhythm = 40 * np.sin(2 * np.pi * 8 * time)
    values = rhythm + 100 * np.sin(2 * np.pi * 50 * time) + 500
    values[2560:2600] = np.nan
    cleaned = filtered(Signal("eeg", 256, values), 0.5, 70, 50).values
    np.testing.assert_array_equal(np.isnan(cleaned), np.isnan(values))
    np.testing.assert_allclose(cleaned[700:1800], rhythm[700:1800], atol=1)


def test_the_spectrogram_has_the_rhythms_power_and_is_blank_in_a_gap():
    wave = 100 * np.sin(2 * np.pi * 12 * np.arange(1280) / 128)
    pieces = [Signal("eeg", 128, wave, start) for start in (0, 20)]
    times, hz, decibels = traces.spectrogram([pieces], 0, 30)
    column = decibels[:, np.searchsorted(times, 5)]
    assert hz[column.argmax()] == 12
    assert (10 ** (column / 10)).sum() == pytest.approx(100**2 / 2, rel=0.02)
    assert np.isnan(decibels[:, (times > 10) & (times < 20)]).all()


@pytest.mark.slow
def test_a_clip_comes_with_its_spike_its_gap_and_the_score(client, patient, doctor, outsider):
    seizure = episode(patient, detector="osd")
    start = seizure.onset.timestamp() - 60
    eeg = noise("eeg", 256, 180, start, 2, ("F7", "F7"))
    eeg.values[30_000, 1] = 900
    motion = shaking(180, (60, 120)).signals["acc_mag"].values
    pieces = eeg.between(start, start + 20), eeg.between(start + 30, eeg.end)
    add_clip(seizure, *pieces, Signal("acc_mag", 25, motion, start))
    address = reverse("admin:detection_episode_traces", args=[seizure.pk])

    client.force_login(doctor)
    whole = client.get(address).json()
    line = whole["panels"][0]["lines"][1]
    assert len(line["y"]) < 2500
    assert line["x"][line["y"].index(900)] == pytest.approx(30_000 / 256 - 60, abs=1e-3)
    assert [x for x, y in zip(line["x"], line["y"], strict=True) if y is None] == [-40]
    assert next(v["x"] for v in whole["score"] if v["level"] == "alarm") == 15

    close = client.get(address, {"start": 0, "end": 2}).json()["panels"][0]["lines"][0]
    np.testing.assert_allclose(close["y"][1:513], eeg.values[15_360:15_872, 0], atol=1e-5)
    for bad in ({"start": 1}, {"start": 2, "end": 1}, {"low": "nan"}):
        assert client.get(address, bad).status_code == 400
    for odd in ({"start": 9e6, "end": 1e7}, {"start": -1e7, "end": 1e7}, {"high": 1e9}):
        assert client.get(address, odd).status_code == 200
    client.force_login(outsider)
    assert client.get(address).status_code == 404


@pytest.mark.parametrize("count", [1, 2, 100, 5000])
@pytest.mark.parametrize(
    ("low", "high", "notch"), [(0.5, 70, 50), (0.01, 0, 0), (0, 127.99, 0), (64, 1, 0), (0, 0, 60)]
)
def test_the_filters_are_scipys(low, high, notch, count):
    values = 800 + np.random.default_rng(0).normal(0, 20, count).cumsum()
    sections = [
        scipy_signal.butter(order, hz, kind, fs=256, output="sos")
        for hz, kind, order in ((low, "highpass", 1), (high, "lowpass", 2))
        if hz
    ]
    if notch:
        sections.append(scipy_signal.tf2sos(*scipy_signal.iirnotch(notch, 30, fs=256)))
    expected = scipy_signal.sosfiltfilt(np.vstack(sections), values, padlen=min(count - 1, 256))
    found = filtered(Signal("eeg", 256, values), low, high, notch).values
    assert found == pytest.approx(expected, abs=1e-5)
