"""The spool and the order of sending, with time passed in by hand."""

import json
import time
from pathlib import Path

import pytest

from ictal_client import spool as spooling
from ictal_client.messages import WindowDater
from ictal_client.outbox import Outbox
from ictal_client.spool import Spool

WINDOW, EVENT = b'{"time":1}', b'{"event":"help"}'
needs_dev_full = pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")


@pytest.fixture
def spool(tmp_path):
    return Spool(tmp_path, 2**30)


def drain(outbox, now):
    taken = iter(lambda: outbox.take(now), None)
    return [(topic, json.loads(payload)) for topic, payload in taken]


def order(outbox, now):
    return [(topic, message["seq"]) for topic, message in drain(outbox, now)]


def confirm(outbox, sent, now):
    outbox.confirm([[m["boot"], m["seq"], m["seq"]] for _, m in sent], now)


def test_events_go_first_then_live_windows_then_the_backlog(spool):
    outbox = Outbox(spool)
    outbox.confirm([], now=0)
    outbox.add(WINDOW, False, ends=time.time() - 3600)
    outbox.add(WINDOW, False, ends=time.time() + 3600)
    outbox.add(EVENT, True)
    assert order(outbox, 0) == [("up", 2), ("up", 1), ("backlog", 0)]


def test_a_window_is_resent_on_backlog_until_its_own_receipt_comes(spool):
    outbox = Outbox(spool)
    outbox.add(WINDOW, False, ends=time.time() + 3600)
    [(_, message)] = sent = drain(outbox, 0)
    outbox.confirm([[message["boot"] + 1, 0, 2**62]], now=1)
    assert order(outbox, 29) == []
    assert order(outbox, 31) == order(outbox, 62) == [("backlog", 0)]
    confirm(outbox, sent, 63)
    assert (len(outbox), order(outbox, 100)) == (0, [])


def test_a_window_that_a_receipt_skips_is_resent_at_once(spool):
    outbox, sent = Outbox(spool), []
    for second in range(3):
        outbox.add(WINDOW, False, ends=time.time() + 3600)
        sent += drain(outbox, second)
    confirm(outbox, sent[1:2], 3)
    assert order(outbox, 3) == [("backlog", 0)]


def test_the_backlog_waits_for_an_answer_and_keeps_within_the_rate_limit(
    spool, settings, monkeypatch
):
    monkeypatch.setattr("os.fsync", lambda _: None)  # a thousand would take seconds
    outbox = Outbox(spool)
    for _ in range(1000):
        outbox.add(WINDOW, False)
    [probe] = drain(outbox, 0)
    assert probe[1]["receipt"]
    confirm(outbox, [probe], 0)
    confirm(outbox, drain(outbox, 0), 0)
    for second in (1, 2):
        confirm(outbox, sent := drain(outbox, second), second)
        assert 100 < len(sent) < settings.ICTAL_BACKLOG_RATE
    outbox.slow_down()
    assert len(drain(outbox, 3)) < 100


def test_an_event_outlasts_a_refusal_and_a_bad_window_does_not(spool):
    outbox = Outbox(spool)
    outbox.add(WINDOW, False)
    outbox.add(EVENT, True)
    outbox.refuse(0)
    outbox.refuse(1)
    assert order(outbox, 0) == order(outbox, 3) == [("up", 1)]


def test_a_spool_at_its_limit_drops_the_oldest_windows_and_no_event(tmp_path):
    spool = Spool(tmp_path, 5 * 4096)
    spool.add(EVENT, True)
    for _ in range(20):
        spool.add(WINDOW, False)
    assert spool.dropped == 16
    spool.close()
    assert list(Spool(tmp_path, 5 * 4096).items) == [0, 17, 18, 19, 20]


def test_a_damaged_file_costs_only_its_own_window(tmp_path, spool):
    first, _ = spool.add(WINDOW, False), spool.add(WINDOW, False)
    spool.close()
    (tmp_path / first.name).write_bytes(b'{"ti\0\0')
    assert order(Outbox(Spool(tmp_path, 2**20)), 0) == [("backlog", 1)]


@needs_dev_full
def test_a_full_disk_loses_nothing_and_is_written_once_it_has_room(tmp_path, spool):
    (tmp_path / "partial").symlink_to("/dev/full")
    window, event = spool.add(WINDOW, False), spool.add(EVENT, True)
    assert not (tmp_path / "reserve").exists(), "it is given up for the event"
    assert json.loads(spool.read(event))["event"] == "help"
    (tmp_path / "partial").unlink()
    spool.add(WINDOW, False)
    assert all((tmp_path / name).exists() for name in (window.name, event.name, "reserve"))


@needs_dev_full
def test_memory_is_bounded_while_the_disk_is_full(tmp_path, spool, monkeypatch):
    monkeypatch.setattr(spooling, "MEMORY_BYTES", 1000)
    (tmp_path / "partial").symlink_to("/dev/full")
    event = spool.add(EVENT, True)
    for _ in range(100):
        spool.add(WINDOW, False)
    assert sum(item.size for item in spool.items.values()) <= 1000
    assert event.seq in spool.items


def test_two_clients_cannot_share_a_spool(tmp_path, spool):
    with pytest.raises(OSError, match="another client"):
        Spool(tmp_path, 2**20)


@pytest.mark.parametrize(
    ("handed_at", "starts"),
    [
        pytest.param([105, 110.4, 114.7], [100, 105, 110], id="jitter joins up"),
        pytest.param([105, 130], [100, 125], id="a gap stays a gap"),
        pytest.param([105, 105.1, 105.2], [100, 105, 110], id="a burst stays whole"),
        pytest.param([105, 109, 113, 117], [100, 105, 110, 112], id="a fast sensor is reined in"),
        pytest.param([105, 50], [100, 105], id="a large lead is kept"),
    ],
)
def test_windows_are_dated(handed_at, starts):
    timeline = WindowDater()
    assert [timeline.date("acc", 5, now) for now in handed_at] == starts
