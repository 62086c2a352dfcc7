from datetime import UTC, datetime, time, timedelta

import pytest
from django.core.exceptions import ValidationError
from django.utils import timezone

from patients import faults, liveness, monitoring, pauses, protection

NOON = datetime(2026, 3, 1, 11, tzinfo=UTC)  # in Berlin


def needing_notice(now):
    return [fault for some in faults.needing_notice(now) for fault in some]


@pytest.fixture
def live(patient, time_machine):
    """``live(seconds, *findings)`` lets time pass while the checks find these things."""
    time_machine.move_to(NOON, tick=False)

    def live(seconds, *findings):
        for _ in range(seconds // 10):
            time_machine.shift(10)
            for name in liveness.MAX_SILENCE:
                liveness.beat(name)
            faults.reconcile(["not_worn", "low_battery"], findings, timezone.now())
            monitoring.mark_monitored([patient.pk], timezone.now())

    return live


def state(patient):
    return protection.status_of(patient).state


def off_wrist(patient, since=None):
    return faults.Finding(patient.pk, "not_worn", "Not worn.", "unprotected", since=since)


def test_a_patient_is_unprotected_until_data_is_seen(patient, live):
    for name in liveness.MAX_SILENCE:
        liveness.beat(name)
    assert state(patient) == "unprotected"
    live(10)
    assert state(patient) == "protected"


def test_nobody_is_protected_once_the_watchdog_stops(patient, live, time_machine):
    live(10)
    time_machine.shift(9)
    status = protection.status_of(patient)
    assert (status.state, "watchdog" in status.reason) == ("unprotected", True)


def test_the_gravest_fault_gives_the_status_and_its_reason(patient, live):
    battery = faults.Finding(patient.pk, "low_battery", "Battery at 9%.")
    live(10, battery)
    assert (state(patient), protection.status_of(patient).reason) == ("degraded", "Battery at 9%.")
    live(10, battery, off_wrist(patient))
    assert (state(patient), protection.status_of(patient).reason) == ("unprotected", "Not worn.")
    live(30)
    assert state(patient) == "protected"


def test_trouble_that_comes_and_goes_stops_opening_new_faults(patient, live):
    for _ in range(8):
        live(20, faults.Finding(patient.pk, "low_battery", "Battery at 9%."))
        live(60)
    assert patient.faults.count() == 3
    live(600)
    assert not patient.faults.filter(closed_at=None).exists()


def test_a_pause_holds_a_notice_back_until_it_expires(patient, live):
    pauses.begin(patient, 1, "charging")
    live(30, off_wrist(patient))
    assert (state(patient), needing_notice(timezone.now())) == ("paused", [])
    assert "help button" in protection.status_of(patient).reason
    live(40, off_wrist(patient))
    assert (state(patient), len(needing_notice(timezone.now()))) == ("unprotected", 1)


def test_a_pause_cannot_last_over_two_hours(patient):
    with pytest.raises(ValidationError, match="120 minutes"):
        pauses.begin(patient, 121)


def test_a_night_wearer_is_told_of_a_fault_only_when_the_night_begins(patient, live):
    patient.wear_from, patient.wear_until = time(21), time(7)
    patient.save()
    live(10, off_wrist(patient))
    assert needing_notice(NOON + timedelta(hours=8)) == []
    assert len(needing_notice(NOON + timedelta(hours=9))) == 1


def test_a_fault_that_nobody_was_told_of_needs_no_all_clear(patient, live):
    live(10, off_wrist(patient))
    live(30)
    assert not faults.needing_all_clear().exists()
    patient.faults.update(noticed_at=NOON)
    assert faults.needing_all_clear().count() == 1


def test_time_not_worn_and_time_with_the_server_down_are_not_monitored(patient, live, time_machine):
    live(600)
    live(300, off_wrist(patient, since=NOON + timedelta(seconds=300)))
    live(300)
    time_machine.shift(600)
    live(600)
    share = monitoring.monitored_shares([patient.pk], NOON, timezone.now())[patient.pk]
    assert share == pytest.approx(0.5, abs=0.04)
