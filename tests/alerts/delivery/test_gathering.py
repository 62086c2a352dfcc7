"""One outage, one notice."""

import pytest
from django.db import connection
from django.test import Client
from django.test.utils import CaptureQueriesContext
from django.utils import timezone

from alerts import text_size, worker
from alerts.delivery import sender, threads
from alerts.escalation import engine, responses
from alerts.models import Alert, Delivery
from core import sql
from core.locks import Part
from patients import faults, liveness, monitoring
from patients.models import Patient
from tests.alerts.support import EFUA, KOFI
from tests.groups import ANN, BOB, CY, NIGHTS
from tests.people import member

SILENT = "Wrist has stopped sending data."


class Outage:
    """Patients who are in no group, and who all have Efua as their contact."""

    def __init__(self, story, count, names="Resident {:02}", contact=None, **fields):
        self.story, self.lost = story, []
        self.patients = [
            Patient.objects.create(name=names.format(n), time_zone="Europe/Berlin", **fields)
            for n in range(count)
        ]
        for each in self.patients:
            each.contacts.create(**contact or {"name": "Efua", "phone": EFUA})
            each.devices.create(name="Wrist", username=each.pk, last_seen=timezone.now())

    def find(self, lost, kind="no_data", severity="unprotected"):
        """One pass of the checks, after which 5 s go by."""
        now = timezone.now()
        for name in liveness.MAX_SILENCE:
            liveness.beat(name)
        faults.reconcile([kind], [faults.Finding(p.pk, kind, SILENT, severity) for p in lost], now)
        watched = [p.pk for p in self.patients if p not in lost or severity == "degraded"]
        monitoring.mark_monitored(watched, now)
        self.story.wait(5)

    def last(self, passes, lost=None, **fault):
        for _ in range(passes):
            self.find(self.patients if lost is None else lost, **fault)


def in_house(story, house, **fields):
    """Two residents, with Ann on duty."""
    outage = Outage(story, 2, **fields)
    for patient in outage.patients:
        patient.contacts.all().delete()
        house.admit(patient=patient)
    house.works(house.ann, NIGHTS)
    return outage


def test_19_devices_that_fall_silent_over_15_s_give_one_text_and_one_all_clear(story):
    outage = Outage(story, 19)
    for count in (3, 11, 19, 19, 19):
        outage.find(outage.patients[:count])
    (notice,) = story.texts()
    assert notice.startswith("Check on them. Ictal: Not being monitored: Resident 00, Resident 01")
    assert all(each.name in notice for each in outage.patients) and SILENT in notice
    for count in (12, 5, 5, 0):
        outage.find(outage.patients[:count])
    outage.last(9, lost=[])
    _, all_clear = story.texts()
    assert "All clear, being monitored again" in all_clear
    assert all(each.name in all_clear for each in outage.patients)


def test_each_patients_record_has_the_outcome_and_names_no_other_patient(story, api):
    outage = Outage(story, 3)
    outage.last(3)
    story.twilio.report(story.twilio.texts()[0], "delivered")
    for patient in outage.patients:
        (alert,) = api(member(patient.name, patient)).get("/api/v1/alerts/").data["results"]
        (delivery,) = alert["deliveries"]
        assert delivery["status"] == "delivered" and patient.name in delivery["body"]
        assert delivery["body"].count("Resident") == 1


def test_in_a_group_only_those_on_duty_are_told_and_get_the_rooms(story, house):
    in_house(story, house, room="7").last(3)
    assert len(story.texts()) == 1 and "Resident 00 (7), Resident 01 (7)." in story.texts(ANN)[0]


def test_a_loss_rings_all_on_duty_and_then_everyone_who_all_hear_of_its_end(story, house):
    outage = in_house(story, house, call_when_lost_at_night=True)
    house.works(house.bob, NIGHTS)
    outage.last(14)
    assert set(story.called()) == {ANN, BOB}
    outage.last(4)
    assert story.called().count(CY) == 1
    # A later shift gets a new notice of an alert that was closed, which must not hide the first.
    story.tap(ANN, "close")
    for alert in Alert.objects.filter(kind="fault"):
        engine.renew(alert, timezone.now(), keeps_code=False)
    outage.last(10, lost=[])
    assert "All clear" in story.texts(CY)[-1]


def test_a_call_rings_on_until_none_of_its_faults_needs_an_answer(story):
    outage = Outage(story, 2, call_when_lost_at_night=True)
    outage.last(2)
    (call,) = story.twilio.calls()
    outage.last(6, lost=outage.patients[1:])
    assert call.live and "monitored: Resident 01." in Client().get(story.link(EFUA)).text
    story.reply(EFUA, "1")
    assert not call.live and "Resident 00, Resident 01: Thank you" in story.texts(EFUA)[-1]


def test_an_answer_for_many_holds_the_lock_of_one_patient_at_a_time(story, monkeypatch):
    """Two answers that each kept their locks could wait for each other, and stop every alert."""
    Outage(story, 3, call_when_lost_at_night=True).last(3)
    held, record = [], responses.record

    def count_locks(*arguments):
        mine = "SELECT count(*) FROM pg_locks WHERE classid = %(part)s AND pid = pg_backend_pid()"
        held.append(sql.run(mine, {"part": Part.ALERTS.value})[0][0])
        record(*arguments)

    monkeypatch.setattr(responses, "record", count_locks)
    story.reply(EFUA, "1")
    assert held == [1, 1, 1]


def test_the_end_of_a_gap_is_told_although_a_lesser_fault_remains(story):
    outage = Outage(story, 2)
    outage.last(3)
    outage.last(12, severity="degraded")
    assert any("being monitored again: Resident 00, Resident 01" in text for text in story.texts())


def test_an_emergency_is_never_gathered_or_delayed(story):
    outage = Outage(story, 3)
    outage.find(outage.patients)
    story.seizure()
    story.seizure(patient=outage.patients[0])
    assert [text.split(".")[0] for text in story.texts(EFUA)] == [
        "Go to Ama now",
        "Go to Resident 00 now",
    ]


def test_a_phone_with_one_patient_waits_for_nothing_and_a_lone_fault_reads_as_ever(story):
    outage = Outage(story, 2)
    outage.patients[0].contacts.create(name="Yaw", phone="+12025550113")
    outage.find(outage.patients[:1])
    (at_once,) = story.texts()
    outage.find(outage.patients[:1])
    assert story.texts() == [at_once, at_once] and "Resident 00 is not being monitored" in at_once


def test_faults_that_keep_coming_hold_a_notice_back_for_at_most_30_s(story):
    outage = Outage(story, 8)
    for count in range(1, 7):
        assert not story.texts()
        outage.find(outage.patients[:count])
    assert len(story.texts()) == 1


def test_a_message_that_fails_is_tried_again_as_one(story):
    outage = Outage(story, 4)
    story.twilio.misbehave(kind="text", times=2, status=500)
    outage.last(3)
    (text,) = story.texts()
    assert text.count("Resident") == 4 and Delivery.objects.filter(status="sent").count() == 4


def test_a_worker_that_dies_with_the_message_loses_no_patient(story, monkeypatch):
    outage, send = Outage(story, 4), sender._send

    def die(_channel, message, _has_spare):
        monkeypatch.setattr(sender, "_send", send)
        sender._leases.release(message.delivery_id)

    monkeypatch.setattr(sender, "_send", die)
    outage.find(outage.patients)
    for _ in range(10):
        story.clock.shift(3)
        for _ in range(2):
            worker.advance()
            threads.wait()
    assert [text.count("Resident") for text in story.texts()] == [4]


@pytest.mark.parametrize("first_is_over", [False, True])
@pytest.mark.parametrize("by", ["key", "reply", "code", "link", "board"])
def test_losses_that_ring_make_one_call_and_take_one_answer(story, by, first_is_over):
    outage, efua = Outage(story, 3, call_when_lost_at_night=True), member("efua")
    for patient in outage.patients:
        patient.team.create(user=efua)
        patient.contacts.update(user=efua)
        patient.contacts.create(name="Kofi", phone=KOFI)
    outage.last(3)
    (call,), (text,) = story.twilio.calls(), story.texts(EFUA)
    assert call.speech.count("Resident 02") and "Press 1" in call.speech
    ringing = Alert.objects.filter(state="escalating")
    if first_is_over:
        sent = Delivery.objects.filter(channel="sms", address=EFUA)
        Alert.objects.filter(deliveries=sent[0].sent_with).update(state="closed", due_at=None)
    if by == "key":
        assert "Thank you" in story.press(EFUA)
    elif by == "link":
        assert "Got it" in Client().get(story.link(EFUA)).text
        story.tap(EFUA, "on_my_way")
    elif by == "board":
        client, alert = Client(), ringing.first()
        client.force_login(efua)
        client.post(f"/patient/{alert.patient_id}/alerts/{alert.pk}/", {"answer": "on_my_way"})
    else:
        story.reply(EFUA, "1" if by == "reply" else text.partition("Reply ")[2][:5])
    assert not ringing.exists()
    outage.last(12)
    assert story.called() == [EFUA]
    assert [("is seeing to the devices of" in each) for each in story.texts(KOFI)] == [False, True]


def test_a_reply_to_the_outage_does_not_answer_a_seizure(story):
    Outage(story, 2, call_when_lost_at_night=True).last(3)
    story.seizure()
    story.reply(EFUA, "1")
    assert story.alert.state == "escalating" and "Which alert do you mean" in story.texts(EFUA)[-1]


def test_an_all_clear_that_is_no_longer_true_is_left_out(story):
    outage, low = Outage(story, 3), {"kind": "low_battery", "severity": "degraded"}
    outage.last(3, **low)
    outage.last(5, lost=[], **low)
    outage.last(5, lost=outage.patients[:1], **low)
    (all_clear,) = [text for text in story.texts() if "All clear" in text]
    assert "All clear for: Resident 01, Resident 02. This is over: Low battery." in all_clear


def test_one_stop_from_a_carer_is_one_text_to_the_others(story):
    for patient in Outage(story, 3).patients:
        patient.contacts.create(name="Kofi", phone=KOFI)
    story.reply(EFUA, "STOP")
    story.wait(15)
    (text,) = story.texts(KOFI)
    assert "Efua has opted out of texts about: Ama, Resident 00, Resident 01, Resident 02." in text


@pytest.mark.parametrize(("language", "listed"), [("en", 40), ("hi", 15)])
def test_a_long_list_fits_one_text_and_costs_few_queries(story, language, listed):
    contact = {"name": "Efua", "phone": EFUA, "language": language}
    outage = Outage(story, 40, "Margaret Smith {:02}", contact, room="Garden wing 14")
    outage.find(outage.patients)
    story.clock.shift(5)
    with CaptureQueriesContext(connection) as queries:
        sender.send_due()
    threads.wait()
    (text,) = story.texts()
    assert text.count("Margaret") >= listed and text_size.segments(text) <= 8
    assert len(queries) < 35


def test_pushes_are_gathered_too(story, ntfy):
    Outage(story, 3, contact={"name": "Efua", "ntfy_topic": "house"}).last(3)
    (push,) = ntfy("house")
    assert push["title"] == "Not being monitored: Resident 00, Resident 01, Resident 02."
