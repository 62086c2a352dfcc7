"""Against the real broker, with messages that straddle the pieces in which they are read."""

import select
import time
from types import SimpleNamespace

import pytest
from paho.mqtt import client as paho

from devices import bulk_client, mqtt
from devices.ingest.subscription import Subscription
from tests.servers import wait_for


@pytest.mark.parametrize("version_5", [False, True])
def test_every_message_arrives_whole_and_only_unacknowledged_ones_come_again(
    wearable, monkeypatch, version_5
):
    monkeypatch.setattr(bulk_client, "_READ_BYTES", 997)
    watch, heard, subscribed = wearable(), [], []
    client = mqtt.connect_with(
        bulk_client.BulkClient, "live-63", version_5=version_5, manual_ack=True
    )
    client.receiver = lambda *message: heard.append(message)
    client.on_connect = lambda *_: client.subscribe(f"{watch.device.topic}/up", 1)
    client.on_subscribe = lambda *_: subscribed.append(True)

    def read_until(done):
        def read():
            while not done() and select.select([client.socket()], [], [], 0.05)[0]:
                client.read_piece()
                client.loop_write()
            return done()

        wait_for(read)

    client.reconnect()
    read_until(lambda: subscribed)
    payloads = [bytes([size % 251]) * size for size in (0, 1, 90, 127, 128, 16_384, 70_000, 5)]
    for payload in payloads:
        watch.send(payload)
    read_until(lambda: len(heard) == len(payloads))
    assert [message[:2] for message in heard] == [(f"{watch.device.topic}/up", p) for p in payloads]
    client.acknowledge(message[2] for message in heard[:-2])
    client.subscribe(f"{watch.device.topic}/up", 1)  # Its answer shows that the broker has those.
    read_until(lambda: len(subscribed) == 2)
    client.disconnect()
    heard.clear()
    client.reconnect()
    read_until(lambda: len(subscribed) == 3)
    assert [message[1] for message in heard] == payloads[-2:]
    client.acknowledge(message[2] for message in heard)
    client.disconnect()


def test_a_ping_whose_answer_waits_behind_messages_does_not_end_the_connection(
    wearable, monkeypatch
):
    monkeypatch.setattr(bulk_client, "_READ_BYTES", 200)
    watch, live = wearable(), Subscription([0], backlog=False)
    live._shards = [watch.device.shard]
    wait_for(lambda: live.maintain() or live.read() or live.ready)
    for _ in range(200):
        sent = watch.send(b" " * 100)
    sent.wait_for_publish()
    clock = SimpleNamespace(now=time.monotonic())
    monkeypatch.setattr(paho, "time_func", lambda: clock.now)
    for _ in range(5 * mqtt.KEEPALIVE_SECONDS):
        clock.now += 1
        live.maintain()
        assert live.ready and live._client.read_piece()
    live.close()


def test_a_stalled_broker_is_noticed(broker, monkeypatch):
    live = Subscription([0], backlog=False)
    wait_for(lambda: live.maintain() or live.read() or live.ready)
    clock = SimpleNamespace(now=time.monotonic())
    monkeypatch.setattr(paho, "time_func", lambda: clock.now)
    for _ in range(2 * mqtt.KEEPALIVE_SECONDS + 2):
        clock.now += 1
        live._client.loop_misc()
    assert not live.ready
