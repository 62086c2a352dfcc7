from datetime import timedelta

import pytest
from django.utils import timezone

from alerts import reach, worker
from alerts.delivery import threads
from alerts.escalation import plans
from alerts.models import Delivery, Step
from detection.episodes import lifecycle
from tests.alerts.support import EFUA, KOFI, YAW


def seen(story):
    (found,) = reach.of_patients([story.patient.pk], timezone.now())
    return found


def words(story):
    return {person.name: person.words for person in seen(story).people}


def deliver_texts(story):
    for text in story.twilio.texts():
        story.twilio.report(text, "delivered")


def test_only_an_answer_shows_a_person(story):
    story.seizure()
    assert words(story)["Kofi"] == "text sent, not known to have arrived"
    assert "call sent, not picked up yet" in words(story)["Efua"]
    deliver_texts(story)
    story.twilio.answer(story.twilio.calls(EFUA)[0])
    assert words(story)["Kofi"] == "text delivered, perhaps not read"
    assert "call picked up, perhaps by voicemail" in words(story)["Efua"]
    assert (seen(story).headline, seen(story).to_phone) == ("Nobody has answered yet.", [])

    story.press(EFUA)
    assert seen(story).headline == "On the way: Efua."
    story.wait(301)
    assert seen(story).headline == "Nobody is known to be coming."
    assert words(story)["Efua"] == "set off at 03:12, but has not said that they arrived"
    story.tap(KOFI, "with_them")
    assert seen(story).headline == "With them: Kofi."


@pytest.mark.parametrize("refusal", [{"status": 500}, {"status": 401}, {"status": 400}])
def test_the_warning_stays_through_every_retry_and_turn(story, refusal):
    story.twilio.misbehave(**refusal)
    story.seizure()
    for _ in range(4):
        assert seen(story).headline == "Nobody could be reached: phone for help yourself"
        story.wait(13)
    assert [contact.phone for contact in seen(story).to_phone] == [EFUA, KOFI]


def test_the_warning_goes_when_twilio_is_back_and_returns_if_nothing_arrives(story):
    story.twilio.misbehave(status=500)
    story.seizure()
    story.twilio.recover()
    story.wait(2)
    assert not seen(story).nobody
    story.wait(110)
    assert seen(story).summary == "No call or message is known to have arrived."
    deliver_texts(story)
    assert not seen(story).nobody


def test_a_request_that_hangs_counts_for_a_few_seconds_only(story):
    story.twilio.misbehave(silent=True)
    story.seizure(settle=False)
    worker.advance()
    assert seen(story).headline == "Nobody has been told yet."
    story.clock.shift(timedelta(seconds=5))
    assert seen(story).nobody and words(story)["Kofi"] == "text stuck, not known to be sent"
    story.twilio.recover()
    threads.wait()


def test_one_working_contact_is_enough(story):
    story.twilio.misbehave(to=EFUA, status=400, code=21211)
    story.seizure()
    assert not seen(story).nobody and "did not get through" in words(story)["Efua"]
    story.tap(KOFI, "cannot_go")
    assert seen(story).nobody


def test_calls_that_ring_out_reach_nobody(story):
    story.patient.contacts.update(takes_texts=False)
    story.seizure()
    story.end_call(EFUA, "no-answer")
    assert not seen(story).nobody and words(story)["Efua"] == "call not picked up"
    story.end_call(KOFI, "busy")
    story.wait(46)
    assert len(story.called()) > 2 and seen(story).nobody


def test_a_dead_worker_is_noticed_before_and_after_the_alert_is_raised(story, parent):
    lifecycle.call_for_help(story.patient, parent)
    assert (seen(story).alert, seen(story).nobody) == (None, False)
    story.clock.shift(timedelta(seconds=5))
    assert seen(story).nobody and len(seen(story).to_phone) == 2
    story.settle()
    deliver_texts(story)
    assert not seen(story).nobody
    story.clock.shift(timedelta(seconds=120))
    assert seen(story).nobody and "should be calling" in seen(story).summary


def test_texts_from_before_someone_set_off_do_not_count_once_the_calls_resume(story):
    story.seizure()
    deliver_texts(story)
    story.press(EFUA)
    story.twilio.misbehave(status=500)
    story.wait(306)
    assert seen(story).nobody


def test_a_text_to_an_earlier_number_does_not_count(story):
    story.efua.delete()
    story.seizure()
    deliver_texts(story)
    story.patient.contacts.update(phone=YAW)
    assert words(story) == {"Kofi": "not tried yet"}


def test_the_other_ways_in_which_nobody_is_reached(story):
    story.seizure()
    story.tap(EFUA, "cannot_go")
    story.tap(KOFI, "cannot_go")
    assert seen(story).nobody and "Everyone has said" in seen(story).summary
    story.clock.shift(timedelta(minutes=62))
    story.settle()
    assert seen(story).nobody and "has run out" in seen(story).summary
    story.tap(KOFI, "close")
    story.patient.contacts.all().delete()
    story.seizure()
    assert seen(story).nobody and "no contact" in seen(story).summary


def test_a_plan_that_waits_half_an_hour_has_reached_nobody(story):
    plans.set_steps(story.plan, [Step(channel="voice", after_seconds=1800)])
    story.seizure()
    assert seen(story).headline == "Nobody has been told yet."
    story.wait(61)
    assert seen(story).nobody


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"channel": "ntfy", "status": "sent"}, "sent, not known to have arrived"),
        ({"channel": "voice", "waiting_since": timezone.now()}, "waiting for a line"),
        ({"channel": "voice", "status": "sent", "ended_at": timezone.now()}, "not picked up"),
        ({"channel": "voice", "status": "failed", "detail": "failed"}, "did not get through"),
    ],
)
def test_the_words_for_a_delivery(fields, said):
    assert reach.describe(Delivery(**fields), timezone.now()) == said


def test_a_modem_gets_longer_than_twilio_before_nobody_counts_as_reached(story):
    story.seizure()
    sending = {"status": "queued", "sent_at": None, "attempted_at": timezone.now()}
    story.alert.deliveries.update(carrier="modem", **sending)
    story.clock.shift(20)
    assert not seen(story).nobody
    story.clock.shift(21)
    assert seen(story).nobody
