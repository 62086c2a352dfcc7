"""Devices, messages and a real ingest process, for tests."""

import json
import queue
from datetime import UTC, datetime

import numpy as np

from devices import broker, credentials, mqtt
from devices.storage import windows
from operations.launcher.stack import ictal_command
from tests.servers import running_command

#: Noon, so that a test's few minutes stay within one day.
NOW = datetime(2030, 3, 5, 12, tzinfo=UTC).timestamp()


def at(seconds):
    return datetime.fromtimestamp(seconds, UTC)


def motion(time=None, seconds=5, hz=25, seed=0, **keys):
    """A window of a quiet wrist, to three decimal places."""
    noise = np.random.default_rng(seed).normal(0, 0.02, (round(seconds * hz), 3))
    signals = {"acc": {"hz": hz, "values": (noise + np.array([0, 0, 1])).round(3).tolist()}}
    return {"signals": signals, **({} if time is None else {"time": time}), **keys}


def stretches(device):
    """Everything that a device has stored, as unbroken signals."""
    return windows.read(device.pk, at(0), at(5e9))


def ingest_process(folder, *flags, **settings):
    """`ictal ingest` on the test's database and broker, subscribed. Use it in a `with`."""
    name, command = "".join(("ingest", *flags)), ictal_command("ingest", *flags)
    return running_command(name, command, folder, **settings)


class Wearable:
    """A newly enrolled device, connected to the real broker and listening on `down`."""

    def __init__(self, patient, **fields):
        self.device, self.password = credentials.issue(patient, "Watch", **fields)
        assert broker.wait_until_accepted(self.device.username, self.password, 90)
        self.heard, subscribed = queue.Queue(), queue.Queue()
        self.client = mqtt.connect_as(self.device.username, self.password)
        self.client.on_connect = lambda c, *_: c.subscribe(f"{self.device.topic}/down", 1)
        self.client.on_subscribe = lambda *_: subscribed.put(True)
        self.client.on_message = lambda _c, _d, m: self.heard.put(json.loads(m.payload))
        self.client.loop_start()
        subscribed.get(timeout=90)

    def send(self, message, topic="up", qos=1, **options):
        payload = message if isinstance(message, bytes) else json.dumps(message)
        return self.client.publish(f"{self.device.topic}/{topic}", payload, qos, **options)

    def hear(self, kind):
        """The next message of this type."""
        while (message := self.heard.get(timeout=90))["type"] != kind:
            pass
        return message

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()
