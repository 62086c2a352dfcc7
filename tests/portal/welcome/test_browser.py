"""From an empty home to "Protected", with `ictal up`, a browser, and nothing else."""

import re
import threading
import time
from contextlib import contextmanager, suppress

import numpy as np
import pytest
import requests

from operations.launcher.ports import is_listening
from tests.devices.sensor_logger.support import push, sway, times, wrist
from tests.pages import barriers, complaints_of
from tests.portal.accounts.support import PASSWORD
from tests.servers import wait_for
from tests.stack import RunningStack

HOME = "127.0.0.2"
UNSET = ("ICTAL_PUBLIC_URL", "TWILIO_ACCOUNT_SID", "TWILIO_AUTH_TOKEN", "TWILIO_FROM")


@contextmanager
def watch_sending_to(address):
    """Sensor Logger, with a watch on a wrist that barely moves."""
    stopping, began = threading.Event(), time.time()

    def record():
        second = 0
        while not stopping.wait(began + second + 2 - time.time()):
            seconds = times(second, second + 2, 50)
            # Without noise the samples would repeat, which is a fault if the test runs slowly.
            noise = np.random.default_rng(second).normal(0, 0.003, (len(seconds), 3))
            readings = wrist(seconds, sway(seconds, 0.02, 0.7) + noise, origin=began)
            with suppress(requests.RequestException):  # The web server may be restarting.
                requests.post(address, json=push(readings, second), timeout=10)
            second += 2

    (thread := threading.Thread(target=record)).start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()


@pytest.fixture
def phone(browser):
    size = {"width": 375, "height": 740}
    context = browser.new_context(viewport=size, timezone_id="Asia/Calcutta")
    context.set_default_timeout(120_000)
    yield context.new_page()
    context.close()


@pytest.mark.timeout(420)
def test_a_parent_gets_from_an_empty_home_to_protected(
    tmp_path, phone, ntfy, settings, migrated_database, redis
):
    """Its database and Redis are given, which saves the time of making them, and tests that too."""

    def press(name):
        phone.get_by_role("button", name=name).or_(phone.get_by_role("link", name=name)).click()

    def see(text):
        phone.get_by_text(text).first.wait_for()

    complaints = complaints_of(phone)
    given = {"DATABASE_URL": migrated_database, "REDIS_URL": redis.url}
    with RunningStack(tmp_path / "stack", **given, **dict.fromkeys(UNSET, "")) as stack:
        link = wait_for(lambda: re.search(r"http://\S+/welcome/(\w+)", stack.output))
        before = stack.status().processes
        phone.goto(link[0])
        fields = {"username": "efua", "password1": PASSWORD, "password2": PASSWORD, "name": "Ama"}
        for name, value in fields.items():
            phone.fill(f"[name={name}]", value)
        press("Continue")
        see("First open Ictal to the home network")
        assert requests.get(link[0], timeout=60).status_code == 404
        assert not is_listening(stack.mqtt_port, HOME)

        press("Set up the home network")
        phone.get_by_label("Another, typed below").check()
        phone.get_by_label("Another address of its own").fill(HOME)
        press("Save")
        see("Ictal is on the home network")
        assert is_listening(stack.mqtt_port, HOME)
        press("Use Sensor Logger")
        phone.get_by_label("An Apple Watch").check()
        press("Show its address")
        address = phone.inner_text("#logger-address")
        assert address.startswith(stack.web.replace("127.0.0.1", HOME))

        with watch_sending_to(address):
            press("I have pasted the address")
            press("Next: who is woken")
            see("Your country: India")
            press("Set up push")
            phone.get_by_label("The ntfy server").fill(settings.ICTAL_NTFY_URL)
            press("Save")
            press("Add one with a new push topic")
            phone.fill("[name=name]", "Efua")
            press("Save")
            topic = phone.inner_text(".topic")
            assert barriers(phone) == []

            press("Next: test it")
            phone.wait_for_selector("h1:has-text('Would it wake you?')")
            phone.wait_for_selector("body.ticking")
            press("Send a test")
            test, *_ = wait_for(lambda: [each for each in ntfy(topic) if "actions" in each])
            assert test["click"].startswith(f"http://{HOME}:")
            button = test["actions"][0]
            requests.post(button["url"], button["body"], timeout=60).raise_for_status()
            see("answered a test on")
            phone.get_by_label("Yes. Wake someone").check()
            press("Save")
            press("Next: finish")
            phone.wait_for_selector("#verdict .good:has-text('Protected')")
            see("1 thing is still missing")  # That is the outside monitor.

        after = stack.status().processes
        assert all(after[name] == before[name] for name in ("ingest", "detect"))
        assert not {"postgres", "redis"} & set(after)
        assert "is being restarted" not in stack.output and "Stopping" not in stack.output
        assert not [each for each in ntfy(topic) if "stopped" in each["message"]]
        assert not any(link[1] in log.read_text() for log in stack.home.logs.iterdir())
        redis.process.stop()
        assert "Redis does not answer" in stack.status().problems
    assert complaints == []
