from datetime import timedelta

import pytest
import time_machine

from tests.pages import Person, complaints_of
from tests.portal.records import NOW


@pytest.fixture
def clock(patient):
    """Time stands still at ``NOW``, a year after the patient was enrolled."""
    patient.created_at = NOW - timedelta(365)
    patient.save()
    with time_machine.travel(NOW, tick=False) as traveller:
        yield traveller


@pytest.fixture
def person(page, live_server, settings):
    settings.PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
    complaints = complaints_of(page)
    yield Person(page, live_server.url)
    assert not complaints
