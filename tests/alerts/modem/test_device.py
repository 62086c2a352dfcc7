"""The commands, through pyserial: no name or message can become one, or pass for an answer."""

import re
from random import Random

import pytest

from alerts.modem import pdu, speech
from alerts.modem.device import Modem
from alerts.modem.port import Port, Refused
from operations.standin.modem import SIM800, SIM7600
from tests.alerts.support import EFUA

NASTY = (
    *("\x1a", "\x1b", "\r", "\n", "\r\nOK\r\n", '"', '";+CFUN=0;"', "+++", "ATH\r", "\\22", "\0"),
    *("\r\n+DTMF: 1\r\n", "\r\n+RXDTMF: 1\r\n", "\r\nNO CARRIER\r\n", "> ", "A/", "\b", "＂", "；"),
    *("Ama", " ", "é", "😀", "+CMGL: 1"),
)


def nasty_texts(count):
    random = Random(3)
    return ["x" + "".join(random.choices(NASTY, k=random.randrange(30))) for _ in range(count)]


@pytest.fixture
def opened(modem):
    made = Modem(Port(str(modem.port), lambda seconds: None))
    made.greet()
    made.check()
    modem.commands.clear()
    yield made
    made.port.close()


@pytest.mark.parametrize(
    ("modem", "speaks"), [(SIM800, False), (SIM7600, True)], indirect=["modem"]
)
def test_it_finds_out_what_each_model_can_do(opened, speaks):
    assert (opened.speaks, opened.hears_keys, opened.number) == (speaks, True, "+12025550101")


def test_no_text_becomes_a_command(modem, opened):
    texts = nasty_texts(60)
    for reference, text in enumerate(texts):
        for part in pdu.submit(EFUA, text, reference):
            opened.send_part(part)
    assert [text.body for text in modem.texts()] == texts
    assert all(re.fullmatch(r"AT\+CMGS=\d+", command) for command in modem.commands)


def test_no_speech_becomes_a_command(modem, opened):
    opened.dial(EFUA)
    modem.answer(modem.calls()[0])
    modem.commands.clear()
    for text in nasty_texts(60):
        for phrase in speech.phrases(text, "en"):
            assert opened.say(phrase)
            modem.finish_phrase()
    allowed = r'AT\+CDTAM=1|AT\+CTTS=2,"[^";+/\\]+"'
    assert all(re.fullmatch(allowed, command) for command in modem.commands)
    assert modem.calls()[0].status == "in-progress"


def test_no_incoming_text_passes_for_an_answer_or_a_key(modem, opened):
    for text in ("OK", "ERROR", "+DTMF: 1", *nasty_texts(40)):
        modem.reply(EFUA, text)
        stored = opened.stored()
        assert pdu.text_of([pdu.parse(each) for each in stored.values()]) == text
        assert all(line.startswith("+CMTI") for line in opened.port.news())
        for place in stored:
            opened.delete(place)


@pytest.mark.parametrize("phone", ["+1202;+CFUN=0", "+1202\r", "+1202\n", "*21*1#", "112", "+١٢٣٤"])
def test_only_a_plain_international_number_is_dialled_or_texted(modem, opened, phone):
    with pytest.raises(ValueError, match="phone number"):
        opened.dial(phone)
    with pytest.raises(ValueError, match="phone number"):
        pdu.submit(phone, "Hello", 0)
    assert modem.commands == []


def test_a_prompt_that_a_killed_process_left_open_sends_nothing(modem, opened):
    opened.port._serial.write(b"AT+CMGS=23\r0011000B9164")
    opened.greet()
    opened.check()
    assert modem.texts() == [] and modem.commands[-1] == "AT+CREG?"


def test_a_modem_that_restarted_unnoticed_is_set_up_again(modem, opened):
    [part] = pdu.submit(EFUA, "Hello", 0)
    modem.restart()
    with pytest.raises(Refused):
        opened.send_part(part)
    opened.check()
    opened.send_part(part)
    assert [text.body for text in modem.texts()] == ["Hello"]


def test_only_english_in_latin_letters_is_spoken_whole():
    assert speech.phrases("Zoë’s at 5%", "en-gb") == ["Zoe's at 5 percent"]
    assert speech.can_say("Zoë is ill", "en") and not speech.can_say("आशा is ill", "en")
    assert [each[-3:] for each in speech.phrases("Press 1 now. " * 20, "en")] == ["ow.", "ow."]
    assert speech.phrases("Ama hat einen Anfall", "de") == []
