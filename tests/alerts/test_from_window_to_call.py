"""From a device's windows to the family's phones, with faulty sensors and each board's raw data."""

import json
from dataclasses import replace

import numpy as np
import pytest

from biosignals import Recording, Signal, make_detector
from biosignals.local import LocalDetector
from biosignals.models import train_model
from detection.models import Episode
from detection.pipeline import loop
from detection.tuning import changes, resting
from devices import downlink, ingest
from devices.calibration import PRESETS
from patients import liveness, protection
from protection.checks import Checks
from tests.alerts.support import EFUA, KOFI
from tests.detection.support import Wearable, brain, convulsion, rest, shaking, use


@pytest.fixture
def wrist(story):
    """With the default detectors."""
    return Wearable.of(story.patient, story.clock)


def wear(story, wrist, recording, start=0, end=None, seconds=5):
    wrist.stream(recording, start, end, seconds)
    story.settle()


def check(story, checks):
    for name in liveness.MAX_SILENCE:
        liveness.beat(name)
    checks.run()
    story.settle()


def with_pulse(recording, values):
    return replace(recording, signals=recording.signals | {"hr": Signal("hr", 1, values)})


def test_a_pulse_stuck_at_72_is_flagged_and_the_seizure_still_alerts(story, wrist):
    recording = with_pulse(convulsion(690, onset=630), np.full(690, 72.0))
    wear(story, wrist, recording, end=600, seconds=60)
    check(story, Checks())
    assert protection.status_of(story.patient).state == "degraded"
    assert "unreliable" in story.texts(KOFI)[0]
    wear(story, wrist, recording, start=600)
    assert story.called() == [EFUA]


def test_a_pulse_or_oxygen_of_0_or_minus_1_or_null_is_no_alarm_and_no_level(story, wrist):
    use(story.patient, osd="alert", vitals="alert", vote="alert")
    recording = rest(300, only=("acc",))
    for name, level in (("hr", 64.0), ("spo2", 97.0)):
        values = np.repeat([level, 0, level, -1, level, np.nan, level], [90, *[20] * 5, 110])
        recording.signals[name] = Signal(name, 1, values)
    wear(story, wrist, recording, end=240, seconds=20)
    resting.learn(story.patient.pk, wrist.at(240))
    assert story.patient.resting_levels.get(signal="hr").level == 64
    assert not story.twilio.requests


@pytest.mark.parametrize(("values", "why"), [([[0, 0, 1], [0, 1]], "ragged"), ([], "empty")])
def test_a_bad_window_is_refused_with_its_reason_and_the_seizure_alerts(story, wrist, values, why):
    bad = {"signals": {"acc": {"hz": 25, "values": values}}}
    assert why in ingest.accept(wrist.device, bad).refusal
    wear(story, wrist, convulsion(50, onset=5))
    assert story.called() == [EFUA]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"signals": {', '"signals": {"hr": {"hz": 1, "values": []}, '),
        ('"signals": {', '"battery": NaN, "signals": {"temp": {"hz": 1, "values": [nan]}, '),
        ('"signals": {', '"signals": {"gyro": {"hz": 1, "values": [[0, 0, 0]]}, '),
        ('.0, "signals"', '000, "signals"'),
    ],
    ids=["empty pulse", "bare NaN", "unknown signal", "milliseconds"],
)
def test_a_flaw_in_every_message_does_not_cost_the_call(story, wrist, old, new):
    wrist.wait_until(50)
    for payload in map(json.dumps, wrist.windows(convulsion(50, onset=5))):
        assert old in payload
        assert ingest.accept(wrist.device, payload.replace(old, new).encode()).stored
    loop.drain()
    story.settle()
    assert story.called() == [EFUA]


def test_a_call_for_help_rings_though_its_handling_fails(story, wrist, monkeypatch):
    monkeypatch.setattr("detection.episodes.lifecycle.open_or_extend", None)
    wrist.press("help", 1)
    story.settle()
    assert EFUA in story.called()


def test_shaking_with_a_rest_and_every_window_twice_is_one_alert_for_each_contact(story, wrist):
    use(story.patient, osd="alert")
    recording = shaking(65, (0, 30), (35, 65))
    for start in range(0, 65, 5):
        for _ in range(2):
            wear(story, wrist, recording, start, start + 5)
    assert (Episode.objects.count(), wrist.device.windows.count()) == (1, 13)
    assert (len(story.texts(EFUA)), len(story.texts(KOFI))) == (1, 1)


def test_a_stream_that_stops_and_resumes_is_one_notice_and_one_all_clear(story, wrist):
    recording, checks = rest(400), Checks()
    for start in range(0, 400, 20):
        if not 40 <= start < 300:
            wear(story, wrist, recording, start, start + 20, seconds=20)
        wrist.wait_until(start + 20)
        check(story, checks)
    notice, all_clear = story.texts(KOFI)
    assert "Ama is not being monitored" in notice
    assert "Ama is being monitored again" in all_clear


def test_stillness_alerts_if_the_shaking_went_on_after_it_was_called_a_false_alarm(story, wrist):
    use(story.patient, osd="alert")
    recording = shaking(300, (0, 60))
    wear(story, wrist, recording, end=20, seconds=20)
    story.tap(EFUA, "false_alarm")
    wear(story, wrist, recording, start=20, seconds=20)
    assert "no movement from Ama" in story.texts(KOFI)[-1]


def send_as_counts(story, wrist, recording, preset):
    """Send as a board would: whole ADC counts, for the signals of its preset."""
    points = PRESETS[preset].points
    wrist.device.calibration = points
    wrist.device.save(update_fields=["calibration"])
    windows = wrist.windows(recording)
    for window in windows:
        for name in points.keys() & window["signals"].keys():
            entry, (counts, levels) = window["signals"][name], np.array(points[name]).T
            ends = np.polyval(np.polyfit(levels, counts, 1), [-1e4, 1e4])
            raw = np.interp(entry["values"], [-1e4, *levels, 1e4], [ends[0], *counts, ends[1]])
            entry |= {"unit": "counts", "values": np.rint(raw).astype(int).tolist()}
    wrist.wait_until(recording.seconds)
    wrist.send(*windows)
    assert loop.drain(120)
    story.settle()


def steps(name, hz, before, during):
    """A signal that changes at 60 s, of 120."""
    return Signal(name, hz, np.repeat([before, during], 60 * hz, axis=0).astype(float))


def swing(g):
    acc = steps("acc", 25, [0, 0, 1], [0, 0, 1])
    acc.values[1500:, 0] = g * np.sin(2 * np.pi * 4 * np.arange(1500) / 25 + 1)
    return acc


BOARDS = {
    "threshold": ("threshold-board", [swing(3)]),
    "vote": ("vote-belt", [steps("emg_envelope", 10, 0.5, 2.5), steps("spo2", 1, 97, 85)]),
    "rules-2": (
        "rules-nodemcu",
        [swing(1.5), steps("eda_rise", 1, 0, 3), steps("temp", 1, 36.5, 38.5)],
    ),
    "eda-level": ("eda-watch", [steps("eda", 8, 1.35, 1.6)]),
}


@pytest.mark.parametrize("name", BOARDS)
def test_each_board_s_raw_counts_raise_an_alert(story, wrist, name):
    use(story.patient, **{name.replace("-", "_"): "alert"})
    preset, signals = BOARDS[name]
    send_as_counts(story, wrist, Recording({signal.name: signal for signal in signals}), preset)
    [(_, alarm, _)] = wrist.episodes()
    assert 60 < alarm <= 80
    assert story.called() == [EFUA]
    if name == "rules-2":
        assert "Suspected: bilateral tonic-clonic." in story.texts(KOFI)[0]
        assert "Suspected: bilateral tonic-clonic." in story.twilio.calls()[0].twiml


def test_a_headband_s_counts_alert_and_the_model_that_it_is_sent_detects_by_itself(story, wrist):
    use(story.patient)
    model = train_model(make_detector("eeg-lda"), [brain(seed) for seed in (1, 2, 3)])
    changes.make_live(changes.add_model(story.patient.pk, model, None, "a test"), None)
    [(_, sent)] = downlink.take([wrist.device.pk])
    headband = LocalDetector()
    headband.configure(json.loads(json.dumps(sent))["detectors"])
    states = [headband.feed(window) for window in wrist.windows(brain(0))]
    alarms = [5 * at for at, state in enumerate(states) if state and state[0] == "alarm"]
    assert 70 <= min(alarms) <= max(alarms) <= 120

    send_as_counts(story, wrist, brain(0), "eeg-headband")
    [(_, alarm, _)] = wrist.episodes()
    assert min(alarms) <= alarm <= min(alarms) + 5
    assert story.called() == [EFUA]
