"""The cheap first look must agree with the post-seizure check itself, at every look."""

import numpy as np
import pytest

from biosignals import Recording, Signal
from detection.episodes import post_seizure, screening
from detection.models import Episode
from detection.tuning.setups import choices_of
from devices.storage import packing
from tests.detection.support import Wearable, shaking, use

END = 30


@pytest.fixture
def episode(wrist, patient):
    use(patient, vitals="silent")
    times = {"onset": wrist.at(10), "alarm_at": wrist.at(20), "end": wrist.at(END)}
    return Episode.objects.create(patient=patient, type="tonic-clonic", **times)


def level(name, seconds, usual, *changes):
    values = np.full(seconds, float(usual))
    for start, end, value in changes:
        values[start:end] = value
    return Recording({name: Signal(name, 1, values)})


def joined(*recordings):
    return Recording({name: s for each in recordings for name, s in each.signals.items()})


def first_sign(episode, sends):
    """Send windows until there is a sign, and give its kind and second."""
    for device, message in sends:
        device.wait_until(message["time"] - device.origin + 20)
        device.send(message)
        signs = post_seizure.warning_signs(episode)
        assert screening.needs_check(episode) == bool(signs)
        if signs:
            return signs[0].kind, round(signs[0].at.timestamp() - device.origin)
    return None


@pytest.mark.parametrize(
    ("stirs", "vital", "kind"),
    [
        ((100, 104), ("hr", 70), None),
        ((100, 104), ("hr", 70, (12, 28, np.nan)), None),
        ((80, 84), ("hr", 70), "still"),
        ((100, 104), ("hr", 70, (150, 170, 30)), "poor_vitals"),
        ((100, 104), ("hr", 70, (150, 300, np.nan)), "poor_vitals"),
        ((100, 104), ("spo2", 97, (130, 155, 85)), "poor_vitals"),
    ],
    ids=["well", "a gap in the pulse", "still", "slow", "lost", "low oxygen"],
)
def test_it_agrees_with_the_check(wrist, episode, stirs, vital, kind):
    name, *rest = vital
    seconds = 280 if kind == "still" else 220
    recording = joined(shaking(seconds, (10, END), stirs), level(name, seconds, *rest))
    found = first_sign(episode, [(wrist, each) for each in wrist.windows(recording, 20)])
    assert (found and found[0]) == kind


def test_a_pulse_from_a_device_that_lags_is_judged_in_its_turn(wrist, patient, clock, episode):
    strap = Wearable.of(patient, clock, "Strap")
    motion = [(wrist, each) for each in wrist.windows(shaking(160, (10, END)), 20)]
    pulse = [(strap, each) for each in strap.windows(level("hr", 160, 70, (90, 115, 45)), 20)]
    sends = [each for pair in zip(motion, pulse, strict=True) for each in pair]
    # This pulse is too slow only for a wearer whose motion, at that time, was still.
    episode.type, episode.source = "unclassified", "device"
    for device, message in sends:
        device.wait_until(message["time"] - device.origin + 20)
        device.send(message)
        assert screening.needs_check(episode) == bool(post_seizure.warning_signs(episode))
    assert "45" in post_seizure.warning_signs(episode)[0].reason


def test_a_window_that_comes_late_is_not_left_behind(wrist, episode):
    pulse = level("hr", 200, 70, (60, 80, 30))
    windows = wrist.windows(joined(shaking(200, (10, END), (100, 104)), pulse), 20)
    late = windows.pop(3)
    assert first_sign(episode, [(wrist, each) for each in windows]) is None
    wrist.send(late, backlog=True)
    assert screening.needs_check(episode) and post_seizure.warning_signs(episode)


def test_a_changed_limit_applies_to_what_was_seen_before(wrist, patient, episode):
    recording = joined(shaking(120, (10, END)), level("spo2", 120, 97, (50, 80, 92)))
    assert first_sign(episode, [(wrist, each) for each in wrist.windows(recording, 20)]) is None
    patient.detector_settings.filter(detector="vitals").update(parameters={"oxygen": 94})
    assert screening.needs_check(episode) and post_seizure.warning_signs(episode)
    # Screening builds the detector from its setting alone, so nothing else may go into it.
    assert not choices_of(patient.pk).setup("vitals").detector.rests_on


def test_it_reads_only_what_is_new_and_checks_if_it_fails(wrist, episode, monkeypatch):
    recording = joined(shaking(160, (10, END)), level("hr", 160, 70))
    *earlier, last = wrist.windows(recording, 20)
    first_sign(episode, [(wrist, each) for each in earlier])
    wrist.wait_until(160)
    wrist.send(last)
    read, unpack = [], packing.unpack
    monkeypatch.setattr(packing, "unpack", lambda data: read.append(1) or unpack(data))
    assert not screening.needs_check(episode)
    assert len(read) == 2
    monkeypatch.setattr(packing, "unpack", None)
    assert screening.needs_check(episode)
