"""Logs hold no patient's data, link or secret."""

import logging
from urllib.parse import urlsplit

import pytest
from django.conf import settings
from django.db import IntegrityError, transaction
from django.test import Client

from backend.logs import RedactingFormatter
from devices import credentials
from devices.sensor_logger import addresses, intake
from patients import tokens
from patients.models import Patient


@pytest.fixture
def log(caplog):
    assert settings.LOGGING["formatters"]["plain"]["class"] == "backend.logs.RedactingFormatter"
    caplog.handler.setFormatter(RedactingFormatter())
    return caplog


def test_a_refused_request_does_not_log_its_link(log, db):
    Client(enforce_csrf_checks=True).post(f"/join/{'abcdef23' * 5}")
    logging.getLogger("django.request").error("Internal Server Error: /r/12-%s", "abcdef23" * 3)
    assert log.text.count("[link]") == 2
    assert "abcdef23" not in log.text


def test_a_failed_push_does_not_log_its_address(log, patient, monkeypatch):
    path = urlsplit(addresses.renew(credentials.issue(patient, "Watch")[0])).path
    client = Client(enforce_csrf_checks=True, raise_request_exception=False)
    log.set_level(logging.WARNING, "django.request")
    log.handler.setLevel(logging.DEBUG)
    monkeypatch.setattr(intake, "accept", lambda *_: int(path))
    answers = [client.post(path), client.get(path), client.post(path[:-1])]
    answers += [client.post(path.replace("/push/", wrong)) for wrong in ("/", "/join/", "/r/1/")]
    assert [answer.status_code for answer in answers] == [500, 405, 404, 404, 403, 404]
    assert log.text.count("[link]") >= 7
    assert path[-30:-10] not in log.text


def test_a_logged_error_holds_no_row_number_or_secret(log, parent):
    token = tokens.issue(parent, "test")
    broken = Patient(name="Zebedee", rescue_plan="First\nMidazolam", time_zone=None)
    with pytest.raises(IntegrityError) as refused, transaction.atomic():
        broken.save()
    assert "Zebedee" in str(refused.value)
    message = f"{token} +12025550143 redis://:hunter2@cache"
    logging.getLogger("django.request").error(message, exc_info=refused.value)
    assert "violates not-null" in log.text
    for private in ("Zebedee", "Midazolam", token, "2025550143", "hunter2"):
        assert private not in log.text
