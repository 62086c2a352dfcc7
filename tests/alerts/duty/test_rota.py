from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from alerts.duty.rota import Rota
from alerts.models import Override, RotaEntry
from patients.models import Group

BERLIN = ZoneInfo("Europe/Berlin")


def at(*parts):
    return datetime(*parts, tzinfo=BERLIN).astimezone(UTC)


def rota(*entries, zone="Europe/Berlin", overrides=()):
    weekly = [
        RotaEntry(staff_id=who, weekday=day, starts=starts, ends=ends)
        for who, days, starts, ends in entries
        for day in days
    ]
    return Rota(Group(time_zone=zone), weekly, list(overrides))


def test_a_night_belongs_to_the_day_on_which_it_starts_even_at_the_end_of_the_week():
    sundays = rota((1, [6], time(22), time(7)))
    moments = [(18, 21, 59), (18, 22, 0), (19, 6, 59), (19, 7, 0), (18, 3, 0)]
    assert [bool(sundays.on_duty(at(2026, 1, *each))) for each in moments] == [0, 1, 1, 0, 0]


@pytest.mark.parametrize(("saturday", "hours"), [((2026, 3, 28), 8), ((2026, 10, 24), 10)])
def test_a_night_follows_the_clock_through_a_change_of_hour(saturday, hours):
    noon = at(*saturday, 12)
    ((starts, ends),) = rota((1, [5], time(22), time(7))).spans(noon, noon + timedelta(2))[1]
    assert ends - starts == timedelta(hours=hours) and ends.astimezone(BERLIN).time() == time(7)


def test_equal_times_mean_a_whole_day_and_days_in_a_row_are_one_shift():
    monday = at(2026, 1, 19)
    spans = rota((1, [0, 1], time(8), time(8))).spans(monday, monday + timedelta(5))
    assert spans == {1: [(at(2026, 1, 19, 8), at(2026, 1, 21, 8))]}


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(
    st.sampled_from(
        ["Europe/Berlin", "America/Santiago", "Australia/Lord_Howe", "America/Havana", "UTC"]
    ),
    st.lists(st.integers(0, 9), min_size=2, max_size=4, unique=True).map(sorted),
    st.sampled_from([(3, 6), (3, 26), (4, 2), (9, 3), (10, 1), (10, 22), (10, 29)]),
)
def test_shifts_that_meet_on_the_clock_leave_no_gap_in_any_zone(zone, half_hours, day):
    times = [time(n // 2, n % 2 * 30) for n in half_hours]
    entries = [
        (n, range(7), a, b)
        for n, (a, b) in enumerate(zip(times, [*times[1:], times[0]], strict=True), 1)
    ]
    start = at(2026, *day)
    assert all(
        each.staff for each in rota(*entries, zone=zone).periods(start, start + timedelta(6))
    )


def test_a_later_override_wins_and_the_rota_holds_again_after_each():
    def override(comes, goes, first, last):
        times = {"starts": at(2026, 1, 19, first), "ends": at(2026, 1, 19, last)}
        return Override(staff_id=comes, replaces_id=goes, **times)

    changes = [override(2, 1, 9, 15), override(1, 2, 11, 12), override(None, 1, 16, 17)]
    known = rota((1, [0], time(8), time(18)), overrides=changes)
    found = [set(known.on_duty(at(2026, 1, 19, hour))) for hour in (8, 9, 11, 12, 15, 16, 17)]
    assert found == [{1}, {2}, {1}, {2}, {1}, set(), {1}]
