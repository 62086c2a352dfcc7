"""The real broker admits enrolled devices, each to its own topics only."""

from contextlib import contextmanager

import pytest

from devices import broker as accounts
from devices import credentials, mqtt
from operations.launcher.mosquitto import RECORD
from operations.launcher.supervisor import living
from tests.servers import wait_for


@pytest.fixture
def admit(broker, patient):
    def admitted():
        device, password = credentials.issue(patient, "Watch")
        assert accounts.wait_until_accepted(device.username, password)
        return device, password

    return admitted


@contextmanager
def listening(client, topic="#"):
    """Connects a client, and gathers what it is sent in `client.heard`."""
    client.heard, subscribed = [], []
    client.on_message = lambda _c, _d, m: client.heard.append((m.topic, m.payload.decode()))
    client.on_connect = lambda *_: client.subscribe(topic, qos=1)
    client.on_subscribe = lambda *_: subscribed.append(True)
    client.loop_start()
    try:
        wait_for(lambda: subscribed)
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


def send(client, topic, payload):
    client.publish(topic, payload, qos=1).wait_for_publish(60)


def test_a_hash_matches_only_its_own_password():
    hashed = accounts.hash_password("right")
    assert accounts.check_password("right", hashed)
    assert not accounts.check_password("wrong", hashed)
    assert not accounts.check_password("", "")


def test_a_wrong_password_or_none_is_refused(admit):
    device, _ = admit()
    assert accounts.is_up()
    assert not mqtt.is_admitted(mqtt.connect_as(device.username, "wrong"))
    assert not mqtt.is_admitted(mqtt.connect_as(device.username, ""))


def test_a_device_writes_and_reads_only_its_own_topics(admit):
    (mine, password), (other, _) = admit(), admit()
    allowed = [f"{mine.topic}/up", f"{mine.topic}/backlog", f"{mine.username}/feeds/hr"]
    denied = [f"{other.topic}/up", f"{mine.topic}/down", f"{other.username}/feeds/hr", "anything"]
    with (
        listening(mqtt.connect("live")) as ingest,
        listening(mqtt.connect_as(mine.username, password), "ictal/#") as device,
    ):
        for topic in denied + allowed:
            send(device, topic, "window")
        wait_for(lambda: (allowed[-1], "window") in ingest.heard)
        assert [topic for topic, _ in ingest.heard] == allowed

        send(ingest, f"{other.topic}/down", "theirs")
        send(ingest, f"{mine.topic}/down", "mine")
        assert wait_for(lambda: device.heard) == [(f"{mine.topic}/down", "mine")]


@pytest.mark.parametrize("change", [credentials.revoke, credentials.renew])
def test_a_device_is_thrown_out_when_its_password_ends(admit, change):
    device, password = admit()
    with listening(mqtt.connect_as(device.username, password)) as client:
        change(device)
        wait_for(lambda: not client.is_connected())
    assert not mqtt.is_admitted(mqtt.connect_as(device.username, password))


def test_messages_wait_for_ingest_even_across_a_restart_of_the_broker(admit, broker):
    device, password = admit()
    with listening(mqtt.connect("live")):
        pass
    with listening(mqtt.connect_as(device.username, password)) as client:
        for number in range(1500):  # Mosquitto's default would keep 1,000, and none at QoS 0
            client.publish(f"{device.topic}/up", number, qos=0)
        send(client, f"{device.topic}/up", 1500)

    first = living(broker.home, RECORD)["mosquitto"]
    first.terminate()
    wait_for(lambda: living(broker.home, RECORD).get("mosquitto", first) != first)
    with listening(mqtt.connect("live")) as ingest:
        wait_for(lambda: len({payload for _, payload in ingest.heard}) == 1501)
