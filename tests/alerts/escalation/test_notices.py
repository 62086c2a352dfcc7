"""Faults, tests and the heartbeat: silence must never look like safety."""

from datetime import UTC, datetime, time
from itertools import count
from types import SimpleNamespace

import pytest
from django.core.exceptions import ValidationError
from django.core.management import CommandError, call_command
from django.utils import timezone

from alerts.delivery import readiness
from alerts.escalation import notices, triggers
from alerts.models import Delivery
from operations.management.commands import testalert
from patients import faults, liveness, monitoring, pauses
from protection import heartbeat
from tests.alerts.receivers import web_receiver
from tests.alerts.support import EFUA, HOME, KOFI, YAW


@pytest.fixture
def watched(story):
    story.patient.devices.create(name="Wrist", username="wrist", last_seen=timezone.now())
    return story


@pytest.fixture
def worker(story, monkeypatch):
    """It works while `ictal testalert` waits."""
    clock = SimpleNamespace(monotonic=count().__next__, sleep=lambda _: story.settle())
    monkeypatch.setattr(testalert, "time", clock)
    return clock


def find(story, *kinds):
    """What the protection checks do on each pass."""
    severity = {"no_data": "unprotected", "low_battery": "degraded"}
    found = [faults.Finding(story.patient.pk, k, f"Details of {k}.", severity[k]) for k in kinds]
    faults.reconcile(severity, found, timezone.now())
    story.settle()


def mend(story, check):
    check()
    story.wait(faults.SETTLE.total_seconds())
    check()
    for name in liveness.MAX_SILENCE:
        liveness.beat(name)
    monitoring.mark_monitored([story.patient.pk], timezone.now())
    story.settle()


def open_faults(story):
    readiness.check_faults()
    return dict(story.patient.faults.filter(closed_at=None).values_list("kind", "severity"))


def test_a_fault_gives_one_notice_and_one_all_clear_and_spares_the_doctor(watched):
    watched.patient.contacts.create(name="Dr Yaw", phone=YAW, role="doctor")
    for _ in range(2):
        find(watched, "no_data")
        watched.wait(600)
    mend(watched, lambda: find(watched))
    watched.wait(600)

    notice, all_clear = watched.texts(KOFI)
    assert notice == (
        "Check on Ama. Ictal: Ama is not being monitored, since 03:12. Details of no_data. "
        "Check that the device is on, charged and in range."
    )
    assert all_clear == (
        "Ictal: All clear: Ama is being monitored again. "
        "Nobody was watching from 03:12 to 03:32. That is over."
    )
    assert (watched.texts(YAW), watched.called()) == ([], [])


def test_an_all_clear_does_not_claim_safety_while_another_fault_stands(watched):
    find(watched, "no_data", "low_battery")
    mend(watched, lambda: find(watched, "no_data"))
    assert "Low battery. Another fault still stops monitoring." in watched.texts(KOFI)[-1]


def test_a_fault_that_comes_to_stop_all_watching_is_told_once_more(watched):
    watched.patient.call_when_lost_at_night = True
    watched.patient.save()
    for severity in ["degraded", "unprotected"] * 2:
        finding = faults.Finding(watched.patient.pk, "no_data", "Details.", severity)
        faults.reconcile(["no_data"], [finding], timezone.now())
        watched.settle()
    assert watched.called() == [EFUA]
    mend(watched, lambda: find(watched))
    attention, lost, all_clear = watched.texts(KOFI)
    assert "needs attention" in attention
    assert "not being monitored" in lost
    assert "monitored again" in all_clear


def test_a_patient_who_never_sent_data_is_sent_no_notice(story):
    story.patient.devices.create(name="Wrist", username="wrist")
    find(story, "no_data")
    assert story.twilio.requests == []


def test_losing_the_device_at_night_calls_if_set_until_someone_answers(watched):
    watched.patient.call_when_lost_at_night = True
    watched.patient.save()
    find(watched, "no_data", "low_battery")
    watched.wait(45)
    assert "not being monitored" in watched.twilio.calls()[0].speech
    watched.press(KOFI)
    watched.wait(600)
    assert watched.called() == [EFUA, KOFI]
    assert "Kofi is seeing to Ama's device" in watched.texts(EFUA)[-1]


def test_night_calls_stop_when_the_data_returns_and_go_on_if_it_is_lost_again(watched):
    watched.patient.call_when_lost_at_night = True
    watched.patient.save()
    find(watched, "no_data")
    find(watched)
    watched.wait(50)
    assert watched.called() == [EFUA]

    find(watched, "no_data")
    watched.wait(5)
    assert watched.called() == [EFUA, KOFI]


@pytest.mark.parametrize("mended", [False, True])
def test_night_calls_wait_for_a_pause_and_go_on_if_the_fault_outlasts_it(watched, mended):
    watched.patient.call_when_lost_at_night = True
    watched.patient.save()
    find(watched, "no_data")
    pauses.begin(watched.patient, 15, "charging")
    watched.wait(120)
    assert watched.called() == [EFUA]
    assert not watched.patient.alerts.open(timezone.now()), "the watch board would sound"

    if mended:
        mend(watched, lambda: find(watched))
    pauses.end(watched.patient)
    watched.wait(55)
    assert watched.called() == ([EFUA] if mended else [EFUA, EFUA, KOFI])


def test_someone_who_takes_only_calls_hears_of_a_night_s_fault_in_the_morning(watched):
    watched.patient.contacts.filter(name="Kofi").update(takes_texts=False)
    find(watched, "low_battery")
    watched.wait(8 * 3600)
    [call] = watched.twilio.calls()
    assert "low_battery" in call.speech
    assert watched.patient.local(datetime.fromtimestamp(call.at, UTC)).time() == time(7)


@pytest.mark.parametrize("why", ["pause", "hours"])
def test_a_pause_or_wearing_hours_put_off_a_notice_but_never_a_seizure(watched, why):
    if why == "pause":
        pauses.begin(watched.patient, 48, "charging")
    else:
        watched.patient.wear_from, watched.patient.wear_until = time(4), time(9)
        watched.patient.save()
    find(watched, "no_data")
    assert watched.texts() == []

    watched.seizure()
    watched.press(EFUA, "2")
    watched.wait(48 * 60)
    assert "not being monitored" in watched.texts(EFUA)[-1]


@pytest.mark.parametrize(("token", "words"), [("", "TWILIO_AUTH_TOKEN not set"), ("wrong", "401")])
def test_missing_or_wrong_twilio_settings_are_loud_and_nothing_counts_as_sent(
    watched, worker, settings, client, doctor, token, words
):
    right, settings.TWILIO_AUTH_TOKEN = settings.TWILIO_AUTH_TOKEN, token
    assert words in readiness.warnings()[0]
    with pytest.raises(CommandError, match="Not every test could be sent"):
        call_command("testalert", "ama")
    watched.seizure()
    assert {(d.status, d.sent_at) for d in Delivery.objects.all()} == {("failed", None)}
    assert all(words in delivery.detail for delivery in Delivery.objects.all())
    assert open_faults(watched) == {"twilio": "unprotected"}
    client.force_login(doctor)
    assert words in client.get("/admin/alerts/contact/").text

    settings.TWILIO_AUTH_TOKEN = right
    readiness.check_twilio()
    mend(watched, readiness.check_faults)
    assert (open_faults(watched), readiness.warnings()) == ({}, [])


def test_a_refused_account_is_found_before_an_alert_needs_it(watched, settings):
    settings.TWILIO_AUTH_TOKEN = "wrong"
    readiness.check_twilio()
    assert open_faults(watched) == {"twilio": "unprotected"}


def test_unregistered_texts_are_a_fault_and_the_contact_is_called_instead(watched):
    watched.seizure()
    watched.twilio.report(watched.twilio.texts(KOFI)[0], "undelivered", 30034)
    watched.settle()
    assert watched.called() == [EFUA, KOFI]
    assert open_faults(watched) == {"twilio": "degraded"}


def test_having_no_reachable_contact_is_a_fault_until_one_is_mended(watched):
    assert open_faults(watched) == {}
    watched.twilio.misbehave(status=400, code=21211)
    for contact in (watched.efua, watched.kofi):
        notices.send_test(contact)
    watched.settle()
    assert open_faults(watched) == {"no_contact": "unprotected"}

    watched.kofi.phone = YAW
    watched.kofi.save()
    watched.twilio.recover()
    mend(watched, readiness.check_faults)
    assert open_faults(watched) == {}


def test_a_test_goes_the_real_way_and_an_answer_confirms_that_contact_only(story, worker, capsys):
    call_command("testalert", str(story.patient.pk))
    assert "Kofi, call: sent" in capsys.readouterr().out
    with pytest.raises(ValidationError, match="less than a minute ago"):
        notices.send_test(story.efua)
    story.wait(100)
    assert sorted(story.called()) == [EFUA, KOFI]
    assert "This is a test" in story.texts(EFUA)[0]

    assert "confirmed" in story.press(EFUA)
    assert [c.name for c in story.patient.contacts.exclude(confirmed_at=None)] == ["Efua"]
    story.reply(KOFI, "ok")
    story.kofi.refresh_from_db()
    assert story.kofi.confirmed_at

    story.kofi.phone = YAW
    story.kofi.save()
    assert story.kofi.confirmed_at is None


def test_a_test_fails_when_no_server_sends_it_and_leaves_a_real_alert_alone(story, worker):
    worker.sleep = lambda _: None
    story.seizure(settle=False)
    triggers.handle(story.patient.pk, timezone.now())
    with pytest.raises(CommandError, match="Nothing is sending"):
        call_command("testalert", "ama")
    assert not story.twilio.requests
    story.settle()
    assert (story.called(), len(story.texts())) == ([EFUA], 2)


def test_the_location_can_be_sent_to_the_contacts(story, parent):
    with pytest.raises(ValidationError, match="No location"):
        notices.send_location(story.patient, parent)
    story.locate(*HOME)
    notices.send_location(story.patient, parent)
    story.settle()
    assert story.texts(KOFI) == [
        "Ictal: Efua is sharing where Ama is. https://maps.google.com/?q=52.52001,13.40495"
    ]


def test_the_heartbeat_is_sent_only_while_an_alert_could_get_out(story, settings):
    def pings_after(seconds, *alive):
        story.clock.shift(seconds)
        for name in alive:
            liveness.beat(name)
        before = len(monitor.requests)
        heartbeat.send()
        return len(monitor.requests) - before

    with web_receiver() as monitor:
        settings.ICTAL_HEARTBEAT_URL = monitor.url
        assert pings_after(0, *liveness.MAX_SILENCE) == 1
        assert pings_after(60, "watchdog") == 0

        story.seizure(settle=False)
        assert pings_after(60, *liveness.MAX_SILENCE) == 0
        story.settle()
        assert pings_after(0) == 1

        settings.TWILIO_FROM = ""
        readiness.check_faults()
        assert pings_after(0) == 0
