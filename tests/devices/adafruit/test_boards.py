"""The published wearables as Adafruit IO boards, through ingest and the live pipeline."""

import random

import pytest

from detection.models import Detection, Episode
from detection.pipeline import loop
from devices import credentials
from devices.calibration import PRESETS
from patients import liveness, protection
from protection.checks import Checks
from tests.detection.support import use
from tests.devices.adafruit.support import publish
from tests.devices.support import NOW

RULES = [f"rules-{number}" for number in range(1, 6)]
AT_REST = {"acc-sd": 0.01, "eda-rise": 0.02, "emg": 0.02, "temperature": 97.9, "pulse": 72}
# The thesis's trials, with the EMG in the range of its table.
SEIZING = {"acc-sd": 0.41, "eda-rise": 7.36, "emg": 1.2, "temperature": 100.3, "pulse": 104}


def status(patient):
    for name in liveness.MAX_SILENCE:
        liveness.beat(name)
    Checks().run()
    return protection.status_of(patient)


@pytest.mark.slow
def test_the_nodemcu_wearable_runs_all_five_rules(patient, device, clock):
    use(patient, **{name.replace("-", "_"): "alert" for name in RULES})
    chance = random.Random(0)

    def wear(levels, rounds):
        """One feed after another, about every 10 s: Adafruit IO's free 30 values a minute."""
        for _ in range(rounds):
            for name, level in levels.items():
                clock.shift(chance.uniform(1.7, 2.3))
                assert not publish(device, (f"feeds/{name}", level))
                loop.drain()

    wear(AT_REST, 3)
    publish(device, ("feeds/learn", 1))
    wear(AT_REST, 1)
    assert patient.resting_levels.get(signal="hr").level == 72
    assert (status(patient).state, Episode.objects.count()) == ("protected", 0)
    wear(SEIZING, 4)
    found = {(d.detector, d.type) for d in Detection.objects.all()}
    episode = Episode.objects.get()
    assert found == {(name, episode.type) for name in RULES} and episode.convulsive
    assert all(d.alarm_at.timestamp() - NOW < 40 + 30 for d in Detection.objects.all())
    assert device.outbox.state == "alarm"


def test_the_belt_runs_vote(patient, clock):
    use(patient, vote="alert")
    feeds, calibration = {"emg": "emg_envelope counts"}, PRESETS["vote-belt"].points
    belt, _ = credentials.issue(patient, "Belt", feeds=feeds, calibration=calibration)

    def wear(seconds, pulse=70, oxygen=97, counts=90, z=1):
        for _ in range(seconds // 5):
            clock.shift(5)
            rows = f"heart-rate,{pulse}\nspo2,{oxygen}\nemg,{counts}\nax,0\nay,0.1\naz,{z}\n"
            assert not publish(belt, ("g/belt/csv", rows))
            loop.drain()

    wear(15)
    assert status(patient).state == "protected"
    wear(20, counts=250)
    assert not Episode.objects.exists(), "one flag is not enough"
    wear(5, counts=250, z=2.4)
    assert "muscles tense" in (reason := Episode.objects.get().reason) and "2.4 g" in reason


def test_a_board_that_sends_only_its_own_verdict_protects_and_alerts(patient, clock):
    board, _ = credentials.issue(patient, "Band", detects_itself=True, feeds={"alarm": "seizure"})
    publish(board, ("f/alarm", 0))
    assert status(patient).state == "protected"
    for verdict in (1, 1, 1, 0):
        clock.shift(10)
        publish(board, ("f/alarm", verdict))
    loop.drain()
    assert Episode.objects.get().seconds == 20


@pytest.mark.parametrize("detector", ["osd", "rules-1"])
def test_motion_too_slow_to_show_shaking_protects_nobody(patient, device, clock, detector):
    use(patient, **{detector.replace("-", "_"): "alert"})
    publish(device, ("f/acc", "0,0,1"), ("f/eda", 2))
    assert (status(patient).state, "too slowly" in status(patient).reason) == ("unprotected", True)
