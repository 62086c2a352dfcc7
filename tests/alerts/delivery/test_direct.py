"""A message that belongs to no alert."""

import pytest

from alerts.delivery import direct
from tests.alerts.support import EFUA


def test_a_text_goes_out_and_a_refusal_is_returned(db, twilio):
    assert not direct.send("sms", EFUA, "Title", "Your link").failure
    twilio.misbehave(status=503)
    assert direct.send("sms", EFUA, "Title", "Another").failure
    assert [(text.to, text.body) for text in twilio.texts()] == [(EFUA, "Your link")]


def test_an_email_has_the_title_as_its_subject(settings, mailoutbox):
    settings.EMAIL_HOST = "mail.example"
    assert not direct.send("email", "efua@example.org", "Title", "Your link").failure
    assert [(mail.subject, mail.body) for mail in mailoutbox] == [("Title", "Your link")]


def test_a_call_is_refused():
    with pytest.raises(ValueError, match="voice"):
        direct.send("voice", EFUA, "Title", "Your link")
