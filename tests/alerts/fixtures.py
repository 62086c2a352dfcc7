"""Fixtures for telling alerts as stories, which the tests of the pages use too."""

import json
from contextlib import contextmanager

import pytest
import requests
import time_machine

from alerts.delivery import threads
from operations.launcher.ports import LOOPBACK, free_port, is_listening
from operations.standin import StandIn
from operations.standin.speaker import Speaker
from tests import programs
from tests.alerts.support import NIGHT, PUBLIC_URL, Story, tunnel
from tests.protection.household import Household
from tests.servers import running_command


@pytest.fixture
def twilio(settings):
    """The stand-in, which does nothing until a story says so."""
    with StandIn(sms_url=f"{PUBLIC_URL}/twilio/sms/", automatic=False, post=tunnel) as stand_in:
        for name, value in stand_in.settings.items():
            setattr(settings, name, value)
        settings.ICTAL_PUBLIC_URL = PUBLIC_URL
        yield stand_in
    threads.wait()


@pytest.fixture
def story(transactional_db, patient, twilio):
    with time_machine.travel(NIGHT, tick=False) as clock:
        yield Story(patient, twilio, clock)
        twilio.recover()
        threads.wait()


@pytest.fixture
def household(story):
    """Ama is being watched, Kofi is her one contact, and it is 03:13."""
    return Household(story)


@pytest.fixture
def speaker(tmp_path, monkeypatch):
    """The stand-in, as the default ALSA device of this process and of those that it starts."""
    with Speaker(tmp_path) as stand_in:
        for name, value in stand_in.settings.items():
            monkeypatch.setenv(name, value)
        yield stand_in


@pytest.fixture
def ntfy(tmp_path, settings):
    """A function that reads a topic back from the real server."""
    with _ntfy_server(tmp_path, settings) as pushes:
        yield pushes


@pytest.fixture
def closed_ntfy(tmp_path, settings):
    """The same, with the access control that docs/guides/push.md gives."""
    settings.ICTAL_NTFY_TOKEN = token = "tk_" + "a" * 29
    # The password is never used, and this is the form of a bcrypt hash.
    options = {
        "NTFY_AUTH_FILE": str(tmp_path / "users.db"),
        "NTFY_AUTH_DEFAULT_ACCESS": "deny-all",
        "NTFY_AUTH_USERS": f"ictal:$2a$10${'a' * 53}:user",
        "NTFY_AUTH_TOKENS": f"ictal:{token}",
        "NTFY_AUTH_ACCESS": "ictal:*:read-write,everyone:ictal-reply-*:write-only",
    }
    with _ntfy_server(tmp_path, settings, **options) as pushes:
        yield pushes


@contextmanager
def _ntfy_server(folder, settings, **options):
    program = programs.fetch("ntfy")
    if program is None:
        pytest.skip("the ntfy server could not be fetched from conda-forge")
    port, token = free_port(), settings.ICTAL_NTFY_TOKEN
    settings.ICTAL_NTFY_URL = url = f"http://{LOOPBACK}:{port}"
    command = [program, "serve", "--listen-http", f"{LOOPBACK}:{port}"]
    login = {"Authorization": f"Bearer {token}"} if token else {}

    def pushes(topic):
        answer = requests.get(f"{url}/{topic}/json?poll=1", headers=login, timeout=60)
        return [json.loads(line) for line in answer.text.splitlines()]

    with running_command("ntfy", command, folder, lambda: is_listening(port), **options):
        yield pushes
