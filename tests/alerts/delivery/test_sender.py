"""Sending when Twilio, the network or a worker misbehaves."""

import threading
from datetime import timedelta

import pytest
from django.db import OperationalError, connection
from django.utils import timezone
from twilio.request_validator import RequestValidator

from alerts import worker
from alerts.delivery import outbox, outcomes, sender
from alerts.models import Alert, Delivery
from tests.alerts.support import EFUA, KOFI, PUBLIC_URL, YAW
from tests.servers import wait_for


def attempts(contact, channel="sms"):
    return list(contact.deliveries.filter(channel=channel).values_list("status", "permanent"))


def test_a_400_is_tried_once_and_a_503_again(story):
    story.twilio.misbehave(to=EFUA, kind="text", status=400, code=21211)
    story.twilio.misbehave(to=KOFI, status=503, times=1)
    story.seizure()
    story.wait(30)
    assert attempts(story.efua) == [("failed", True)]
    assert attempts(story.kofi) == [("failed", False), ("sent", False)]
    assert story.called() == [EFUA]


def test_a_refused_call_brings_the_next_at_once_and_is_passed_over(story):
    story.twilio.misbehave(to=EFUA, kind="call", status=400, code=21211)
    story.seizure()
    assert story.called() == [KOFI]
    story.wait(45)
    assert story.called() == [KOFI, KOFI]
    assert attempts(story.efua, "voice") == [("failed", True)]


def test_everything_goes_out_soon_after_an_outage(story):
    story.twilio.misbehave(status=500)
    story.seizure()
    story.wait(20)
    story.twilio.recover()
    story.wait(10)
    assert len(story.texts(EFUA)) == len(story.texts(KOFI)) == 1
    assert sorted(story.called()) == [EFUA, KOFI]


def test_a_retry_is_dropped_once_someone_has_answered(story):
    story.twilio.misbehave(to=KOFI, status=503, times=1)
    story.seizure()
    story.press(EFUA)
    story.wait(60)
    [text] = story.texts(KOFI)
    assert "Efua is responding" in text


def test_a_hanging_twilio_holds_up_no_other_request_and_each_is_recorded_first(story):
    story.twilio.misbehave(silent=True)
    for expected in (3, 6):
        story.seizure(settle=False, drill=expected == 6)
        worker.advance()
        wait_for(lambda expected=expected: len(story.twilio.requests) == expected)
    recorded = Delivery.objects.exclude(attempted_at=None).exclude(body="")
    assert [delivery.status for delivery in recorded] == ["queued"] * 6


def test_the_lease_is_renewed_while_twilio_is_slow_so_nothing_is_sent_twice(story):
    story.twilio.misbehave(delay=600)
    story.seizure(settle=False)
    worker.advance()
    wait_for(lambda: len(story.twilio.requests) == 3)
    story.clock.shift(10)
    wait_for(lambda: worker.due_since(timezone.now()) is None)

    story.twilio.recover()
    story.settle()
    assert len(story.twilio.requests) == 3
    assert Delivery.objects.filter(status="sent").count() == 3


def test_what_a_dead_worker_had_taken_is_sent_when_its_lease_ends(story):
    story.seizure()
    now = timezone.now()
    story.kofi.deliveries.update(status="queued", sid="", sent_at=None, due_at=now + sender.LEASE)
    story.clock.shift(1.5)
    assert worker.due_since(timezone.now()) == now
    worker.advance()
    assert attempts(story.kofi) == [("queued", False)]
    story.clock.shift(0.5)
    story.settle()
    assert len(story.texts(KOFI)) == 2
    assert attempts(story.kofi) == [("failed", False), ("sent", False)]


def test_several_workers_give_one_message_and_none_after_an_answer(story):
    def race():
        barrier = threading.Barrier(4)

        def work():
            connection.ensure_connection()
            barrier.wait()
            worker.advance()
            connection.close()

        running = [threading.Thread(target=work) for _ in range(4)]
        for thread in running:
            thread.start()
        for thread in running:
            thread.join()
        story.settle()

    story.seizure(settle=False)
    race()
    story.clock.shift(45)
    race()
    assert (story.called(), len(story.texts())) == ([EFUA, KOFI], 2)

    story.press(KOFI)
    story.clock.shift(45)
    race()
    assert (story.called(), len(story.texts())) == ([EFUA, KOFI], 3)


def test_a_status_only_moves_forward(story):
    story.seizure()
    [text] = story.twilio.texts(EFUA)
    for status in ("delivered", "sent", "queued", "undelivered"):
        story.twilio.report(text, status)
        assert attempts(story.efua) == [("delivered", False)]


def test_a_callback_may_overtake_the_answer_to_the_request(story):
    story.twilio.misbehave(delay=600, to=KOFI)
    story.seizure(settle=False)
    worker.advance()
    story.twilio.report(wait_for(lambda: story.twilio.texts(KOFI))[0], "delivered")
    story.twilio.recover()
    story.settle()
    assert attempts(story.kofi) == [("delivered", False)]


def test_a_text_that_the_network_did_not_deliver_is_sent_once_more(story):
    story.seizure()
    for _ in range(2):
        story.twilio.report(story.twilio.texts(KOFI)[-1], "undelivered", 30003)
        story.wait(31)
    assert len(story.texts(KOFI)) == 2


@pytest.mark.parametrize("path", ["/twilio/sms/", "/twilio/status/{}/", "/twilio/key/{}/"])
def test_a_bad_signature_gets_403(story, client, settings, path):
    story.seizure()
    path = path.format(story.efua.deliveries.get(channel="voice").pk)
    form = {"From": EFUA, "Body": "1", "Digits": "1", "CallStatus": "busy"}

    def post(token):
        signature = RequestValidator(token).compute_signature(PUBLIC_URL + path, form)
        return client.post(path, form, headers={"X-Twilio-Signature": signature}).status_code

    assert client.post(path, form).status_code == post("wrong") == 403
    right, settings.TWILIO_AUTH_TOKEN = settings.TWILIO_AUTH_TOKEN, ""
    assert post("") == 403
    assert attempts(story.efua, "voice") == [("sent", False)]
    assert story.alert.state == "escalating"

    settings.TWILIO_AUTH_TOKEN = right
    assert post(right) == 200  # signed for the public https address, and arriving over http


@pytest.mark.parametrize("by_webhook", [True, False])
def test_someone_who_replied_cancel_is_shown_as_opted_out_and_still_called(story, by_webhook):
    story.twilio.sms_url = story.twilio.sms_url if by_webhook else ""
    story.reply(KOFI, "Cancel")
    story.seizure()

    assert story.kofi.opted_out
    assert story.kofi.deliveries.get(channel="sms").error_code == 21610
    assert sum("Kofi has opted out" in text for text in story.texts(EFUA)) == 1
    assert story.called() == [EFUA, KOFI]


def test_start_or_a_new_number_ends_an_opt_out(story):
    story.reply(KOFI, "STOP")
    story.reply(KOFI, "start")
    assert not story.kofi.opted_out
    story.reply(KOFI, "END")
    story.kofi.phone = YAW
    assert not story.kofi.opted_out


def test_without_a_public_url_calls_speak_and_statuses_and_replies_are_polled(story, settings):
    settings.ICTAL_PUBLIC_URL, story.twilio.sms_url, story.polls = "", "", True
    story.reply(KOFI, "OK")  # to nothing: it must not answer what comes later
    story.wait(5)
    story.seizure()
    [call] = story.twilio.calls()
    assert "Ama may be having a seizure" in call.speech and "Press" not in call.speech
    assert (call.callback, call.gather_action) == ("", "")

    story.twilio.report(story.twilio.texts(EFUA)[0], "delivered")
    story.end_call(EFUA, "no-answer")
    story.wait(2)
    assert attempts(story.efua) == [("delivered", False)]
    assert story.called() == [EFUA, KOFI]

    story.reply(KOFI, "OK")
    story.wait(6)
    assert [response.name for response in story.alert.responses.all()] == ["Kofi"]


def test_polling_ends(story):
    story.polls = True
    story.seizure()
    story.tap(EFUA, "close")
    story.clock.shift(timedelta(minutes=4))
    story.settle()
    assert not Alert.objects.exclude(poll_at=None).exists()


def test_a_name_is_only_ever_text_and_a_long_one_leaves_the_map_link_whole(story):
    story.patient.name = "O'Neil & </Say><Dial>1</Dial>\x07 {{ x }} " + "李" * 60
    story.patient.save()
    story.locate(-33.86882, 151.20929)
    story.seizure(reason="very " * 200)
    [call], text = story.twilio.calls(), story.texts(EFUA)[0]
    assert "<Dial>" not in call.twiml
    for words in (call.speech, text):
        assert "O'Neil & </Say><Dial>1</Dial> {{ x }}" in words
    assert "?q=-33.86882,151.20929 " in text
    assert len(text) < 420


def test_a_long_reason_is_cut_between_its_signs(story):
    story.locate(-33.86882, 151.20929)
    story.seizure(reason=", ".join(["pulse up to 127"] * 12))
    assert "pulse up to 127. https://maps" in story.texts(EFUA)[0]
    assert len(story.texts(EFUA)[0]) <= 320


def test_an_outcome_waits_for_postgres_so_that_nothing_is_sent_twice(story, monkeypatch):
    record, refused = outcomes.record, set()

    def away_at_first(delivery_id, outcome):
        if delivery_id not in refused:
            refused.add(delivery_id)
            raise OperationalError
        record(delivery_id, outcome)

    monkeypatch.setattr(outcomes, "record", away_at_first)
    story.seizure()
    story.wait(10)
    assert (story.called(), len(story.texts()), len(refused)) == ([EFUA], 2, 3)


def test_a_public_url_that_twilio_refuses_costs_no_text_and_no_call(story):
    for kind in ("text", "call"):
        story.twilio.misbehave(to=EFUA, kind=kind, status=400, code=21609, times=1)
    story.seizure()
    assert [each.callback for each in story.twilio.texts(EFUA) + story.twilio.calls()] == ["", ""]
    assert story.called() == [EFUA]
    assert not story.efua.obstacles.exists()


@pytest.mark.parametrize("still_so", [True, False])
def test_a_call_about_keeping_a_diary_is_dropped_once_a_device_has_connected(story, still_so):
    notice = story.patient.alerts.create(kind=Alert.Kind.DIARY_ONLY, state=Alert.State.NOTICE)
    outbox.queue(notice, story.kofi, "voice", timezone.now() + timedelta(hours=5))
    story.patient.diary_only = still_so
    story.patient.save()
    story.wait(5 * 3600)
    assert story.called() == [KOFI] * still_so
