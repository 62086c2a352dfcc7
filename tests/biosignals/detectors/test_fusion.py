from dataclasses import replace

import numpy as np
import pytest

from benchmarks.textbook import recording_of, textbook_convulsions
from biosignals import Recording, Signal, detect, make_detector, read
from biosignals.detector import Level
from biosignals.detectors.fusion import SETTINGS
from biosignals.events import verdicts_on
from biosignals.runner import Run
from biosignals.scoring.candidates import Candidate
from biosignals.scoring.evaluation import Evaluation, sources_in
from biosignals.simulation import movement, simulate
from biosignals.simulation.convulsion import SHAPES, Convulsion
from tests.biosignals.fusion_support import by_force, swaying
from tests.shared_data import real

FUSION = make_detector("fusion")
DEAFEST = {"setting": "quiet", "margin": 6, "rest_rule": False}
EVERY_SETTING = [*({"setting": name} for name in SETTINGS), DEAFEST]


def shaken(*spells, seconds=120, hz=25, force=0.4, rate=5, axis=(0, 0, 1), before=None):
    """A wrist that lies still, but for a plain shake in each (start, end)."""
    t, rng = np.arange(seconds * hz) / hz, np.random.default_rng(0)
    during = np.any([(t >= start) & (t < end) for start, end in spells], axis=0)
    moved = np.outer(force * np.sin(2 * np.pi * rate * t) * during, axis)
    if before:
        moved += before(t, rng) * (t < spells[0][0])[:, None]
    return Recording({"acc": Signal("acc", hz, moved + rng.normal((0, 0, 1), 0.004, moved.shape))})


def as_magnitude(recording):
    acc = recording.signals["acc"]
    return Recording({"acc_mag": Signal("acc_mag", acc.hz, np.linalg.norm(acc.values, axis=1))})


def times(recording, detector=FUSION):
    return [(event.alarm, event.end) for event in detect(recording, detector)]


def test_it_is_the_default():
    assert make_detector().name == "fusion"


@pytest.mark.parametrize("parameters", EVERY_SETTING, ids=str)
def test_a_textbook_convulsion_alarms_within_40_seconds(parameters):
    detector = make_detector("fusion", parameters)
    for number, recording in enumerate(textbook_convulsions(60, seed=1)):
        ((onset, _),) = recording.seizures
        alarms = [v.time for v in verdicts_on(recording, Run(detector)) if v.level is Level.ALARM]
        assert any(onset < time <= onset + 40 for time in alarms), number


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("onset", [0, 3])
def test_a_weak_sideways_convulsion_alarms_in_a_stream_that_has_just_begun(shape, onset):
    convulsion = Convulsion(force=0.4, shape=shape, axis=(1, 0, 0), gravity=(0, 0, 1))
    ((alarm, _),) = times(recording_of(convulsion, onset=onset), make_detector("fusion", DEAFEST))
    assert alarm <= onset + 40


@pytest.mark.parametrize("parameters", EVERY_SETTING, ids=str)
@pytest.mark.parametrize("hz", [16, 25, 100])
def test_a_plain_shake_alarms_after_15_seconds(parameters, hz):
    detector = make_detector("fusion", parameters)
    upright = shaken((0, 30), hz=hz)
    for recording in (upright, as_magnitude(upright), shaken((0, 30), hz=hz, axis=(1, 0, 0))):
        assert times(recording, detector) == [(15, 30)]
    after_a_walk = shaken((300, 330), seconds=360, hz=hz, before=movement.walking)
    assert times(after_a_walk, detector) == [(315, 330)]


@pytest.mark.parametrize("force", [1, 1.5, 2, 3, 5, 8])
def test_a_shake_from_rest_alarms_though_its_magnitude_folds_over(force):
    assert times(as_magnitude(shaken((30, 60), force=force))) == [(45, 60)]


def test_a_warning_comes_first_and_the_reason_is_readable():
    verdicts = [v for v in verdicts_on(shaken((20, 50)), Run(FUSION)) if v.level]
    assert [(v.time, v.level) for v in verdicts[:2]] == [(30, Level.WARNING), (35, Level.ALARM)]
    assert (verdicts[1].onset, verdicts[1].reason) == (20, "rhythmic shaking at 5 Hz for 15 s")


def test_faint_shaking_alarms_from_rest_but_not_after_minutes_of_movement():
    faint = {"seconds": 360, "force": 0.08}
    assert times(shaken((300, 330), **faint)) == [(315, 330)]
    assert not times(shaken((300, 330), **faint), make_detector("fusion", {"rest_rule": False}))
    assert not times(shaken((300, 330), **faint, before=movement.walking))


def test_one_seizure_does_not_hide_the_next():
    assert times(shaken((0, 240), (340, 370), seconds=400, force=0.08)) == [(15, 240), (355, 370)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("force", [0.4, 3])
@pytest.mark.parametrize("signal", ["acc", "acc_mag"])
def test_a_long_seizure_is_one_event_that_ends_with_the_shaking(shape, force, signal):
    convulsion = Convulsion(seconds=360, last_rate=1, shape=shape, force=force)
    ((alarm, end),) = times(recording_of(convulsion, signal=signal, onset=30, after=120))
    assert alarm <= 70 and 385 <= end <= 395


@pytest.mark.parametrize("name", ["rest", "sleep", "walking", "running", "fall"])
def test_everyday_movement_raises_nothing(name):
    assert not times(simulate(name, 300, onset=60))


@pytest.mark.parametrize("noise", [0.015, 0.02, 0.05])
def test_a_noisy_sensor_that_lies_still_raises_nothing(noise):
    values = np.random.default_rng(0).normal(1, noise, 3600 * 25)
    assert not times(Recording({"acc_mag": Signal("acc_mag", 25, values)}))


@pytest.mark.parametrize("failure", [np.nan, 0, -1, 1e30, "calm"])
def test_other_sensors_never_block_or_delay_an_alarm(failure):
    recording = simulate("tonic-clonic", 150, onset=30)
    motion = {"acc": recording.signals["acc"]}
    others = simulate("rest", 150).signals
    if failure != "calm":
        others = {n: replace(s, values=np.full_like(s.values, failure)) for n, s in others.items()}
    ((alarm, _),) = times(Recording(others | motion))
    assert alarm <= times(Recording(motion))[0][0]


@pytest.mark.parametrize(
    ("name", "usual", "then", "words"),
    [
        ("hr", 60, 130, "pulse 130"),
        ("eda", 1, 4, "sudden sweating"),
        ("emg_envelope", 0.02, 1.5, "muscles tense"),
        ("spo2", 98, 85, "oxygen 85%"),
    ],
)
def test_another_sensor_tips_a_near_miss_and_is_named(name, usual, then, words):
    recording, detector = swaying(-0.25), FUSION.with_fit(by_force())
    assert not detect(recording, detector)
    recording.signals[name] = Signal(name, 1, np.where(np.arange(100) < 30, usual, then))
    (event,) = detect(recording, detector)
    assert event.reason.endswith(words)


def test_a_lost_window_does_not_lose_the_seizure():
    recording = recording_of(Convulsion(), onset=30)
    recording.signals["acc"].values[40 * 25 : 45 * 25] = np.nan
    ((alarm, _),) = times(recording)
    assert alarm <= 70


def test_a_corrupt_sample_breaks_nothing():
    recording = shaken((30, 60))
    recording.signals["acc"].values[100] = 1e30
    assert times(recording) == [(45, 60)]


def test_a_real_tonic_clonic_seizure_is_one_event():
    recording = read(real("wrist-seizures/event_7262.npz"))
    for name in SETTINGS:
        assert len(times(recording, make_detector("fusion", {"setting": name}))) == 1


def test_each_setting_catches_as_many_real_seizures_as_it_claims():
    candidates = [Candidate.parse(f"fusion:setting={name}") for name in SETTINGS]
    report = Evaluation(candidates).run(sources_in([real("wrist-seizures")]))
    caught = [detector["total"]["caught"]["count"] for detector in report["detectors"]]
    assert caught == [setting.caught for setting in SETTINGS.values()]
