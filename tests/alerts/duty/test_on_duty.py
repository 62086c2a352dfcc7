"""Stories of a house: who is rung, when it goes to everyone, and handovers."""

import contextlib
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, time, timedelta

import pytest
from django.core.exceptions import PermissionDenied, ValidationError
from django.db import connection, transaction
from django.test import Client
from django.utils import timezone

from alerts.delivery import readiness
from alerts.duty import overrides, rota, shifts, staffing
from alerts.escalation import notices, plans, schedule
from alerts.models import Override, Step
from patients import faults
from patients.models import Fault
from portal.groups import outcomes, summary
from tests.alerts.support import EFUA, HOME
from tests.groups import ANN, BOB, CY, DAYS, MO, NIGHTS

EVERYONE = {ANN, BOB, CY, MO}


def texted(story):
    return [text.to for text in story.twilio.texts()]


def go_to(story, *berlin_time):
    """Move to a time in January 2026, with the periodic jobs having run."""
    day, hour, *rest = berlin_time
    story.clock.move_to(datetime(2026, 1, day, hour, *rest, tzinfo=UTC) - timedelta(hours=1), False)
    shifts.keep_up()
    readiness.check_faults()
    story.settle()


def test_only_whoever_is_on_duty_is_rung_and_the_room_comes_before_the_map(story, home):
    story.locate(*HOME)
    story.seizure()
    assert story.called() == texted(story) == [ANN]
    assert story.texts(ANN)[0].startswith("Go to Ama now. Room 12. Ictal:")
    assert "Room 12. At latitude" in story.twilio.calls()[0].speech
    page = Client().get(story.link(ANN)).text
    assert page.index("Room 12") < page.index("Open the map")
    story.press(ANN, "2")
    story.wait(600)
    assert {*story.called(), *texted(story)} == {ANN}


def test_a_residents_own_family_gets_a_text_and_no_call(story, home):
    story.patient.contacts.create(name="Efua", phone=EFUA, position=1)
    story.seizure()
    assert story.called() == [ANN] and set(texted(story)) == {ANN, EFUA}
    assert "Location unknown" not in story.texts(EFUA)[0]


def test_after_one_unanswered_round_everyone_is_rung_and_nobody_is_texted_twice(story, home):
    story.seizure()
    story.wait(44)
    assert story.called() == [ANN]
    story.wait(2)
    assert set(story.called()[1:]) == EVERYONE and sorted(texted(story)) == sorted(EVERYONE)
    story.press(CY)
    assert story.alert.state == "acknowledged" and story.alert.plan == home.plan


@pytest.mark.parametrize("how", ["cannot go", "busy"])
def test_it_goes_to_everyone_at_once_when_no_answer_can_come(story, home, how):
    story.seizure()
    story.wait(5)
    story.reply(ANN, "3") if how == "cannot go" else story.end_call(ANN, "busy")
    assert set(story.called()[1:]) == EVERYONE - {ANN}


def test_one_of_two_on_duty_declining_leaves_the_other_their_round(story, home):
    home.works(home.cy, NIGHTS)
    story.seizure()
    story.reply(ANN, "3")
    story.wait(40)
    assert set(story.called()) == {ANN, CY}


def test_a_brief_failure_of_twilio_does_not_ring_those_who_are_off(story, home):
    story.twilio.misbehave(kind="call", times=1, status=500)
    story.seizure()
    story.wait(10)
    assert story.called() == [ANN]


def test_when_nobody_arrives_those_on_duty_get_another_round_first(story, home):
    story.seizure()
    story.press(ANN)
    story.wait(310)
    assert story.called() == [ANN, ANN]
    story.wait(40)
    assert set(story.called()) == EVERYONE


def test_a_graver_alert_neither_restarts_the_round_nor_spares_anyone(story, home):
    story.seizure()
    story.wait(30)
    story.help()
    story.wait(16)
    assert set(story.called()) == EVERYONE


def test_a_long_seizure_rings_everyone(story, home):
    story.seizure(lasted=310)
    assert set(story.called()) == EVERYONE


@pytest.mark.parametrize("why", ["nobody on duty", "no channel in the plan", "left the group"])
def test_with_no_one_to_count_on_everyone_is_rung_at_once(story, home, why):
    expected = EVERYONE
    if why == "nobody on duty":
        home.ann.rota.all().delete()
    elif why == "no channel in the plan":
        plans.set_steps(home.plan, [Step(channel="voice", whom="on_duty")])
        home.ann.person.takes_calls, expected = False, EVERYONE - {ANN}
        home.ann.person.save()
    else:
        own = story.patient.plans.create(name="Own")
        plans.set_steps(own, [Step(channel="voice", whom="on_duty")])
        expected = {story.patient.contacts.create(name="Efua", phone=EFUA).phone}
        staffing.release(None, story.patient)
    story.seizure()
    assert set(story.called()) == expected


def test_a_handover_during_an_alert_loses_nothing(story, home):
    story.seizure()
    story.wait(10)
    overrides.put_on_duty(home.cy.user, home.cy, None)
    story.settle()
    assert story.called() == [ANN, CY] and "Go to Ama now" in story.texts(CY)[0]
    # Ann has gone off duty, and her link still answers.
    story.tap(ANN, "on_my_way")
    assert "Ann is responding" in story.texts(CY)[-1]
    story.wait(301)
    assert story.called() == [ANN, CY, CY]
    story.tap(CY, "with_them")
    assert story.alert.state == "attended" and BOB not in {*story.called(), *texted(story)}


def test_the_next_shift_is_told_of_what_is_still_open(story, home):
    story.patient.devices.create(name="Wrist", username="wrist", last_seen=timezone.now())
    go_to(story, 15, 6, 58)
    lost = faults.Finding(story.patient.pk, "no_data", "Wrist is silent.", "unprotected")
    faults.reconcile(["no_data"], [lost], timezone.now())
    story.seizure()
    story.press(ANN, "2")
    assert set(texted(story)) == {ANN}
    go_to(story, 15, 7, 0, 5)
    shifts.keep_up()
    story.settle()
    told = sorted(story.texts(BOB))
    assert len(told) == 2 and "not being monitored" in told[0]
    assert "Handover: the alert for Ama at 06:57 is still open. Ann is with Ama." in told[1]
    assert BOB not in story.called()


@pytest.mark.parametrize("answer", ["on_my_way", "close"])
def test_a_loss_is_passed_on_again_once_the_device_should_be_worn(story, home, answer):
    ama = story.patient
    ama.wear_from, ama.wear_until, ama.call_when_lost_at_night = time(23), time(7), True
    ama.save()
    ama.devices.create(name="Wrist", username="wrist", last_seen=timezone.now())
    lost = faults.Finding(ama.pk, "no_data", "Wrist is silent.", "unprotected")
    faults.reconcile(["no_data"], [lost], timezone.now())
    story.settle()
    story.tap(ANN, answer)
    home.works(home.cy, NIGHTS, [3])
    for hour, told in ((7, [ANN]), (22, [ANN]), (23, [ANN, ANN, CY])):
        go_to(story, 15, hour, 0, 5)
        assert sorted(texted(story)) == told
    assert "Ama is not being monitored" in story.texts(ANN)[1]


def test_cover_for_a_holiday_is_only_for_the_hours_of_whoever_is_away(story, home):
    week = {"group": home.group, "ends": timezone.now() + timedelta(days=7)}
    overrides.add(home.ann.user, Override(staff=home.cy, replaces=home.ann, **week))
    story.settle()
    # Cy, who has no hours but these, cannot give Bob more than them.
    with pytest.raises(PermissionDenied):
        overrides.add(
            home.cy.user, Override(staff=home.bob, replaces=home.cy, only_their_hours=False, **week)
        )
    with pytest.raises(ValidationError, match="until your own shift ends"):
        overrides.put_on_duty(home.cy.user, home.bob, [home.cy], week["ends"])
    for hour, staff in ((12, home.bob), (23, home.cy)):
        go_to(story, 16, hour)
        assert schedule.on_duty(story.patient, story.patient.contacts.all()) == [
            staff.contacts.get()
        ]
    assert texted(story) == [CY] and "from 03:12 to 07:00." in story.texts(CY)[0]
    one_night = {"starts": timezone.now() + timedelta(hours=20)}
    one_night |= {"ends": one_night["starts"] + timedelta(hours=14), "group": home.group}
    overrides.add(home.mo.user, Override(staff=home.mo, replaces=home.cy, **one_night))
    staffing.remove(None, home.ann)
    for day, hour, staff in (
        (17, 3, home.cy),
        (17, 12, home.bob),
        (18, 3, home.mo),
        (21, 23, home.cy),
    ):
        go_to(story, day, hour)
        assert rota.of(home.group, timezone.now()).on_duty(timezone.now()) == {staff.pk}


def test_a_sudden_gap_is_told_although_a_later_one_was(story, home):
    home.ann.rota.filter(weekday=3).update(ends=time(6))
    for moment in ((20, 0), (22, 30)):
        go_to(story, 15, *moment)
    staffing.remove(None, home.ann)
    go_to(story, 15, 22, 31)
    assert ["from 06:00" in text for text in story.texts(CY)] == [True, False]


@pytest.mark.parametrize("paused", [False, True])
def test_those_on_duty_are_told_of_a_resident_who_arrives_unprotected(story, house, paused):
    house.works(house.ann, NIGHTS)
    house.works(house.bob, DAYS)
    story.patient.devices.create(name="Wrist", username="wrist", last_seen=timezone.now())
    lost = faults.Finding(story.patient.pk, "no_data", "Wrist is silent.", "unprotected")
    faults.reconcile(["no_data"], [lost], timezone.now())
    story.wait(60)
    if paused:
        story.patient.pauses.create(
            starts=timezone.now(), ends=timezone.now() + timedelta(minutes=5)
        )
    house.admit(patient=story.patient)
    story.settle()
    assert bool(story.texts(ANN)) != paused
    go_to(story, 15, 3, 30)
    assert "not being monitored" in story.texts(ANN)[0] and not story.texts(BOB)


def test_an_alert_does_not_wait_for_a_change_of_its_contacts_person(story, house):
    house.admit(patient=story.patient)
    with transaction.atomic(), ThreadPoolExecutor(1) as other:
        house.hire("Efua", EFUA)

        def refer_to_the_contact():
            with contextlib.closing(connection), transaction.atomic():
                as_a_delivery_does = "SELECT FROM alerts_contact FOR KEY SHARE NOWAIT"
                connection.cursor().execute(as_a_delivery_does)

        other.submit(refer_to_the_contact).result()
    assert story.patient.contacts.get(pk=story.efua.pk).staff


def test_staying_on_says_when_the_duty_really_ends(story, home):
    ends = overrides.put_on_duty(home.ann.user, home.ann, [], timezone.now() + timedelta(hours=1))
    assert ends.astimezone(home.group.zone).time() == time(7)


def test_an_announced_stop_is_also_told_to_the_next_shift(story, home):
    fault = story.patient.faults.create(
        kind="server",
        severity="unprotected",
        since=timezone.now(),
        opened_at=timezone.now(),
        noticed_at=timezone.now(),
    )
    notices.give_last_notice(fault, timezone.now())
    story.settle()
    assert set(texted(story)) == {ANN, BOB}


def test_a_takeover_ends_with_the_shift_and_a_second_tap_changes_nothing(story, home):
    ends = {overrides.put_on_duty(home.cy.user, home.cy, [home.ann]) for _ in range(2)}
    assert [end.astimezone(home.group.zone).time() for end in ends] == [time(7)]
    assert Override.objects.count() == 1 and not story.texts()
    go_to(story, 15, 22, 30)
    story.seizure()
    assert story.called() == [ANN]


def test_whoever_is_handed_the_duty_is_told(story, home):
    overrides.put_on_duty(home.ann.user, home.cy, [home.ann])
    story.settle()
    assert story.texts() == ["Ictal: Ann has put you on duty for Rose House, from 03:12 to 07:00."]
    assert texted(story) == [CY]


def test_only_a_manager_ends_a_takeover_and_whoever_gets_the_duty_back_is_told(story, home):
    overrides.put_on_duty(home.cy.user, home.cy, None)
    story.wait(60)
    with pytest.raises(PermissionDenied):
        overrides.end(home.cy.user, Override.objects.get())
    overrides.end(home.mo.user, Override.objects.get())
    story.settle()
    assert texted(story) == [ANN] and "from 03:13 to 07:00" in story.texts(ANN)[0]


def test_a_carer_cannot_move_other_people_or_leave_a_gap(story, home):
    with pytest.raises(PermissionDenied):
        overrides.put_on_duty(home.bob.user, home.cy, [home.ann])
    away = Override(group=home.group, replaces=home.ann, ends=timezone.now() + timedelta(hours=1))
    with pytest.raises(PermissionDenied):
        overrides.add(home.ann.user, away)
    with pytest.raises(ValidationError, match="within 14 days"):
        overrides.put_on_duty(home.cy.user, home.cy, None, timezone.now() + timedelta(days=15))
    with pytest.raises(ValidationError, match="Bob is no longer on duty"):
        overrides.put_on_duty(home.cy.user, home.cy, [home.bob])
    assert not Override.objects.exists()


def test_removing_the_one_who_is_being_rung_ends_their_call_and_rings_the_others(story, home):
    story.seizure()
    link = story.link(ANN)
    staffing.remove(None, home.ann)
    story.settle()
    assert not story.twilio.calls(ANN)[0].live and Client().get(link).status_code == 404
    assert set(story.called()[1:]) == EVERYONE - {ANN}


def test_removing_someone_who_took_over_does_not_bring_back_who_went_home(story, home):
    overrides.put_on_duty(home.cy.user, home.cy, None)
    staffing.remove(None, home.cy)
    readiness.check_faults()
    assert "Nobody is on duty," in story.patient.faults.get().detail


def test_a_gap_at_night_is_told_in_the_evening_once_to_each_member_of_staff(story, home):
    home.admit("Esi")
    story.patient.contacts.create(name="Efua", phone=EFUA)
    story.patient.wear_from, story.patient.wear_until = NIGHTS
    story.patient.save()
    home.ann.rota.filter(weekday=3).update(ends=time(3))
    go_to(story, 15, 19, 59)
    assert not Fault.objects.exists()
    go_to(story, 15, 20, 0)
    story.wait(30)
    assert sorted(texted(story)) == sorted(EVERYONE)
    assert "Ama (12), Esi. Nobody is on duty from 03:00" in story.texts(CY)[0]
    times = {"starts": timezone.now(), "ends": timezone.now() + timedelta(hours=12)}
    overrides.add(home.cy.user, Override(group=home.group, staff=home.cy, **times))
    for minute in (1, 2):
        go_to(story, 15, 20, minute)
    story.wait(60)
    assert len(story.texts()) == 8 and "This is over: Nobody on duty." in story.texts(MO)[-1]


def test_every_gap_is_told_while_people_are_awake(story, home):
    home.bob.rota.filter(weekday=3).update(ends=time(19))
    home.ann.rota.filter(weekday=3).update(ends=time(2))
    home.ann.rota.create(weekday=4, starts=time(3), ends=time(7))
    home.bob.rota.filter(weekday=4).update(starts=time(9))
    told = {}
    for day, hour in ((15, 17), (15, 19), (15, 20), (15, 22), (16, 2), (16, 3), (16, 5), (16, 7)):
        go_to(story, day, hour, 0, 5)
        told |= {text: told.get(text, hour) for text in story.texts(CY)}
    assert list(told.values()) == [17, 20]
    assert "another gap from 02:00. There is another gap from 07:00." in list(told)[1]


@pytest.mark.parametrize(("hours", "faulty"), [("always", [9, 23]), ("night", [23]), ("never", [])])
def test_a_gap_is_a_fault_only_in_the_hours_that_the_group_chose(story, home, hours, faulty):
    for staff in (home.ann, home.bob):
        staff.rota.all().delete()
    home.group.duty_hours = hours
    home.group.save()
    found = []
    for hour in (9, 23):
        go_to(story, 15, hour)
        found += [hour] * Fault.objects.filter(kind="no_duty", clear_since=None).exists()
    assert found == faulty


def test_a_new_group_is_given_a_quarter_of_an_hour_to_write_its_rota(story, house):
    house.admit()
    readiness.check_faults()
    story.wait(60)
    assert Fault.objects.get().kind == "no_duty" and not story.texts()
    story.wait(15 * 60)
    assert sorted(texted(story)) == sorted(EVERYONE)


def test_one_test_confirms_a_person_for_every_patient_until_their_number_changes(story, home):
    home.admit("Esi")
    notices.send_test(home.ann.contacts.first())
    story.settle()
    story.press(ANN)
    assert [bool(each.confirmed_at) for each in home.ann.contacts.all()] == [True, True]
    contact = home.ann.contacts.last()
    contact.phone = EFUA
    contact.save(update_fields=["phone"])
    assert list(home.ann.contacts.values_list("phone", "confirmed_at")) == [(EFUA, None)] * 2


@pytest.mark.parametrize(
    ("monday", "offsets"), [((3, 23), (1, 2)), ((10, 19), (2, 1))], ids=["spring", "autumn"]
)
def test_a_week_of_shifts_with_a_change_of_hour(story, house, monday, offsets):
    """Ann works the nights of the week, Cy those of the weekend, and Bob every day."""
    story.patient.contacts.all().delete()
    story.patient.cluster_count = 99
    story.patient.save()
    midnight = datetime(2026, *monday, tzinfo=UTC)

    def move_to(day, hour, minute):
        utc = midnight + timedelta(days=day, hours=hour - offsets[day > 5], minutes=minute)
        story.clock.move_to(utc, tick=False)
        shifts.keep_up()
        readiness.check_faults()

    move_to(0, 12, 0)
    house.admit(patient=story.patient)
    house.works(house.ann, NIGHTS, range(5))
    house.works(house.cy, NIGHTS, (5, 6))
    house.works(house.bob, DAYS)
    expected = []
    for day in range(7):
        night = ANN if day < 5 else CY
        if day == 2:
            move_to(day, 21, 0)
            times = {"starts": timezone.now() + timedelta(hours=1)}
            times["ends"] = times["starts"] + timedelta(hours=9)
            swap = Override(group=house.group, staff=house.mo, replaces=house.ann, **times)
            overrides.add(house.mo.user, swap)
            night = MO
        for moment, phone in (((day, 21, 55), BOB), ((day + 1, 6, 55), night)):
            move_to(*moment)
            story.seizure()
            story.wait(10)
            story.press(phone)
            story.wait(50)
            story.tap(phone, "with_them")
            story.tap(phone, "close")
            story.end_call(phone, "completed")
            expected.append(phone)
    assert story.called() == texted(story) == expected
    assert not Fault.objects.filter(kind="no_duty").exists()

    worked = list(house.group.shifts.order_by("starts"))
    assert [s.name for s in worked[1::2]] == ["Ann", "Ann", "Mo", "Ann", "Ann", "Cy", "Cy"]
    hours = [(s.ends - s.starts) / timedelta(hours=1) for s in worked[1::2]]
    assert hours == [9, 9, 9, 9, 9, 9 + offsets[0] - offsets[1], 9]
    # Neither a new rota nor a leaver rewrites what happened.
    staffing.remove(None, house.ann)
    for shift in house.group.shifts.all():
        (outcome,) = summary.of(shift, timezone.now()).alerts
        assert outcome.on_duty == [shift.name] == [outcome.answered.name] == [outcome.arrived.name]
        assert (outcome.seconds_to_answer, outcome.seconds_to_arrive) == (10, 60)
    lines = b"".join(outcomes.as_csv(house.group, outcomes.alerts_of(house.group))).splitlines()
    assert len(lines) == 15 and b",Bob,no,Bob,on_my_way," in lines[1]


def test_shifts_that_passed_while_the_server_was_off_are_recorded(story, home):
    go_to(story, 17, 8)
    assert [each.name for each in home.group.shifts.order_by("starts")] == ["Ann", "Bob"] * 3
