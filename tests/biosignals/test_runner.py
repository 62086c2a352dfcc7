import re
import subprocess
import sys
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from biosignals import Recording, Signal, detect, make_detector
from biosignals.events import events_from, verdicts_on
from biosignals.runner import Run, advance


def shaking(seconds, start=0.0, name="acc_mag"):
    values = 1 + 0.9 * np.sin(2 * np.pi * 4 * np.arange(round(seconds * 25)) / 25)
    if name == "acc":
        values = np.column_stack([0 * values, 0 * values, values])
    return Signal(name, 25, values, start)


def alarms(*signals):
    return [e.alarm for e in events_from(Run(make_detector("osd")).feed(signals))]


@pytest.mark.parametrize("name", ["fusion", "osd", "threshold"])
@pytest.mark.parametrize("seed", range(10))
def test_cutting_repeating_and_restarting_change_no_verdict(name, seed):
    random = np.random.default_rng(seed)
    signal = shaking(200)
    signal.values[:] *= random.choice([1, 1.3], len(signal.values))
    for first in random.integers(0, 5000, 6):
        signal.values[first : first + random.choice([1, 5, 13, 200])] = np.nan
    detector = make_detector(name)
    expected = list(verdicts_on(Recording({signal.name: signal}), Run(detector)))

    run, verdicts = Run(detector), []
    for start, end in pairwise([0, *np.sort(random.uniform(0, 200, 150)), 200]):
        window = signal.between(start, end)
        verdicts += run.feed([window] * random.integers(1, 3))
        run = Run.loads(detector, run.dumps())
    assert verdicts == expected
    assert events_from(expected)


def test_a_gap_starts_the_count_again():
    assert alarms(shaking(10), shaking(10, start=20)) == []
    assert alarms(shaking(10), shaking(15, start=20)) == [35]


def test_jitter_in_the_timestamps_is_not_a_gap():
    jitter = np.random.default_rng(0).uniform(-0.08, 0.08, 100)
    whole = shaking(20)
    windows = [whole.between(i / 5, (i + 1) / 5) for i in range(100)]
    jittered = [replace(w, start=w.start + j) for w, j in zip(windows, jitter, strict=True)]
    assert alarms(*jittered) == pytest.approx([15], abs=0.1)


def test_a_lost_sample_in_every_frame_does_not_blind_the_detector():
    signal = shaking(20)
    signal.values[7::50] = np.nan
    assert alarms(signal) == [15]


def test_motion_sent_both_ways_is_counted_once():
    assert alarms(shaking(20, name="acc"), shaking(20)) == [15]


def test_the_magnitude_stands_in_when_the_axes_are_missing():
    axes = shaking(20, name="acc")
    axes.values[:] = np.nan
    assert alarms(axes, shaking(20)) == [15]


def test_stacked_runs_give_each_wearer_their_own_verdicts():
    detector, calm = make_detector("osd"), Signal("acc_mag", 25, np.ones(500))
    results = advance([(Run(detector), [signal]) for signal in (calm, shaking(20), calm)])
    assert [len(events_from(verdicts)) for verdicts in results] == [0, 1, 0]


def test_state_from_another_version_is_not_used(monkeypatch):
    detector = make_detector("osd")
    saved = Run(detector).dumps()
    monkeypatch.setattr(type(detector), "version", 2)
    assert Run.loads(detector, saved) is None


def test_alarms_within_90_seconds_are_one_event():
    def events(pause):
        values = np.concatenate([shaking(20).values, np.ones(25 * pause), shaking(20).values])
        return detect(Recording({"acc_mag": Signal("acc_mag", 25, values)}), make_detector("osd"))

    assert (len(events(75)), len(events(80))) == (1, 2)


def test_finding_the_detectors_imports_no_training_code_and_nothing_heavy():
    code = "import sys, biosignals; biosignals.make_detector(); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "biosignals.detectors.eda_tree" in modules
    assert not [name for name in modules if re.search(r"\.training|^(scipy|numba|sklearn)", name)]
