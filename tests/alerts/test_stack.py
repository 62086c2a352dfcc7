"""The same promises with real processes, and time that really passes."""

import os
import signal

import requests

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
