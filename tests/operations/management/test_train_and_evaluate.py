import json
from dataclasses import replace

import pytest
from django.core.management import call_command, load_command_class

from biosignals import BadInput, write
from biosignals.simulation import simulate
from tests.biosignals.eeg_support import simulated_eeg
from tests.biosignals.scoring.test_planting import wrist
from tests.releases.test_surface import RELEASES


@pytest.fixture
def ictal(capsys, tmp_path, monkeypatch):
    """Runs a command in a folder that holds simulated `eeg` and `wrist` sets."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "eeg-clips").mkdir()
    (tmp_path / "wrist").mkdir()
    for seed in range(2):
        write(simulated_eeg(seed), f"eeg-clips/{seed}.npz")
    write(simulate("tonic-clonic", onset=30), "wrist/seizure.npz")

    def run(line):
        call_command(*line.split())
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize("name", ["eeg", "eeg-lda"])
def test_a_trained_model_detects_the_next_seizure(ictal, name):
    summary = json.loads(ictal(f"train eeg-clips/0.npz --detector {name} --out m.json --json"))
    assert (summary["seizures"], summary["on_training_data"]["caught"]) == (1, 1)
    (found,) = json.loads(ictal(f"detect eeg-clips/1.npz --detector {name} --model m.json --json"))
    assert [40 < event["alarm"] < 48 for event in found["events"]] == [True]


def test_a_seizure_can_be_marked_in_a_file_that_has_no_labels(ictal):
    write(replace(simulated_eeg(5), seizures=[]), "plain.npz")
    line = "train plain.npz --detector eeg --out m.json --json"
    with pytest.raises(BadInput, match="no seizure is marked"):
        ictal(line)
    summary = json.loads(ictal(f"{line} --seizure plain.npz@40-70"))
    assert summary["on_training_data"]["caught"] == 1


def test_training_prints_the_trade_off_for_a_person(ictal):
    text = ictal("train eeg-clips --detector eeg-lda --out m.json")
    assert "Channels: C3-P3, C4-P4" in text
    assert "false alarms per hour" in text.split("Trade off:")[1]


def test_evaluate_prints_detectors_side_by_side_and_writes_a_page(ictal, tmp_path):
    text = ictal("evaluate --detector osd osd:power=1000000 wrist --jobs 1 --html report.html")
    rows = [line.split()[:5] for line in text.splitlines()]
    assert ["wrist", "osd", "1", "of", "1"] in rows
    assert ["wrist", "osd:power=1000000", "0", "of", "1"] in rows
    assert "<svg" in (tmp_path / "report.html").read_text()


def test_evaluate_plants_seizures_and_drops_windows(ictal, tmp_path):
    (tmp_path / "bed").mkdir()
    write(wrist(700), "bed/night.npz")
    line = "evaluate wrist --detector osd --jobs 1"
    assert "use --plant" in ictal(line)
    text = ictal(f"{line} --plant bed --drop 0.01 --window 0.2 --repeats 2 --seed 3 --magnitude")
    rows = [line.split() for line in text.splitlines()]
    assert [row[-1] for row in rows if row[:5] == ["bed", "osd", "1", "of", "1"]] == ["0.0"]
    assert "its magnitude. 1% of 0.2 s windows were dropped at random (seed 3)" in text
    assert "planted in bed" in text


def test_an_abbreviation_that_a_release_took_still_means_the_same_flag():
    parser = load_command_class("operations", "evaluate").create_parser("ictal", "evaluate")
    for release in RELEASES.values():
        flags = {flag: fact for flag, fact in release["ictal evaluate"].items() if flag[0] == "-"}
        taken = [*flags, "--help", "--settings", "--pythonpath", "--traceback"]
        for flag, fact in flags.items():
            value = [] if fact["takes"] == ["0"] else fact.get("choices", ["1"])[:1]
            meant = parser.parse_args([flag, *value])
            for short in (flag[:length] for length in range(3, len(flag))):
                if sum(other.startswith(short) for other in taken) == 1:
                    assert parser.parse_args([short, *value]) == meant


def test_evaluate_gives_json_by_set(ictal):
    report = json.loads(ictal("evaluate wrist eeg-clips --detector eeg --jobs 1 --json"))
    (eeg,) = report["detectors"]
    assert eeg["sets"]["eeg-clips"]["caught"]["count"] == 2
    assert [skip["set"] for skip in eeg["skipped"]] == ["wrist"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("train wrist --detector osd --out m.json", "osd cannot be trained: choose from .*eeg"),
        ("train wrist --detector eeg --out m.json", "seizure.npz: eeg needs eeg"),
        ("train eeg-clips --detector eeg --out eeg-clips/0.npz", "would overwrite"),
        ("train eeg-clips --detector eeg --out m.json --seizure a@9-3", "with the start first"),
        ("train eeg-clips --detector eeg --out m.json --seizure a@3-9", "not among the recordings"),
        ("evaluate nowhere --detector osd", "nowhere: no such file"),
        ("evaluate --detector osd", "name the recordings"),
        ("evaluate eeg-clips --detector osd --jobs 1", "nothing was scored: osd needs acc"),
        ("evaluate wrist --plant wrist --jobs 1", "cannot plant in wrist: it is too short"),
        ("evaluate wrist --plant nowhere", "nowhere: no such file"),
        ("evaluate wrist --drop 20", "drop is a share from 0 to under 1"),
        ("evaluate wrist --drop nan", "drop is a share from 0 to under 1"),
        ("evaluate wrist --drop 0.2 --window 0", "window must be from 0.1"),
        ("evaluate wrist --repeats 0", "repeats must be a whole number from 1"),
        ("evaluate wrist --magnitude --sum-axes", "not both"),
        ("evaluate wrist --html nowhere/report.html", "cannot write"),
    ],
)
def test_a_mistake_gets_its_cause(ictal, line, cause):
    with pytest.raises(BadInput, match=cause):
        ictal(line)
