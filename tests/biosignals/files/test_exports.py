"""Empatica E4 exports, Open Seizure Database events, and the folders that hold recordings."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from biosignals import BadInput, files, read
from tests.biosignals.files.support import MOTION, START, e4_files, osdb_event, saved, zipped
from tests.shared_data import real

E4 = e4_files()
PACKINGS = {
    "flat": zipped(E4),
    "in a folder": zipped({f"Sam/{n}": text for n, text in E4.items()} | {"__MACOSX/._a.csv": "x"}),
    "nested": zipped({"sessions/1595862148_A01.zip": zipped(E4)}),
    "titled": zipped({name: text and f"Sam, night 1\n\n{text}" for name, text in E4.items()}),
    "resaved": zipped({n.lower(): t.replace(",", ";").replace(".", ",") for n, t in E4.items()}),
}


@pytest.mark.parametrize("packing", ["folder", *PACKINGS])
def test_an_e4_export_keeps_each_start_and_reports_a_dead_sensor(tmp_path, packing):
    for name, text in E4.items():
        saved(tmp_path / "folder", text, name)
    if packing in PACKINGS:
        saved(tmp_path, PACKINGS[packing], packing)
    recording = read(tmp_path / packing)
    assert {name: (s.hz, s.start) for name, s in recording.signals.items()} == {
        "acc": (32, 0),
        "ppg": (64, 0),
        "eda": (4, 0),
        "hr": (1, 10),
    }
    assert_allclose(recording.signals["acc"].values[0], np.array([6, 13, 77]) / 64)
    assert recording.signals["eda"].values[0] == 0.139674
    assert recording.started_at.timestamp() == 1595862148
    assert recording.warnings == ["ppg is flat throughout: its sensor may be dead or off"]


@pytest.mark.parametrize(
    ("samples", "named"),
    [("1\n2\n\n3\n", True), ("1\n\n2\n\n3\n\n", False), ("1\n2\n3\n\n\n", False)],
)
def test_a_blank_line_that_may_have_been_an_e4_sample_is_named(tmp_path, samples, named):
    recording = read(saved(tmp_path, f"1595862148.0\n4.0\n{samples}", "EDA.csv"))
    assert recording.signals["eda"].values.tolist() == [1, 2, 3]
    assert ["after line 4" in warning for warning in recording.warnings] == [True] * named


def test_the_real_e4_export_opens():
    recording = read(real("files/e4"))
    assert set(recording.signals) == {"acc", "ppg", "eda", "hr", "temp"}
    assert_allclose(recording.signals["acc"].values[0] * 64, [-48, 4, -49])


def test_a_damaged_e4_file_is_named(tmp_path):
    with pytest.raises(BadInput, match=r"EDA\.csv: it does not begin with a start time"):
        read(saved(tmp_path, zipped(E4 | {"EDA.csv": "0.1\n0.2\n"}), "e4.zip"))


def test_an_osdb_event_follows_on_despite_jitter_padding_and_repeats(tmp_path):
    event = osdb_event()
    event["datapoints"].append(event["datapoints"][2] | {"dataTime": "2024-03-15T00:00:06Z"})
    recording = read(saved(tmp_path, json.dumps(event), "event.txt"))
    assert set(recording.signals) == {"acc", "acc_mag", "hr"}
    assert_allclose(recording.signals["acc"].values, MOTION)
    assert_allclose(recording.signals["acc_mag"].values, np.linalg.norm(MOTION, axis=1), atol=1e-4)
    assert_allclose(recording.signals["hr"].values, [np.nan, 89, 95, 100])
    assert (recording.seizures, recording.label) == ([(2, 15)], "tonic-clonic")
    assert recording.started_at == START


def test_missing_osdb_datapoints_are_a_gap(tmp_path):
    path = saved(tmp_path, json.dumps([osdb_event(arrivals=(5, 10, 26, 30))]), "a.json")
    missing = np.isnan(read(path).signals["acc_mag"].values)
    assert np.flatnonzero(missing).tolist() == list(range(250, 500))


def test_a_list_of_events_is_read_apart_together_or_singly(tmp_path):
    path = saved(tmp_path, json.dumps([osdb_event(71), osdb_event(72), {"id": 73}]), "a.json")
    assert [recording.group for recording in files.read_all(path)] == ["71", "72"]
    assert read(path).seizures == [(2, 15), (142, 155)]
    assert read(path, part="72").group == read(path, part="2").group == "72"
    with pytest.raises(BadInput, match="it has 71, 72"):
        read(path, part="9")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"datapoints": [{"dataTime": "soon"}]}', "datapoints.0.datatime"),
        ('{"name": "ictal"}', "no Open Seizure Database event"),
        ('[{"id": 1', "not valid JSON"),
    ],
)
def test_other_json_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(BadInput, match=cause):
        read(saved(tmp_path, text, "a.json"))


def test_a_folders_recordings_are_found_and_an_export_counts_once(tmp_path):
    for name, text in E4.items():
        saved(tmp_path / "sam" / "e4", text, name)
    for name in ("a.NPZ", "sam/b.edf", "README.md", ".hidden.csv"):
        saved(tmp_path, "x", name)
    found = [str(path.relative_to(tmp_path)) for path in files.find(tmp_path)]
    assert found == ["a.NPZ", "sam/b.edf", "sam/e4"]


def test_an_e4_file_with_a_copy_s_name_is_still_read(tmp_path):
    files = e4_files()
    files["ACC (1).csv"] = files.pop("ACC.csv")
    assert read(saved(tmp_path, zipped(files), "e4.zip")).signals["acc"].values.shape == (640, 3)


def test_an_e4_start_that_a_spreadsheet_rounded_is_not_taken_for_a_later_sensor(tmp_path):
    files = e4_files()
    files["ACC.csv"] = files["ACC.csv"].replace("1595862148.000000", "1.59586E+09")
    with pytest.raises(BadInput, match=r"ACC\.csv: a spreadsheet has rounded"):
        read(saved(tmp_path, zipped(files), "e4.zip"))
