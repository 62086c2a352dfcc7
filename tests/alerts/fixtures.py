"""Fixtures for telling alerts as stories, which the tests of the pages use too."""

import pytest
import time_machine

from alerts.delivery import threads
from operations.standin import StandIn
from tests.alerts.support import NIGHT, PUBLIC_URL, Story, tunnel
from tests.protection.household import Household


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
