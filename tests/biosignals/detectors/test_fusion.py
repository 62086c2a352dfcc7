from dataclasses import replace

import numpy as np
import pytest

from benchmarks.textbook import recording_of, textbook_convulsions
from biosignals import Recording, Signal, detect, evaluate, make_detector, read
from biosignals.detector import Level
from biosignals.detectors.fusion import SETTINGS
from biosignals.events import ALARM_LAG_SECONDS, verdicts_on
from biosignals.runner import Run
from biosignals.scoring.loss import Loss
from biosignals.simulation import movement, simulate
from biosignals.simulation.convulsion import SHAPES, Convulsion
from tests.biosignals.fusion_support import by_force, knowing_nothing, swaying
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
def test_a_plain_shake_alarms_within_14_seconds(parameters, hz):
    detector = make_detector("fusion", parameters)
    upright = shaken((0, 30), hz=hz)
    for recording in (upright, as_magnitude(upright), shaken((0, 30), hz=hz, axis=(1, 0, 0))):
        assert times(recording, detector) in ([(12, 30)], [(14, 30)])
    after_a_walk = shaken((300, 330), seconds=360, hz=hz, before=movement.walking)
    ((alarm, end),) = times(after_a_walk, detector)
    assert 306 <= alarm <= 314 and end == 330


@pytest.mark.parametrize("force", [1, 1.5, 2, 3, 5, 8])
def test_a_shake_from_rest_alarms_though_its_magnitude_folds_over(force):
    assert times(as_magnitude(shaken((30, 60), force=force))) == [(42, 60)]


def test_a_warning_comes_first_and_the_reason_is_readable():
    verdicts = [v for v in verdicts_on(shaken((20, 50)), Run(FUSION)) if v.level]
    assert [(v.time, v.level) for v in verdicts[:3]] == [
        (28, Level.WARNING),
        (30, Level.WARNING),
        (32, Level.ALARM),
    ]
    assert (verdicts[2].onset, verdicts[2].reason) == (20, "rhythmic shaking at 5 Hz for 12 s")


def test_faint_shaking_alarms_from_rest_but_not_after_minutes_of_movement():
    faint = {"seconds": 360, "force": 0.033}
    assert times(shaken((300, 330), **faint)) == [(312, 330)]
    assert not times(shaken((300, 330), **faint), make_detector("fusion", {"rest_rule": False}))
    assert not times(shaken((300, 330), **faint, before=movement.walking))


def test_one_seizure_does_not_hide_the_next():
    assert times(shaken((0, 240), (340, 370), seconds=400, force=0.08)) == [(12, 240), (352, 370)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("force", [0.4, 3])
@pytest.mark.parametrize("signal", ["acc", "acc_mag"])
def test_a_long_seizure_is_one_event_that_ends_with_the_shaking(shape, force, signal):
    convulsion = Convulsion(seconds=360, last_rate=1, shape=shape, force=force)
    ((alarm, end),) = times(recording_of(convulsion, signal=signal, onset=30, after=120))
    # The last 15 s of jerks come under 1.2 Hz, too slowly for a frame to show their rhythm.
    assert alarm <= 70 and 375 <= end <= 392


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


def test_faint_shaking_amid_activity_alarms_once_it_stops_dead():
    faint = {"seconds": 400, "force": 0.08, "before": movement.walking}
    stops, deafest = shaken((300, 340), **faint), make_detector("fusion", DEAFEST)
    verdicts = [v for v in verdicts_on(stops, Run(deafest)) if v.level]
    assert [v.level for v in verdicts] == [Level.WARNING, Level.WARNING, Level.ALARM]
    (event,) = detect(stops, deafest)
    assert (event.onset, event.alarm, event.end) == (300, 346, 346)
    assert event.reason == "shaking for 40 s, then sudden stillness"
    assert not times(shaken((300, 324), **faint), deafest)


@pytest.mark.parametrize("form", [replace, as_magnitude])
def test_hard_shaking_that_no_network_knows_alarms_once_it_stops_dead(form):
    (event,) = by_the_rules(form(amid_walking((300, 320))))
    assert (event.onset, event.alarm) == (300, 326)
    assert event.reason == "shaking for 20 s, then sudden stillness"
    assert not by_the_rules(form(amid_walking((300, 312))))
    walks_on = movement.walking(np.arange(80 * 25) / 25, np.random.default_rng(0))
    assert not by_the_rules(form(amid_walking((300, 320), then=walks_on)))


def amid_walking(*spells, then=0):
    """Hard shaking from 300 s, and what is added to the three axes from 320 s."""
    recording = shaken(*spells, seconds=400, force=0.35, rate=3.3, before=movement.walking)
    recording.signals["acc"].values[320 * 25 :] += then
    return recording


def by_the_rules(recording):
    return detect(recording, FUSION.with_fit(knowing_nothing()))


def swinging(size, axis):
    return np.outer(size * np.sin(2 * np.pi * 2 * np.arange(80 * 25) / 25), axis)


@pytest.mark.parametrize(("first", "last"), [(324, 326), (322, 326), (323, 328), (324, 334)])
def test_a_window_lost_during_the_stillness_only_delays_the_alarm(first, last):
    recording = amid_walking((300, 320))
    recording.signals["acc"].values[first * 25 : last * 25] = np.nan
    (event,) = by_the_rules(recording)
    assert (event.onset, event.alarm) == (pytest.approx(300, abs=1.5), last + 2)


def test_a_last_burst_after_a_pause_only_delays_the_alarm():
    assert [event.alarm for event in by_the_rules(amid_walking((300, 320), (324, 328)))] == [334]


@pytest.mark.parametrize(
    ("size", "axis", "alarms"), [(0.03, (0, 0, 1), 1), (0.06, (0, 0, 1), 0), (0.25, (1, 0, 0), 0)]
)
def test_a_wrist_that_quivers_is_still_and_one_that_swings_is_not(size, axis, alarms):
    assert len(by_the_rules(amid_walking((300, 320), then=swinging(size, axis)))) == alarms


def test_shaking_longer_than_the_history_is_not_given_as_shorter():
    (event,) = by_the_rules(amid_walking((300, 390)))
    assert event.reason == "shaking for at least 42 s, then sudden stillness"


@pytest.mark.parametrize("pace", [2.2, 2.6])
def test_running_that_stops_dead_is_too_slow_for_the_stillness_rule(pace):
    assert not by_the_rules(shaken((30, 90), force=0.8, rate=pace))


def test_stillness_after_an_alarm_does_not_alarm_again():
    assert times(shaken((30, 80))) == [(42, 80)]


@pytest.mark.parametrize("force", [0.08, 0.4])
@pytest.mark.parametrize("then", [movement.walking, movement.resting, movement.fumbling])
def test_an_alarm_ends_with_the_shaking_though_the_wearer_moves_on(then, force):
    recording = shaken((30, 50), force=force)
    t = np.arange(70 * 25) / 25
    recording.signals["acc"].values[50 * 25 :] += then(t, np.random.default_rng(0))
    ((_, end),) = times(recording)
    assert 50 <= end <= 50 + ALARM_LAG_SECONDS


@pytest.mark.parametrize(("share", "seconds"), [(0.1, 0.2), (0.2, 1), (0.2, 2), (0.2, 5)])
@pytest.mark.parametrize("as_gaps", [True, False], ids=["in a file", "live"])
def test_a_poor_link_does_not_lose_a_convulsion(share, seconds, as_gaps):
    rng, detector = np.random.default_rng(0), make_detector("fusion", {"rest_rule": False})
    for number, recording in enumerate(textbook_convulsions(15, seed=1)):
        (signal,), ((onset, end),) = recording.signals.values(), recording.seizures
        if as_gaps:
            windows = Loss(share, seconds).applied_to(recording, rng).signals.values()
        else:
            starts = np.arange(0, signal.end, seconds)
            windows = [signal.between(at, at + seconds) for at in starts if rng.random() > share]
        alarms = [v.time for v in Run(detector).feed(windows) if v.level is Level.ALARM]
        assert any(onset < time <= end for time in alarms), number


def test_a_lost_window_does_not_delay_the_alarm():
    recording = shaken((30, 60))
    recording.signals["acc"].values[34 * 25 : 38 * 25] = np.nan
    assert times(recording) == [(42, 60)]


def test_brief_drop_outs_do_not_make_faint_shaking_look_slow():
    recording = shaken((30, 60), force=0.05, rate=4.3)
    for start in range(30 * 25, 60 * 25, 23):
        recording.signals["acc"].values[start : start + 7] = np.nan
    ((alarm, _),) = times(recording)
    assert alarm <= 44


def test_a_minute_lost_late_in_a_convulsion_does_not_end_it():
    recording = recording_of(Convulsion(seconds=240, last_rate=1.3), onset=30)
    recording.signals["acc"].values[160 * 25 : 220 * 25] = np.nan
    ((_, end),) = times(recording)
    assert end >= 265


@pytest.mark.parametrize("gap", [8, 10, 40])
def test_two_seconds_of_shaking_either_side_of_a_gap_only_warn(gap):
    recording = shaken((30, 32), (32 + gap, 34 + gap))
    recording.signals["acc"].values[32 * 25 : (32 + gap) * 25] = np.nan
    assert max(v.level for v in verdicts_on(recording, Run(FUSION))) is Level.WARNING


def test_shaking_after_a_pause_has_its_own_onset():
    verdicts = verdicts_on(shaken((30, 46), (70, 100)), Run(FUSION))
    assert {v.onset for v in verdicts if v.level is Level.ALARM} == {30, 70}


def test_faint_movement_on_and_off_does_not_alarm_for_ever():
    spells = [(start, start + 20) for start in range(700, 3000, 40)]
    ((_, end),) = times(shaken(*spells, seconds=3000, force=0.04))
    assert end < 2600


def test_two_jolts_either_side_of_a_long_gap_are_not_joined():
    recording = shaken((30, 34), (94, 98))
    recording.signals["acc"].values[34 * 25 : 94 * 25] = np.nan
    assert not times(recording)


def test_a_calm_wearers_state_is_small():
    run = Run(FUSION)
    run.feed(shaken((0, 8)).signals.values())
    assert len(run.dumps()) < 200


@pytest.mark.parametrize("rate", [5, 6, 9])
def test_a_faint_tremor_is_no_textbook_convulsion(rate):
    tremor = shaken((300, 400), seconds=400, force=0.08, rate=rate, before=movement.walking)
    assert not times(tremor, make_detector("fusion", DEAFEST))


def test_a_corrupt_sample_breaks_nothing():
    recording = shaken((30, 60))
    recording.signals["acc"].values[100] = 1e30
    assert times(recording) == [(42, 60)]


def test_a_real_tonic_clonic_seizure_is_one_event():
    recording = read(real("wrist-seizures/event_7262.npz"))
    for name in SETTINGS:
        assert len(times(recording, make_detector("fusion", {"setting": name}))) == 1


@pytest.mark.parametrize("life", ["work-shifts", "nights"])
def test_a_convulsion_that_it_never_saw_is_caught_in_either_life(life):
    lives = sorted(real(life).glob("*.npz"))[:2]
    report = evaluate([FUSION], real("wrist-seizures/event_7262.npz"), plant=lives, repeats=5)
    assert report["detectors"][0]["planted"][life]["caught"]["share"] == 1


def test_each_setting_catches_as_many_real_seizures_as_the_docs_say():
    detectors = [make_detector("fusion", {"setting": name}) for name in SETTINGS]
    report = evaluate(detectors, real("wrist-seizures"))
    assert [each["total"]["caught"]["count"] for each in report["detectors"]] == [26, 25, 23]
