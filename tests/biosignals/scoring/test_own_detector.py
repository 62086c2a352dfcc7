"""A researcher's own detector, starting from the very text of the example in the docs."""

import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from django.core.management import call_command

from biosignals import BadInput, Detector, Level, Verdict, detect, evaluate, make_detector, write
from biosignals.detectors import detector_classes
from tests.biosignals.eeg_support import simulated_eeg
from tests.biosignals.scoring.test_planting import seizure, wrist

PAGE = Path(__file__).parents[3] / "docs/reference/library.md"
CODE, OUTPUT, COMMAND = re.findall(
    r"(?ms)^```\w+\n(.*?)^```", PAGE.read_text().partition("## Writing a detector")[2]
)


@pytest.fixture
def example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("force.py").write_text(CODE)
    for folder, recording in [("seizures", seizure()), ("days", wrist(700))]:
        Path(folder).mkdir()
        write(recording, f"{folder}/0.npz")
    return Path("force.py")


def python(file):
    return subprocess.run([sys.executable, file], capture_output=True, text=True, check=False)


def test_the_example_prints_what_the_page_says(example, capsys):
    runpy.run_path(str(example), run_name="__main__")
    assert capsys.readouterr().out == OUTPUT


@pytest.mark.slow
def test_the_example_runs_in_several_processes(example):
    example.write_text(CODE.replace("plant=", "jobs=2, plant="))
    assert python(example).stdout == OUTPUT


@pytest.mark.slow
def test_several_jobs_without_a_main_guard_get_advice(example):
    unguarded = CODE.replace("plant=", "jobs=2, plant=").replace('__name__ == "__main__"', "True")
    example.write_text(unguarded)
    assert "BadInput: a scoring process ran out of memory, or could not" in python(example).stderr


@pytest.mark.parametrize("jobs", ["1", pytest.param("2", marks=pytest.mark.slow)])
def test_the_examples_command_scores_the_class_and_nothing_else_can_name_it(example, capsys, jobs):
    call_command(*COMMAND.split()[1:], "force.py:Force:force=1", "--json", "--jobs", jobs)
    results = json.loads(capsys.readouterr().out)["detectors"]
    assert [own["planted"]["days"]["caught"]["share"] for own in results] == [1, 1, 1, 0]
    assert "force" not in detector_classes()
    with pytest.raises(BadInput, match="there is no detector"):
        make_detector("force.py:Force")


@pytest.mark.parametrize(
    ("name", "code", "cause"),
    [
        ("other.py:Force", CODE, "other.py: no such file"),
        ("force.py", CODE, "name the class as force.py:CLASS, choosing from Force"),
        ("force.py:Force", "", "has no subclass"),
        ("force.py:Force", CODE.replace("def step", "def steps"), "Force must define step"),
        ("force.py:Force", CODE.replace("name = ", "title = "), "Force must have a name"),
        ("force.py:Force:speed=1", CODE, "force has no parameter 'speed'"),
    ],
    ids=range(6),
)
def test_a_mistake_on_the_command_line_is_named(example, name, code, cause):
    example.write_text(code)
    with pytest.raises(BadInput, match=cause):
        call_command("evaluate", "seizures", "--detector", name)


class Silent(Detector):
    name = "silent"
    needs = (("acc",),)

    def framing(self, signal, hz):
        return 25, 25

    def measure(self, signal, frames, hz, channels):
        return frames[:, 0]

    def step(self, state, frames):
        return []


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"name": None}, "Mine must have a name"),
        ({"needs": ("acc",)}, "tuple of tuples, as in needs"),
        ({"uses": ("hr",)}, "tuple of tuples, as in uses"),
        ({"parameter_class": dict}, "subclass of Parameters"),
        ({"framing": lambda *_: (25, 50)}, "Mine.framing gave size 25 and hop 50 for acc at 25 Hz"),
        ({"framing": lambda *_: (25, 0)}, "hop must be 1 to size"),
        ({"framing": lambda *_: (25.0, 25.0)}, "whole numbers of samples"),
        ({"measure": lambda *_: np.zeros(100)}, r"shape \(100, k\).* not shape \(100,\)"),
        ({"measure": lambda *_: np.zeros((2, 100))}, r"not shape \(2, 100\)"),
        ({"measure": lambda *_: [[0]] * 100}, "not list"),
        ({"step": lambda *_: None}, "Mine.step must return a list of Verdict"),
        ({"step": lambda *_: [Verdict(1, True)]}, "such as Level.ALARM"),
        ({"step": lambda *_: [Verdict(20.5, Level.ALARM)]}, "at the end of a frame.* not 20.5"),
        ({"step": lambda *_: [Verdict(20, Level.ALARM, type="jerk")]}, "type 'jerk'.*tonic-clonic"),
    ],
)
def test_a_mistake_in_a_detector_is_named_and_never_only_skipped(changes, cause):
    mine = type("Mine", (Silent,), {"__module__": __name__, **changes})
    with pytest.raises(BadInput, match=cause):
        detect(seizure(), mine())
    with pytest.raises(BadInput, match=cause):
        evaluate([make_detector("osd"), mine()], seizure())


def test_sets_are_named_and_detectors_keep_their_settings(example):
    detectors = [make_detector("osd", {"power": 1_000_000}), Silent(), Silent()]
    report = evaluate(detectors, ["seizures", seizure()], plant={"a": "days", "b": [wrist(700)]})
    deaf, *_ = results = json.loads(json.dumps(report))["detectors"]
    assert [own["detector"] for own in results] == ["osd:power=1000000", "silent", "silent #2"]
    assert list(deaf["sets"]) == ["seizures", "recordings", "a", "b"]
    assert [(own["caught"]["count"], own["caught"]["of"]) for own in deaf["planted"].values()] == [
        (0, 2)
    ] * 2


def test_a_detector_that_needs_a_model_is_trained_for_each_patient():
    (eeg,) = evaluate(make_detector("eeg"), [simulated_eeg(0), simulated_eeg(1)])["detectors"]
    assert eeg["total"]["caught"]["count"] == 2


def test_a_class_that_cannot_reach_another_process_gets_advice():
    class Local(Silent):
        pass

    with pytest.raises(BadInput, match="at the top level of a file"):
        evaluate(Local(), [seizure(), seizure()], jobs=2)


@pytest.mark.parametrize(
    ("detectors", "recordings", "cause"),
    [
        (Silent, seizure(), "an instance of your class"),
        ("osd", seizure(), "'osd' is not a detector"),
        ([], seizure(), "at least one detector"),
        (Silent(), [], "name the recordings"),
        (Silent(), [3], "a path or a Recording, not int"),
        (Silent(), simulated_eeg(0), "nothing was scored: silent needs acc"),
    ],
)
def test_a_mistaken_call_is_named(detectors, recordings, cause):
    with pytest.raises(BadInput, match=cause):
        evaluate(detectors, recordings)
