"""A plainer modem, a slow or wrong network, and trouble at the worst moment."""

import time

import pytest
from django.db import OperationalError

from alerts.delivery import direct
from alerts.escalation import replies
from alerts.modem import service
from alerts.modem.device import Modem
from operations.standin.modem import tpdu
from operations.standin.modem.firmware import PLACES
from tests.alerts.modem.support import INDIA
from tests.alerts.support import EFUA, KOFI

OPTIONAL = ("CMEE", "CGMM", "CNMI", "CPMS", "CSMS", "CLCC", "COLP", "CVHU", "CNUM", "CTTS", "CDTAM")


@pytest.mark.parametrize("answer", ["ERROR", "OK"])
def test_a_plain_modem_texts_rings_and_takes_a_reply(alone, answer):
    alone.modem.lacks = dict.fromkeys((*OPTIONAL, "DDET"), answer)
    alone.modem.restart()
    alone.kill()
    alone.is_running = True
    alone.settle()
    alone.plan.steps.exclude(channel="voice").delete()
    alone.seizure()
    alone.jump(6)
    assert [(call.to, call.status) for call in alone.modem.calls()] == [(EFUA, "ringing")]
    assert "Ama" in alone.sent(EFUA)[0] and alone.faults() == {}
    alone.modem.reply(EFUA, "1")
    alone.clock.shift(3)
    while alone.service.step():
        pass
    assert alone.alert.state == "acknowledged"


def test_a_voice_that_fails_in_the_call_leaves_tones_and_a_text(alone):
    alone.plan.steps.exclude(channel="voice").delete()
    alone.seizure()
    alone.modem.lacks = {"CTTS": "ERROR"}
    alone.listen(call := alone.modem.calls()[0])
    assert call.tones and "Ama" in alone.sent(EFUA)[0]


def test_twilio_places_a_call_that_cost_the_modem_its_power_before_it_rang(both, settings):
    settings.ICTAL_PUBLIC_URL = ""
    both.patient.contacts.filter(name="Efua").update(phone=INDIA)
    both.modem.conditions.is_slow_to_ring = True
    both.seizure()
    both.modem.unplug()
    both.settle()
    assert both.called() == [INDIA]


def test_a_long_text_on_a_slow_network_is_not_begun_again(alone, monkeypatch):
    send_part = Modem.send_part

    def slowly(modem, part):
        number = send_part(modem, part)
        alone.service._while_waiting(service.STALLED_SECONDS + 1)
        alone.clock.shift(2)
        return number

    alone.plan.steps.exclude(channel="sms").delete()
    alone.patient.contacts.update(language="hi")
    monkeypatch.setattr(Modem, "send_part", slowly)
    alone.seizure()
    assert alone.carriers("sms") == [("modem", "sent")] and len(alone.sent(EFUA)) == 1


def test_a_key_is_kept_while_postgres_is_away(alone, monkeypatch):
    def away(*_, **__):
        raise OperationalError

    alone.seizure()
    with monkeypatch.context() as patch, pytest.raises(OperationalError):
        patch.setattr(replies, "press", away)
        alone.key(EFUA)
    alone.settle()
    assert alone.alert.state == "acknowledged"


def test_a_reply_after_a_break_counts_although_the_network_clock_is_behind(alone):
    alone.jump(125)
    alone.seizure()
    alone.modem.lose_network()
    alone.jump(5)
    alone.modem.recover()
    alone.jump(5)
    alone.text_back(KOFI, "1", at=time.time() - 3600)
    assert alone.alert.state == "acknowledged"


def test_parts_of_advertisements_do_not_keep_a_reply_off_the_card(alone):
    alone.seizure()
    alone.modem.receive(*(tpdu.deliver(INDIA, "a" * 200, time.time(), n)[0] for n in range(PLACES)))
    alone.text_back(EFUA, "1")
    assert alone.alert.state == "acknowledged"


def test_a_text_that_cannot_be_deleted_hides_no_reply(alone):
    alone.seizure()
    alone.modem.lacks = {"CMGD": "ERROR"}
    alone.modem.receive("00")
    alone.text_back(EFUA, "1")
    assert alone.alert.state == "acknowledged" and len(alone.sent(EFUA)) == 2


def test_a_text_of_no_alert_respects_a_stop_while_twilio_is_away(both):
    both.reply(EFUA, "STOP")
    both.twilio.is_cut_off = True
    assert direct.send("sms", EFUA, "", "Your link").failure
    both.settle()
    assert both.sent(EFUA) == []


def test_where_only_texts_get_through_a_plan_of_calls_still_reaches_everyone(alone):
    alone.plan.steps.exclude(channel="voice").delete()
    alone.modem.conditions.connects_calls = False
    alone.seizure()
    alone.wait(100)
    assert all(sum("Reply 1" in text for text in alone.sent(to)) == 1 for to in (EFUA, KOFI))
