"""A small board's short windows become one for each minute, and nothing else changes."""

import json
from datetime import timedelta

import numpy as np
import pytest
from django.db import connection
from django.utils import timezone

from devices.ingest import intake
from devices.ingest.entries import Arrival
from devices.models import PendingBatch, PendingWindow
from devices.storage import joining, partitions
from devices.storage.partitions import Calendar
from portal.exports import readings
from portal.exports.scope import Scope
from tests.devices.support import NOW, at, motion, stretches


def window(number, timed, jitter=0.0):
    keys = {"time": NOW + number / 5 + jitter} if timed else {"boot": 7, "seq": number}
    return motion(seconds=0.2, seed=number, **keys)


def send(device, clock, numbers, timed=False, backlog=False, jitter=0.0):
    """Send in real time, a few windows to a batch, and leave nothing pending."""
    noise = np.random.default_rng(1).uniform(-jitter, jitter, 1000)
    numbers, entries = list(numbers), []
    for first in range(0, len(numbers), 50):
        arrivals = []
        for number in numbers[first : first + 50]:
            clock.move_to(max(timezone.now(), at(NOW + (number + 1) / 5 + 0.01)))
            payload = json.dumps(window(number, timed, noise[number])).encode()
            arrivals.append(Arrival(device.username, payload, timezone.now().timestamp(), backlog))
        entries += intake.receive(arrivals, Calendar())
    PendingBatch.objects.all().delete()
    PendingWindow.objects.all().delete()
    return entries


def join(clock, minutes=7):
    clock.shift(60 * minutes)
    joining.Joiner().run()


def samples(device):
    return [(round(s.start - NOW, 1), s.values.tolist()) for s in stretches(device)]


def parts(device):
    return list(device.windows.order_by("start").values_list("parts", flat=True))


@pytest.mark.parametrize(("timed", "jitter"), [(False, 0), (True, 0), (True, 0.008)])
def test_windows_are_joined_by_the_minute_and_gaps_stay(device, clock, timed, jitter):
    send(
        device, clock, [n for n in range(5, 420) if n not in (350, 400, 401)], timed, jitter=jitter
    )
    before = samples(device)
    join(clock)
    assert samples(device) == before and len(before) == 3
    assert parts(device) in ([295, 50, 49, 18], [296, 49, 49, 18])


def test_new_long_and_pending_windows_are_left_alone(device, clock):
    send(device, clock, range(20))
    join(clock, minutes=4)
    assert parts(device) == [None] * 20
    PendingBatch.objects.create(
        lane=0, urgent=False, received_at=at(NOW), patients=[], devices=[], starts=[], kinds=[]
    )
    join(clock)
    assert parts(device) == [None] * 20
    PendingBatch.objects.all().delete()
    join(clock)
    assert parts(device) == [20]


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("backlog", [False, True])
def test_a_repeat_of_a_joined_window_is_not_stored_again(device, clock, timed, backlog):
    send(device, clock, range(30), timed)
    join(clock)
    before = samples(device)
    entries = send(device, clock, [0, 17, 29], timed, backlog)
    assert not any(entry.stored for entry in entries)
    assert (samples(device), parts(device)) == (before, [30])


def test_a_late_window_without_a_time_finds_its_gap_between_joined_ones(device, clock):
    send(device, clock, [n for n in range(30) if n != 12])
    join(clock)
    send(device, clock, [12], backlog=True)
    assert parts(device) == [12, None, 17]
    assert [(start, len(values)) for start, values in samples(device)] == [(0, 150)]


def test_a_download_that_a_join_overtakes_has_each_sample_once(device, clock):
    send(device, clock, range(320))
    download = readings.of(Scope(device.patient))
    read = [next(download) for _ in range(5)]
    join(clock)
    values = np.concatenate([reading.signal.values for reading in [*read, *download]])
    assert parts(device) == [300, 20]
    assert values.tolist() == samples(device)[0][1]


@pytest.mark.django_db(transaction=True)
def test_a_days_indexes_shrink_once_it_is_over(device, clock):
    def index_bytes():
        with connection.cursor() as cursor:
            cursor.execute("SELECT pg_indexes_size(%s)", [f"devices_window_{at(NOW):%Y%m%d}"])
            return cursor.fetchone()[0]

    joiner = joining.Joiner()
    send(device, clock, range(900))
    clock.shift(600)
    joiner.run()
    before = index_bytes()
    clock.shift(timedelta(days=1))
    joiner.run()
    assert index_bytes() <= before / 2
    assert at(NOW).date() in partitions.attached_days() and parts(device) == [300] * 3
