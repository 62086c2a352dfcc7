"""The Garmin watch app's messages, and the relay's answers while Ictal is out of reach."""

import json
import random
import threading
import time
from contextlib import contextmanager, suppress
from types import SimpleNamespace
from urllib.parse import urlencode

import numpy as np
import pytest

from biosignals.simulation import simulate
from devices import wire
from ictal_client import Client, messages
from ictal_client.osd.garmin import GarminRelay
from ictal_client.osd.garmin_format import parse, signals_of
from tests.ictal_client.osd.support import SETTINGS, Watch, watch_data
from tests.ictal_client.support import LOGIN

STILL = [[0, 0, 1]] * 125
DATA = {"dataType": "raw", "data3D": [1, -2, 999], "HR": None, "Mute": 0}


@pytest.mark.parametrize(
    "text",
    [
        "{dataType:'raw',data3D:[1,-2,999],HR:null,Mute:0}",
        "{ dataType: raw,\r\n data3D: [ 1.0, -2, 999, ], HR: , Mute: 0, }",
        json.dumps(DATA),
    ],
)
def test_a_form_and_a_raw_body_read_alike(text):
    assert parse(text.encode()) == parse(urlencode({"a": 1, "dataObj": text}).encode()) == DATA


def test_settings_hold_bare_text():
    found = parse(SETTINGS.encode())
    assert [found[key] for key in ("battery", "watchPartNo", "watchFwVersion")] == [
        *(81.5, "006-B2337-00", "2.4.9")
    ]


def test_magnitudes_win_over_axes_and_an_oxygen_of_0_is_no_sensor():
    signals = signals_of(parse(b"{data:[1000,990],data3D:[1,2,3],HR:-1,O2sat:0}"), 25)
    assert {name: s.values for name, s in signals.items()} == {"acc_mag": [1000, 990], "hr": [None]}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not an object"),
        ("{data:[1,2", "not an object"),
        ("{data:[[1]]}", "flat value"),
        ("{a:" * 8000 + "}" * 8000, "flat value"),
        ("{" + " " * 32_768 + "}", "32768 bytes"),
        ("{" + "a:1," * 33 + "}", "over 32 keys"),
        ("{data:[" + "1," * 3001 + "]}", "over 3000 numbers"),
        ("{data3D:[1,2]}", "three numbers"),
        ("{data:[1,x]}", "only numbers"),
        ("{HR:72}", "no samples"),
    ],
    ids=range(10),
)
def test_a_bad_message_is_refused_with_its_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        signals_of(parse(text.encode()), 25)


def test_a_garbled_message_is_refused_or_gives_a_window_that_ictal_takes():
    chance, windows = random.Random(7), 0
    pieces = [*"{}[]:,'\"%&=+-.e0 \0é", "", "null", "nan", "1e999", "9" * 400, "data:", "%7"]
    for _ in range(4000):
        text = watch_data(STILL[:4])
        text = list(text if chance.random() < 0.5 else urlencode({"dataObj": text}))
        for _ in range(chance.randint(1, 3)):
            text[chance.randrange(len(text))] = chance.choice(pieces)
        signals = {}
        with suppress(ValueError):
            signals = signals_of(parse("".join(text).encode()), 25)
        if signals:
            window = {"signals": {n: messages.describe(n, s) for n, s in signals.items()}}
            assert not wire.parse(messages.encode(window), {}).refusal
            windows += 1
    assert 200 < windows < 2000


@contextmanager
def relaying(client):
    relay = GarminRelay(client, port=0)
    (thread := threading.Thread(target=relay.run)).start()
    try:
        yield Watch(relay.port)
    finally:
        relay.stopping.set()
        thread.join()
        client.close(0)


def test_the_watch_is_answered_with_no_broker_and_a_disk_that_hangs(nowhere, tmp_path, monkeypatch):
    client, disk = Client(nowhere, *LOGIN, spool=tmp_path), threading.Event()
    monkeypatch.setattr("ictal_client.spool.os.fsync", lambda _: disk.wait(60))
    with relaying(client) as watch:
        try:
            assert watch.post(watch_data(STILL, mute=1)) == "sendSettings"
            assert watch.post(SETTINGS, "/settings") == "OK"
            assert watch.post("{data3D:[1,2]}") == "ERROR"
            assert [watch.post(watch_data(STILL, "null", mute)) for mute in (0, 1, 1)] == ["OK"] * 3
            monkeypatch.setattr("ictal_client.osd.garmin.FIRST_RECEIPT_SECONDS", 0)
            assert watch.shows() == (4, "NOT WATCHED")
            assert watch.ask("POST", "/data", watch_data(STILL), Origin="null")[0] == 403
            assert watch.ask("POST", "/data", **{"Content-Length": "40000"})[0] == 413
            assert watch.ask("GET", "/other")[0] == 404
            with pytest.raises(OSError, match="stop the OpenSeizureDetector phone app"):
                GarminRelay(client, watch.port)
        finally:
            disk.set()
    spooled = [json.loads(path.read_text()) for path in sorted(tmp_path.glob("*/0*"))]
    assert [m.get("event", m.get("battery")) for m in spooled] == [None, 81.5, 81.5, "cancel", 81.5]
    assert spooled[1]["time"] == pytest.approx(spooled[0]["time"] + 5, abs=0.001)


def windows_of(scenario, seconds):
    return np.split(simulate(scenario, seconds, onset=0).signals["acc"].values, seconds // 5)


@pytest.fixture
def events_of(nowhere, tmp_path, monkeypatch):
    """The events for some windows, each with its mute. A window of None is lost on its way."""
    clock = SimpleNamespace(time=time.time, monotonic=lambda: clock.now, now=0)
    monkeypatch.setattr("ictal_client.osd.garmin.time", clock)
    monkeypatch.setattr("ictal_client.spool.os.fsync", lambda _: None)

    def events(*windows):
        with relaying(Client(nowhere, *LOGIN, spool=tmp_path)) as watch:
            for rows, mute in windows:
                clock.now += 5
                assert rows is None or watch.post(watch_data(rows, mute=mute)) != "ERROR"
        spooled = [json.loads(path.read_text()) for path in sorted(tmp_path.glob("*/0*"))]
        return [(m["event"], m.get("reason")) for m in spooled if "event" in m]

    return events


def test_a_knock_on_the_key_cancels_nothing_even_once_the_wearer_lies_still(events_of):
    turns = np.arange(125) * 2 * np.pi / 25
    slow, fine = (
        np.outer(np.sin(turns * hz), [g, 0, 0]) + STILL for hz, g in [(2, 0.2), (7, 0.05)]
    )
    knocks = [*windows_of("tonic-clonic", 75), windows_of("fall", 10)[0], slow, fine, None]
    story = [step for rows in knocks for step in [(STILL, 0), (rows, 1), (STILL, 1)]]
    assert events_of(*story) == []


@pytest.mark.parametrize(("off", "on"), [(0, 1), ("false", "true")])
def test_a_wearer_who_has_stopped_shaking_can_raise_the_watch_and_cancel(events_of, off, on):
    turn = np.pi / 4 * (1 - np.cos(np.pi * np.clip(np.arange(125) / 25 - 1, 0, 1)))
    raised = windows_of("rest", 5)[0] + np.column_stack([np.sin(turn), 0 * turn, np.cos(turn) - 1])
    shaking = windows_of("tonic-clonic", 20)[-1]
    assert events_of((shaking, off), (raised, on), (STILL, on), (STILL, off)) == [("cancel", None)]


def test_a_watch_that_stays_muted_is_reported_for_as_long_as_it_does(events_of):
    found = events_of(*[(STILL, 1)] * 30, *[(STILL, 0)] * 8)
    assert [(kind, "muted" in reason) for kind, reason in found] == [("fault", True)] * 2
