"""Adafruit's own Python client, between the real broker and real ingest workers."""

import json
from contextlib import contextmanager

import pytest
from Adafruit_IO import MQTTClient

from detection.tuning import resting
from devices import broker as accounts
from devices import credentials, downlink, mqtt, topics
from operations.launcher.mosquitto import RECORD
from operations.launcher.supervisor import living
from tests.devices.adafruit.support import readings
from tests.devices.support import ingest_process
from tests.devices.test_broker import listening, send
from tests.servers import wait_for

pytestmark = pytest.mark.filterwarnings("ignore:Callback API version 1")


@pytest.fixture
def enrol(broker, patient):
    def enrolled(low_shard, **fields):
        names = (f"d{number}" for number in range(999))
        name = next(name for name in names if (topics.shard_of(name) < 32) == low_shard)
        device, password = credentials.issue(patient, "Board", username=name, **fields)
        assert accounts.wait_until_accepted(name, password, 90)
        return device, password

    return enrolled


@contextmanager
def adafruit(broker, device, password, *feeds):
    client = MQTTClient(device.username, password, service_host=broker.host, secure=False)
    client._service_port = broker.port  # it has no argument for a port other than 1883
    client.heard, subscribed = [], []
    client.on_message = lambda _, feed, value: client.heard.append((feed, value))
    client.on_connect = lambda _: [client.subscribe(feed) for feed in feeds]
    client.on_subscribe = lambda *_: subscribed.append(True)
    client.connect()
    client.loop_background()
    try:
        wait_for(lambda: len(subscribed) == len(feeds))
        yield client
    finally:
        client.disconnect()
        client._client.loop_stop()


def test_feeds_go_both_ways_with_sharded_workers(broker, enrol, tmp_path):
    board, password = enrol(low_shard=True, feeds={"Relay": "alarm ON OFF"})
    other, other_password = enrol(low_shard=False)
    name = other.username
    with (
        ingest_process(tmp_path, "--shards=0-31"),
        ingest_process(tmp_path, "--shards=32-63", ICTAL_LIVE_BURST="9", ICTAL_LIVE_RATE="0.01"),
        adafruit(broker, board, password, "alarm", "Relay", "learn", "pulse") as io,
        listening(mqtt.connect_as(name, other_password)) as neighbour,
    ):
        io.publish("spo2", 50, feed_user=name)
        io.publish("pulse", 72)
        io.publish("spo2", 97, group_id="wrist")
        io.publish("help", 1)
        wait_for(lambda: board.events.exists() and ("pulse", "72") in io.heard)
        io.heard.clear()
        io.receive("pulse")
        io.receive("alarm")
        wait_for(lambda: io.heard == [("pulse", "72"), ("alarm", "0")])
        downlink.set_state([board.pk], "alarm", "shaking")
        resting.learn(board.patient_id)
        wait_for(lambda: ("learn", "0") in io.heard)
        assert sorted(io.heard[2:]) == [
            ("Relay", "ON"),
            ("alarm", "1"),
            *(("learn", v) for v in "01"),
        ]

        def heard(path):
            return wait_for(lambda: dict(neighbour.heard).get(f"{name}/{path}"))

        assert all(name in topic for topic, _ in neighbour.heard)
        send(neighbour, f"{name}/g/belt/csv", "hr,80\ncolour,red")
        assert "'belt.colour' is not mapped" in heard("errors")
        send(neighbour, f"{name}/groups/belt/get", "\0")
        assert json.loads(heard("groups/belt"))["feeds"]["hr"] == "80"
        downlink.set_state([other.pk], "alarm")
        assert heard("f/alarm/csv") == "1,,,"
        wait_for(lambda: "alarm,1" in heard("g/belt/csv"))
        for _ in range(30):
            send(neighbour, f"{name}/f/hr", 81)
        send(neighbour, f"{name}/f/help", "ON")
        assert "rate limit" in heard("throttle")
        wait_for(other.events.exists)
    # Once each: by one worker, and without Ictal's own answers.
    assert readings(board) == {"hr": [72], "spo2": [97]}
    assert sorted(readings(other)["hr"]) == [80] + [81] * 6
    assert [event.kind for event in board.events.all()] == ["help"]


def test_feeds_and_an_alarm_outlast_restarts_of_the_broker_ingest_and_the_board(
    broker, enrol, tmp_path
):
    board, password = enrol(low_shard=True, feeds={"a": "hr"})
    with ingest_process(tmp_path):
        first = living(broker.home, RECORD)["mosquitto"]
        first.terminate()
        wait_for(lambda: living(broker.home, RECORD).get("mosquitto", first) != first)
        assert accounts.wait_until_accepted(board.username, password, 90)
        downlink.set_state([board.pk], "alarm")
        wait_for(lambda: not downlink.due())
        with adafruit(broker, board, password, "a") as io:
            io.publish("a", 70)
            wait_for(board.windows.exists)
    with adafruit(broker, board, password, "alarm", "a") as io:
        for pulse in (71, 72):
            io.publish("a", pulse)
        wait_for(lambda: {("alarm", "1"), ("a", "72")} <= set(io.heard))
    with ingest_process(tmp_path):
        wait_for(lambda: readings(board) == {"hr": [70, 71, 72]})
