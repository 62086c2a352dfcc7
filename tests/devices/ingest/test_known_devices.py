"""An ingest worker that keeps devices in memory dates their windows as if it saved them all."""

import json

import numpy as np
import pytest
from django.utils import timezone

from core import saving
from devices import credentials, ingest
from devices.ingest import intake
from devices.ingest.entries import Arrival
from devices.ingest.known_devices import KnownDevices
from devices.models import Device, PendingBatch
from devices.storage.partitions import Calendar
from tests.devices.support import NOW, at, motion


@pytest.fixture(autouse=True)
def busy(monkeypatch):
    monkeypatch.setattr(saving, "interval", lambda count: 30)
    monkeypatch.setattr(saving, "next_time", lambda key, now, interval: now + interval)


def receive(device, message, known):
    arrival = Arrival(device.username, json.dumps(message).encode(), timezone.now().timestamp())
    return intake.receive([arrival], Calendar(), known)


def stream(device, clock, known, count):
    for _ in range(count):
        clock.shift(5)
        receive(device, motion(timezone.now().timestamp() - 5), known)


def last_seen(device):
    return Device.objects.get(pk=device.pk).last_seen.timestamp() - NOW


def test_a_steady_device_is_saved_every_30_seconds_and_any_other_at_once(device, clock):
    known = KnownDevices()
    stream(device, clock, known, 6)
    assert last_seen(device) == 5
    stream(device, clock, known, 2)
    assert last_seen(device) == 35
    receive(device, {"event": "help"}, known)
    assert last_seen(device) == 40


def test_a_device_that_stops_is_saved_without_another_window(device, clock):
    known = KnownDevices()
    stream(device, clock, known, 3)
    known.save_idle(NOW + 20)
    assert last_seen(device) == 5
    known.save_idle(NOW + 41)
    assert last_seen(device) == 15


def test_an_edit_a_revocation_and_a_message_by_http_are_each_seen_at_once(device, clock):
    known = KnownDevices()
    stream(device, clock, known, 2)
    Device.objects.update(calibration={"hr": [[0, 0], [1, 2]]})
    pulse = {"signals": {"hr": {"hz": 1, "unit": "counts", "values": [35]}}}
    assert receive(device, pulse, known)[0].message.signals[0].values.tolist() == [70]
    stream(device, clock, known, 2)
    clock.shift(1)
    ingest.accept(device, {"battery": 9})
    known.save_idle(NOW + 100)
    assert (last_seen(device), Device.objects.get().battery) == (21, 9)
    stream(device, clock, known, 1)
    Device.objects.update(revoked_at=timezone.now())
    assert receive(device, motion(), known) == []


@pytest.mark.parametrize(
    ("seconds", "dated_by"),
    [
        (5, "time"),
        (5, "slow clock"),
        (5, "seq"),
        (0.2, "seq"),
        (0.2, "time"),
        (1, "order"),
        (0.4, "seq"),
    ],
)
def test_a_worker_that_is_often_killed_gives_the_same_dates(patient, clock, seconds, dated_by):
    random, known = np.random.default_rng(0), KnownDevices()
    always_saved, seldom_saved = (credentials.issue(patient, name)[0] for name in "ab")
    for number in range(60):
        clock.move_to(at(NOW + (number + 1) * seconds + random.uniform(0, 0.1)))
        time = NOW + number * seconds - 3600 * (dated_by == "slow clock")
        keys = {"seq": {"boot": 1, "seq": number}, "order": {}}.get(dated_by, {"time": time})
        if number not in (20, 41):
            message = motion(seconds=seconds, seed=number, **keys)
            if seconds == 0.4:  # This reading outlasts the window's motion.
                message["signals"]["hr"] = {"hz": 1, "values": [60]}
            receive(always_saved, message, None)
            receive(seldom_saved, message, known)
        known = KnownDevices() if random.random() < 0.15 else known
    first, second = (
        [
            start.timestamp()
            for start in own.windows.order_by("start").values_list("start", flat=True)
        ]
        for own in (always_saved, seldom_saved)
    )
    assert len(first) == 58 and second == pytest.approx(first, abs=1e-4, rel=0)


@pytest.mark.parametrize(
    ("hz", "g", "is_urgent"), [(5, 0.07, 1), (1, 1.5, 1), (2, 0.3, 0), (5, 0, 0)]
)
def test_a_wearer_is_urgent_for_20_seconds_after_shaking(device, clock, hz, g, is_urgent):
    known, wave = KnownDevices(), 1 + g * np.sin(2 * np.pi * hz * np.arange(125) / 25)
    values = [None, *wave[1:].round(3).tolist()]
    receive(device, {"signals": {"acc_mag": {"hz": 25, "values": values}}}, known)
    for _ in range(5):
        clock.shift(5)
        receive(device, {"signals": {"acc_mag": {"hz": 25, "values": [1] * 125}}}, known)
    urgent = list(PendingBatch.objects.order_by("id").values_list("urgent", flat=True))
    assert urgent[-5:] == [is_urgent] * 3 + [False] * 2


def test_only_a_calm_boards_plain_windows_wait_for_one_another(device, clock):
    def can_wait(message):
        return known.can_wait(Arrival(device.username, json.dumps(message).encode(), NOW + 1))

    known, tick = KnownDevices(), {"signals": {"acc": {"hz": 25, "values": [[0, 0, 1]] * 5}}}
    assert not can_wait(tick)
    receive(device, tick, known)
    assert can_wait(tick)
    assert not (can_wait(tick | {"event": "help"}) or can_wait(tick | {"receipt": True}))
    known.urgent_until[device.patient_id] = NOW + 20
    assert not can_wait(tick)
    known.urgent_until.clear()
    receive(device, motion(), known)
    assert not can_wait(tick)
