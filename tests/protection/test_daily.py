"""The optional messages at bedtime and in the morning."""

from datetime import UTC, datetime, time, timedelta

from django.utils import timezone

from patients import away
from tests.alerts.support import KOFI


def test_bedtime_is_told_once_and_only_if_not_protected(household):
    household.set(bedtime_message=True, night_starts=time(3, 14))
    household.run(75, step=25)
    household.run(20, "no_data")
    assert not any("bedtime" in text for text in household.texts)

    household.skip(24 * 3600 - 60)
    household.run(50, "no_data", step=25)
    household.set(night_starts=time(3, 16))
    household.off(30)
    household.run(100, "no_data", step=25)
    assert [text for text in household.texts if "bedtime" in text] == [
        "It is bedtime, and Ama is not protected. Details of no_data. "
        "Check that the device is on, charged and in range."
    ]


def test_the_morning_waits_for_an_emergency_and_sums_up_the_night_once(household):
    household.set(morning_message=True)
    household.run(10)
    household.skip(3.5 * 3600)
    household.story.seizure()
    household.story.reply(KOFI, "2")
    household.skip(1800)
    household.run(10)
    assert not any("Last night" in text for text in household.texts)
    household.story.tap(KOFI, "close")
    household.run(20)
    household.set(night_ends=time(7, 14))
    household.run(75, step=25)
    assert [text for text in household.texts if "Last night" in text] == [
        "Last night Ama was watched for 3 h 48 min of 9 h 0 min. "
        "1 event: possible seizure at 06:42."
    ]


def test_the_night_on_which_the_clocks_go_forward_is_an_hour_shorter(household):
    household.set(morning_message=True, night_ends=time(7))
    household.skip((datetime(2026, 3, 29, 5, tzinfo=UTC) - timezone.now()).total_seconds())
    household.run(20)
    assert household.texts == [
        "Last night Ama was watched for 8 h 0 min of 8 h 0 min. No event was recorded."
    ]


def test_neither_is_sent_by_default_or_while_away(household):
    household.skip(4 * 3600)
    household.run(10)
    away.begin(household.patient, timezone.now() + timedelta(days=3))
    household.set(bedtime_message=True)
    household.run(10, "no_data")
    household.skip(15 * 3600)
    household.set(morning_message=True)
    household.run(10, "no_data")
    household.skip(9 * 3600)
    household.run(10, "no_data")
    assert (household.texts, household.patient.daily_messages.count()) == ([], 2)
