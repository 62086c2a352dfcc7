"""Cancelling at the warning, from a device's messages to its buzzer and the family's phones."""

import pytest

from detection.models import Cue, Episode
from detection.pipeline import loop
from devices.models import DeviceEvent
from tests.alerts.support import EFUA
from tests.detection.support import Wearable, convulsion, shaking, use


@pytest.fixture
def wrist(story):
    use(story.patient, osd="alert")
    return Wearable.of(story.patient, story.clock)


def wear(story, wrist, recording, events, seconds=5, clockless=False):
    """Send windows and (second, event) pairs in real time. Returns the buzzer's changes."""
    windows = [(w["time"] - wrist.origin + seconds, w) for w in wrist.windows(recording, seconds)]
    pressed = [(at, {"time": wrist.origin + at, "event": event}) for at, event in events]
    changes = [(0, "ok")]
    for seq, (at, message) in enumerate(sorted(windows + pressed, key=lambda pair: pair[0])):
        wrist.wait_until(at)
        if clockless:
            message = {key: message[key] for key in message.keys() - {"time"}} | {"seq": seq}
        wrist.send(message)
        loop.drain()
        story.settle()
        if wrist.state != changes[-1][1]:
            changes.append((round(at, 1), wrist.state))
    return changes[1:]


@pytest.mark.parametrize(
    ("detector", "seconds", "clockless", "pressed", "more"),
    [
        ("osd", 5, False, 21, 0),
        ("osd", 5, True, 24.5, 5),
        ("osd", 10, False, 26, 2),
        ("fusion", 1, True, 20.5, 3),
    ],
)
def test_shaking_that_stops_calls_nobody_and_the_buzzer_stays_off(
    story, wrist, detector, seconds, clockless, pressed, more
):
    use(story.patient, **{detector: "alert"})
    recording = shaking(40, (10, pressed + more))
    heard = wear(story, wrist, recording, [(pressed, "cancel")], seconds, clockless)
    assert heard == [(18 if detector == "fusion" else 20, "warning"), (pressed, "ok")]
    assert Episode.objects.count() == 1
    story.wait(120)
    assert not story.twilio.requests


@pytest.mark.parametrize(("seconds", "pressed", "sounds"), [(5, 20.5, 35), (10, 24.5, 40)])
def test_shaking_that_lasts_15_s_more_alerts_and_sounds(story, wrist, seconds, pressed, sounds):
    heard = wear(story, wrist, shaking(40, (10, pressed + 15)), [(pressed, "cancel")], seconds)
    assert heard[:3] == [(20, "warning"), (pressed, "ok"), (sounds, "alarm")]
    assert story.called() == [EFUA]


def test_a_second_warning_soon_after_can_be_cancelled_too(story, wrist):
    recording = shaking(80, (10, 23), (50, 63))
    heard = wear(story, wrist, recording, [(22, "cancel"), (62, "cancel")])
    assert heard == [(20, "warning"), (22, "ok"), (60, "warning"), (62, "ok")]
    assert not story.twilio.requests


def test_a_press_just_before_the_shaking_covers_nothing(story, wrist):
    heard = wear(story, wrist, shaking(25, (14, 25)), [(13.9, "cancel")])
    assert heard == [(20, "warning"), (25, "alarm")]
    assert story.called() == [EFUA]


@pytest.mark.parametrize("at", [23, 27], ids=["before the alarm", "after the alarm"])
@pytest.mark.parametrize("event", ["help", "seizure"])
def test_a_press_at_the_warning_does_not_cover_a_later_event(story, wrist, event, at):
    heard = wear(story, wrist, shaking(35, (10, 24)), [(22, "cancel"), (at, event)])
    assert heard[-1] == (at, "alarm")
    story.wait(50)
    assert len(story.called()) >= 2


def test_a_cancel_that_arrives_after_a_later_help_leaves_its_siren_on(story, wrist):
    wrist.press("help", 10)
    wrist.press("help", 14)
    wrist.send({"time": wrist.origin + 12, "event": "cancel"})
    loop.drain()
    assert wrist.state == "alarm"


@pytest.mark.parametrize("order", ["press first", "together", "press not yet handled", "backlog"])
def test_a_press_that_is_known_is_cued_with_the_first_alarm(story, wrist, order, monkeypatch):
    windows = wrist.windows(shaking(35, (10, 24)))
    wrist.wait_until(35)
    wrist.send({"time": wrist.origin + 22, "event": "cancel"}, backlog=order == "backlog")
    if order == "press first":
        loop.drain()
    wrist.send(*windows, backlog=order == "backlog")
    with monkeypatch.context() as patch:
        if order == "press not yet handled":
            patch.setattr("detection.episodes.device_events.handle", lambda: False)
        loop.drain()
    assert wrist.cues() == [("detected", 25), ("cancel", 22)]
    story.settle()
    loop.drain()
    assert (len(wrist.cues()), wrist.state) == (2, "ok")
    assert not story.twilio.requests


def test_a_clockless_press_that_was_stuck_in_the_network_keeps_its_place(story, wrist):
    messages = [{"signals": w["signals"]} for w in wrist.windows(shaking(30, (10, 24)), 1)]
    messages.insert(22, {"event": "cancel"})
    for seq, message in enumerate(messages):
        wrist.wait_until(seq + 1 if seq < 18 else 30)
        wrist.send(message | {"seq": seq})
        loop.drain()
    for second in (31, 32, 35):
        wrist.wait_until(second)
        loop.drain()
        story.settle()
    assert wrist.seconds(DeviceEvent.objects.get().at) == pytest.approx([22], abs=1.1)
    assert Episode.objects.count() == 1
    assert not story.twilio.requests


def test_a_press_that_arrives_after_the_call_withdraws_it(story, wrist):
    wear(story, wrist, shaking(25, (10, 24)), [])
    wrist.send({"time": wrist.origin + 22, "event": "cancel"})
    loop.drain()
    story.wait(120)
    assert (story.called(), wrist.state) == ([EFUA], "ok")
    assert "withdrawn" in story.texts(EFUA)[-1]


@pytest.mark.parametrize(("more", "checked"), [(2, False), (15, True)])
def test_a_seizure_that_went_on_after_the_press_is_checked_afterwards(story, wrist, more, checked):
    recording = shaking(260, (10, 21 + more))
    wrist.stream(recording, end=20, seconds=20)
    wrist.press("cancel", 21)
    wrist.stream(recording, start=20, seconds=20)
    assert Cue.objects.filter(kind="still").exists() == checked


def test_low_oxygen_after_a_cancel_still_alerts(story, wrist):
    use(story.patient, osd="alert", vitals="silent")
    recording = convulsion(140, onset=10, lasts=40, only=("acc", "spo2"))
    recording.signals["spo2"].values[50:] = 80
    wrist.stream(recording, end=50, seconds=10)
    story.settle()
    wrist.press("cancel", 51)
    story.settle()
    assert "withdrawn" in story.texts(EFUA)[-1]
    wrist.stream(recording, start=50, seconds=10)
    story.settle()
    assert "oxygen down to 80%" in story.texts(EFUA)[-1]
