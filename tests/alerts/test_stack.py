"""The same promises with real processes, and time that really passes."""

import json
import os
import signal
import time

import requests
from paho.mqtt import publish

from devices.playback import streaming
from operations.launcher.ports import LOOPBACK
from tests.detection.support import shaking
from tests.servers import wait_for


def call_for_help(stack, enrolment):
    login = enrolment["username"], enrolment["password"]
    url = f"{stack.web}/api/v1/ingest/"
    requests.post(url, json={"event": "help"}, auth=login, timeout=60).raise_for_status()


def test_a_call_that_a_frozen_worker_held_is_placed_by_the_watchdog_and_answered(stack):
    first, second = "+12025550171", "+12025550172"
    enrolment, twilio = stack.enroll("Abena", f"Esi={first}", f"Kwame={second}"), stack.twilio
    twilio.misbehave(to=first, kind="call", silent=True, times=1)
    call_for_help(stack, enrolment)
    wait_for(lambda: [r for r in twilio.requests if (r["kind"], r["to"]) == ("call", first)])

    worker = stack.status().processes["alert"]
    os.kill(worker, signal.SIGSTOP)
    try:
        twilio.press(wait_for(lambda: twilio.calls(first))[0])
        wait_for(lambda: any("Esi is responding" in text.body for text in twilio.texts(second)))
    finally:
        os.kill(worker, signal.SIGCONT)
        twilio.recover()
    [alert] = stack.api("alerts/?kind=help", enrolment["api_token"])["results"]
    assert alert["state"] == "acknowledged"


def test_a_broker_that_forgot_everything_and_a_restarted_redis_cost_no_call(stack):
    first, second = "+12025550173", "+12025550174"
    enrolment, twilio = stack.enroll("Adwoa", f"Afi={first}", f"Kojo={second}"), stack.twilio
    token = enrolment["api_token"]
    steps = [
        {"channel": "voice", "contact": contact["id"], "after_seconds": after}
        for contact, after in zip(stack.api("contacts/", token)["results"], (0, 3), strict=True)
    ]
    plan = {"patient": enrolment["patient"], "name": "Quick", "steps": steps}
    headers = {"Authorization": f"Bearer {token}"}
    requests.post(f"{stack.web}/api/v1/plans/", json=plan, headers=headers).raise_for_status()

    broker = stack.status().processes["mosquitto"]
    os.kill(broker, signal.SIGSTOP)
    (stack.home.path / "mosquitto" / "mosquitto.db").unlink(missing_ok=True)
    os.kill(broker, signal.SIGKILL)
    wait_for(lambda: stack.status().processes.get("mosquitto") not in (None, broker))
    stack.wait_until_ready()
    login = {"username": enrolment["username"], "password": enrolment["password"]}
    [window] = streaming.cut(shaking(30, (0, 30)), 30, time.time() - 30)

    def shake():
        """A device sends again until it has a receipt."""
        message = {"topic": f"{enrolment['topic']}/up", "payload": json.dumps(window), "qos": 1}
        publish.multiple([message], LOOPBACK, stack.mqtt_port, "wrist", auth=dict(login))
        time.sleep(0.3)
        return twilio.calls(first)

    wait_for(shake)
    os.kill(stack.status().processes["redis"], signal.SIGKILL)
    twilio.press(wait_for(lambda: twilio.calls(second))[0], "2")
    stack.wait_until_ready()
