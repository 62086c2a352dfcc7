"""The server's own gaps: each is told once, and only with what is true."""

from datetime import time, timedelta

import pytest
from django.utils import timezone

from patients import monitoring
from patients.models import Beat
from protection import outages
from tests.alerts.support import KOFI, NIGHT


def test_a_crash_is_one_message_once_the_watching_has_resumed(household):
    household.off(240)
    household.run(10, stopped=["ingest"])
    # The server's silence may look like the device's, or like slow detection.
    household.run(20, "no_data", "behind", late=250)
    household.run(30, watched=False)
    assert household.texts == []
    household.run(60, step=20)
    assert household.texts == [
        "All clear: Ama is being monitored again. Nobody was watching from 03:13 to 03:18. "
        "That is over. Why: Ictal was not running, or could not reach its database."
    ]
    [gap] = monitoring.long_gaps(household.patient.pk, NIGHT, timezone.now())
    assert gap.starts == NIGHT + timedelta(seconds=60)


def test_a_part_that_beats_seldom_does_not_lengthen_a_quick_restart(household):
    Beat.objects.filter(name="alerting").update(at=timezone.now() - timedelta(seconds=40))
    household.off(50)
    household.run(10, stopped=["alerting"])
    household.run(40)
    assert household.texts == []


def test_a_gap_that_began_on_another_day_names_it(household):
    household.off(24 * 3600)
    household.run(30)
    assert "from 03:13, 15 Jan to 03:13." in household.texts[0]


def test_a_quick_restart_is_quiet_and_so_is_a_crash_while_nobody_was_watched(household):
    household.off(60)
    household.run(10, "behind")
    household.run(100, step=25)
    household.run(100, step=25, watched=False)
    household.off(600)
    household.run(60, step=20)
    assert household.texts == []


@pytest.mark.parametrize("rings", [False, True])
def test_a_stop_is_announced_once_and_its_end_is_told_even_if_short(household, rings):
    household.set(call_when_lost_at_night=rings)
    for _ in range(2):
        outages.announce_stop(timezone.now())
    household.run(40)
    [text] = household.texts
    assert "Ictal is being stopped, so nobody is watching" in text
    assert household.story.called() == [KOFI] * rings
    household.off(5)
    household.run(40)
    assert len(household.texts) == 2
    assert "from 03:13 to 03:13. That is over." in household.texts[1]


def test_a_stop_that_never_comes_is_taken_back(household):
    outages.announce_stop(timezone.now())
    household.run(175, step=25)
    assert ("That is over" in household.texts[-1], household.state) == (True, "protected")


def test_a_stopped_part_is_told_within_90_s_and_the_device_is_not_blamed(household):
    household.run(70, stopped=["ingest"])
    assert household.texts == []
    household.run(10, stopped=["ingest"])
    household.run(125, "no_data", stopped=["ingest"], step=25)
    household.run(30)
    notice, end = household.texts
    assert "since 03:13. The server's ingest stopped working" in notice
    assert "from 03:13 to 03:16" in end
    shares = monitoring.monitored_shares([household.patient.pk], NIGHT, timezone.now())
    assert shares[household.patient.pk] < 0.25


def test_a_device_that_does_not_return_with_the_server_gets_no_all_clear(household):
    household.off(240)
    household.run(75, watched=False, step=25)
    household.run(200, "no_data", step=25)
    [notice] = household.texts
    assert "Ama is not being monitored" in notice
    assert "The server was not watching from 03:13 to 03:17" in notice
    household.run(30)
    assert "Nobody was watching from 03:13 to 03:21" in household.texts[1]


def test_a_power_cut_that_outlasts_the_wearing_hours_is_still_told(household):
    household.set(wear_from=time(21), wear_until=time(7))
    household.off(6 * 3600)
    household.run(250, "no_data", step=25)
    assert household.texts == [
        "Ictal was not watching Ama from 03:13 to 09:13. "
        "The server works again, but Ama is still not protected."
    ]


def test_a_night_wearer_is_told_of_a_gap_that_began_by_day(household):
    household.set(wear_from=time(21), wear_until=time(3))
    household.run(20, "no_data")
    household.off(3600)
    household.run(75, "no_data", step=25)
    assert household.texts == []
    household.off(20 * 3600)
    household.run(30)
    [text] = household.texts
    assert "That is over" in text


def test_a_second_cut_before_the_watching_has_resumed_is_told_too(household):
    household.off(240)
    household.run(100, watched=False)
    household.off(3 * 3600)
    household.run(60, step=20)
    first, second = household.texts
    assert "from 03:13 to 03:17" in first and "from 03:18 to 06:19" in second


def test_a_message_that_cannot_be_sent_for_an_hour_still_arrives(household):
    household.off(240)
    household.story.twilio.misbehave(status=401, code=20003)
    household.run(40, step=20)
    household.skip(3600)
    household.story.twilio.recover()
    household.run(20)
    assert "Nobody was watching from 03:13" in household.texts[-1]


def test_an_attended_alert_that_nobody_closes_does_not_hide_a_later_gap(household):
    household.story.seizure()
    household.story.tap(KOFI, "with_them")
    household.off(2 * 3600)
    household.run(60, step=20)
    assert "Nobody was watching" in household.texts[-1]


def test_a_held_all_clear_is_dropped_if_its_fault_has_returned(household):
    household.run(20, "low_battery")
    household.story.seizure()
    household.run(40)
    household.run(20, "low_battery")
    household.story.tap(KOFI, "false_alarm")
    household.run(120, "low_battery", step=30)
    assert not [text for text in household.texts if "All clear" in text]
