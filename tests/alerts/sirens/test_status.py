"""What a siren does for a patient's protection, and when it is a fault."""

import pytest
from django.utils import timezone

from alerts.delivery import providers, readiness
from alerts.models import Delivery
from alerts.sirens import orders
from ictal_client.siren.player import Report
from tests.alerts.support import KOFI


@pytest.fixture
def siren(household):
    return household.patient.sirens.create(name="Hall", digest="x", confirmed_at=timezone.now())


def run(household, seconds, report=None):
    """Let time pass, with the siren making this report or none."""
    for _ in range(seconds // 10):
        household.run(10)
        if report:
            orders.exchange(household.patient.sirens.get(), report, timezone.now())
        readiness.check_twilio()
        readiness.check_faults()
    household.story.settle()
    return household.state


def test_a_siren_alone_protects_only_while_it_plays_and_once_it_has_been_heard(household, siren):
    household.patient.contacts.all().delete()
    assert run(household, 10, Report("quiet")) == "protected"
    assert run(household, 40) == "protected"
    assert run(household, 10) == "unprotected"
    assert run(household, 10, Report()) == "unprotected"
    assert run(household, 40, Report("quiet")) == "protected"
    household.patient.sirens.update(confirmed_at=None)
    assert run(household, 10, Report("quiet")) == "unprotected"


def test_the_contacts_are_told_of_a_siren_that_cannot_play(household, siren):
    assert run(household, 60) == "protected", "one that has never connected is being set up"
    assert run(household, 10, Report(problem="No speaker was found.")) == "degraded"
    assert "The siren Hall cannot sound. No speaker" in household.story.texts(KOFI)[-1]


def test_a_restart_gives_it_time_to_report(household, siren):
    run(household, 10, Report("quiet"))
    household.off(600)
    household.run(20, step=5)
    readiness.check_faults()
    assert not household.patient.faults.filter(kind="siren").exists()


def test_it_makes_up_for_a_dead_twilio_but_does_not_hide_it_from_the_operator(household, siren):
    providers.note_refusal(
        Delivery(channel="sms", carrier="twilio"), "The Twilio account is suspended."
    )
    assert run(household, 10, Report("quiet")) == "degraded"
    assert readiness.failures() == ["Twilio is not sending"]
