"""A modem beside Twilio: which of them carries what, and when the other takes over."""

import pytest
from django.utils import timezone

from alerts import ways_to_answer, worker
from alerts.channels.base import Outcome
from alerts.delivery import carriers, direct, outcomes, providers, readiness
from alerts.escalation import notices
from alerts.models import Delivery, ModemMessage
from tests.alerts.modem.support import INDIA
from tests.alerts.support import EFUA, KOFI
from tests.servers import wait_for

TAKEN_OVER = [("twilio", "failed"), ("modem", "sent")]


@pytest.mark.parametrize(
    "failure",
    [{"status": 503}, {"status": 401, "code": 20003}, {"status": 400, "code": 21408}, None],
)
def test_the_modem_takes_over_at_once_from_any_failure(both, failure):
    if failure:
        both.twilio.misbehave(**failure)
    else:
        both.twilio.is_cut_off = True
    both.seizure()
    assert both.carriers("sms") == both.carriers("voice") == TAKEN_OVER
    assert both.rung() == [EFUA] and len(both.sent(KOFI)) == 1
    assert not both.efua.standing_obstacles
    both.key(EFUA)
    assert both.alert.state == "acknowledged"


def test_it_takes_over_from_a_request_that_hangs_and_hands_back(both, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(carriers, "PATIENCE_SECONDS", 0.05)
        both.twilio.misbehave(silent=True)
        both.seizure(settle=False)
        worker.advance()
        wait_for(lambda: len(both.twilio.requests) == 3)
        wait_for(lambda: Delivery.objects.filter(attempt=2).count() == 3)
    worker.advance()
    while both.service.step():
        pass
    assert both.carriers("sms") == both.carriers("voice") == TAKEN_OVER

    both.twilio.recover()
    both.settle()
    assert both.alert.poll_at is None
    outcomes.record(both.alert.deliveries.filter(channel="sms")[0].pk, Outcome("sent", sid="SM1"))
    assert both.alert.poll_at, "a text that Twilio takes late may still get a reply"
    providers.note_doubt(providers.TWILIO, "No answer.")
    both.modem.hang_up(both.modem.calls()[0])
    both.settle()
    assert both.rung() == [EFUA, KOFI], "while Twilio is in doubt, no call waits for it"
    providers.probe(providers.TWILIO)
    both.jump(45)
    assert both.called() == [EFUA] and both.rung() == [EFUA, KOFI]


def test_with_one_carrier_down_the_patient_is_degraded_and_told_by_the_other(household, both):
    both.twilio.is_cut_off = True
    both.jump(60)
    assert {kind: each.severity for kind, each in both.faults().items()} == {"twilio": "degraded"}
    assert not readiness.phone_problem() and not readiness.failures()
    assert not direct.send("sms", KOFI, "", "Your link").failure
    both.settle()
    assert any("Twilio" in text for text in both.sent(KOFI)) and "Your link" in both.sent(KOFI)

    both.modem.remove_sim()
    both.settle()
    assert {each.severity for each in both.faults().values()} == {"unprotected"}
    both.twilio.recover()
    assert {kind: each.severity for kind, each in both.faults().items()} == {"modem": "degraded"}


def test_a_number_that_twilio_refuses_stays_with_the_modem_until_a_test_passes(both):
    def first():
        return carriers.options("sms", EFUA, timezone.now(), both.efua)[0]

    both.seizure()
    assert not both.modem.records
    both.twilio.report(both.twilio.texts(EFUA)[0], "undelivered", 30034)
    both.settle()
    assert both.carriers("sms") == TAKEN_OVER and first() == "modem" and both.faults() == {}

    both.press(EFUA, "2")
    test = notices.send_test(both.efua)
    both.settle()
    texts = test.deliveries.filter(channel="sms").values_list("carrier", "status")
    assert list(texts) == [("twilio", "sent"), ("modem", "sent")] and first() == "twilio"


def test_a_number_that_both_refuse_is_tried_once_by_each_and_is_then_an_obstacle(both):
    both.twilio.misbehave(status=400, code=21211, kind="text")
    both.modem.conditions.text_error = 1
    both.seizure()
    both.wait(10)
    assert both.carriers("sms") == [("twilio", "failed"), ("modem", "failed")]
    assert [each.channel for each in both.efua.standing_obstacles] == ["sms"]


def test_whoever_opted_out_at_twilio_gets_no_text_from_the_modem(both):
    both.reply(EFUA, "STOP")
    both.twilio.is_cut_off = True
    both.seizure()
    assert both.sent(EFUA) == [] and both.rung() == [EFUA]


def test_where_replies_to_twilio_are_lost_the_modem_comes_first(both, settings):
    settings.ICTAL_PUBLIC_URL = ""
    both.patient.contacts.filter(name="Efua").update(phone=INDIA)
    both.efua.refresh_from_db()
    assert "never arrive" not in str(ways_to_answer.of(both.efua))
    both.seizure()
    assert "Reply 1" in both.sent(INDIA)[0] and both.rung() == [INDIA]
    assert both.texts(INDIA) == both.sent(KOFI) == []
    both.text_back("09876543210", "1")
    assert both.alert.state == "acknowledged"


def test_twilio_takes_over_from_a_dead_modem_process_and_asks_for_no_lost_reply(both, settings):
    settings.ICTAL_PUBLIC_URL = ""
    both.patient.contacts.filter(name="Efua").update(phone=INDIA)
    both.kill()
    both.seizure()
    both.wait(5)
    assert (
        both.carriers("sms") == both.carriers("voice") == [("modem", "failed"), ("twilio", "sent")]
    )
    assert "Reply 1" not in both.texts(INDIA)[0] and "Press" not in both.twilio.calls()[0].speech
    both.is_running = True
    both.settle()
    assert not both.modem.records and not ModemMessage.objects.exists()
