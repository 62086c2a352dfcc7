import pytest

from biosignals import detect, make_detector
from detection.episodes import clips
from detection.models import Detection, Episode
from detection.pipeline import loop
from devices.models import PendingWindow
from tests.detection.support import Wearable, convulsion, is_pending, pick, shaking, use


@pytest.fixture
def belt(patient, clock, wrist):
    return Wearable.of(patient, clock, "Belt")


def together(*streams):
    """Send each (wearable, recording, window length, delay) in real time."""
    due = [
        (message["time"] - wearable.origin + seconds + delay, index, message)
        for index, (wearable, recording, seconds, delay) in enumerate(streams)
        for message in wearable.windows(recording, seconds)
    ]
    for second, index, message in sorted(due, key=lambda item: item[:2]):
        streams[index][0].wait_until(second)
        streams[index][0].send(message)
        loop.drain()
    streams[0][0].clock.shift(3)
    loop.drain()


@pytest.mark.slow
@pytest.mark.parametrize(("seconds", "delay"), [(5, 0), (5, 2), (2, 0.5)])
def test_signals_of_different_devices_combine(wrist, belt, patient, seconds, delay):
    use(patient, rules_1="alert")
    both = convulsion(130, 40, only=("acc", "eda"))
    together((wrist, pick(both, ["acc"]), 5, 0), (belt, pick(both, ["eda"]), seconds, delay))
    (event,) = detect(both, make_detector("rules-1"))
    assert wrist.episodes() == [pytest.approx((event.onset, event.alarm, event.end), abs=0.01)]
    assert clips.signals_of(Episode.objects.get().clip).keys() == {"Wrist", "Belt"}
    assert not is_pending()


def test_a_device_that_uploads_afterwards_still_combines(wrist, belt, patient):
    use(patient, rules_1="alert")
    both = convulsion(130, 40, only=("acc", "eda"))
    belt.wait_until(130)
    belt.send(belt.windows(pick(both, ["eda"]))[0])
    wrist.upload(pick(both, ["acc"]))
    wrist.clock.shift(3)
    loop.drain()
    assert not wrist.episodes()
    belt.upload(pick(both, ["eda"]))
    assert len(wrist.episodes()) == 1


def test_a_detector_waits_three_seconds_for_another_device_and_others_do_not(wrist, belt, patient):
    use(patient, osd="alert", vitals="silent")
    pulse = convulsion(10, only=("hr",))
    together((wrist, shaking(10, (0, 10)), 5, 0), (belt, pulse, 5, 0))
    wrist.stream(shaking(15, (0, 15)), start=10)
    assert wrist.episodes() == [(0, 15, 15)]
    assert PendingWindow.objects.get().held_until == wrist.at(18)
    assert loop.due_since(wrist.at(17.9)) is None
    wrist.wait_until(18)
    loop.drain()
    assert not is_pending()
    assert wrist.cues() == [("detected", 15)]


def test_two_devices_motion_is_never_interleaved(wrist, belt):
    together((wrist, shaking(50, (10, 40)), 5, 0), (belt, shaking(50), 5, 1))
    assert wrist.episodes() == [(10, 25, 40)]
    assert Detection.objects.get().device == wrist.device


def test_two_shaking_devices_make_one_episode_and_both_buzz(wrist, belt):
    together((wrist, shaking(40, (10, 40)), 5, 0), (belt, shaking(40, (5, 30)), 5, 1))
    assert wrist.episodes() == [(5, 20, 40)]
    assert Detection.objects.count() == 2
    assert wrist.state == belt.state == "alarm"
