"""What becomes of a message, whichever way it came."""

import numpy as np
import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from devices import credentials, downlink, ingest
from devices.ingest.limits import RateLimit
from devices.models import PendingBatch, PendingWindow
from devices.storage import pending, windows
from patients import places
from tests.devices.support import NOW, at, motion, stretches

pytestmark = pytest.mark.usefixtures("clock")


def test_a_window_is_stored_with_its_pending_row_and_the_devices_news(device):
    message = motion(NOW - 5, battery=81, location={"lat": 5.76, "lon": -0.22})
    message["signals"]["hr"] = {"hz": 0.2, "values": [72], "offset": 1}
    outcome = ingest.accept(device, message)

    assert (outcome.stored, outcome.receipt["stored"]) == (True, [[NOW - 5, NOW]])
    batch = PendingBatch.objects.get()
    acc, hr = device.windows.get(start=batch.starts[0], kinds=batch.kinds[0]).signals()
    assert acc.values.tolist() == message["signals"]["acc"]["values"]
    assert (acc.start, hr.start, batch.patients) == (NOW - 5, NOW - 4, [device.patient_id])
    device.refresh_from_db()
    assert (device.last_seen, device.last_live, device.battery) == (at(NOW), at(NOW), 81)
    assert device.signals == {"acc": 25, "hr": 0.2}
    assert places.whereabouts(device.patient, at(NOW)).lat == 5.76


def test_repeated_late_and_shuffled_windows_are_each_stored_once(device):
    for number in [2, 0, 2, 3, 1, 0]:
        outcome = ingest.accept(device, motion(NOW - 100.1 + 5 * number), backlog=number == 1)
        assert outcome.receipt["stored"]
    assert [len(signal.values) for signal in stretches(device)] == [500]
    assert (pending.live()[0], PendingWindow.objects.filter(backlog=True).count()) == (3, 1)


def test_a_boot_may_be_named(device):
    outcomes = [ingest.accept(device, motion(boot=boot, seq=1)) for boot in ("a1", "a1", "b2")]
    assert [outcome.stored for outcome in outcomes] == [True, False, True]
    assert outcomes[1].receipt["seqs"] == [["a1", 1, 1]]


def test_other_signals_for_the_same_time_are_no_repeat(device):
    ingest.accept(device, motion(NOW))
    assert ingest.accept(device, {"time": NOW, "signals": {"hr": {"hz": 1, "values": [1]}}}).stored
    assert [s.name for s in windows.read(device.pk, at(NOW), at(NOW + 5), ["hr"])] == ["hr"]


def test_reading_cuts_to_the_times_asked_for_and_gaps_stay_gaps(device):
    ingest.accept(device, motion(NOW - 1000, seconds=900))
    ingest.accept(device, motion(NOW - 90))
    found = windows.read(device.pk, at(NOW - 102), at(NOW - 89))
    assert [(s.start - NOW, len(s.values)) for s in found] == [(-102, 50), (-90, 25)]


def test_a_refused_window_is_counted_and_its_event_is_kept(device):
    ragged = {"signals": {"acc": {"hz": 25, "values": [[1, 2, 3], [1]]}}, "event": "help", "seq": 4}
    outcomes = [ingest.accept(device, ragged) for _ in range(2)]
    refusal = device.refusals.get()
    assert (refusal.count, refusal.reason) == (2, outcomes[0].refusal)
    assert (device.events.get().kind, device.windows.count()) == ("help", 0)
    # A device resends an event until a receipt covers it.
    assert outcomes[0].receipt["seqs"] == [[0, 4, 4]]
    assert ingest.accept(device, ragged | {"event": None}).receipt["seqs"] == []


def test_an_event_is_dated_at_its_last_sample_and_never_in_the_future(device):
    for _ in range(2):
        ingest.accept(device, motion(NOW - 20, event="cancel"))
    ingest.accept(device, {"time": NOW + 9000, "event": "fault", "reason": "strap\0open"})
    assert list(device.events.values_list("kind", "at", "reason")) == [
        ("cancel", at(NOW - 15.04), ""),
        ("fault", at(NOW), "strap open"),
    ]


def test_each_press_of_a_clockless_button_counts(device, clock):
    for message in [{}, {}, {"seq": 0}, {"seq": 0}]:
        ingest.accept(device, message | {"event": "help"})
    assert device.events.count() == 3
    clock.shift(3600)
    ingest.accept(device, {"seq": 0, "event": "help"})  # it has restarted, without `boot`
    assert device.events.count() == 4


def test_old_and_future_windows_are_no_sign_of_being_watched(device):
    ingest.accept(device, motion(NOW - 5, battery=50))
    device.refresh_from_db()
    device.last_live = None
    device.save()
    ingest.accept(device, motion(NOW - 6 * 3600, battery=99))
    ingest.accept(device, motion(NOW + 24 * 3600))
    device.refresh_from_db()
    assert (device.last_live, device.battery) == (None, 50)
    assert list(device.windows.order_by("start").values_list("future", flat=True)) == [0, 0, 1]
    assert PendingWindow.objects.filter(future=True).count() == 1


def test_a_location_is_written_when_it_moves_or_is_a_minute_old(device, clock):
    def fix_after(seconds, lat):
        clock.shift(seconds)
        ingest.accept(device, {"location": {"lat": lat, "lon": 0}})
        return places.whereabouts(device.patient, at(NOW)).at.timestamp() - NOW

    fixes = [fix_after(*step) for step in [(0, 5), (5, 5.00001), (5, 5.001), (60, 5.001)]]
    assert fixes == [0, 0, 10, 70]


def test_a_drill_never_moves_the_patient(device):
    device.drill = True
    device.save()
    assert ingest.accept(device, motion(NOW - 5, location={"lat": 5, "lon": 0})).stored
    assert places.whereabouts(device.patient, at(NOW)) is None


def test_a_revoked_device_stores_nothing(device):
    credentials.revoke(device)
    assert "revoked" in ingest.accept(device, motion(NOW)).refusal
    assert not device.windows.exists()


def test_numpy_values_are_accepted(device):
    assert ingest.accept(device, {"signals": {"hr": {"hz": 1, "values": np.ones(3)}}}).stored


def test_a_bucket_admits_its_burst_then_its_rate_and_forgives_an_outage():
    limit = RateLimit(500, 10)
    assert sum(limit.admits("a", 0) for _ in range(600)) == 500
    assert limit.admits("b", 0)
    assert sum(limit.admits("a", 2) for _ in range(600)) == 20
    limit.allow_catch_up(600, now=602)
    assert sum(limit.admits("a", 602) for _ in range(9000)) == 6000
    assert sum(limit.admits("a", 9000) for _ in range(9000)) == 500


def test_a_state_is_due_once_and_is_repeated_in_receipts(device):
    downlink.set_state([device.pk], "alarm", "shaking " * 50)
    [(_, message)] = downlink.take([device.pk])
    assert (message["state"], len(message["reason"])) == ("alarm", 160)
    downlink.set_state([device.pk], "alarm", "still shaking")
    assert downlink.due() == []
    assert ingest.accept(device, {}).receipt["state"] == "alarm"


def test_being_ok_costs_one_statement_and_no_row(device):
    with CaptureQueriesContext(connection) as queries:
        downlink.set_state([device.pk], "ok")
    assert (len(queries), downlink.due()) == (1, [])


def test_parameters_are_sent_again_after_a_silence(device, clock):
    ingest.accept(device, {})
    downlink.send_parameters([device.pk], [{"name": "osd"}])
    sent = downlink.take([device.pk])
    ingest.accept(device, {})
    assert downlink.take([device.pk]) == []
    clock.shift(61)
    ingest.accept(device, {})
    assert downlink.take([device.pk]) == sent != []
