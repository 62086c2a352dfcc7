import pytest

from alerts.escalation.reply_text import read

ON_MY_WAY = [
    *("1", "1\u200c", "\u200f1\u200e", "\ufeff1", "\u0661", "\u06f1", "\u0967", "\uff11", "1️⃣"),
    *("1.", "1!", '"1"', "Ok 👍", "👍 ok", "OK!!", "o.k.", "Okay", "\u041e\u041a", "ok👍🏽"),
    *("1 on my way", "1, coming", "1 - be there in 2 min", "ok 2 minutes away", "1 voy en camino"),
    *("Ok no problem", "1 don’t worry, coming", "ok thank you", "1\nSent from my iPhone"),
    *("1 be there in a couple of minutes", "1 coming, was asleep", "1on my way", "1\u3164"),
    "1 on my way, will be there in about 5 minutes",
    *("Sí", "si", "Si\u0301!", "¡Sí, ya voy!", "vale", "Oui", "oui j’arrive", "D'accord", "Ja."),
    *("ja, ich komme", "हाँ", "हां।", "जी हाँ", "ठीक है", "हाँ आ रही हूँ", "haan", "१ आ रहा हूँ"),
]
NO_ANSWER = [
    *("", " ", "👍", "10", "11", "12", "1.5 km", "1:30", "1/2", "½", "1st", "-1", "okra"),
    *("not ok", "not 1", "ok?", "1?", "Ok 👎", "1 or 2", "ok 2", "1 2", "I pressed 1"),
    *("ok but I can't", "1 can’t come", "1 cannot go", "OK not coming", "ok no puedo"),
    *("ok kann nicht", "1 不能", "ok you go", "1 of us should go", "ok who is this"),
    *("Liked “Ictal: Ama may be having a seizure. Reply 1 if going.”", "👍 to “Reply 1”"),
    *("2 minutes away", "2 min", "2min", "2 🚗", "2?", "2 Ama", "22", "2.5", "2 482 min"),
    *("2'", "2\u2019", "2 …", "Ok I can\u00b4t", "ok i can t come", "1 doesn't work"),
    *("ok nobody is home", "1 = on my way", "1 for going, 2 for there", "ok sorry too far away"),
    *("3 minutes away", "482", "1 " + "and so on " * 5, "1" + "!" * 100_000),
    *("no", "non", "nein", "नहीं", "जी नहीं", "ना", "sí pero no puedo", "si puedo", "¿sí?", "sí 2"),
    *("Ja, bin weg", "ja bin unterwegs", "sí, para ya", "ok falsa alarma", "ok Fehlalarm"),
    *("oui mais non", "oui ?", "oui je dors", "ja nein", "ja ja ja", "Ja, gleich morgen", "si 3"),
    *("हाँ नहीं आ सकता", "ठीक है पर मैं दूर हूँ", "वह ठीक है", "१ नही", "1 nhi", "ok leider"),
    *("ok mañana", "1 je ne peux", "ok vielleicht", "ja 👎", "२ मिनट", "si 10"),
]


@pytest.mark.parametrize("text", ON_MY_WAY)
def test_on_my_way_as_people_type_it(text):
    assert read(text)[:2] == ("on_my_way", None)


@pytest.mark.parametrize("text", NO_ANSWER, ids=lambda text: text[:30])
def test_a_text_that_mentions_or_negates_an_answer_is_none(text):
    assert read(text) is None


@pytest.mark.parametrize("text", ["2", " 2. ", "2!", "\u0662", "2\u200c", "2️⃣", "२", "२।"])
def test_2_stands_alone(text):
    assert read(text)[:2] == ("with_them", None)


@pytest.mark.parametrize("text", ["2 482", "2482", "482 2", "2, 482", "2-482", "2 #482", "٢ ٤٨٢"])
def test_a_code_goes_before_or_after(text):
    assert read(text)[:2] == ("with_them", 482)


def test_the_other_answers_take_a_code_too():
    assert read("ok 482 on my way") == ("on_my_way", 482, ("on", "my", "way"))
    assert read("sí 482")[:2] == read("si 482")[:2] == read("हाँ ४८२")[:2] == ("on_my_way", 482)
    assert read("3 482 😢")[:2] == ("cannot_go", 482)


def test_only_known_phrases_may_follow_ok_from_someone_who_does_not_write_english():
    assert all(read(text, in_english=False) for text in ("1", "ok 482", "1 ya voy", "ok omw"))
    for text in ("ok estoy durmiendo", "1 hat sich erledigt", "ok सो रहा हूँ"):
        assert read(text) and not read(text, in_english=False)
