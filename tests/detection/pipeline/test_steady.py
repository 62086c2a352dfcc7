"""A busy server, whose workers keep steady wearers in memory and save them only now and then."""

from contextlib import nullcontext
from datetime import timedelta

import numpy as np
import pytest
from django.utils import timezone

from biosignals import detect, make_detector
from biosignals.detectors.osd import Osd
from core import saving
from detection.models import Episode, Lane, SavedState
from detection.pipeline import lanes, live, loop, proof, steady
from detection.pipeline.live_work import LiveWork
from detection.tuning import changes
from devices.ingest import intake
from devices.ingest.entries import Arrival
from devices.ingest.known_devices import KnownDevices
from devices.models import PendingBatch, PendingWindow
from devices.storage.partitions import Calendar
from patients.models import Patient
from tests.detection.support import (
    Wearable,
    as_another_worker,
    convulsion,
    is_pending,
    pick,
    rest,
    shaking,
    use,
)
from tests.protection.test_protection import Night


@pytest.fixture(autouse=True)
def busy(monkeypatch):
    monkeypatch.setattr(saving, "interval", lambda count, at_least=0: 30)
    steady.memory.clear()


def stream(wrist, windows, seconds=5, worker=nullcontext):
    """Send in real time to a worker that, unlike ``drain``, does not save all before it stops."""
    for message in windows:
        wrist.wait_until(message["time"] - wrist.origin + seconds)
        wrist.send(message)
        with worker():
            assert loop._work(10)


def version():
    return SavedState.objects.get().version


def test_a_quiet_wearer_is_saved_every_30_seconds_and_one_who_shakes_with_each_window(wrist):
    windows = wrist.windows(shaking(150, (125, 150)))
    stream(wrist, windows[:1])
    first = version()
    stream(wrist, windows[1:25])
    assert version() - first == 4
    stream(wrist, windows[25:27])
    warned = version()
    stream(wrist, windows[27:])
    assert (version() - warned, wrist.episodes()) == (3, [(125, 140, 150)])


@pytest.mark.parametrize(("seed", "seconds"), [(0, 5), (1, 5), (2, 2), (3, 0.4)])
def test_live_events_equal_offline_ones_whichever_worker_takes_each_window(
    patient, clock, seed, seconds
):
    random, wrist = np.random.default_rng(seed), Wearable.of(patient, clock)
    only = ("acc", "hr") if seconds >= 1 else ("acc",)
    recording = convulsion(110 if seconds >= 1 else 50, 45 if seconds >= 1 else 20, only, seed=seed)
    memories = [steady.Memory(), steady.Memory()]

    def any_worker():
        number = int(random.random() < 0.3)
        if random.random() < 0.1:
            memories[number].clear()  # It was killed.
        return as_another_worker(number + 1, memories[number])

    stream(wrist, wrist.windows(recording, seconds), seconds, any_worker)
    for number, memory in enumerate(memories):
        with as_another_worker(number + 1, memory):
            loop.drain()
    for name in ("fusion", "threshold", "vitals")[: len(only) + 1]:
        events = detect(recording, make_detector(name))
        expected = [(round(e.onset, 2), round(e.alarm, 2)) for e in events]
        assert [found[:2] for found in wrist.detections(name)] == expected, name
    assert len(wrist.episodes()) == 1


def test_what_a_silent_detector_finds_is_saved_even_if_the_windows_then_stop(wrist, patient):
    use(patient, osd="alert", threshold="silent")
    recording = shaking(10)
    recording.signals["acc_mag"].values[200:220] = 2.5
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(saving, "next_time", lambda key, now, interval: now + interval)
        stream(wrist, wrist.windows(recording))
    loop.save_idle()
    assert not wrist.detections("threshold")
    wrist.wait_until(45)
    loop.save_idle()
    assert len(wrist.detections("threshold")) == 1
    wrist.wait_until(200)
    loop.save_idle()
    assert not len(steady.memory)


def test_a_sensor_that_sticks_is_in_the_saved_proof_at_once(wrist, patient):
    recording = rest(45)
    recording.signals["acc"].values[35 * 25 :] = [0, 0, 1]
    stream(wrist, wrist.windows(recording))
    [sensor] = proof.of_everyone()[patient.pk].sensors.values()
    assert "stuck" in sensor.flaw


def test_a_changed_setting_applies_from_the_next_save(wrist, patient):
    windows = wrist.windows(shaking(70, (45, 70)))
    stream(wrist, windows[:2])
    changes.change(patient.pk, "threshold", None, mode="alert")
    changes.change(patient.pk, "osd", None, mode="silent")
    stream(wrist, windows[2:])
    loop.drain()
    assert wrist.detections("osd") and not wrist.episodes()


def save_at(monkeypatch, origin):
    """Put the wearer's saves at ``origin``, and at every interval from it."""
    monkeypatch.setattr(
        saving, "next_time", lambda _, now, every: now + every - (now - origin) % every
    )


def test_a_changed_setting_applies_although_every_save_falls_between_windows(
    wrist, patient, monkeypatch
):
    save_at(monkeypatch, wrist.origin + 1)
    use(patient, fall="alert")
    for number, message in enumerate(wrist.windows(shaking(90, (60, 90)), 10)):
        wrist.wait_until(10 * number + 8)
        loop.save_idle()
        stream(wrist, [message], 10)
        if number == 1:
            changes.change(patient.pk, "osd", None, mode="alert")
    assert wrist.episodes() == [(60, 75, 90)]


def test_a_setting_that_is_changed_during_a_warning_applies_to_the_next_window(
    wrist, patient, monkeypatch
):
    save_at(monkeypatch, wrist.origin + 1)
    windows = wrist.windows(shaking(25, (5, 25)))
    stream(wrist, windows[:3])
    assert wrist.state == "warning"
    use(patient, osd="silent", threshold="alert")
    stream(wrist, windows[3:])
    assert not wrist.episodes()


def test_a_long_window_of_pulse_hides_no_unsaved_motion_from_the_next_worker(wrist, monkeypatch):
    save_at(monkeypatch, wrist.origin + 0.5)
    windows = wrist.windows(shaking(65, (50, 65)))
    stream(wrist, windows[:11])
    steady.memory.clear()
    wrist.wait_until(60)
    wrist.send({"time": wrist.origin + 30, "signals": {"hr": {"hz": 1, "values": [60] * 30}}})
    stream(wrist, windows[11:])
    assert wrist.episodes() == [(50, 65, 65)]


def test_a_window_of_pulse_alone_hides_no_unsaved_motion_from_a_wearer_in_memory(
    wrist, patient, monkeypatch
):
    save_at(monkeypatch, wrist.origin + 0.5)
    use(patient, fusion="alert")
    recording = convulsion(70, 40, ("acc", "hr"))
    both, motion = wrist.windows(recording), wrist.windows(pick(recording, ["acc"]))
    stream(wrist, [*both[:8], motion[8]])
    steady.memory.clear()
    stream(wrist, [wrist.windows(pick(recording, ["hr"]))[8], *both[9:]])
    [event] = detect(recording, make_detector("fusion"))
    assert [found[:2] for found in wrist.episodes()] == [(event.onset, event.alarm)]


def test_a_dropout_is_forgiven_as_on_a_small_server(patient, clock, monkeypatch):
    night = Night(patient, clock)
    save_at(monkeypatch, timezone.now().timestamp() + 184)
    for second in range(0, 230, 5):
        clock.shift(5)
        if not 120 <= second < 180:
            night.send(5)
        loop._work(10)
        loop.save_idle()
        if second > 110:
            night.check()
    assert not patient.faults.exists()


def test_a_lane_is_free_for_the_next_worker_after_the_clock_is_put_back(wrist, clock):
    wrist.wait_until(10)
    wrist.send(*wrist.windows(shaking(10)))
    with as_another_worker(1):
        live.analyse_batches(lanes.claim(keep=True))
    clock.shift(-600)
    wrist.origin = timezone.now().timestamp()
    wrist.stream(shaking(30, (5, 30)))
    assert len(wrist.episodes()) == 1


@pytest.mark.parametrize(("name", "other"), [("rules-1", "eda"), ("fusion", "hr")])
def test_a_wrist_and_a_belt_whose_urgent_windows_go_first_give_the_offline_events(
    patient, clock, name, other
):
    use(patient, **{name.replace("-", "_"): "alert"})
    both, known = convulsion(115, 70, only=("acc", other)), KnownDevices()
    devices = {signal: Wearable.of(patient, clock, signal) for signal in both.signals}
    streams = [(own, own.windows(pick(both, [signal]))) for signal, own in devices.items()]
    for number in range(23):
        for delay in (0, 3.1):
            devices["acc"].wait_until(5 * number + 5 + delay)
            for own, windows in streams if not delay else ():
                payload, now = intake.encode(windows[number]), timezone.now().timestamp()
                intake.receive([Arrival(own.device.username, payload, now)], Calendar(), known)
            # The worker is 10 s behind with all but the urgent batches.
            since = timezone.now() - timedelta(seconds=10 if number > 8 else 0)
            waiting = PendingBatch.objects.filter(urgent=False, received_at__gt=since)
            hidden = list(waiting)
            waiting.delete()
            loop._work(10)
            PendingBatch.objects.bulk_create(hidden)
    [event] = detect(both, make_detector(name))
    assert [found[:2] for found in devices["acc"].detections(name)] == [(event.onset, event.alarm)]


def test_a_second_device_joins_a_wearer_who_is_in_memory(wrist, patient, clock):
    use(patient, rules_1="alert")
    both = convulsion(130, 60, only=("acc", "eda"))
    motion = wrist.windows(pick(both, ["acc"]))
    stream(wrist, motion[:3])
    belt = Wearable.of(patient, clock, "Belt", ago=15)
    for first, second in zip(motion[3:], belt.windows(pick(both, ["eda"]))[3:], strict=True):
        stream(belt, [second])
        stream(wrist, [first])
    assert len(wrist.episodes()) == 1 and not is_pending()


def crowd(clock, count):
    wrists = [Wearable.of(Patient.objects.create(name="P"), clock) for _ in range(count)]
    for wrist in wrists:
        use(wrist.device.patient, osd="alert")
    return wrists


@pytest.mark.django_db
def test_a_worker_that_is_behind_takes_a_convulsing_wearer_first(clock, monkeypatch):
    monkeypatch.setattr(lanes, "MOST_WINDOWS", 4)
    *calm, convulsing = crowd(clock, 6)
    for number in range(8):
        convulsing.wait_until(5 * number + 5)
        for wrist in calm:
            wrist.send(wrist.windows(shaking(40))[number])
        convulsing.send(convulsing.windows(shaking(40, (20, 40)))[number])
    live.analyse_batches(lanes.claim())
    assert convulsing.episodes() == [(20, 35, 40)]
    assert PendingBatch.objects.count() == 44
    loop.drain()
    assert Episode.objects.count() == 1 and not is_pending()


@pytest.mark.django_db
def test_a_wearer_whose_data_kills_workers_fails_the_others_batches_only_twice(clock, monkeypatch):
    poisoned, other = crowd(clock, 2)
    run, shared = LiveWork.run, []

    def fatal(self, steadily):
        if self._by_patient.get(poisoned.device.patient_id):
            shared.append(steadily)
            raise ValueError("poison")
        run(self, steadily)

    monkeypatch.setattr(LiveWork, "run", fatal)
    for first, second in zip(
        *(w.windows(shaking(20, (0, 20))) for w in (other, poisoned)), strict=True
    ):
        poisoned.wait_until(second["time"] - poisoned.origin + 5)
        poisoned.send(second)
        stream(other, [first])
    assert other.episodes() == [(0, 15, 20)]
    assert shared.count(True) == 2 and not PendingWindow.objects.exists()


@pytest.mark.django_db
def test_workers_even_out_the_lanes_that_they_keep_and_the_watchdog_leaves_them_be(clock):
    wrists = crowd(clock, PendingBatch.LANES)

    def send(number):
        for wrist in wrists:
            wrist.wait_until(number + 1)
            wrist.send(wrist.windows(rest(3), 1)[number])

    def shares():
        return [Lane.objects.filter(worker=number).count() for number in (1, 2, 3)]

    send(0)
    with as_another_worker(1):
        live.analyse_batches(lanes.claim(keep=True))
    for number in (2, 3, 2, 3, 1, 2, 3):
        with as_another_worker(number):
            lanes.take_share()
    assert sorted(shares()) == [5, 5, 6]
    send(1)
    assert loop.due_since(wrists[0].at(2)) is None and lanes.claim() is None
    with as_another_worker(2):
        live.analyse_batches(claim := lanes.claim(keep=True))
        assert claim.count == shares()[1]
    wrists[0].wait_until(3.5)
    assert loop.due_since(wrists[0].at(3.5)) == wrists[0].at(2)
    assert lanes.claim().count == PendingBatch.LANES - shares()[1]


def test_a_board_is_saved_as_seldom_after_a_save_between_its_windows(wrist, monkeypatch):
    monkeypatch.undo()
    save_at(monkeypatch, wrist.origin + 0.3)
    windows = wrist.windows(shaking(10), 0.4)
    stream(wrist, windows[:2], 0.4)
    loop.drain()
    saved = version()
    stream(wrist, windows[2:], 0.4)
    assert version() == saved


@pytest.mark.parametrize("cause", ["switched on", "new version"])
def test_a_silent_detector_that_starts_while_it_sits_out_is_warmed_up_afterwards(
    wrist, patient, monkeypatch, cause
):
    use(patient, threshold="alert", osd="off" if cause == "switched on" else "silent")
    windows = wrist.windows(shaking(50, (20, 50)))
    stream(wrist, windows[:5])
    use(patient, threshold="alert", osd="silent")
    monkeypatch.setattr(Osd, "version", Osd.version + (cause == "new version"))
    steady.memory.clear()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(live, "_is_behind", lambda *_: True)
        save_at(patch, wrist.origin + 29)
        stream(wrist, windows[5:6])
        saved = version()
        stream(wrist, windows[6:7])
        assert version() == saved  # A worker that is behind keeps to the cheap way.
    stream(wrist, windows[7:])
    loop.drain()
    assert wrist.detections("osd") == [(20, 40, 50)]


def test_an_unsaved_window_that_began_a_little_early_is_read_by_the_next_worker(wrist, monkeypatch):
    save_at(monkeypatch, wrist.origin + 0.5)
    windows = wrist.windows(shaking(20, (5, 20)))
    for message in windows[1:]:
        message["time"] -= 0.1
    stream(wrist, windows[:2])
    steady.memory.clear()
    stream(wrist, windows[2:])
    assert wrist.episodes() == [(4.9, 19.9, 19.9)]


def test_an_unsaved_short_window_is_not_taken_for_jitter_by_the_next_worker(wrist, monkeypatch):
    save_at(monkeypatch, wrist.origin + 0.5)
    recording = shaking(40, (20, 40))
    short, usual = wrist.windows(recording, 0.4), wrist.windows(recording, 5.2)
    stream(wrist, usual[:1], 5.2)
    stream(wrist, short[13:14], 0.4)
    steady.memory.clear()
    stream(wrist, wrist.windows(recording, 5.6)[1:], 5.6)
    assert [found[:2] for found in wrist.episodes()] == [(20, 35)]


def test_a_save_of_idle_wearers_that_fails_holds_up_nobodys_windows(wrist, monkeypatch, caplog):
    def broken(*arguments):
        raise ValueError

    wrist.wait_until(20)
    wrist.send(*wrist.windows(shaking(20, (0, 20))))
    monkeypatch.setattr(live, "save_idle", broken)
    monkeypatch.setattr(loop, "_kept_lanes", loop._KeptLanes())
    loop.detect()
    assert wrist.episodes() == [(0, 15, 20)]
    assert "Idle wearers could not be saved" in caplog.text
