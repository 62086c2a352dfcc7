import threading
from datetime import timedelta

import psycopg
import pytest
from django.db import connection

from devices import ingest
from devices.storage import partitions, refusals
from tests.devices.support import NOW, at, motion, stretches
from tests.servers import wait_for

DAY = 86_400


def test_every_date_is_stored_and_odd_ones_make_no_table(device, clock):
    before = set(partitions.attached_days())
    times = [0, NOW - 400 * DAY, NOW - 29 * DAY, NOW, NOW + 900 * DAY]
    for time in times * 2:
        ingest.accept(device, motion(time))
    assert sorted(window.start_by_clock.timestamp() for window in device.windows.all()) == times
    assert set(partitions.attached_days()) - before <= {at(NOW).date(), at(NOW - 29 * DAY).date()}


def test_days_are_created_ahead(db, clock):
    partitions.create_ahead()
    assert at(NOW).date() + timedelta(3) in partitions.attached_days()


@pytest.mark.django_db(transaction=True)
def test_retention_waits_for_a_reader_and_holds_up_no_insert(device, clock, settings):
    ingest.accept(device, motion(NOW))
    ingest.accept(device, motion(5))
    clock.shift(32 * DAY)

    def drop():
        partitions.drop_expired()
        connection.close()

    dropping = threading.Thread(target=drop)
    with psycopg.connect(settings.DATABASE_URL) as reader, connection.cursor() as cursor:
        reader.execute("SELECT count(*) FROM devices_window")
        dropping.start()
        waiting = "SELECT 1 FROM pg_locks WHERE NOT granted"
        wait_for(lambda: cursor.execute(waiting).fetchone())
        # This also has to create its day's table.
        assert ingest.accept(device, motion(NOW + 32 * DAY)).stored
        assert dropping.is_alive()
    dropping.join()
    assert [signal.start for signal in stretches(device)] == [NOW + 32 * DAY]
    assert at(NOW).date() not in partitions.attached_days()


def test_only_the_newest_reasons_are_kept(device, clock):
    for number in range(refusals.MOST_REASONS + 5):
        refusals.record([(device.pk, f"reason {number}")], NOW + number)
    refusals.trim()
    assert device.refusals.last().reason == "reason 5"
