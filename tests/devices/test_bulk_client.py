"""Against the real broker, with messages that straddle the pieces in which they are read."""

import select

import pytest

from devices import bulk_client, mqtt
from tests.servers import wait_for


@pytest.mark.parametrize("version_5", [False, True])
def test_every_message_arrives_whole_and_only_unacknowledged_ones_come_again(
    wearable, monkeypatch, version_5
):
    monkeypatch.setattr(bulk_client, "_READ_BYTES", 997)
    watch, heard, subscribed = wearable(), [], []
    client = mqtt.connect(
        "live-63", version_5=version_5, kind=bulk_client.BulkClient, manual_ack=True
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
    client.disconnect()
    heard.clear()
    client.reconnect()
    read_until(lambda: len(heard) == 2 and len(subscribed) == 2)
    assert [message[1] for message in heard] == payloads[-2:]
    client.acknowledge(message[2] for message in heard)
    client.disconnect()
