"""The table of an alert's states, and what repeats, late data and old backups may not do to it."""

import re
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import pytest
from django.test import Client
from django.utils import timezone

from alerts import reach, worker
from alerts.escalation import machine, notices, responses
from alerts.models import Alert
from core.locks import Part, patient_lock
from detection.episodes import lifecycle
from patients import away, faults
from tests.alerts.support import EFUA, KOFI, YAW
from tests.people import member
from tests.releases.surface import PACKAGES

ROOT = Path(machine.__file__).parents[2]


def test_the_docs_show_the_table():
    page = (ROOT / "docs/reference/alerts.md").read_text()
    rows = re.findall(r"^\| `(\w+)` \|[^|]+\| ([a-z, ]+) \| (\w+) \|$", page, re.MULTILINE)
    shown = {event: (tuple(sources.split(", ")), target) for event, sources, target in rows}
    assert shown == machine.TRANSITIONS


def test_only_the_table_changes_the_state_of_an_alert():
    setting = re.compile(r"(alert|last|notice|other)\.state\b[^=\n(]* = |update\(.*\bstate=")
    sources = [path for package in PACKAGES for path in package.rglob("*.py")]
    alerting = [path for path in sources if "Alert" in path.read_text()]
    assert [path.name for path in alerting if setting.search(path.read_text())] == ["machine.py"]


def test_help_pressed_every_35_s_with_no_answer_rings_each_contact_in_turn(story):
    story.patient.contacts.create(name="Yaw", phone=YAW)
    for _ in range(7):
        story.help()
        story.wait(35)
    assert story.called() == [EFUA, KOFI, YAW] * 2
    assert len(story.texts()) == 3


def test_help_during_a_seizures_calls_carries_on_with_the_next_contact(story):
    story.patient.contacts.create(name="Yaw", phone=YAW)
    story.seizure()
    story.wait(50)
    story.help()
    assert story.called() == [EFUA, KOFI, YAW]
    assert "help button" in story.texts(EFUA)[-1]


def test_help_does_not_take_the_place_of_an_urgent_alert_that_is_ringing(story):
    story.seizure(lasted=300)
    story.help()
    assert (story.alert.kind, story.alert.state) == ("prolonged", "escalating")


def test_a_press_just_before_the_plan_runs_out_gets_its_whole_time(story):
    story.help()
    story.clock.shift(3590)
    story.help()
    story.wait(100)
    assert story.alert.state == "escalating"


def test_a_contact_who_calls_for_help_has_the_others_rung_until_one_answers(story, parent):
    story.patient.contacts.filter(name="Efua").update(user=parent)
    story.patient.contacts.create(name="Yaw", phone=YAW)
    story.help(parent)
    assert sorted(story.called()) == [KOFI, YAW]

    responses.respond_as_user(story.alert, parent, "with_them")
    story.reply(EFUA, "2")
    assert "The others are still being called" in story.texts(EFUA)[-1]
    assert "Efua is with Ama. They called for help, and still need it." in story.texts(KOFI)[-1]
    story.wait(45)
    assert sorted(story.called()) == [KOFI, KOFI, YAW, YAW]
    story.press(YAW)
    assert story.alert.state == "acknowledged"


def test_the_only_contact_who_calls_for_help_is_rung_and_can_stop_it(story, parent):
    story.kofi.delete()
    story.patient.contacts.update(user=parent)
    story.help(parent)
    story.press(EFUA, "2")
    assert story.alert.state == "attended"


def test_on_my_way_after_with_them_changes_nothing(story):
    story.seizure()
    story.tap(KOFI, "with_them")
    story.reply(KOFI, "1")
    assert (story.alert.state, story.alert.responses.count()) == ("attended", 1)
    assert "noted as with Ama" in story.texts(KOFI)[-1]


def test_a_webhook_that_twilio_repeats_late_does_not_answer_again(story):
    story.seizure()
    [call] = story.twilio.calls()
    story.press(EFUA)
    text = story.twilio.reply(KOFI, "1")
    story.wait(300)
    story.twilio.signed_post(call.gather_action, {"CallSid": call.sid, "Digits": "1"})
    form = {"MessageSid": text.sid, "From": KOFI, "Body": "1"}
    story.twilio.signed_post(story.twilio.sms_url, form)
    assert story.alert.state == "escalating"


def test_a_cancel_that_arrives_late_does_not_cover_a_later_press_of_help(story):
    story.help()
    story.wait(8)
    story.help()
    story.cue("cancel", ago=4)
    assert story.alert.state == "escalating"


def bridge(story, first, second):
    """Backlog shows that the shaking went on from one episode into the other."""
    event = replace(first.event, end=second.end.timestamp())
    with patient_lock(story.patient.pk, Part.EPISODES):
        story.episode = lifecycle.open_or_extend(story.patient.pk, False, event, "detector")
    story.cue("detected", ago=(timezone.now() - second.end).total_seconds())


@pytest.mark.parametrize("answer", [None, "on_my_way", "with_them", "close"])
def test_episodes_that_backlog_joins_keep_one_alert_which_a_cancel_ends(story, answer):
    first = story.seizure()
    link = story.link(EFUA)
    if answer:
        story.tap(KOFI, answer)
    story.wait(120)
    bridge(story, first, story.seizure())

    [alert] = Alert.objects.open(timezone.now())
    assert (alert.episode, alert.state) == (first, "escalating")
    assert ("This alert is over" in Client().get(link).text) == (answer == "close")
    story.cue("cancel")
    called = story.called()
    story.wait(100)
    assert (story.called(), Alert.objects.open(timezone.now()).count()) == (called, 0)


@pytest.mark.parametrize("moment", ["grace", "queued", "ringing", "on_my_way"])
def test_an_alert_in_a_backup_from_three_days_ago_is_closed_as_unanswered(story, moment):
    story.patient.plans.update(grace_seconds=20 if moment == "grace" else 0)
    if moment == "queued":
        story.twilio.misbehave(status=500)
    story.seizure()
    if moment == "on_my_way":
        story.press(EFUA)
    story.twilio.recover()
    before = len(story.twilio.requests)
    story.clock.shift(timedelta(days=3))
    worker.sender.send_due()
    story.wait(600)
    assert len(story.twilio.requests) == before
    assert (story.alert.state, bool(story.alert.closed_at)) == ("unanswered", True)


def test_a_call_for_help_that_a_backup_had_not_yet_handled_is_only_written_of(story):
    story.help()
    story.tap(EFUA, "close")
    story.cue("help", settle=False)
    story.clock.shift(timedelta(days=3))
    story.wait(60)
    assert story.called() == [EFUA]
    assert "call for help for Ama earlier, at 03:12, 15 Jan" in story.texts(KOFI)[-1]


def test_a_loss_that_rings_again_after_days_away_can_be_answered(story, parent):
    story.patient.devices.create(name="Wrist", username="wrist", last_seen=timezone.now())
    story.patient.call_when_lost_at_night = True
    story.patient.save()
    lost = faults.Finding(story.patient.pk, "no_data", "Wrist has stopped.", "unprotected")
    faults.reconcile(["no_data"], [lost], timezone.now())
    story.settle()
    away.begin(story.patient, timezone.now() + timedelta(days=2), parent)
    story.wait(45)
    story.clock.shift(timedelta(days=2))
    story.settle()
    assert len(story.called()) == 2
    story.press(story.called()[-1])
    assert story.patient.alerts.first().state == "acknowledged"


def test_a_test_that_went_to_a_mistyped_number_confirms_nothing(story):
    notices.send_test(story.kofi)
    story.settle()
    link = story.link(KOFI)
    story.kofi.phone = YAW
    story.kofi.save()

    assert Client().post(link).status_code == 404
    story.press(KOFI)
    story.reply(YAW, "1")
    story.kofi.refresh_from_db()
    assert story.kofi.confirmed_at is None

    notices.send_test(story.kofi)
    story.settle()
    story.reply(YAW, "1")
    story.kofi.refresh_from_db()
    assert story.kofi.confirmed_at
    assert story.texts(YAW)[-1] == "Ama: Thank you. The test is confirmed."


def test_a_contact_who_is_removed_gets_nothing_more_and_answers_nothing(story):
    story.twilio.misbehave(to=EFUA, kind="text", status=500, times=1)
    story.seizure()
    story.efua.delete()
    story.press(EFUA, "2")
    story.wait(10)
    assert (story.alert.state, story.texts(EFUA)) == ("escalating", [])


def test_a_drill_that_was_withdrawn_stays_over_but_a_real_wearer_is_still_watched(story):
    for drill, state in ((True, "cancelled"), (False, "escalating")):
        story.seizure(drill=drill)
        story.cue("cancel")
        story.wait(30)
        story.cue("poor_vitals")
        assert story.alert.state == state


@pytest.fixture
def asking(story, parent):
    """Efua has a login, and Yaw is a third contact."""
    story.patient.contacts.filter(name="Efua").update(user=parent)
    story.yaw = story.patient.contacts.create(name="Yaw", phone=YAW)
    return story


def test_a_contacts_call_for_help_rings_those_whom_the_plan_leaves_out(asking, parent):
    asking.plan.steps.filter(channel="voice").update(whom="contact", contact=asking.efua)
    asking.help(parent)
    assert sorted(asking.called()) == [KOFI, YAW]


def test_the_wearers_press_after_an_answer_rings_whoever_had_called_for_help(asking, parent):
    asking.help(parent)
    asking.press(YAW, "2")
    asking.wait(20)
    asking.help()
    assert asking.called()[-1] == EFUA
    asking.press(EFUA, "2")
    assert asking.alert.state == "attended"


def test_two_who_called_for_help_are_told_when_the_rest_cannot_go(asking, parent):
    father = member("kofi")
    asking.patient.contacts.filter(name="Kofi").update(user=father)
    asking.help(parent)
    asking.help(father)
    asking.press(YAW, "3")
    found = reach.of_alert(asking.alert, timezone.now())
    assert (found.nobody, found.summary) == (True, "Everyone has said that they cannot go.")


def test_nobody_who_called_for_help_stops_the_others_calls(asking, parent, django_user_model):
    father = django_user_model.objects.create(username="kofi")
    asking.patient.contacts.filter(name="Kofi").update(user=father)
    asking.help(parent)
    asking.help(father)
    assert "Reply 1" not in asking.texts(EFUA)[0]
    asking.reply(EFUA, "ok")
    asking.reply(KOFI, "2")
    assert asking.alert.state == "escalating"


def test_whoever_called_for_help_hears_that_it_is_urgent_and_still_stops_no_call(asking, parent):
    asking.seizure(lasted=280)
    asking.help(parent)
    asking.press(KOFI)
    asking.wait(50)
    asking.cue("detected")
    assert "Call an ambulance now" in asking.twilio.calls(EFUA)[-1].speech
    asking.press(EFUA, "2")
    before = len(asking.called())
    asking.wait(50)
    assert sorted(asking.called()[before:]) == [KOFI, YAW]


def test_help_does_not_put_off_a_plans_late_first_call(story):
    story.plan.steps.filter(channel="voice").update(after_seconds=120)
    story.seizure()
    story.wait(80)
    story.help()
    story.wait(40)
    assert story.called() == [EFUA]


def test_a_backup_from_earlier_in_the_day_does_not_resume_its_calls(story):
    story.seizure()
    story.press(EFUA)
    story.clock.shift(timedelta(hours=10))
    story.settle()
    assert (story.called(), story.alert.state) == ([EFUA], "unanswered")


def test_a_test_whose_number_was_corrected_cannot_be_confirmed_by_its_e_mail(story):
    story.efua.email = "efua@example.org"
    story.efua.save()
    mail = notices.send_test(story.efua).deliveries.get(channel="email")
    assert mail.can_be_answered
    story.efua.phone = YAW
    story.efua.save()
    assert not story.efua.deliveries.get(channel="email").can_be_answered
