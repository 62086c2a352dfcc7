"""The health endpoint fails, and does not hang, when no alert could be raised."""

import socket
from datetime import timedelta
from types import SimpleNamespace

import pytest
from django.db import connection
from django.utils import timezone

from detection.models import Cue, Episode
from patients import liveness
from protection import health


@pytest.fixture
def problems(db, client):
    def ask():
        for name in liveness.MAX_SILENCE:
            liveness.beat(name)
        answer = client.get("/health/")
        assert answer.status_code == (503 if answer.json()["problems"] else 200)
        return answer.json()["problems"]

    return ask


@pytest.fixture
def frozen_port(settings, monkeypatch):
    """The kernel takes connections for a frozen server, which then says nothing."""
    monkeypatch.setattr(health, "PROBE_SECONDS", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield server.getsockname()[1]
    for probe in (health._database, health._broker):
        probe._asking.join()


def test_a_frozen_postgres(problems, frozen_port, monkeypatch):
    monkeypatch.setitem(connection.settings_dict, "PORT", frozen_port)
    assert "the database cannot be reached" in problems()


def test_a_frozen_broker(problems, frozen_port, settings):
    settings.MQTT_URL = f"mqtt://:secret@127.0.0.1:{frozen_port}"
    assert "the broker cannot be reached" in problems()


def test_a_full_disk(problems, monkeypatch):
    monkeypatch.setattr(health.shutil, "disk_usage", lambda _: SimpleNamespace(free=4096))
    assert problems() == ["the disk is full"]


def test_an_alert_that_nobody_takes_up(problems, patient, time_machine):
    now = timezone.now()
    episode = Episode.objects.create(patient=patient, onset=now, alarm_at=now, end=now)
    Cue.objects.create(episode=episode, kind="detected", at=now)
    assert problems() == []
    time_machine.move_to(now + timedelta(seconds=40))
    assert problems() == ["alerts are not being sent"]
