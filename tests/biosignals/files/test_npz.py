import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from biosignals import BadInput, Recording, Signal, files, read, write
from tests.biosignals.files.support import MOTION, START


def stored(folder, signals, **arrays):
    np.savez(folder / "a.npz", meta=json.dumps({"signals": signals}), **arrays)
    return folder / "a.npz"


def test_a_recording_comes_back_exactly(tmp_path):
    eeg = Signal("eeg", 256, np.array([[1.5], [np.nan]]), 2.25, ("FP2-F8",))
    recording = Recording(
        {"acc": Signal("acc", 25, MOTION), "eeg": eeg},
        seizures=[(1, 2)],
        segments=[(0, 1, "walking")],
        subject="s",
        group="g",
        started_at=START,
        unrecognised=[Signal("meta/Resp", 1, np.arange(3.0), unit="l/s")],
    )
    write(recording, tmp_path / "a.npz")
    back = read(tmp_path / "a.npz")
    assert_array_equal(back.signals["acc"].values, MOTION)
    assert_array_equal(back.signals["eeg"].values, eeg.values)
    assert (back.signals["eeg"].start, back.signals["eeg"].channels) == (2.25, ("FP2-F8",))
    assert [(s.name, s.unit) for s in back.unrecognised] == [("meta/Resp", "l/s")]
    for field in ("seizures", "segments", "subject", "group", "started_at"):
        assert getattr(back, field) == getattr(recording, field)


def test_values_are_scaled_and_no_reading_is_missing(tmp_path):
    path = stored(tmp_path, {"hr": {"hz": 1, "scale": 0.5}}, hr=np.array([140, 0], "int16"))
    assert_allclose(read(path).signals["hr"].values, [70, np.nan])


@pytest.mark.parametrize(
    ("signals", "arrays", "cause"),
    [
        ({"hr": {"hz": 1}}, {"hr": np.array([{}], object)}, "pickle"),
        ({"hr": {"hz": 1}}, {}, "no array 'hr'"),
        ({"hr": {}}, {"hr": np.ones(3)}, "meta.signals.hr.hz"),
        ({"hr": {"hz": 0}}, {"hr": np.ones(3)}, "rate of 0 Hz"),
        ({"hr": {"hz": 1, "start": 1e12}}, {"hr": np.ones(3)}, "31 days"),
        ({"acc": {"hz": 25}}, {"acc": MOTION.T}, "time along the first axis"),
    ],
)
def test_a_malformed_file_is_refused_with_its_cause(tmp_path, signals, arrays, cause):
    with pytest.raises(BadInput, match=cause):
        read(stored(tmp_path, signals, **arrays))


def test_joined_recordings_follow_on_and_what_one_lacks_is_a_gap():
    pulse = Recording({"hr": Signal("hr", 1, np.array([60.0, 61]))}, seizures=[(0, 1)])
    warmth = Recording({"temp": Signal("temp", 1, np.array([33.0]))})
    whole = files.join([pulse, warmth, pulse])
    assert_array_equal(whole.signals["hr"].values, [60, 61, np.nan, 60, 61])
    assert (whole.signals["temp"].start, whole.seizures) == (2, [(0, 1), (3, 4)])


def test_recordings_at_different_rates_are_not_joined():
    with pytest.raises(BadInput, match="hr changes rate"):
        files.join([Recording({"hr": Signal("hr", hz, np.ones(2))}) for hz in (1, 2)])
