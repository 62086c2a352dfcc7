import numpy as np
import pytest

from biosignals import Signal, make_detector
from biosignals.events import events_from
from biosignals.files import read
from tests.biosignals.scenes import events, feed_verdicts, recording, scene, steps
from tests.shared_data import real

MISSING = [0, -1, np.nan]
CONVULSION = steps("acc", (60, 0), (40, 0.6), (120, 0))
AFTER = "no movement after a convulsion, and "


def reasons(*signals):
    return [event.reason for event in events("vitals", recording(*signals))]


def test_an_abrupt_rise_at_rest_alarms():
    (event,) = events("vitals", scene(60, hr=(65, 125), acc=(0, 0)))
    assert event.reason == "pulse rose suddenly from 65 to 125 at rest"
    assert 60 <= event.onset < event.alarm <= 80


def test_the_same_rise_during_exercise_does_not():
    assert not events("vitals", scene(120, hr=(65, 125), acc=(0, 0.3)))


def test_a_gradual_rise_does_not():
    assert not reasons(Signal("hr", 1, np.linspace(60, 130, 900)))


def test_a_pulse_that_stays_up_stops_alarming():
    (event,) = events("vitals", scene(900, hr=(65, 125)))
    assert event.end < 400


def test_a_very_slow_pulse_alarms():
    assert reasons(steps("hr", (60, 65), (30, 32))) == ["very slow pulse of 32 for 15 s"]
    assert reasons(steps("hr", (600, 46))) == []


def test_only_a_sustained_fall_in_oxygen_alarms():
    assert reasons(steps("spo2", (60, 97), (30, 84))) == ["oxygen down to 84%, low for 20 s"]
    assert reasons(steps("spo2", (60, 97), (10, 84), (30, 97))) == []


def test_two_stray_readings_around_a_drop_out_are_not_sustained():
    assert reasons(steps("spo2", (9, 97), (1, 70), (25, 0), (1, 70), (9, 97))) == []


@pytest.mark.parametrize("missing", MISSING)
def test_missing_readings_neither_alarm_nor_lower_the_baseline(missing):
    pulse = steps("hr", (30, 70), (100, missing), (60, 70))
    oxygen = steps("spo2", (30, 97), (100, missing), (60, 97))
    assert reasons(pulse, oxygen, steps("acc", (190, 0))) == []


@pytest.mark.parametrize("missing", MISSING)
@pytest.mark.parametrize("lost_at", [65, 110])
def test_a_pulse_that_goes_missing_after_a_convulsion_alarms(lost_at, missing):
    pulse = steps("hr", (lost_at, 70), (220 - lost_at, missing))
    assert reasons(CONVULSION, pulse) == [AFTER + "the pulse can no longer be found"]


def test_a_pulse_that_returns_after_the_shaking_does_not():
    assert reasons(CONVULSION, steps("hr", (62, 70), (50, 0), (108, 130))) == []


def test_a_wearer_who_moves_after_a_convulsion_is_not_collapsed():
    motion = steps("acc", (60, 0), (40, 0.6), (120, 0.08))
    assert reasons(motion, steps("hr", (110, 70), (110, 0))) == []


def test_the_limit_for_a_slow_pulse_is_stricter_after_a_convulsion():
    (reason,) = reasons(CONVULSION, steps("hr", (100, 70), (120, 45)))
    assert reason == AFTER + "very slow pulse of 45 for 15 s"


@pytest.mark.parametrize(
    ("pulse", "oxygen", "sign"),
    [(140, 96, None), (0, 96, "the pulse can no longer be found"), (140, 80, "oxygen down to 80%")],
)
def test_poor_signs_after_a_convulsion_that_another_detector_saw(pulse, oxygen, sign):
    signals = scene(120, acc=(0, 0), hr=(70, pulse), spo2=(97, oxygen)).signals.values()
    verdict = make_detector("vitals").poor_signs(list(signals), ended=60)
    assert verdict.reason.startswith(AFTER + sign) if sign else verdict is None


def test_a_device_without_a_pulse_sensor_has_not_lost_the_pulse():
    assert make_detector("vitals").poor_signs([CONVULSION], ended=100) is None


def test_a_pulse_wave_is_believed_only_when_the_arm_is_quiet():
    assert events("vitals", scene(60, ppg=(65, 32), acc=(0, 0)))
    assert not events("vitals", scene(60, ppg=(65, 32), acc=(0, 0.15)))


def test_it_runs_on_slow_uneven_feeds():
    verdicts = feed_verdicts(make_detector("vitals"), scene(90, hr=(65, 125)), 10, 1)
    assert len(events_from(verdicts)) == 1


def test_it_needs_pulse_or_oxygen():
    assert make_detector("vitals").unable({"spo2"}) == ""
    assert make_detector("vitals").unable({"acc"}) == "vitals needs hr, ppg or spo2"


def test_every_real_desaturation_alarms():
    found = [events("vitals", read(path)) for path in real("spo2").glob("*.npz")]
    assert [any("oxygen" in event.reason for event in own) for own in found] == [True] * 6
