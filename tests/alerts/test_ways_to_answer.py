"""Set-up and `ictal doctor` say whether each contact has any way to answer."""

import pytest
from django.urls import reverse

from alerts import ways_to_answer
from alerts.ways_to_answer import BUTTON, KEY, LINK, LINK_AT_HOME, LOGIN, REPLY
from operations import diagnostics
from operations.standin import Rules
from tests.alerts.support import EFUA, KOFI, PUBLIC_URL

GHANA, LANDLINE = "+233241234567", "+442079460123"


@pytest.mark.parametrize(
    ("url", "fields", "ways"),
    [
        (PUBLIC_URL, {"phone": EFUA}, (KEY, REPLY, LINK)),
        ("", {"phone": EFUA}, (REPLY,)),
        (PUBLIC_URL, {"phone": GHANA}, (KEY, LINK)),
        ("", {"phone": GHANA}, ()),
        ("", {"phone": LANDLINE, "takes_texts": False}, ()),
        ("http://192.168.1.20:8000", {"phone": GHANA}, (LINK,)),
        ("http://ictal.local", {"phone": GHANA, "takes_texts": False}, ()),
        (PUBLIC_URL, {"ntfy_topic": "efua"}, (BUTTON,)),
        ("", {"ntfy_topic": "efua"}, (BUTTON,)),
        (PUBLIC_URL, {"email": "efua@example.org"}, ()),
    ],
)
def test_each_way_needs_its_channel_and_its_way_back(patient, twilio, settings, url, fields, ways):
    settings.ICTAL_PUBLIC_URL, settings.TWILIO_BASE_URL = url, ""
    settings.ICTAL_NTFY_URL, settings.EMAIL_HOST = "https://ntfy.example", ""
    found = ways_to_answer.of(patient.contacts.create(name="Efua", **fields))
    assert (found.ways, bool(found.cure)) == (ways, not ways)


def test_a_link_on_the_home_network_is_said_to_work_only_there(patient, twilio, settings):
    settings.ICTAL_PUBLIC_URL, settings.ICTAL_LISTEN = "", "192.168.1.20"
    found = ways_to_answer.of(patient.contacts.create(name="Efua", phone=GHANA))
    assert found.ways == (LINK_AT_HOME,) and "only on the home network" in str(found)


def test_a_number_with_no_sms_takes_no_reply(story, settings):
    settings.ICTAL_PUBLIC_URL, story.twilio.rules = "", Rules(voice_only=True)
    story.seizure()
    assert ways_to_answer.of(story.efua).ways == ()


def test_where_a_reply_is_lost_set_up_and_doctor_say_so(story, settings, client, django_user_model):
    settings.ICTAL_PUBLIC_URL, story.polls = "", True
    story.patient.contacts.filter(name="Kofi").update(phone=GHANA)
    story.seizure()
    story.reply(GHANA, "1")
    story.wait(5)
    assert story.alert.state == "escalating"

    result = diagnostics.check_answers()
    assert (result.level, result.detail) == (
        "warning",
        "Ghana: no way to answer, for 1 contact (no two-way SMS). "
        "United States: 1 of 1 can answer, by a reply by text.",
    )
    kofi = django_user_model.objects.create_user("kofi")
    story.patient.team.create(user=kofi, role="family")
    client.force_login(kofi)
    page = client.get(reverse("family-setup", args=[story.patient.pk])).text
    assert "no way to answer" in page and "Replies by text from Ghana never arrive" in page

    story.patient.contacts.filter(name="Kofi").update(user=kofi)
    assert ways_to_answer.of(story.patient.contacts.get(name="Kofi")).ways == (LOGIN,)
    assert diagnostics.check_answers().level == "ok"


@pytest.mark.parametrize("url", [PUBLIC_URL, ""])
def test_no_message_asks_for_a_reply_that_would_be_lost(story, settings, url):
    settings.ICTAL_PUBLIC_URL = url
    story.patient.contacts.filter(name="Efua").update(phone=GHANA)
    story.seizure()
    assert "Reply 1" in story.texts(KOFI)[0] and "Reply" not in story.texts(GHANA)[0]
    assert "text" not in story.twilio.calls(GHANA)[0].speech
