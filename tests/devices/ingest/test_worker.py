"""`ictal ingest` as a process, between the real broker and the real database."""

import os
import signal
import time
from contextlib import contextmanager
from types import SimpleNamespace as Fields

import msgpack
import pytest
from django.db import connection

from biosignals import BadInput
from devices import downlink, topics
from devices.calibration import PRESETS
from devices.ingest.receipts import Receipts
from devices.models import Device, PendingWindow
from devices.storage import pending
from devices.wire import Message
from tests.devices.support import ingest_process, motion, stretches
from tests.servers import wait_for


def execute(statement):
    with connection.cursor() as cursor:
        cursor.execute(statement)


def test_a_device_is_stored_answered_and_told_of_alarms(wearable, tmp_path):
    watch, now = wearable(), round(time.time())
    watch.send({"event": "help"}, retain=True).wait_for_publish()
    with ingest_process(tmp_path):
        watch.send(motion(now - 5, seq=0))
        receipt = watch.hear("receipt")
        assert (receipt["stored"], receipt["seqs"]) == ([[now - 5, now]], [[0, 0, 0]])
        assert not watch.device.events.exists(), "a retained message is stale"

        watch.send({"seq": 1, "signals": {"acc": {"hz": 25, "values": []}}})
        refusal = watch.hear("refusal")
        assert (refusal["seq"], refusal["reason"]) == (1, watch.device.refusals.get().reason)

        for seq in (10, 11):
            watch.send(motion(now + seq, seq=seq, battery=-1, rssi=-60))
        watch.send({"event": "panic"})
        reasons = [watch.hear("refusal")["reason"].split()[0] for _ in range(3)]
        assert reasons == ["battery", "ignored", "unknown"], "a stored window's flaw is told once"

        wrong = f"ictal/v1/{(watch.device.shard + 1) % 64}/{watch.device.username}/up"
        watch.client.publish(wrong, b'{"event": "help"}')
        assert watch.device.topic in watch.hear("refusal")["reason"]

        downlink.set_state([watch.device.pk], "alarm", "shaking")
        assert watch.hear("state") == {"type": "state", "state": "alarm", "reason": "shaking"}
        downlink.send_parameters([watch.device.pk], [{"name": "osd"}])
        assert watch.hear("parameters")["detectors"] == [{"name": "osd"}]
        downlink.refuse(watch.device, "not calm")
        assert watch.hear("refusal")["reason"] == "not calm"

        watch.send(msgpack.packb(motion(now - 10, seq=2, receipt=True)), "backlog")
        while (receipt := watch.hear("receipt"))["seqs"][:1] != [[0, 2, 2]]:
            pass
        assert receipt["seqs"][1:] == [[0, 10, 11]] and "refusals" not in receipt
        assert receipt["state"] == "alarm"
    assert PendingWindow.objects.filter(backlog=True).count() == 1
    assert not watch.device.events.exists()


def test_a_burst_is_admitted_and_a_flood_loses_no_event(wearable, tmp_path):
    board, flooder = wearable(calibration=PRESETS["rules-nodemcu"].points), wearable()
    counts = {"signals": {"acc": {"hz": 25, "unit": "counts", "values": [[265, 265, 335]] * 5}}}
    with ingest_process(tmp_path, ICTAL_LIVE_RATE="0.01"):
        for number in range(1500):
            flooder.send({"time": number, "signals": {"hr": {"hz": 1, "values": [70]}}}, qos=0)
        flooder.send(b'{"\\u0065vent": "help"}')
        for _ in range(500):
            board.send(counts, qos=0)
        wait_for(lambda: board.device.windows.count() == 500 and flooder.device.events.exists())
    assert flooder.device.windows.count() in range(1000, 1003)
    assert "rate limit" in flooder.hear("refusal")["reason"]
    values = [row for signal in stretches(board.device) for row in signal.values.tolist()]
    assert values == [[0, 0, 1]] * 2500


@contextmanager
def full_disk():
    execute("""
        CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS
            $$ BEGIN RAISE disk_full; END $$;
        CREATE TRIGGER no_room BEFORE INSERT ON devices_pendingwindow EXECUTE FUNCTION no_room()
    """)
    try:
        yield
    finally:
        execute("DROP FUNCTION no_room CASCADE")


def test_nothing_is_lost_to_a_full_disk_a_kill_or_a_cut_connection(wearable, tmp_path):
    watch, now = wearable(), round(time.time())
    with ingest_process(tmp_path) as process, full_disk():
        watch.send(motion(now - 10))
        wait_for(lambda: "DiskFull" in process.log.read_text())
        os.kill(process.pid, signal.SIGKILL)
        assert watch.heard.empty(), "nothing is stored, so nothing may have a receipt"
    process.log.unlink()
    with ingest_process(tmp_path) as process:
        assert watch.hear("receipt")["stored"] == [[now - 10, now - 5]]
        with full_disk():
            watch.send(motion(now - 5))
            wait_for(lambda: "DiskFull" in process.log.read_text())
        wait_for(lambda: watch.device.windows.count() == 2)
        execute("""
            SELECT pg_terminate_backend(pid) FROM pg_stat_activity
            WHERE datname = current_database() AND pid <> pg_backend_pid()
        """)
        watch.send(motion(now))
        downlink.set_state([watch.device.pk], "warning")
        assert watch.hear("state")["state"] == "warning"
        wait_for(lambda: watch.device.windows.count() == 3)
    assert pending.live()[0] == 3


def test_a_message_that_cannot_be_stored_stops_no_other(wearable, tmp_path):
    broken, sound = wearable(calibration={"acc": "damaged"}), wearable()
    bad = motion(event="help")
    bad["signals"]["acc"]["unit"] = "counts"
    with ingest_process(tmp_path):
        broken.send(bad)
        sound.send(motion())
        assert "could not store" in broken.hear("refusal")["reason"]
        assert sound.hear("receipt")["stored"]
        Device.objects.filter(pk=broken.device.pk).update(timeline={"damaged": True})
        broken.send(motion(event="seizure", seq=5))
        assert broken.hear("receipt")["seqs"] == [[0, 5, 5]]
    assert [event.kind for event in broken.device.events.all()] == ["help", "seizure"]


def test_workers_read_only_their_own_shards(wearable, tmp_path):
    names = (f"d{number}" for number in range(999))
    low = wearable(username=next(name for name in names if topics.shard_of(name) < 32))
    high = wearable(username=next(name for name in names if topics.shard_of(name) >= 32))
    with ingest_process(tmp_path, "--shards=0-31"):
        high.send(motion()).wait_for_publish()
        low.send(motion())
        low.hear("receipt")
        assert not high.device.windows.exists()
        with ingest_process(tmp_path, "--shards=32-63"):
            high.send(motion())
            high.hear("receipt")
    assert (low.device.windows.count(), high.device.windows.count()) == (1, 1)


@pytest.mark.parametrize("text", ["", "64", "5-3", "all"])
def test_bad_shards_are_refused(text):
    with pytest.raises(BadInput, match="from 0 to 63"):
        topics.parse_shards(text)


def test_receipts_come_at_once_and_then_every_15_seconds():
    receipts, sent = Receipts(), []
    for second in range(32):
        if second != 20:
            sender = Fields(id=1, username="d")
            receipts.add(Fields(device=sender, message=Message(seq=second), samples=None), second)
        sent += [(second, r.message("ok", 0)["seqs"]) for _, r in receipts.due(second)]
    assert sent == [(0, [[0, 0, 0]]), (15, [[0, 1, 15]]), (30, [[0, 16, 19], [0, 21, 30]])]
