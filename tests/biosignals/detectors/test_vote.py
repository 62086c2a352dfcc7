import pytest

from biosignals import BadInput, make_detector
from biosignals.events import events_from
from tests.biosignals.scenes import events, feed_verdicts, recording, scene, steps

# The paper's trials, as (pulse, SpO2, EMG envelope, fall).
QUIET = [
    *[(60, 97, 0.8, 0), (65, 96, 1.2, 1), (73, 99, 1.6, 0), (62, 87, 0.9, 0), (57, 98, 1.0, 0)],
    *[(53, 95, 1.8, 0), (67, 96, 0.7, 1), (61, 97, 2.9, 0), (111, 95, 1.0, 0)],
]
ALARMING = [
    *[(97, 83, 1.8, 0), (62, 89, 0.6, 1), (66, 94, 2.2, 1), (113, 98, 1.3, 1), (71, 97, 2.3, 1)],
    *[(111, 90, 0.87, 0), (112, 99, 5.8, 0), (102, 89, 1.9, 0), (64, 90, 2.7, 1)],
]


def trial(pulse, oxygen, muscle, fall, rest=70, emg="emg_envelope", hr="hr"):
    levels = {hr: (rest, pulse), "spo2": (98, oxygen), emg: (0.2, muscle), "acc": (0, 0)}
    signals = scene(**levels)
    signals.signals["acc"].values[61 * 25, 2] = 2 if fall else 1
    return signals


@pytest.mark.parametrize("emg", ["emg_envelope", "emg"])
@pytest.mark.parametrize("rest", [63, 100])
@pytest.mark.parametrize("values", QUIET + ALARMING)
def test_the_papers_18_trials(values, rest, emg):
    expected = ["tonic-clonic"] if values in ALARMING else []
    assert [e.type for e in events("vote", trial(*values, rest, emg))] == expected


def test_the_reason_names_each_sign():
    (event,) = events("vote", trial(97, 83, 0.5, 0))
    assert (event.onset, event.alarm) == (60, 65)
    assert event.reason == "pulse 97 (usually 70), oxygen down to 83%"


def test_the_pulse_may_come_from_a_pulse_wave():
    assert events("vote", trial(112, 99, 5.8, 0, hr="ppg"))
    assert not events("vote", trial(70, 99, 5.8, 0, hr="ppg"))


def test_thresholds_flags_and_votes_are_editable():
    signals = trial(112, 99, 5.8, 0)
    assert not events("vote", signals, votes=3)
    assert not events("vote", signals, heart=False)
    assert not events("vote", signals, muscle_level=6)
    assert events("vote", trial(62, 87, 0.9, 0), votes=1)
    with pytest.raises(BadInput, match="4 votes can never come from 3 flags"):
        make_detector("vote", {"votes": 4, "fall": False})


@pytest.mark.parametrize(("seconds", "alarms"), [(9, False), (10, True)])
def test_the_muscles_must_stay_tense_for_10_seconds(seconds, alarms):
    envelope = steps("emg_envelope", (5, 0.2), (seconds, 1.75), (20, 0.2))
    assert bool(events("vote", recording(envelope), votes=1)) == alarms


@pytest.mark.parametrize(("wait", "alarms"), [(43, True), (70, False)])
def test_a_flag_waits_a_minute_for_another(wait, alarms):
    envelope = steps("emg_envelope", (12, 2), (120, 0.2))
    oxygen = steps("spo2", (12 + wait, 98), (20, 85))
    assert bool(events("vote", recording(envelope, oxygen))) == alarms


def test_the_long_term_mean_is_frozen_during_an_event():
    signals = scene(1200, hr=(70, 90), spo2=(98, 85))
    assert [event.end for event in events("vote", signals)] == [1260]


def test_a_pulse_that_stays_up_becomes_the_usual_one():
    pulse, oxygen = steps("hr", (60, 55), (1200, 75)), steps("spo2", (1200, 98), (60, 85))
    assert not events("vote", recording(pulse, oxygen))


def test_a_learned_resting_pulse_counts_from_the_first_second():
    signals = scene(hr=(110, 110), spo2=(85, 85))
    assert not events("vote", signals)
    assert events("vote", signals, resting={"hr": 70})


@pytest.mark.parametrize("missing", [0, -1, float("nan")])
def test_missing_readings_raise_no_flag_and_leave_the_mean_alone(missing):
    pulse = steps("hr", (20, 70), (200, missing), (60, 70))
    oxygen = steps("spo2", (20, 98), (200, missing), (60, 98))
    assert not events("vote", recording(pulse, oxygen), votes=1)


@pytest.mark.parametrize(("oxygen", "count"), [(85, 1), (97, 0)])
def test_it_runs_on_slow_uneven_feeds(oxygen, count):
    signals = scene(60, hr=(70, 70), spo2=(98, oxygen), emg_envelope=(0.2, 2))
    assert len(events_from(feed_verdicts(make_detector("vote"), signals, 10, 1))) == count


def test_it_needs_as_many_sensors_as_votes():
    assert make_detector("vote").unable({"acc", "ppg"}) == ""
    assert make_detector("vote").unable({"acc", "acc_mag"}).startswith("vote needs 2 of")
