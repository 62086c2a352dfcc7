from datetime import UTC, datetime, timedelta

import pytest

from patients import places

NOW = datetime(2026, 3, 1, 12, tzinfo=UTC)
METRE = 1 / 111_195  # of latitude


def report(patient, *fixes):
    places.record_locations(
        (patient.pk, NOW + timedelta(seconds=second), 50 + north * METRE, 8.0)
        for second, north in fixes
    )


@pytest.fixture
def home(patient):
    patient.places.create(name="town", lat=50, lon=8, radius=5000)
    return patient.places.create(name="home", lat=50, lon=8, radius=100)


def test_there_are_no_whereabouts_before_the_first_fix(patient):
    assert places.whereabouts(patient, NOW) is None


@pytest.mark.parametrize(("north", "name"), [(90, "home"), (110, "town"), (5100, "None")])
def test_the_smallest_place_that_holds_the_fix_is_chosen(patient, home, north, name):
    report(patient, (0, north))
    assert str(places.whereabouts(patient, NOW).place) == name


def test_a_stale_fix_is_kept_but_is_in_no_place(patient, home):
    report(patient, (0, 0))
    where = places.whereabouts(patient, NOW + timedelta(minutes=11))
    assert (where.stale, where.place, where.at, where.lat) == (True, None, NOW, 50)


@pytest.mark.parametrize(("speed", "travelling"), [(4, False), (14, True)])
def test_only_a_vehicles_speed_is_travelling(patient, speed, travelling):
    for second in range(0, 30, 5):
        report(patient, (second, second * speed))
    assert places.whereabouts(patient, NOW + timedelta(seconds=30)).travelling is travelling


def test_jitter_between_quick_fixes_is_not_travelling(patient):
    report(patient, *((second, 25 * (second % 2)) for second in range(40)))
    assert not places.whereabouts(patient, NOW + timedelta(seconds=40)).travelling


def test_a_late_fix_does_not_replace_a_newer_one(patient):
    report(patient, (60, 0))
    report(patient, (0, 9000))
    assert places.whereabouts(patient, NOW).lat == 50
