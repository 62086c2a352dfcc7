"""A modem with no Twilio and no internet."""

import time

import pytest

from alerts import ways_to_answer
from alerts.channels import advice
from alerts.delivery import direct, readiness
from alerts.escalation import notices
from alerts.models import Delivery, ModemMessage, Response
from alerts.modem import rows
from alerts.modem.device import Modem
from alerts.modem.service import Service
from operations.standin.modem import NUMBER, SIM800, tpdu
from patients import liveness
from tests.alerts.modem.support import INDIA
from tests.alerts.support import EFUA, KOFI


def test_a_seizure_is_texted_and_rung_and_a_reply_answers_it(alone):
    assert alone.faults() == {} and liveness.working_since(liveness.CHANNEL_CHECK)
    assert readiness.warnings() == readiness.known_warnings() == []
    assert ways_to_answer.of(alone.efua).ways == (ways_to_answer.KEY, ways_to_answer.REPLY)

    assert rows.own_number() == NUMBER

    alone.seizure()
    [call] = alone.modem.calls()
    assert (call.to, call.status) == (EFUA, "ringing")
    assert all("Ama" in text and "Reply 1" in text for text in alone.sent(EFUA) + alone.sent(KOFI))
    alone.modem.report(alone.modem.texts(EFUA)[0])
    alone.settle()
    assert alone.carriers("sms") == [("modem", "delivered")]

    alone.text_back("2025550112", "OK")
    assert (alone.alert.state, call.status) == ("acknowledged", "canceled")
    assert "on the way to Ama" in alone.sent(KOFI)[-1] and "Kofi" in alone.sent(EFUA)[-1]
    assert not alone.modem.stored and not ModemMessage.objects.exists()
    assert not alone.twilio.requests


def test_a_call_speaks_takes_a_key_thanks_and_hangs_up(alone):
    alone.seizure()
    said = alone.listen(alone.modem.calls()[0], phrases=2)
    assert "Ama may be having a seizure" in said and "Press 1" in said
    alone.key(EFUA, "7")
    assert alone.alert.state == "escalating"
    call = alone.key(EFUA, "2")
    assert alone.alert.state == "attended" and "You are noted as with Ama" in call.heard
    alone.modem.finish_phrase()
    alone.settle()
    assert call.status == "completed" and alone.carriers("voice") == [("modem", "acknowledged")]


@pytest.mark.parametrize(
    ("modem", "language"), [(SIM800, ""), ("SIM7600", "hi")], indirect=["modem"]
)
def test_a_call_that_cannot_speak_plays_tones_and_a_text_has_the_words(alone, language):
    alone.plan.steps.exclude(channel="voice").delete()
    alone.patient.contacts.update(language=language)
    alone.seizure()
    call = alone.modem.calls()[0]
    assert alone.listen(call) == "" and call.tones and not set(call.tones) & set("123")
    assert "Ama" in alone.sent(EFUA)[0]
    alone.key(EFUA, "1")
    assert (alone.alert.state, call.status) == ("acknowledged", "completed")
    assert len(alone.sent(EFUA)) == 2


def test_calls_that_are_declined_unanswered_or_taken_by_voicemail_free_the_line(alone):
    alone.seizure()
    alone.modem.hang_up(alone.modem.calls()[0])
    alone.settle()
    assert alone.rung() == [EFUA, KOFI]
    alone.jump(45)
    alone.listen(alone.modem.calls()[2])
    alone.jump(60)
    assert alone.rung() == [EFUA, KOFI, EFUA, KOFI]
    ended = alone.alert.deliveries.exclude(ended_at=None).values_list("detail", flat=True)
    assert list(ended) == ["busy", "no-answer", "picked up, perhaps by voicemail"]


def test_an_emergency_takes_the_one_line_from_a_test_and_other_calls_wait(alone):
    alone.plan.steps.filter(channel="voice").update(whom="everyone")
    notices.send_test(alone.patient.contacts.create(name="Yaw", phone=INDIA, position=3))
    alone.settle()
    alone.listen(alone.modem.calls()[0])
    alone.seizure()
    assert [(c.to, c.status) for c in alone.modem.calls()] == [
        (INDIA, "completed"),
        (EFUA, "ringing"),
    ]
    assert alone.alert.deliveries.filter(attempted_at=None, channel="voice").count() == 2
    alone.jump(40)
    assert alone.rung() == [INDIA, EFUA, KOFI]


@pytest.mark.parametrize("modem", [SIM800, "SIM7600"], indirect=True)
def test_an_incoming_call_is_turned_away_and_ends_no_call_of_ours(alone):
    alone.modem.call_in(KOFI)
    alone.seizure()
    alone.modem.call_in(KOFI)
    alone.jump(1)
    assert not alone.modem.caller and [c.status for c in alone.modem.calls()] == ["ringing"]


def test_stop_is_no_opt_out_and_a_stranger_or_junk_is_deleted(alone):
    alone.seizure()
    alone.modem.receive("00", "0011000B916407281553F80000AA0AE8329BFD4697D9EC37")
    for _ in range(25):
        alone.modem.reply(INDIA, "1")
    alone.text_back(EFUA, "STOP")
    assert "not understood" in alone.sent(EFUA)[-1] and not alone.efua.opted_out
    assert (alone.alert.state, alone.modem.stored, alone.sent(INDIA)) == ("escalating", {}, [])


def test_a_long_reply_is_read_only_when_it_is_whole(alone):
    alone.seizure()
    first, second = tpdu.deliver(EFUA, "OK" + " " * 160 + "but I can't", time.time(), 9)
    alone.modem.receive(first)
    alone.settle()
    assert len(alone.modem.stored) == len(alone.sent(EFUA)) == 1
    alone.modem.receive(second)
    alone.settle()
    assert "not understood" in alone.sent(EFUA)[-1] and alone.alert.state == "escalating"
    assert not alone.modem.stored


def test_an_old_reply_answers_no_new_alert_but_a_wrong_network_clock_loses_none(alone):
    alone.seizure()
    alone.text_back(EFUA, "1", at=time.time() - 3600)
    assert alone.alert.state == "escalating"
    alone.jump(125)
    alone.text_back(EFUA, "1", at=time.time() - 3600)
    assert alone.alert.state == "acknowledged"


def test_a_kill_before_a_reply_is_deleted_neither_loses_nor_repeats_it(alone, monkeypatch):
    def killed(*_):
        raise KeyboardInterrupt

    alone.seizure()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Modem, "delete", killed)
        alone.text_back(KOFI, "1")
    alone.kill()
    alone.is_running = True
    alone.settle()
    assert Response.objects.count() == 1 and len(alone.sent(KOFI)) == 2
    assert not alone.modem.stored and not alone.modem.calls()[0].live
    assert not Delivery.objects.filter(channel="voice", ended_at=None).exists()


def test_what_was_handed_to_a_dead_process_is_sent_once_it_is_back(alone):
    alone.kill()
    alone.seizure()
    alone.jump(7)
    assert "process is not running" in advice.for_delivery(alone.alert.deliveries.all()[3])
    alone.is_running = True
    alone.wait(4)
    assert len(alone.sent(EFUA)) == len(alone.sent(KOFI)) == len(alone.rung()) == 1


@pytest.mark.parametrize(
    ("break_it", "words"),
    [
        (lambda modem: modem.remove_sim(), "push the card in"),
        (lambda modem: modem.lock_sim(), "switch its PIN off"),
        (lambda modem: modem.lose_network(), "Move its antenna"),
        (lambda modem: modem.lose_network(denied=True), "Ask its operator"),
        (lambda modem: modem.unplug(), "Check its cable"),
        (lambda modem: modem.hang(takes_reset=False), "unplug it for 10 seconds"),
    ],
)
def test_each_trouble_is_a_fault_with_a_cure_until_it_ends(alone, impatient, break_it, words):
    break_it(alone.modem)
    alone.settle()
    [(kind, fault)] = alone.faults().items()
    assert (kind, fault.severity) == ("modem", "unprotected") and words in fault.detail
    assert words in readiness.phone_problem() and readiness.failures() == [
        "the modem is not sending"
    ]
    assert direct.send("sms", EFUA, "", "Your link").failure

    alone.modem.recover()
    alone.settle()
    assert alone.faults() == {}
    assert not direct.send("sms", EFUA, "", "Your link").failure
    alone.settle()
    assert alone.sent(EFUA)[-1] == "Your link" and not ModemMessage.objects.exists()


def test_a_modem_that_hangs_with_an_alert_in_hand_is_reset_and_then_sends_it(alone, impatient):
    alone.seizure(settle=False)
    alone.is_running = False
    alone.settle()
    alone.modem.hang()
    alone.is_running = True
    alone.wait(3)
    assert "AT+CFUN=1,1" in alone.modem.commands
    assert len(alone.sent(EFUA)) == len(alone.sent(KOFI)) == len(alone.rung()) == 1


def test_no_credit_is_a_fault_until_a_text_gets_through(alone):
    alone.modem.run_out_of_credit()
    test = notices.send_test(alone.efua)
    alone.settle()
    assert all(
        "credit" in advice.for_delivery(d) or "Top up" in advice.for_delivery(d)
        for d in test.deliveries.all()
    )
    assert "Top up" in alone.faults()["modem"].detail
    alone.modem.recover()
    notices.send_test(alone.efua)
    alone.settle()
    assert alone.faults() == {}


@pytest.mark.parametrize(("command", "texts", "faults"), [("CMGL", 2, []), ("CPIN", 0, ["modem"])])
def test_a_command_that_is_always_refused_jams_nothing_unseen(alone, command, texts, faults):
    alone.modem.lacks = {command: "ERROR"}
    alone.seizure()
    assert (len(alone.sent()), list(alone.faults())) == (texts, faults)


def test_a_text_of_no_alert_is_tried_again_but_not_for_long(alone):
    alone.modem.conditions.text_error = 500
    direct.send("sms", EFUA, "", "First")
    alone.settle()
    alone.modem.recover()
    alone.jump(30)
    direct.send("sms", EFUA, "", "Second")
    alone.jump(1000)
    assert alone.sent() == ["First"] and not ModemMessage.objects.exists()


def test_a_second_process_neither_gets_the_port_nor_speaks_for_the_first(alone):
    second = Service(str(alone.modem.port))
    alone.modem.commands.clear()
    second.step()
    assert alone.modem.commands == [] and alone.faults() == {}
