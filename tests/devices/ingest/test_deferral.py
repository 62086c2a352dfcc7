"""An overloaded ingest defers calm wearers, loses nothing, and never defers a convulsion."""

import json
import time
from dataclasses import replace
from datetime import timedelta

import pytest
from django.utils import timezone

from biosignals import detect, make_detector
from core import sql
from detection.models import Detection
from detection.pipeline import claims, lanes, live, loop
from devices import credentials, downlink, ingest, topics
from devices.ingest import deferral, intake, urgency
from devices.ingest.deferral import Deferral
from devices.ingest.entries import Arrival
from devices.ingest.known_devices import KnownDevices
from devices.ingest.receipts import Receipt
from devices.models import DeferredMessage, Device, Outbox, PendingBatch
from devices.playback import streaming
from devices.storage import deferred
from devices.storage.partitions import Calendar
from patients import liveness
from patients.models import Beat, Fault, Patient
from protection.checks import Checks
from tests.detection.support import convulsion
from tests.devices.support import NOW, at, ingest_process, motion, stretches
from tests.servers import wait_for


@pytest.fixture(autouse=True)
def every_calm_device(monkeypatch):
    monkeypatch.setattr(deferral, "_ONE_IN", 1)
    monkeypatch.setattr(deferral, "_FEWEST_DEVICES", 1)


class Ingest:
    """A worker's turns without the broker, whose queue is ``behind`` seconds long."""

    def __init__(self, clock):
        self.clock, self.known, self.behind = clock, KnownDevices(), 0
        self.deferral = Deferral(range(topics.SHARDS), self.known)
        self.deferral.load()

    def store(self, arrivals):
        return intake.receive(arrivals, Calendar(), self.known)

    def turn(self, *sent, backlog=False):
        """Receive each (device, message), and return the entries that are answered."""
        now = timezone.now().timestamp()
        arrivals = [Arrival(d.username, json.dumps(m).encode(), now, backlog) for d, m in sent]
        self.deferral.note_lag(self.behind)
        others, answered = self.deferral.sort_out(arrivals)
        return answered + self.store(others) + self.deferral.take_back(self.store)

    def stream(self, count, *devices, **keys):
        for _ in range(count):
            self.clock.shift(5)
            start = timezone.now().timestamp() - 5
            entries = self.turn(*[(device, motion(start, **keys)) for device in devices])
        return entries

    def overload(self, *devices, count=3):
        """Two windows from each device are stored, and then ``count`` more find it behind."""
        self.stream(2, *devices)
        self.behind = 10
        return self.stream(count, *devices)


@pytest.fixture
def worker(db, clock):
    return Ingest(clock)


def stored(device):
    return [window.start.timestamp() - NOW for window in device.windows.order_by("start")]


def another(name):
    return credentials.issue(Patient.objects.create(name=name), "Watch")[0]


def test_deferred_windows_get_receipts_and_are_later_stored_as_if_on_time(worker, device):
    [entry] = worker.overload(device)
    assert (stored(device), DeferredMessage.objects.count()) == ([0, 5], 3)
    (receipt := Receipt(device.username)).add(entry)
    assert receipt.spans == [[NOW + 20, NOW + 25]]

    worker.clock.shift(600)
    worker.behind = 0
    worker.turn()
    assert (stored(device), DeferredMessage.objects.count()) == ([0, 5, 10, 15, 20], 0)
    assert device.windows.latest("start").received_at == at(NOW + 25)
    assert Device.objects.get(pk=device.pk).clock_offset == 0
    assert not worker.deferral


def test_a_board_with_no_clock_is_not_deferred(worker, device):
    for number in range(6):
        worker.clock.shift(5)
        worker.behind = 10 * (number > 2)
        worker.turn((device, motion(seed=number)))
    assert stored(device) == [0, 5, 10, 15, 20, 25]


def test_a_clock_that_was_put_back_is_corrected_before_its_device_is_deferred(worker, device):
    worker.stream(3, device)
    for number in range(3, 9):
        worker.clock.shift(5)
        worker.turn((device, motion(NOW + 5 * number - 3600, seed=number)))
        worker.behind = 10
    assert (stored(device), len(waiting(device))) == ([0, 5, 10, 15, 20], 4)


def test_windows_that_are_late_because_of_the_queue_do_not_stop_deferral(worker, device):
    worker.stream(2, device)
    for start in (10, 15):
        payload = json.dumps(motion(NOW + start)).encode()
        late = Arrival(device.username, payload, NOW + start + 90, earliest=NOW + 10)
        worker.deferral.note_lag(start - 10)
        worker.store(worker.deferral.sort_out([late])[0])
    assert worker.known.get(device.username).timeline.doubt
    assert (stored(device), len(waiting(device))) == ([0, 5, 10], 1)


def test_a_deferred_wearer_who_convulses_is_detected_as_offline_and_on_time(worker, device):
    recording, alarmed_at = convulsion(240, onset=180), None
    for number, message in enumerate(streaming.cut(recording, 5, NOW)):
        worker.clock.shift(5)
        worker.behind = 10 * (number > 1)
        worker.turn((device, message))
        if number == 30:
            assert len(stored(device)) == 2
        loop.drain()
        if not alarmed_at and device.patient.episodes.exists():
            alarmed_at = timezone.now().timestamp() - NOW
    [offline] = detect(recording, make_detector("fusion"))
    live = Detection.objects.get(detector="fusion")
    assert live.onset.timestamp() - NOW == pytest.approx(offline.onset, abs=0.01)
    assert 0 <= alarmed_at - offline.alarm < 5
    assert len(stored(device)) == 48


def test_an_alarm_does_not_wait_for_the_analysis_of_a_long_deferral(worker, device):
    worker.overload(device)
    loop.drain()
    starts = range(round(NOW) + 25, round(NOW) + 2025, 5)
    sent = {start + 5: json.dumps(motion(start, seed=start)).encode() for start in starts}
    deferred.add([deferred.Row(device.pk, p, t, False, "", None, False) for t, p in sent.items()])
    worker.clock.shift(2000)
    recording = convulsion(60, onset=30)
    [offline] = detect(recording, make_detector("fusion"))
    for message in streaming.cut(recording, 5, NOW + 2025):
        worker.clock.shift(5)
        worker.turn((device, message))
        if batches := lanes.claim():
            live.analyse_batches(batches)
        for claim in claims.live_claims():
            live.analyse(claim)
        is_due = timezone.now().timestamp() >= NOW + 2025 + offline.alarm
        assert device.patient.episodes.exists() == is_due
    loop.drain()
    [signal] = stretches(device)
    whole = replace(recording, signals={"acc": replace(signal, start=0.0)})
    [offline] = detect(whole, make_detector("fusion"))
    onset = Detection.objects.get(detector="fusion").onset.timestamp()
    assert onset - NOW == pytest.approx(offline.onset, abs=0.01)


@pytest.mark.parametrize(
    ("message", "backlog"),
    [({"event": "help"}, False), ({"signals": 7}, False), (motion(NOW - 3600), True)],
)
def test_any_other_message_is_dealt_with_at_once_after_those_before(
    worker, device, message, backlog
):
    worker.overload(device)
    entries = worker.turn((device, message), backlog=backlog)
    assert [entry.arrival.at - NOW for entry in entries] == [15, 20, 25, 25]
    assert device.events.count() == ("event" in message)
    assert not DeferredMessage.objects.exists()


def test_a_new_worker_keeps_the_order_and_an_event_that_the_last_one_left(
    worker, device, monkeypatch
):
    monkeypatch.setattr(deferral, "_AT_ONCE", 4)
    monkeypatch.setattr(deferral, "_IF_URGENT", 1)
    calm = another("Calm")
    worker.overload(device, calm, count=6)
    worker.deferral.sort_out([Arrival(device.username, b'{"event": "help"}', NOW + 41)])
    # The device has also sent some of them again by HTTP.
    worker.store([Arrival(device.username, r.payload, r.at) for r in waiting(device)[:3]])

    successor = Ingest(worker.clock)
    successor.behind = 10
    successor.stream(2, device, calm)
    assert device.events.get().at == at(NOW + 41)
    successor.behind = 2
    successor.turn()
    assert stored(device) == list(range(0, 50, 5))
    assert (stored(calm), len(waiting(calm))) == ([0, 5], 8)


def test_messages_that_were_stored_just_before_a_kill_are_not_stored_again(worker, device):
    for number in range(6):
        worker.clock.shift(5)
        worker.behind = 10 * (number > 2)
        worker.turn((device, motion(NOW + 5 * number)))

    worker.deferral.sort_out([Arrival(device.username, b'{"event": "help"}', NOW + 31)])

    def store_and_die(arrivals):
        worker.store(arrivals)
        raise SystemExit

    with pytest.raises(SystemExit):
        worker.deferral.take_back(store_and_die)
    Ingest(worker.clock).turn()
    assert (stored(device), device.events.count()) == ([0, 5, 10, 15, 20, 25], 1)


def test_a_batch_that_is_tried_again_defers_each_message_once(worker, device):
    worker.overload(device)
    batch = [Arrival(device.username, json.dumps(motion()).encode(), NOW + 30)]
    for _ in range(2):  # The database is lost while the rest of the batch is stored.
        worker.deferral.load()
        others, answered = worker.deferral.sort_out(batch)
    assert (others, len(answered), len(waiting(device))) == ([], 1, 4)


def test_large_messages_are_taken_back_a_few_at_a_time(worker, device, monkeypatch):
    monkeypatch.setattr(deferral, "_MOST_BYTES", 4000)
    worker.overload(device, count=5)
    worker.behind = 0
    worker.turn()
    assert len(waiting(device)) == 3
    worker.stream(4, device)
    assert (stored(device), len(worker.deferral)) == (list(range(0, 55, 5)), 0)


def test_a_call_for_help_does_not_wait_for_another_wearers_messages(worker, device, monkeypatch):
    monkeypatch.setattr(deferral, "_AT_ONCE", 4)
    later = another("Later")
    worker.overload(device, count=25)
    worker.behind = 0
    worker.store([Arrival(later.username, json.dumps(motion(NOW + 130)).encode(), NOW + 135)])
    worker.behind = 10
    worker.stream(1, later)
    assert waiting(later)
    worker.turn((device, {"event": "help"}), (later, {"event": "help"}))
    assert later.events.exists()


@pytest.mark.parametrize("change", ["alarm", "second device", "revoked"])
def test_a_wearer_who_may_no_longer_wait_is_taken_back(worker, device, change):
    worker.overload(device, calm := another("Calm"))
    if change == "alarm":
        downlink.set_state([device.pk], "alarm")
    elif change == "revoked":
        Device.objects.filter(pk=device.pk).update(revoked_at=timezone.now())
    else:
        ingest.accept(credentials.issue(device.patient, "Strap")[0], {"battery": 50})
    worker.stream(2, device, calm)
    assert [each.id for each in deferred.devices()] == [calm.pk]
    assert len(stored(device)) == (2 if change == "revoked" else 7)


def test_nothing_is_kept_of_a_device_that_was_erased_meanwhile(worker, device):
    worker.overload(device)
    Device.objects.filter(pk=device.pk).delete()
    worker.deferral.sort_out([Arrival(device.username, json.dumps(motion()).encode(), NOW + 30)])
    assert not DeferredMessage.objects.exists()


def test_a_device_that_begins_to_send_eeg_is_taken_back(worker, device):
    worker.overload(device)
    window = motion(NOW + 25)
    window["signals"]["eeg"] = {"hz": 20, "values": [[1.0]] * 100}
    worker.turn((device, window))
    assert len(stored(device)) == 6


def test_a_board_with_very_short_windows_is_not_deferred(worker, device):
    for number in range(20):
        worker.clock.shift(0.2)
        worker.behind = 10 * (number > 16)
        worker.turn((device, motion(NOW + number / 5, seconds=0.2)))
    assert len(stored(device)) == 20


def test_a_message_that_breaks_the_test_for_shaking_goes_the_usual_way(worker, device, monkeypatch):
    worker.overload(device)
    monkeypatch.setattr(urgency, "spread_and_frequency", lambda *_: 1 / 0)
    worker.deferral.sort_out([Arrival(device.username, json.dumps(motion()).encode(), NOW + 30)])
    assert worker.deferral.is_urgent


def waiting(device):
    return list(deferred.oldest_of([device.pk], 99, 2**20).values())


def test_the_last_to_be_deferred_is_the_first_to_be_taken_back(worker, device, monkeypatch):
    monkeypatch.setattr(deferral, "_AT_ONCE", 6)
    later = another("Later")
    worker.stream(2, device, later)
    worker.behind = 10
    worker.stream(2, device)
    worker.stream(2, device, later)
    worker.behind = 0
    worker.turn()
    assert (len(waiting(device)), len(waiting(later))) == (4, 0)


def test_slow_detection_defers_too_but_never_on_a_small_server(worker, device, monkeypatch):
    worker.stream(2, device)
    PendingBatch.objects.update(stored_at=at(0))
    monkeypatch.setattr(deferral, "_FEWEST_DEVICES", 2)
    worker.stream(1, device)
    assert not worker.deferral
    monkeypatch.setattr(deferral, "_FEWEST_DEVICES", 1)
    worker.stream(1, device)
    assert len(waiting(device)) == 1


def test_nobody_more_is_deferred_while_detection_is_catching_up(worker, device):
    worker.stream(4, device)
    PendingBatch.objects.update(stored_at=at(0))
    PendingBatch.objects.filter(starts__0__lt=at(NOW + 10)).delete()
    worker.stream(1, device)
    assert not worker.deferral
    worker.stream(1, device)
    assert worker.deferral


def test_nobody_is_deferred_whose_seizure_or_its_aftermath_would_go_unseen(worker, device):
    paired, headband, recovering, recovered, detecting = map(another, "ABCDE")
    Device.objects.filter(pk=detecting.pk).update(detects_itself=True)
    ingest.accept(credentials.issue(paired.patient, "Strap")[0], {"battery": 50})
    for state in ("alarm", "ok"):
        downlink.set_state([recovering.pk, recovered.pk], state)
    assert Outbox.objects.filter(state_at=None).count() == 0
    Outbox.objects.filter(pk=recovering.pk).update(state_at=at(NOW - 600))
    Outbox.objects.filter(pk=recovered.pk).update(state_at=at(NOW - 3600))
    for number in range(4):
        worker.clock.shift(5)
        worker.behind, window = 10 * (number > 1), motion(NOW + 5 * number)
        eeg = {"eeg": {"hz": 20, "values": [[1.0]] * 100}}
        worker.turn(
            *[(each, window) for each in (device, paired, recovering, recovered, detecting)],
            (headband, window | {"signals": window["signals"] | eeg}),
        )
    assert {each.id for each in deferred.devices()} == {device.pk, recovered.pk}


def test_a_family_is_told_that_the_server_is_behind_and_the_device_is_not_blamed(worker, device):
    checks = Checks()
    for name in liveness.MAX_SILENCE:
        liveness.beat(name)

    def wear(count):
        for number in range(count):
            worker.stream(1, device, seed=number)
            loop.drain()
            Beat.objects.update(at=timezone.now(), since=at(NOW) - timedelta(hours=1))
            checks.run()
        return [(fault.kind, fault.closed_at is None) for fault in Fault.objects.all()]

    assert wear(6) == []
    worker.behind = 10
    assert wear(6) == []
    assert wear(20) == [("behind", True)]
    worker.behind = 0
    assert wear(7) == [("behind", False)]


def test_ingest_stores_what_was_deferred_before_anything_newer(wearable, tmp_path):
    watch, now = wearable(), round(time.time())
    payloads = {start: json.dumps(motion(start)).encode() for start in (now - 15, now - 10)}
    deferred.add(
        [
            deferred.Row(watch.device.pk, p, t + 5, False, "", None, False)
            for t, p in payloads.items()
        ]
    )
    with ingest_process(tmp_path):
        watch.send(motion(now - 5))
        wait_for(lambda: watch.device.windows.count() == 3 and not DeferredMessage.objects.exists())
    [signal] = stretches(watch.device)
    assert (signal.start, signal.end) == (now - 15, now)


def test_the_table_gives_back_its_space_once_it_is_empty(transactional_db, device):
    def size_after_shrinking():
        deferred.shrink()
        return sql.run("SELECT pg_relation_size('devices_deferredmessage')", {})[0][0]

    deferred.add([deferred.Row(device.pk, b"x" * 2000, NOW, False, "", None, False)] * 100)
    assert size_after_shrinking() > 200_000
    DeferredMessage.objects.all().delete()
    wait_for(lambda: size_after_shrinking() == 0)
