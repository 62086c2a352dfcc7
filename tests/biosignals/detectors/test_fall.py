from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks import falls as benchmark
from biosignals import Recording, detect, make_detector
from biosignals.detector import Level
from biosignals.runner import Run
from biosignals.simulation import SCENARIOS, simulate
from tests.biosignals.falls import wearer
from tests.shared_data import real

FALL = make_detector("fall")


def events(motion):
    return detect(Recording({motion.name: motion}), FALL)


def motion_of(**options):
    return wearer(**options).signals["acc"]


@pytest.mark.parametrize("hz", [20, 25, 32, 50, 100])
@pytest.mark.parametrize("noise", [0, 0.04])
def test_a_plain_fall_alarms_after_30_s_at_any_moment_and_in_any_orientation(hz, noise):
    for seed, impact in enumerate([0.5, 10, 10.1, 10.5, 10.95]):
        motion = motion_of(falls=[impact], hz=hz, noise=noise, drop=0.2)
        motion = replace(motion, values=Rotation.random(rng=seed).apply(motion.values))
        (event,) = events(motion)
        assert event.type == "fall" and event.reason.startswith("a fall")
        assert event.onset == pytest.approx(impact, abs=0.15)
        assert 30 <= event.alarm - impact <= 31.2


def test_it_warns_from_10_s_and_stops_alarming_after_a_minute_even_across_restarts():
    motion, run, verdicts = motion_of(seconds=150, falls=[10.5]), Run(FALL), []
    for start in range(0, 150, 3):
        verdicts += run.feed([motion.between(start, start + 3)])
        run = Run.loads(FALL, run.dumps())
    assert verdicts == Run(FALL).feed([motion])
    times = {level: [v.time for v in verdicts if v.level is level] for level in Level}
    assert times[Level.WARNING] == list(range(21, 41))
    assert times[Level.ALARM] == list(range(41, 101))


@pytest.mark.parametrize("name", SCENARIOS)
def test_of_the_scenarios_only_the_fall_alarms(name):
    found = detect(simulate(name, 180, onset=20, lasts=SCENARIOS[name].lasts or 60), FALL)
    assert [round(event.onset) for event in found] == ([21] if name == "fall" else [])


def test_a_fall_while_walking_alarms():
    walking = simulate("walking", 60).signals["acc"].values
    fall = simulate("fall", 60).signals["acc"]
    assert len(events(replace(fall, values=np.vstack([walking, fall.values])))) == 1


@pytest.mark.parametrize(
    "options",
    [{"shakes": (25, 40)}, {"turn": 0}, {"drop": 0}],
    ids=["gets up", "jumps and stands", "puts the watch down with a knock"],
)
def test_what_is_not_a_fall_or_not_staying_down_does_not_alarm(options):
    assert events(motion_of(**options)) == []


@pytest.mark.parametrize(("hardness", "alarms"), [(1, 0), (3, 1)])
def test_the_wearer_may_stir_for_longer_after_a_harder_impact(hardness, alarms):
    motion = motion_of(shakes=(25, 30))
    motion.values[250:253] *= hardness
    assert len(events(motion)) == alarms


@pytest.mark.parametrize(("lost", "alarm"), [((3, 8), 41), ((15, 33), 41), ((12, 42), 52)])
def test_lost_windows_delay_it_only_until_the_wearer_has_been_seen_down(lost, alarm):
    motion = motion_of(falls=[10.5])
    motion.values[lost[0] * 25 : lost[1] * 25] = np.nan
    (event,) = events(motion)
    assert event.alarm == pytest.approx(alarm, abs=1)


def test_a_magnitude_shows_no_posture_so_a_jump_alarms_too():
    for turn in (90, 0):
        assert len(events(benchmark.as_magnitude(motion_of(turn=turn)))) == 1


def test_staged_falls_of_the_people_set_aside_are_caught():
    rng, trials = np.random.default_rng(0), benchmark.trials_in(real("falls"))
    falls = [trial for trial in trials if trial.is_fall and trial.group in benchmark.SET_ASIDE]
    caught = [benchmark.is_caught(fall, benchmark.held(fall.motion, rng), FALL) for fall in falls]
    assert np.mean(caught) >= 0.7
