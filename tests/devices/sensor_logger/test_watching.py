"""What pushes lead to: detection, proof of protection, and a call."""

import json
import random
import socket
import time
from datetime import timedelta
from urllib.parse import urlsplit

import numpy as np
import pytest
import requests
from django.utils import timezone

from detection.pipeline import loop
from patients import liveness, protection
from patients.models import Beat, Patient
from protection.checks import Checks
from tests.detection.support import Wearable, convulsion
from tests.devices.sensor_logger.support import (
    App,
    batched,
    on_the_table,
    played,
    push,
    reading,
    times,
    wrist,
)
from tests.devices.support import NOW
from tests.servers import wait_for


def wearer(name, clock):
    clock.move_to(NOW)
    return Wearable.of(Patient.objects.create(name=name), clock)


@pytest.mark.slow
def test_detection_is_that_of_the_same_recording_sent_directly(db, clock):
    recording, seconds, rng = convulsion(36, onset=10), times(0, 36.5, 50), random.Random(0)
    pushes = batched(wrist(seconds, played(recording, seconds)))
    mixed = sorted(pushes + pushes[::7], key=lambda one: one["messageId"] + rng.uniform(0, 2.5))

    def pushed(own):
        app = App((one := wearer("Pushed", clock)).device, clock)
        for count, message in enumerate(own):
            one.wait_until(message["messageId"] + 1)
            assert app.post(message).status_code == 200
            if count % 12 == 0:
                loop.drain()
        loop.drain()
        return one.episodes()

    def direct(lost=()):
        one = wearer("Direct", clock)
        for second, window in enumerate(one.windows(recording, 1)):
            one.wait_until(second + 1)
            one.send(*[window] * (second not in lost))
        loop.drain()
        return one.episodes()

    assert len(expected := direct()) == 1
    assert pushed(pushes) == pushed(mixed) == expected
    lost = (5, 16, 17, 22)
    assert len(expected := direct(lost)) == 1
    [episode] = pushed([one for one in mixed if one["messageId"] not in lost])
    assert episode == pytest.approx(expected[0], abs=0.1)  # A gap may be a sample shorter.


class Night:
    """A phone on the table, and a watch whose readings reach it late and in bursts."""

    def __init__(self, app):
        self.app, self.checks, self.second, self.sent = app, Checks(), 0, 0
        self.random = np.random.default_rng(0)
        for name in liveness.MAX_SILENCE:
            liveness.beat(name)

    def run(self, seconds, watch=True):
        for second in range(self.second + 3, self.second + seconds + 1, 3):
            readings = [*on_the_table(second - 1, second)]
            readings.append(reading("heart rate", second - 2, bpm=60 + second % 7))
            if watch and second % 9 != 3:
                own = times(self.sent, until := second - self.random.integers(1, 4), 50)
                readings += wrist(own, self.random.normal(0, 0.01, (len(own), 3)))
                self.sent = until
            assert self.app.send(second, readings).status_code == 200
            if second % 15 == 0:
                loop.drain()
                Beat.objects.update(at=(now := timezone.now()), since=now - timedelta(hours=1))
                self.checks.run()
        self.second = second
        self.sent = self.sent if watch else second - 4
        return protection.status_of(self.app.device.patient).state


@pytest.mark.slow
def test_when_the_watch_stops_neither_the_phone_nor_a_pulse_keeps_the_patient_protected(app):
    night, faults = Night(app), app.device.patient.faults
    assert night.run(105) == "protected"
    assert not faults.exists() and not app.refusals and len(app.stored()) == 1
    assert night.run(60, watch=False) == "unprotected"
    fault = faults.get()
    assert (fault.kind, fault.severity) == ("no_data", "unprotected")
    assert "the watch has stopped, though the phone is still connected" in fault.detail
    assert night.run(60) == "protected"


def test_a_pushed_seizure_brings_a_call_and_no_log_holds_the_address(stack):
    phone = "+12025550191"
    address = stack.enroll("Akua", f"Yaw={phone}")["sensor_logger_url"]
    origin, seconds = time.time() - 50, times(0, 50, 50)
    readings = wrist(seconds, played(convulsion(50, onset=5), seconds), origin=origin)
    for message in batched(readings, 5, origin):
        assert requests.post(address, json=message, timeout=60).status_code == 200

    at = urlsplit(address)
    for request in (
        f"POST {at.path}\r\n\r\n",
        f"POST {at.path} HTTP/1.1\r\nHost: wrong.example\r\n\r\n",
        f"PUT {at.path}/more HTTP/1.1\r\nHost: {at.netloc}\r\n\r\n",
    ):
        with socket.create_connection((at.hostname, at.port), 60) as connection:
            connection.sendall(request.encode())
            assert connection.recv(12)[9:] in (b"400", b"404")
    too_large = json.dumps(push([0] * 50_000))
    assert requests.post(address, data=too_large, timeout=60).status_code == 413

    assert wait_for(lambda: stack.twilio.calls(phone))
    logs = stack.home.path / "logs"
    wait_for(lambda: "/push/[link]" in (logs / "web.log").read_text())
    written = stack.output + "".join(log.read_text() for log in logs.iterdir())
    assert at.path[-32:] not in written
