"""Pushes as Sensor Logger's PUSHING.md and UNITS.md describe them, and a phone that sends them."""

import json
from urllib.parse import urlsplit

import numpy as np
from django.test import Client
from scipy.signal import resample_poly

from devices.sensor_logger import addresses
from devices.storage import windows
from tests.devices.support import NOW, at

G = 9.80665
DOWN = np.array([0.0, 0.6, -0.8])


def times(start, end, hz=100, jitter=0.3, seed=0):
    """Uneven seconds, each up to ``jitter`` of a step from its place."""
    places = np.arange(round(start * hz), round(end * hz))
    return (places + np.random.default_rng(seed).uniform(0, jitter, len(places))) / hz


def sway(seconds, size=0.5, hz=4.0):
    """Acceleration without gravity, in g."""
    return np.outer(size * np.sin(2 * np.pi * hz * np.asarray(seconds)), [1, 0, 0])


def played(recording, seconds):
    """A recording's motion at other times, less the gravity that `wrist` adds."""
    acc = recording.signals["acc"]
    fine = resample_poly(acc.values.astype(float), 16, 1, padtype="line")
    places = seconds * acc.hz * 16
    return np.column_stack([np.interp(places, range(len(fine)), axis) for axis in fine.T]) - DOWN


def reading(name, second, origin=NOW, **values):
    return {"name": name, "time": round(origin * 1e9) + round(second * 1e9), "values": values}


def xyz(name, seconds, values, origin=NOW):
    rows = np.broadcast_to(values, (len(seconds), 3)).tolist()
    return [
        reading(name, second, origin, z=z, y=y, x=x)
        for second, (x, y, z) in zip(seconds, rows, strict=True)
    ]


def wrist(seconds, moving=None, unit=1.0, origin=NOW):
    """An Apple Watch's readings. ``unit`` is G with "Standardise Units & Frames" on."""
    rows = np.hstack([sway(seconds) if moving is None else moving, [DOWN] * len(seconds)]) * unit
    keys = [part + axis for part in ("acceleration", "gravity") for axis in "XYZ"]
    others = {"rotationRateX": 0.1, "quaternionW": 1}
    return [
        reading("wrist motion", second, origin, **others, **dict(zip(keys, row, strict=True)))
        for second, row in zip(seconds, rows.tolist(), strict=True)
    ]


def on_the_table(start, end):
    """A phone's readings while it lies flat."""
    seconds = times(start, end, 50)
    noise = np.random.default_rng(round(start)).normal(0, 0.02, (len(seconds), 3))
    return [
        *xyz("accelerometer", seconds, noise),
        *xyz("gravity", seconds, [0, 0, G]),
        reading("battery", start, batteryLevel=0.8, batteryState="unplugged", lowPowerMode=False),
        reading("location", start, latitude=5.76, longitude=-0.22, horizontalAccuracy=9),
    ]


def push(readings, number=0, session="night"):
    return {"messageId": number, "sessionId": session, "deviceId": "a", "payload": readings}


def batched(readings, period=1.0, origin=NOW):
    """The pushes that carry these readings, one for each period."""
    batches = {}
    for one in readings:
        batches.setdefault(int((one["time"] / 1e9 - origin) // period), []).append(one)
    return [push(batch, number) for number, batch in sorted(batches.items())]


class App:
    """The app on a phone, with a new address pasted into it."""

    def __init__(self, device, clock, address=None):
        self.device, self.clock, self.client = device, clock, Client(enforce_csrf_checks=True)
        self.path = urlsplit(address or addresses.renew(device)).path
        self.count, self.session = 0, "night"

    def post(self, body):
        body = body if isinstance(body, bytes) else json.dumps(body)
        return self.client.post(self.path, body, "application/json")

    def send(self, second, readings):
        self.clock.move_to(NOW + second)
        self.count += 1
        return self.post(push(readings, self.count, self.session))

    def stored(self, name="acc"):
        return windows.read(self.device.pk, at(0), at(5e9), [name])

    @property
    def refusals(self):
        return dict(self.device.refusals.values_list("reason", "count"))
