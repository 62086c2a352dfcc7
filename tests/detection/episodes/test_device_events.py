"""A device's event when the code that handles it fails."""

import pytest

from detection.episodes import buzzers, clips, device_events, lifecycle
from detection.models import Clip, Episode
from detection.pipeline import loop
from devices.models import DeviceEvent
from patients.models import Patient
from tests.detection.support import Wearable


def broken(*_arguments, **_keys):
    raise ValueError


def wait(wrist, first, last):
    for second in range(first, last + 1):
        wrist.wait_until(second)
        assert loop.drain(), "a failing event must not keep the worker busy"


@pytest.mark.parametrize(("event", "cue"), [("help", "help"), ("seizure", "detected")])
@pytest.mark.parametrize(
    "failing",
    [(lifecycle, "open_or_extend"), (lifecycle, "cue"), (clips, "keep"), (buzzers, "sound")],
)
def test_an_event_alerts_at_once_and_is_completed_when_the_fault_clears(wrist, failing, event, cue):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(*failing, broken)
        wrist.press(event, 10)
        assert wrist.cues() == [(cue, 10)]
        assert wrist.state == "alarm" or failing[0] is buzzers
        wait(wrist, 11, 12)
    wait(wrist, 13, 14)
    assert (wrist.cues(), wrist.episodes()) == ([(cue, 10)], [(10, 10, 10)])
    assert (Clip.objects.count(), wrist.state) == (1, "alarm")
    assert not DeviceEvent.objects.filter(handled_at=None).exists()


def test_a_seizure_that_keeps_failing_is_one_episode_that_can_be_cancelled(wrist, monkeypatch):
    monkeypatch.setattr(lifecycle, "open_or_extend", broken)
    for event, second in (("seizure", 10), ("seizure", 15), ("cancel", 16)):
        wrist.press(event, second)
    wait(wrist, 17, 25)
    assert wrist.cues() == [("detected", 10), ("detected", 15), ("cancel", 16)]
    assert (wrist.episodes(), wrist.state) == ([(10, 10, 15)], "ok")


def test_a_call_for_help_is_never_given_up_before_it_has_alerted(wrist, clock, monkeypatch):
    monkeypatch.setattr(device_events, "_RETRY_SECONDS", (1, 1))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Episode, "save", broken)
        wrist.press("help", 10)
        wait(wrist, 11, 20)
    assert not wrist.cues()
    wait(wrist, 21, 21)
    assert wrist.cues() == [("help", 10)]


def test_a_failing_cancel_silences_nothing_and_delays_no_other_event(wrist, clock, monkeypatch):
    monkeypatch.setattr(device_events, "_RETRY_SECONDS", (1, 1))
    monkeypatch.setattr(buzzers, "silence", broken)
    other = Wearable.of(Patient.objects.create(name="Kofi"), clock)
    wrist.press("help", 10)
    wrist.press("cancel", 11)
    wrist.press("seizure", 11.5)
    other.press("help", 11.5)
    assert (wrist.cues(), other.cues()) == ([("help", 10), ("detected", 11.5)], [("help", 11.5)])
    wait(wrist, 12, 14)
    assert (len(wrist.cues()), wrist.state) == (2, "alarm")
    assert wrist.device.refusals.get().reason == "the server could not act on `cancel`"
    assert not DeviceEvent.objects.filter(handled_at=None).exists()
