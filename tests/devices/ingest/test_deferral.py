"""An overloaded ingest defers calm wearers, loses nothing, and never defers a convulsion."""

import json
import time
from datetime import timedelta

import pytest
from django.utils import timezone

from biosignals import detect, make_detector
from detection.models import Detection
from detection.pipeline import loop
from devices import credentials, downlink, ingest, topics
from devices.ingest import deferral, intake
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


def test_a_board_with_no_clock_is_dated_by_when_its_messages_arrived(worker, device):
    for number in range(6):
        worker.clock.shift(5)
        worker.behind = 10 * (number > 2)
        worker.turn((device, motion(seed=number)))
    assert DeferredMessage.objects.exists()
    worker.clock.shift(600)
    worker.behind = 0
    worker.turn()
    assert stored(device) == [0, 5, 10, 15, 20, 25]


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
    calm = another("Calm")
    worker.overload(device, calm, count=6)
    worker.deferral.sort_out([Arrival(device.username, b'{"event": "help"}', NOW + 41)])
    # The last worker also stored some without deleting them.
    worker.store([Arrival(device.username, r.payload, r.at) for r in waiting(device)[:3]])

    successor = Ingest(worker.clock)
    successor.behind = 10
    successor.stream(2, device, calm)
    assert device.events.get().at == at(NOW + 41)
    successor.behind = 2
    successor.turn()
    assert stored(device) == list(range(0, 50, 5))
    assert (stored(calm), len(waiting(calm))) == ([0, 5], 8)


def waiting(device):
    return list(deferred.oldest_of([device.pk], 99).values())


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


def test_nobody_is_deferred_whose_seizure_or_its_aftermath_would_go_unseen(worker, device):
    paired, headband, recovering, recovered = map(another, "ABCD")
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
            *[(each, window) for each in (device, paired, recovering, recovered)],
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
