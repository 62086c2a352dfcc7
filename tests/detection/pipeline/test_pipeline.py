from itertools import pairwise

import numpy as np
import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from biosignals import detect, make_detector
from biosignals.detectors import DEFAULT_DETECTOR, detector_classes
from biosignals.detectors.osd import Osd
from biosignals.models import train_model
from core import sql
from detection.models import Detection, Episode, SavedState
from detection.pipeline import failures, loop, results, steady
from detection.tuning import changes
from devices import wire
from devices.storage import windows
from patients import places
from patients.models import Fault, Patient
from protection.checks import Checks
from tests.biosignals.falls import wearer
from tests.detection.support import (
    Wearable,
    brain,
    convulsion,
    is_pending,
    poison,
    rest,
    shaking,
    use,
)


def offline(recording, detector):
    return [
        (round(e.onset, 2), round(e.alarm, 2), round(e.end, 2)) for e in detect(recording, detector)
    ]


def test_a_seizure_is_one_episode_with_its_reason_settings_and_place(wrist, patient):
    patient.places.create(name="Home", lat=5.76, lon=-0.22, radius=100)
    places.record_locations([(patient.pk, wrist.at(0), 5.76, -0.22)])
    wrist.stream(shaking(90, (20, 50)))

    assert wrist.episodes() == [(20, 35, 50)]
    episode = Episode.objects.get()
    assert (episode.source, episode.detector, episode.type) == ("detector", "osd", "tonic-clonic")
    assert episode.reason == "rhythmic shaking at 5 Hz for 15 s"
    assert episode.parameters["ratio"] == 57
    assert (episode.lat, episode.place, episode.device) == (5.76, "Home", wrist.device)
    assert wrist.cues() == [("detected", at) for at in (35, 40, 45, 50)]
    assert not is_pending()


def test_by_default_one_detector_alerts_and_threshold_runs_silently(patient, clock):
    wrist = Wearable.of(patient, clock)
    wrist.upload(convulsion())
    assert Episode.objects.get().detector == DEFAULT_DETECTOR
    assert Detection.objects.get(detector="threshold").episode is None


def test_shaking_with_a_pause_and_every_window_twice_is_one_episode(wrist):
    wrist.wait_until(80)
    for message in wrist.windows(shaking(80, (0, 30), (35, 65))):
        wrist.send(message, message)
        loop.drain()
    assert wrist.episodes() == [(0, 15, 65)]


@pytest.mark.parametrize(("second", "count"), [(105, 1), (110, 2)])
def test_alarms_within_90_seconds_extend_one_episode(wrist, second, count):
    wrist.upload(shaking(150, (0, 30), (second, second + 30)))
    assert len(wrist.episodes()) == count


def test_two_alerting_detectors_share_an_episode(wrist, patient):
    use(patient, osd="alert", threshold="alert")
    wrist.upload(convulsion())
    episode = Episode.objects.get()
    assert {d.detector for d in episode.detections.all()} == {"osd", "threshold"}
    assert episode.type == "tonic-clonic"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_live_events_equal_offline_ones_however_cut_repeated_or_restarted(wrist, patient, seed):
    random = np.random.default_rng(seed)
    names = {"osd", "threshold", "vitals", DEFAULT_DETECTOR}
    use(patient, **dict.fromkeys(names, "silent"))
    recording = convulsion(240, onset=float(random.uniform(30, 70)), only=("acc", "hr"), seed=seed)
    for first in random.integers(0, 6000, 4):
        recording.signals["acc"].values[first : first + random.choice([1, 6, 40])] = np.nan
    wrist.wait_until(240)

    def message(start, end):
        pieces = [s.between(start, end) for s in recording.signals.values()]
        pieces = windows.shifted([p for p in pieces if len(p.values)], wrist.origin)
        return [wire.message_of(pieces)] if pieces else []

    for start, end in pairwise([0, *np.sort(random.uniform(0, 240, 45)), 240]):
        wrist.send(*message(start, end) * random.integers(1, 3))
        if random.random() < 0.15:  # what was just sent comes again, cut differently
            loop.drain()
            wrist.send(*message(random.uniform(start, end), end))
        if random.random() < 0.15:  # a worker dies before its commit
            with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
                patch.setattr(results, "save", interrupt)
                loop.drain()
                interrupt()
            wrist.clock.shift(3)
            loop.drain()
        elif random.random() < 0.6:
            loop.drain()
    loop.drain()

    for name in names:
        expected = offline(recording, make_detector(name))
        found = wrist.detections(name)
        assert [event[:2] for event in found] == [event[:2] for event in expected], name
        assert all(e[2] in (f[2], 240) for e, f in zip(expected, found, strict=True))
    assert wrist.detections("osd")


def interrupt(*arguments):
    raise KeyboardInterrupt


def scene_for(name, seed):
    if name.startswith("eeg"):
        return brain(seed)
    if name == "fall":
        return wearer(80)
    recording = convulsion(480 if name == "eda-tree" else 200, 90, only=None, seed=seed)
    recording.signals["temp"].values[:] = 38.5
    if name == "vitals":
        recording.signals["spo2"].values[20:60] = 80
    recording.group = f"wrist {seed}"
    return recording


@pytest.mark.slow
@pytest.mark.parametrize("name", detector_classes())
def test_every_detector_alerts_through_the_live_pipeline_as_it_does_offline(wrist, patient, name):
    use(patient, **{name.replace("-", "_"): "alert"})
    detector = make_detector(name)
    if detector.unable(scene_for(name, 0).signals):
        model = train_model(detector, [scene_for(name, seed) for seed in range(1, 7)])
        changes.make_live(changes.add_model(patient.pk, model, None, "a test"), None)
        detector = make_detector(name, model=model)
    recording = scene_for(name, 0)
    wrist.stream(recording, seconds=20)

    expected = offline(recording, detector)
    assert expected
    assert [event[:2] for event in wrist.episodes()] == [event[:2] for event in expected]
    assert {episode.detector for episode in Episode.objects.all()} == {name}


@pytest.mark.parametrize("change", ["version", "settings", "lost", "garbled"])
def test_state_that_no_longer_fits_is_rebuilt_from_the_windows(wrist, patient, monkeypatch, change):
    recording = shaking(60, (20, 50))
    wrist.stream(recording, end=30)
    if change == "version":
        monkeypatch.setattr(Osd, "version", Osd.version + 1)
    elif change == "settings":
        changes.change(patient.pk, "osd", None, parameters={"ratio": 50})
    elif change == "lost":
        SavedState.objects.all().delete()
    else:
        SavedState.objects.update(data=b"\xc1 not a state")
    if change != "settings":
        steady.memory.clear()  # The worker was restarted.
    wrist.stream(recording, start=30)
    assert wrist.episodes() == [(20, 35, 50)]


def test_a_batch_takes_the_same_few_statements_for_any_number_of_patients(db, clock, monkeypatch):
    raw, run = [], sql.run
    monkeypatch.setattr(sql, "run", lambda *arguments: raw.append(1) or run(*arguments))

    def statements(count):
        wrists = [
            Wearable.of(Patient.objects.create(name="P"), clock, ago=10) for _ in range(count)
        ]
        for number in range(2):
            for wrist in wrists:
                wrist.send(wrist.windows(rest(10, ("acc", "hr")))[number])
            raw.clear()
            with CaptureQueriesContext(connection) as queries:
                loop.drain()
        return len(raw) + len(queries)

    assert statements(2) == statements(20) <= 18


def test_a_failing_detector_stops_no_other_detector_or_patient(wrist, patient, clock, monkeypatch):
    use(patient, osd="alert", threshold="silent")
    other = Wearable.of(Patient.objects.create(name="Kofi"), clock)
    use(other.device.patient, osd="alert")
    poisoned = poison(monkeypatch, shaking(60, (20, 50)), 6)
    wrist.wait_until(60)
    wrist.send(*wrist.windows(poisoned))
    other.upload(shaking(60, (20, 50)))

    assert wrist.episodes() == other.episodes() == [(20, 35, 50)]
    assert wrist.detections("threshold")
    assert failures.failing(wrist.at(60)) == {
        patient.pk: {"osd": "osd is failing: FloatingPointError"}
    }
    assert failures.failing(wrist.at(200)) == {}


def test_a_window_that_kills_workers_is_isolated_and_then_passed_over(wrist, clock, monkeypatch):
    other = Wearable.of(Patient.objects.create(name="Kofi"), clock)
    use(other.device.patient, osd="alert")
    poisoned = poison(monkeypatch, shaking(60, (20, 50)), 6, KeyboardInterrupt)
    wrist.wait_until(60)
    wrist.send(*wrist.windows(poisoned))
    other.send(*other.windows(shaking(60, (20, 50))))
    for _ in range(12):
        try:
            loop.drain()
        except KeyboardInterrupt:
            clock.shift(3)
    assert wrist.episodes() == other.episodes() == [(20, 35, 50)]
    assert not is_pending()


def test_a_drill_shares_no_state_episode_or_buzzer_with_real_data(wrist, patient, clock):
    drill = Wearable.of(patient, clock, "Practice", drill=True)
    wrist.stream(shaking(10, (0, 10)))
    drill.stream(shaking(30, (10, 30)), start=10)
    assert (wrist.state, drill.state) == ("warning", "alarm")
    wrist.stream(shaking(60, (30, 60)), start=30)
    assert wrist.episodes(drill=True) == [(10, 25, 30)]
    assert wrist.episodes(drill=False) == [(30, 45, 60)]


def test_the_buzzer_warns_then_alarms_then_stops(wrist):
    recording, states = shaking(40, (5, 25)), []
    for start in range(0, 40, 5):
        wrist.stream(recording, start, start + 5)
        states.append(wrist.state)
    assert states == ["ok", "ok", "warning", "alarm", "alarm", "warning", "ok", "ok"]


def test_the_buzzer_stops_when_the_data_does_and_a_silent_detector_never_sounds_it(wrist, patient):
    wrist.stream(shaking(20, (0, 20)))
    wrist.wait_until(81)
    assert loop.due_since(wrist.at(81))
    loop.drain()
    assert wrist.state == "ok"
    use(patient, osd="silent")
    wrist.stream(shaking(220, (200, 220)), start=200)
    assert (wrist.state, len(wrist.episodes())) == ("ok", 1)


@pytest.mark.parametrize("cause", ["FloatingPointError", "no parameter 'gone'"])
def test_a_detector_that_fails_or_cannot_be_built_is_a_fault(wrist, patient, monkeypatch, cause):
    def broken(*arguments):
        raise FloatingPointError

    if "gone" in cause:
        patient.detector_settings.filter(detector="osd").update(parameters={"gone": 1})
    else:
        monkeypatch.setattr(Osd, "step", broken)
    checks = Checks()
    for start in range(0, 120, 20):
        wrist.stream(rest(), start, start + 20, seconds=20)
        checks.run()
    assert cause in Fault.objects.get(kind=Fault.Kind.NO_DETECTOR).detail
