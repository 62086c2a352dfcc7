"""Each contact gets the whole alert in their own language."""

import random
import re
from datetime import timedelta
from itertools import product

import pytest
from django.utils import timezone, translation

from alerts import languages, text_size
from alerts.delivery import messages
from alerts.models import Alert, Delivery
from biosignals.seizure_types import SEIZURE_TYPES
from detection.models import Episode
from patients import places
from portal.family.forms import ContactForm
from tests.alerts.support import EFUA, HOME, KOFI, NIGHT, REASON

MAP = "https://maps.google.com/?q=-33.86882,-151.20929"
AMBULANCE = {"en": "ambulance", "es": "ambulancia", "fr": "ambulance", "de": "Rettungsdienst"}
AMBULANCE["hi"] = "एम्बुलेंस"
GO, CALL = "Go to %(name)s now.", "Call an ambulance for %(name)s now."
WHEN = "Call an ambulance if over 5 min, hurt or breathing badly."
ADVICE = {
    "seizure": (GO, WHEN),
    "help": (GO, WHEN),
    "fall": (GO, "Call an ambulance if they don't wake, are hurt or are breathing badly."),
    "cluster": (GO, "Call an ambulance if not recovered in between, or over 5 min."),
    "prolonged": (CALL, "Call an ambulance now."),
    "poor_vitals": (CALL, "Call an ambulance now."),
    "still": (
        "Check %(name)s's breathing now.",
        "Check breathing. Call an ambulance if they don't wake.",
    ),
}


def message(patient, language, channel="sms", topic="alert", **alert):
    """What a contact would be sent about an alert, without any worker."""
    contact = patient.contacts.get_or_create(name="Efua", phone=EFUA)[0]
    contact.language = language
    alert = Alert.objects.create(patient=patient, **{"state": "notice"} | alert)
    delivery = Delivery(pk=1234567, alert=alert, contact=contact, channel=channel, topic=topic)
    return messages.compose(delivery, timezone.now())


def test_a_text_begins_with_what_to_do_and_keeps_the_map_and_the_ambulance(db, patient, settings):
    settings.ICTAL_PUBLIC_URL = "https://ictal.a-family-with-a-long-name.example"
    chance, now = random.Random(16), timezone.now()
    episode = Episode.objects.create(patient=patient, onset=now, alarm_at=now, end=now)
    place = patient.places.create(name="Home", lat=-33.86882, lon=-151.20929)
    places.record_locations([(patient.pk, now, place.lat, place.lon)])

    def words(most):
        letters = chance.choice(["abc d", "áñëç ", "अमा ", "李", "🙂", "{€}", "<&%"])
        return "A" + "".join(chance.choices(letters, k=chance.choice([2, 20, most - 2]))) + "z"

    assert set(ADVICE) == set(Alert.EMERGENCIES)
    for kind, language, _ in product(ADVICE, AMBULANCE, range(3)):
        patient.name, episode.type = words(100), chance.choice(list(SEIZURE_TYPES))
        patient.places.update(name=words(60))
        drill = chance.random() < 0.1
        sent = message(
            patient,
            language,
            kind=kind,
            state="escalating",
            drill=drill,
            episode=episode,
            sender=words(150),
            reason=chance.choice([words(300), ", ".join([REASON] * chance.randint(1, 8))]),
            happened_at=now - timedelta(days=chance.randint(0, 1)),
        )
        text = text_size.compact(sent.body, [])
        with translation.override(language):
            lead, advice = map(translation.gettext, ADVICE[kind])
            lead = translation.gettext("DRILL, not real.") + f" {lead}" if drill else lead
        opening, *closings = (
            {each, text_size.compact(each, [])} for each in (*lead.split("%(name)s"), advice)
        )
        first = text.partition(" Ictal: ")[0]
        assert first.startswith(tuple(each + "A" for each in opening)), text
        assert first.endswith(tuple(closings[0])) and len(first) <= 60 + 25 * drill, text
        assert any(each in text for each in closings[1]) and AMBULANCE[language] in advice, text
        assert (drill or f" {MAP} " in text) and text.endswith(sent.link), text
        assert text_size.segments(sent.body) <= messages.MOST_SEGMENTS, text
        assert sent.language == language


@pytest.mark.parametrize(("language", "most"), [("es", 3), ("fr", 3), ("de", 3), ("hi", 6)])
def test_a_usual_text_is_short_and_whole(db, patient, settings, language, most):
    settings.ICTAL_PUBLIC_URL, now = "https://ictal.example.org", timezone.now()
    times = {"onset": now, "alarm_at": now, "end": now}
    episode = Episode.objects.create(patient=patient, type="tonic-clonic", **times)
    patient.places.create(name="Home", lat=HOME[0], lon=HOME[1])
    places.record_locations([(patient.pk, now, *HOME)])
    facts = {"kind": "seizure", "state": "escalating", "episode": episode, "reason": REASON}
    text = message(patient, language, **facts).body
    assert text_size.segments(text) <= most
    assert "4 Hz" in text and "20 " in text and "shaking" not in text
    patient.name = "María"
    assert "María" in message(patient, language, **facts).body


def test_no_kind_of_message_has_english_left_in_it(db, patient):
    patient.name, now = "अमा", timezone.now()
    common = {"severity": "unprotected", "since": now, "opened_at": now}
    fault = patient.faults.create(kind="clock", detail="Its clock is wrong.", **common)
    period = {"period_starts": NIGHT, "period_ends": NIGHT + timedelta(hours=1)}
    episode = Episode.objects.create(patient=patient, onset=now, alarm_at=now, end=now)
    facts = {"sender": "कोफ़ी", "happened_at": NIGHT, "episode": episode, "state": "escalating"}
    cases = [{"kind": kind, **facts} for kind in Alert.Kind]
    cases += [
        {"kind": "morning", **period},
        {"kind": "bedtime", "reason": "Its clock is wrong. Set the device's clock."},
        {"kind": "bedtime", "reason": "घड़ी has stopped sending data. Charge the device."},
        {"kind": "fault", "fault": fault, "reason": fault.detail},
        {"kind": "fault", "fault": fault, "topic": "all_clear"},
        {"kind": "fault", "fault": fault, "topic": "all_clear", **period},
    ]
    for case, channel in product(cases, ["email", "voice"]):
        sent = message(patient, "hi", channel, **case)
        latin = re.findall(r"[A-Za-z]+", f"{sent.title} {sent.body.replace(sent.link, '')}")
        assert set(latin) <= {"Ictal", "SMS", "START", "Now"}, sent.body


def test_two_contacts_are_each_alerted_and_answered_in_their_own_language(story, client, settings):
    settings.LANGUAGE_CODE = "de"
    story.patient.contacts.filter(phone=EFUA).update(language="hi")
    story.seizure()
    assert story.texts(EFUA)[0].startswith("अभी Ama के पास जाएँ।")
    assert story.texts(KOFI)[0].startswith("Sofort zu Ama gehen.")
    assert "लयबद्ध झटके" in story.twilio.calls(EFUA)[0].speech
    assert "दर्ज हुआ" in story.press(EFUA)
    assert "Efua hat geantwortet" in story.texts(KOFI)[-1]
    said = messages.question([story.alert], "with_them", story.patient.contacts.get(phone=EFUA))
    assert "Ama के लिए 2" in said

    page = client.get(story.link(EFUA)).text
    assert '<html lang="hi">' in page and "machine translation" in page
    assert 'करवट से लिटाएँ।<br><small class="english" lang="en">Turn them on their side.' in page
    shown = re.sub(r'<small class="english".*?</small>|<[^>]*>', " ", page)
    assert set(re.findall("[A-Za-z]+", shown)) == {"Ama", "Efua", "Kofi", "Ictal", "SMS", "Hz"}

    story.patient.contacts.update(language="en")
    page = client.get(story.link(EFUA)).text
    assert "Turn them on their side.</li>" in page and "machine translation" not in page


def test_a_family_chooses_among_the_languages_that_exist(db, patient):
    contact = patient.contacts.create(name="Efua", phone=EFUA)
    given = {"name": "Efua", "phone": EFUA, "takes_texts": True, "role": "family"}
    assert "language" in ContactForm(given | {"language": "xx"}, contact).errors
    assert languages.of(ContactForm(given | {"language": "hi"}, contact).save()) == "hi"
    assert languages.of(ContactForm(given | {"language": ""}, contact).save()) == "en"


@pytest.mark.parametrize(
    ("text", "count"),
    [("a" * 160, 1), ("a" * 161, 2), ("€" * 81, 2), ("ह" * 70, 1), ("ह" * 135, 3), ("🙂" * 36, 2)],
    ids=range(6),
)
def test_segments_are_counted_as_the_networks_do(text, count):
    assert text_size.segments(text) == count
