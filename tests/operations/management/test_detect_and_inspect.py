"""``ictal detect`` and ``ictal inspect``."""

import io
import json
import os
import subprocess
import sys

import pytest
from django.core.management import call_command

from biosignals import BadInput
from tests.biosignals.files.support import MOTION, TIMES, saved, table


def run(*arguments):
    out, err = io.StringIO(), io.StringIO()
    call_command(*map(str, arguments), stdout=out, stderr=err)
    return out.getvalue(), err.getvalue()


@pytest.fixture
def convulsion(tmp_path):
    return saved(tmp_path, table(scale=1000))


def test_detect_prints_only_json_in_the_order_given_and_makes_no_home(tmp_path, convulsion):
    calm = saved(tmp_path, table(values=MOTION * [1, 0, 0] + [0, 0, 1]), "calm.csv")
    done = subprocess.run(
        [sys.executable, "-m", "backend", "detect", convulsion, calm, "--json"],
        env=os.environ | {"ICTAL_HOME": str(tmp_path / "home"), "DATABASE_URL": ""},
        capture_output=True,
        text=True,
        check=True,
    )
    reason = "rhythmic shaking at 5 Hz for 12 s"
    event = {"onset": 0, "alarm": 12, "end": 20, "type": "tonic-clonic", "reason": reason}
    assert json.loads(done.stdout) == [
        {"file": str(convulsion), "events": [event]},
        {"file": str(calm), "events": []},
    ]
    assert "taken as mg" in done.stderr
    assert not (tmp_path / "home").exists()


def test_set_changes_a_parameter(convulsion):
    assert "alarm at 0:00:12" in run("detect", convulsion)[0]
    assert (
        "alarm at 0:00:10"
        in run("detect", convulsion, "--detector", "osd", "--set", "alarm_after=5")[0]
    )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--set", "speed=1"], "no parameter 'speed'"),
        (["--set", "power"], "NAME=VALUE"),
        (["--resting", "hr=calm"], "needs a number"),
        (["--detector", "psychic"], "no detector"),
        (["--detector", "vitals"], r"needs hr.*the file holds acc"),
        (["--model", "nowhere.json"], "cannot read"),
        (["nowhere.csv"], "nowhere.csv: No such file"),
    ],
)
def test_detect_names_what_is_wrong(convulsion, flags, cause):
    with pytest.raises(BadInput, match=cause):
        run("detect", convulsion, *flags)


def test_an_untrained_detector_is_an_error(tmp_path):
    path = saved(tmp_path, table("time,C3-P3,C4-P4,Cz"))
    with pytest.raises(BadInput, match="train"):
        run("detect", path, "--detector", "eeg-lda")


def test_a_file_too_short_to_judge_says_so(tmp_path):
    assert "nothing was judged" in run("detect", saved(tmp_path, table(times=TIMES[:40])))[1]


def test_inspect_lists_every_channel_recognised_or_not(tmp_path):
    path = saved(tmp_path, table("time,EEG Fp1,EEG Fp2,Light [lx]"))
    summary = json.loads(run("inspect", path, "--json")[0])
    assert (summary["seconds"], summary["warnings"]) == (20, [])
    assert [(s["name"], s["hz"], s["unit"], s["samples"]) for s in summary["signals"]] == [
        ("eeg", 25, "µV", 500),
        ("eeg", 25, "µV", 500),
        ("Light [lx]", 25, "lx", 500),
    ]
    text = run("inspect", path)[0]
    assert "eeg Fp2" in text
    assert "Light [lx]" in text
