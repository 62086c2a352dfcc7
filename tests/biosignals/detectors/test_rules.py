import numpy as np
import pytest

from biosignals import BadInput, make_detector
from biosignals.events import events_from
from tests.biosignals.scenes import events, feed_verdicts, recording, scene, steps

KEPT, IMPAIRED = "focal-preserved-consciousness", "focal-impaired-consciousness"
CONVULSION = "tonic-clonic"
AMPLIFIED = {"emg_over_rest": True}

# (rules, levels, type). eda and hr are changes from rest, and temperatures are in °F.
CELLS = [
    (1, {"eda": 0.3, "sd": 0.4}, IMPAIRED),
    (1, {"eda": 1.5, "sd": 0.4}, IMPAIRED),
    (1, {"eda": 2, "sd": 0.4}, CONVULSION),
    (1, {"eda": 20, "sd": 0.4}, CONVULSION),
    (1, {"eda": 21, "sd": 0.4}, None),
    (1, {"eda": 0.29, "sd": 0.4}, None),
    (1, {"eda": 5, "sd": 0.09}, None),
    (2, {"eda": 5, "sd": 0.4, "temp": 100.1}, CONVULSION),
    (2, {"eda": 5, "sd": 0.4, "temp": 100}, None),
    (2, {"eda": 0.5, "sd": 0.4, "temp": 101}, None),
    (3, {"eda": 0.1, "emg": 0.055}, KEPT),
    (3, {"eda": 0.1, "emg": 0.05}, None),
    (3, {"eda": 0.5, "emg": 2.2}, IMPAIRED),
    (3, {"eda": 0.5, "emg": 2.3}, None),
    (3, {"eda": 5, "sd": 0.4, "emg": 2.46}, CONVULSION),
    (3, {"eda": 5, "sd": 0.4, "emg": 0.3}, None),
    (3, {"eda": 5, "emg": 1}, None),
    (4, {"hr": 10}, KEPT),
    (4, {"hr": -15}, KEPT),
    (4, {"hr": 9}, None),
    (4, {"hr": 15, "eda": 0.5, "sd": 0.4}, KEPT),
    (4, {"hr": 20, "eda": 0.5, "sd": 0.4}, IMPAIRED),
    (4, {"hr": 21, "eda": 5, "sd": 0.4}, CONVULSION),
    (4, {"hr": 20, "eda": 5, "sd": 0.4}, None),
    (4, {"hr": 40, "eda": 0.5, "sd": 0.4}, CONVULSION),
    (4, {"hr": 40, "eda": 0.1, "sd": 0.4}, KEPT),
    (5, {"hr": 10, "emg": 1}, KEPT),
    (5, {"hr": 10}, None),
    (5, {"emg": 1}, None),
    (5, {"hr": 20, "eda": 0.5, "emg": 1}, IMPAIRED),
    (5, {"hr": 21, "eda": 5, "sd": 0.4, "emg": 1}, CONVULSION),
    (5, {"hr": 20, "eda": 5, "sd": 0.4, "emg": 1}, KEPT),
]
TRIALS = [
    (1, {"eda": 5.78, "sd": 0.45}, {}),
    (1, {"eda": 3.86, "sd": 0.26}, {}),
    (2, {"eda": 10.43, "sd": 0.46, "temp": 100.3}, {}),
    (2, {"eda": 8.78, "sd": 0.46, "temp": 100.3}, {}),
    (3, {"eda": 9.22, "sd": 0.38, "emg": 245.16}, AMPLIFIED),
    (3, {"eda": 9.22, "sd": 0.38, "emg": 125.81}, AMPLIFIED),
    (4, {"eda": 8.33, "sd": 0.33, "hr": 32}, {}),
    (4, {"eda": 7.36, "sd": 0.41, "hr": 32}, {}),
    (5, {"eda": 11.83, "sd": 0.33, "hr": 32, "emg": 319.35}, AMPLIFIED),
    (5, {"eda": 7.36, "sd": 0.41, "hr": 32, "emg": 800}, AMPLIFIED),
]


def raw(eda=0, sd=0, hr=0, emg=0.01, temp=92):
    return scene(
        eda=(1.3, 1.3 + eda),
        acc=(0, sd),
        hr=(70, 70 + hr),
        emg=(0.01, emg),
        temp=(33, (temp - 32) / 1.8),
    )


def board(eda=0, sd=0, hr=0, emg=0.01, temp=92):
    levels = {"eda_rise": (0, eda), "acc_sd": (0, sd), "hr": (70, 70 + hr), "emg": (0.01, emg)}
    levels["temp"] = (33, (temp - 32) / 1.8)
    return recording(*(steps(name, (60, a), (60, b), hz=1) for name, (a, b) in levels.items()))


def types(number, signals, **parameters):
    return [event.type for event in events(f"rules-{number}", signals, **parameters)]


@pytest.mark.parametrize("sent_as", [raw, board])
@pytest.mark.parametrize(("number", "levels", "expected"), CELLS)
def test_every_cell_of_the_table(number, levels, expected, sent_as):
    assert types(number, sent_as(**levels)) == ([expected] if expected else [])


@pytest.mark.parametrize("sent_as", [raw, board])
@pytest.mark.parametrize(("number", "levels", "parameters"), TRIALS)
def test_the_ten_trials(number, levels, parameters, sent_as):
    assert types(number, sent_as(**levels), **parameters) == [CONVULSION]


@pytest.mark.parametrize(("every", "hz"), [(2, 1), (5, 0.2), (10, 1), (15, 0.2)])
@pytest.mark.parametrize(("number", "levels", "parameters"), TRIALS[::2])
def test_the_trials_as_slow_uneven_feeds(number, levels, parameters, every, hz):
    detector = make_detector(f"rules-{number}", parameters)
    (event,) = events_from(feed_verdicts(detector, board(**levels), every, hz))
    assert event.type == CONVULSION
    assert 70 <= event.alarm - 1.8e9 <= 72 + 2.6 * every
    assert not feed_verdicts(detector, board(), every, hz)


@pytest.mark.parametrize(("sd", "expected"), [(0.1, [CONVULSION]), (0.8, [CONVULSION]), (0.81, [])])
def test_more_than_shaking_is_exercise(sd, expected):
    assert types(1, board(eda=5, sd=sd)) == expected


@pytest.mark.parametrize("motion", ["acc", "acc_sd"])
@pytest.mark.parametrize(("seconds", "alarms"), [(9, []), (10, [30])])
def test_a_row_must_hold_for_10_seconds(seconds, alarms, motion):
    shaking = steps(motion, (20, 0), (seconds, 0.4), (20, 0))
    signals = recording(shaking, steps("eda_rise", (50, 5)))
    assert [event.alarm for event in events("rules-1", signals)] == alarms


def test_a_gap_in_the_motion_is_not_shaking():
    shaking = steps("acc", (20, 0), (6, 0.4), (8, np.nan), (6, 0.4), (20, 0))
    assert types(1, recording(shaking, steps("eda_rise", (60, 5)))) == []


def test_a_feed_that_has_stopped_no_longer_counts():
    shaking = steps("acc_sd", (100, 0), (60, 0.4))
    assert types(1, recording(shaking, steps("eda_rise", (20, 5)))) == []


def test_the_reason_names_each_sign():
    (event,) = events("rules-5", raw(eda=5, sd=0.4, emg=1, hr=32))
    assert (event.onset, event.alarm, event.end) == (60, 70, 90)
    signs = "shaking, sweating (up 5.0 µS), tense muscles, pulse 32 above rest"
    assert event.reason == f"{signs}, for 10 s"


def test_a_learned_rest_is_used_from_the_first_second():
    signals = scene(eda=(6, 6), acc=(0.4, 0.4))
    assert types(1, signals) == []
    assert types(1, signals, resting={"eda": 1}) == [CONVULSION]


def test_rest_is_taken_from_the_stream_only_when_the_wearer_is_still():
    motion = steps("acc", (30, 0.3), (60, 0))
    signals = recording(motion, steps("hr", (30, 100), (60, 70)), steps("eda", (90, 1)))
    assert types(4, signals) == []


@pytest.mark.parametrize("missing", [0, -1, np.nan])
def test_a_missing_pulse_is_neither_a_change_nor_a_rest(missing):
    pulse = steps("hr", (20, missing), (20, 70), (60, missing), (20, 70))
    assert types(4, recording(pulse, steps("acc", (120, 0)), steps("eda", (120, 1)))) == []


def test_the_pulse_may_come_from_a_pulse_wave():
    assert types(4, scene(ppg=(70, 102), eda=(1, 9), acc=(0, 0.4))) == [CONVULSION]
    assert types(4, scene(ppg=(70, 70), eda=(1, 9), acc=(0, 0.4))) == []


def test_a_range_that_is_upside_down_is_refused():
    with pytest.raises(BadInput, match="shaking_min must not be above shaking_max"):
        make_detector("rules-1", {"shaking_min": 1})


def test_a_few_calm_seconds_are_enough_to_take_rest_from():
    signals = recording(steps("acc", (6, 0), (20, 0.4)), steps("eda", (6, 1), (20, 3)))
    assert types(1, signals) == [CONVULSION]


def test_rest_is_taken_afresh_after_the_device_has_been_off():
    pulse = steps("hr", (30, 55), (700, np.nan), (60, 80))
    assert types(4, recording(pulse, steps("acc", (790, 0)), steps("eda", (790, 1)))) == []
