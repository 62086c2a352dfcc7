"""Away silences fault notices only, and ends by itself."""

from datetime import timedelta

import pytest
from django.core.exceptions import ValidationError
from django.utils import timezone

from patients import away, protection
from tests.alerts.support import KOFI


@pytest.fixture
def weekend(household):
    away.begin(household.patient, timezone.now() + timedelta(days=2))
    return household


def is_away(household):
    return protection.status_of(household.patient).away is not None


def test_away_outlasts_the_leaving_and_a_restart_and_ends_quietly_when_data_returns(weekend):
    weekend.skip(600)
    weekend.off(200)
    weekend.run(100, step=25)
    assert (is_away(weekend), weekend.state) == (True, "protected")
    weekend.run(20, "no_data", late=90)
    weekend.skip(86400)
    weekend.run(10, "no_data")
    status = protection.status_of(weekend.patient)
    assert (status.state, status.reason[:28]) == ("unprotected", "Away until Sat 17 Jan, 03:13")
    weekend.run(40)
    assert (is_away(weekend), weekend.texts) == (False, [])
    assert "time away ended" in weekend.patient.audit.get().subject


def test_a_seizure_still_rings_and_the_notice_comes_at_the_date(weekend):
    weekend.run(10, "no_data")
    weekend.story.help()
    weekend.story.tap(KOFI, "close")
    assert (weekend.story.called(), len(weekend.texts)) == ([KOFI], 1)
    weekend.skip(2 * 86400)
    weekend.run(10, "no_data")
    assert "not being monitored" in weekend.texts[-1]


def test_data_that_returns_broken_ends_it_too(weekend):
    weekend.run(20, "no_data")
    weekend.run(20, "refused")
    assert (is_away(weekend), "Details of refused" in weekend.texts[0]) == (False, True)


def test_it_ends_for_someone_who_never_left(weekend):
    weekend.skip(2 * 3600)
    weekend.run(10)
    assert not is_away(weekend)


def test_it_stops_the_calls_about_a_lost_device(household):
    household.set(call_when_lost_at_night=True)
    household.run(10, "no_data")
    away.begin(household.patient, timezone.now() + timedelta(days=2))
    household.run(100, "no_data", step=25)
    assert household.story.called() == [KOFI]


@pytest.mark.parametrize("days", [-1, 91])
def test_its_end_must_be_near_and_in_the_future(patient, days):
    with pytest.raises(ValidationError, match="at most 90 days"):
        away.begin(patient, timezone.now() + timedelta(days=days))
