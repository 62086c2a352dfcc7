from datetime import datetime

import numpy as np
import pyedflib
import pytest
from numpy.testing import assert_allclose

from biosignals import BadInput, Recording, Signal, read, write
from tests.biosignals.files.support import MOTION, edf, saved
from tests.shared_data import real

FULL = (-32768, 32767)
EEG = ("EEG C3-P3", "uV", (-100, 100), (-1000, 1000), 4)
NOTES = ("EDF Annotations", "", (-1, 1), FULL, 40)


def samples(*values):
    return np.array(values, "<i2").tobytes()


def annotated(onset, notes=""):
    return samples(10, 20, 30, 40) + f"+{onset}\x14\x14\0{notes}".encode().ljust(80, b"\0")


def test_a_repeated_label_is_named_and_dummy_channels_are_skipped(tmp_path):
    dummy = ("-", "", (0, 0), (0, 0), 1)
    channels = [dummy, EEG, dummy, ("EEG C3-P3", "mV", (-1, 1), (-1000, 1000), 4)]
    record = samples(0, 10, 20, 30, 40, 0, 5, 6, 7, 8)
    recording = read(saved(tmp_path, edf(channels, [record]), "a.edf"))
    assert recording.signals["eeg"].channels == ("C3-P3", "C3-P3 #2")
    assert_allclose(recording.signals["eeg"].values.T, [[1, 2, 3, 4], [5, 6, 7, 8]])
    assert not recording.unrecognised
    assert "2 dummy" in recording.warnings[0]
    assert "duplicate label 'EEG C3-P3'" in recording.warnings[1]


@pytest.mark.parametrize("claimed", [10, -1])
def test_a_cut_file_gives_its_whole_records_and_a_warning(tmp_path, claimed):
    records = [samples(1, 2, 3, 4)] * 7 + [samples(1, 2)]
    recording = read(saved(tmp_path, edf([EEG], records, claimed), "a.edf"))
    assert recording.seconds == 7
    assert recording.warnings == [
        f"the header says {claimed} records, but 7 whole records are there"
    ]


def test_a_discontinuous_file_keeps_its_gap(tmp_path):
    content = edf([EEG, NOTES], [annotated(0.5), annotated(1.5), annotated(4.5)], kind="EDF+D")
    recording = read(saved(tmp_path, content, "no extension"))
    expected = [1, 2, 3, 4] * 2 + [np.nan] * 8 + [1, 2, 3, 4]
    assert_allclose(recording.signals["eeg"].values[:, 0], expected)
    assert recording.started_at.isoformat() == "2024-03-14T23:59:50.500000"


def test_seizure_annotations_become_labels(tmp_path):
    notes = [
        "+0\x152\x14Seizure\x14\0+1\x151\x14no seizure\x14",
        "+3\x14sz_onset\x14",
        "+3.5\x14Eyes open\x14\0+4.5\x14Seizure end\x14",
    ]
    records = [annotated(at, note) for at, note in enumerate(notes)]
    recording = read(saved(tmp_path, edf([EEG, NOTES], records, kind="EDF+C"), "a.edf"))
    assert recording.seizures == [(0, 2), (3, 4.5)]
    assert recording.segments == [(1, 2, "no seizure"), (3.5, 3.5, "Eyes open")]


def test_channels_are_recognised_at_their_own_rates_and_converted(tmp_path):
    axes = [(f"Accel {axis}", "mg", FULL, FULL, 2) for axis in "XYZ"]
    others = [("Temp", "°F", FULL, FULL, 1), ("Pulse", "uV", FULL, FULL, 1)]
    content = edf(axes + others, [samples(0, 10, 0, 0, 1000, 990, 95, 7)], duration=2)
    recording = read(saved(tmp_path, content, "a.edf"))
    assert {name: s.hz for name, s in recording.signals.items()} == {"acc": 1, "temp": 0.5}
    assert_allclose(recording.signals["acc"].values, [[0, 0, 1], [0.01, 0, 0.99]])
    assert_allclose(recording.signals["temp"].values, [35])
    assert [signal.name for signal in recording.unrecognised] == ["Pulse"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (edf([EEG], [])[:300], "cut short"),
        (edf([EEG], []), "no complete data record"),
        (edf([EEG], [samples(1, 2, 3, 4)], duration="soon"), "record length is 'soon'"),
        (edf([EEG], [samples(1, 2, 3, 4)], duration=1e-7), "has a rate of"),
        (edf([EEG, NOTES], [annotated(0), annotated(10**9)], kind="EDF+D"), "31 days"),
        (edf([EEG, NOTES], [annotated(5), annotated(1)], kind="EDF+D"), "out of order"),
        (b"<html>Not found</html>", "does not begin as a .edf file does"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_file_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(BadInput, match=cause):
        read(saved(tmp_path, content, "a.edf"))


def test_real_files_match_pyedflib(tmp_path):
    compared = 0
    for original in sorted(real("files/edf").iterdir()):
        recording = read(original)
        content = bytearray(original.read_bytes())
        # pyedflib refuses a header with a number that is not left-aligned, or a degree sign.
        content[:3328] = content[:3328].replace(b"\xb0       ", b"deg     ")
        content[236:244] = content[236:244].strip().ljust(8)
        content[252:256] = content[252:256].strip().ljust(4)
        path = saved(tmp_path, content, original.name)
        ours = [(signal.hz, signal.values) for signal in recording.unrecognised]
        for name, signal in recording.signals.items():
            columns = signal.values.reshape(len(signal.values), -1).T
            ours += [(signal.hz, column * (1000 if name == "emg" else 1)) for column in columns]
        with pyedflib.EdfReader(str(path)) as reader:
            assert reader.signals_in_file == len(ours)
            for at in range(len(ours)):
                hz, theirs = reader.getSampleFrequency(at), reader.readSignal(at)
                assert any(
                    rate == pytest.approx(hz) and np.allclose(values, theirs, atol=1e-6)
                    for rate, values in ours
                ), (path.name, reader.getLabel(at))
                compared += 1
    assert compared > 100


@pytest.fixture
def clip():
    motion = MOTION.copy()
    motion[100:150] = np.nan
    eeg = np.random.default_rng(0).normal(0, 50, (256 * 18, 2))
    signals = [
        Signal("acc", 25, motion),
        Signal("hr", 0.2, np.array([72.0, 90, 131]), start=5),
        Signal("eda", 4, np.full(80, 2.5)),
        Signal("eeg", 256, eeg, start=1, channels=("FP2-F8", "FP1-F7")),
    ]
    return Recording(
        {signal.name: signal for signal in signals},
        seizures=[(3.5, 12)],
        segments=[(8, 8, "Alarm\x14 für Zoë")],
        started_at=datetime.fromisoformat("2024-03-14T23:59:50.250"),
    )


def test_pyedflib_reads_what_is_written(tmp_path, clip):
    write(clip, tmp_path / "clip.edf")
    with pyedflib.EdfReader(str(tmp_path / "clip.edf")) as reader:
        labels = reader.getSignalLabels()
        assert labels == ["acc_x", "acc_y", "acc_z", "hr", "eda", "EEG FP2-F8", "EEG FP1-F7"]
        assert list(reader.getSampleFrequencies()) == [25, 25, 25, 0.2, 4, 256, 256]
        assert_allclose(reader.readSignal(2)[150:], MOTION[150:, 2], atol=1e-5)
        assert_allclose(reader.readSignal(3)[1:], [72, 90, 131], atol=1e-3)
        assert_allclose(reader.readSignal(6)[256:-256], clip.signals["eeg"].values[:, 1], atol=5e-3)
        notes = list(zip(*reader.readAnnotations(), strict=True))
    assert (3.5, 8.5, "Seizure") in notes
    assert (4, 2, "No data: acc") in notes


def test_what_is_written_comes_back_with_its_gaps_and_starts(tmp_path, clip):
    write(clip, tmp_path / "clip.edf")
    back = read(tmp_path / "clip.edf")
    for name, signal in clip.signals.items():
        again = back.signals[name]
        assert (again.hz, again.start, again.channels) == (signal.hz, signal.start, signal.channels)
        assert_allclose(again.values, signal.values, atol=5e-3)
    assert (back.seizures, back.started_at) == (clip.seizures, clip.started_at)
    assert back.segments == [(8, 8, "Alarm  für Zoë")]


@pytest.mark.parametrize("hz", [12.5, 1 / 60, 25.0371, 51.2])
def test_any_rate_can_be_written(tmp_path, hz):
    write(Recording({"ppg": Signal("ppg", hz, np.arange(300.0) * 1e5)}), tmp_path / "clip.edf")
    back = read(tmp_path / "clip.edf").signals["ppg"]
    assert back.hz == pytest.approx(hz, rel=1e-3)
    assert_allclose(back.values, np.arange(300.0) * 1e5, atol=300)
