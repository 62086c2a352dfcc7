"""The channels beside Twilio, and the wording in another language."""

import hmac
import json
import shutil
import subprocess
from urllib.parse import urlsplit

import pytest
from django.utils import timezone

from alerts.delivery import providers, readiness
from operations.launcher.ports import LOOPBACK
from tests.alerts.receivers import mail_receiver, web_receiver
from tests.alerts.support import EFUA, HOME, link_in


def test_ntfy_alone_is_enough_and_its_button_acknowledges(ntfy, story, settings, client):
    settings.TWILIO_AUTH_TOKEN = ""
    for contact in (story.efua, story.kofi):
        contact.phone, contact.ntfy_topic = "", contact.name
        contact.save()
    story.locate(*HOME)
    story.seizure()
    story.wait(60)

    first, repeated = ntfy("Efua")
    assert first["priority"] == 5 and "Ama may be having a seizure" in first["title"]
    button, map_button = repeated["actions"]
    assert "52.52001" in map_button["url"]
    path, kind = urlsplit(button["url"]).path, button["headers"]["Content-Type"]
    client.generic(button["method"], path, button["body"], kind)
    story.wait(120)
    assert len(ntfy("Efua")) == 2
    assert "Efua is responding" in ntfy("Kofi")[-1]["message"]
    story.wait(60)
    assert not providers.evidence(providers.PUSH, timezone.now()).proved
    providers.probe(providers.PUSH)
    assert providers.evidence(providers.PUSH, timezone.now()).proved
    assert len(ntfy("Efua")) == 2
    readiness.check_faults()
    assert not story.patient.faults.exists()


def test_an_e_mail_carries_the_link_and_a_refused_address_is_not_tried_again(
    story, settings, client
):
    story.efua.email, story.kofi.email = "efua@example.org", "nobody@example.org"
    for contact in (story.efua, story.kofi):
        contact.save()
    with mail_receiver() as server:
        settings.EMAIL_BACKEND = "django.core.mail.backends.smtp.EmailBackend"
        settings.EMAIL_HOST, settings.EMAIL_PORT = LOOPBACK, server.port
        story.seizure()
        story.wait(30)
    [mail] = server.mails
    assert mail["Subject"] == "Ama may be having a seizure, since 03:11."
    assert "answers as Efua" in client.get(link_in(mail.get_content())).text
    assert story.kofi.deliveries.get(channel="email").permanent


def test_a_webhook_is_signed_retried_and_told_when_it_is_over(story):
    with web_receiver(503) as lights:
        webhook = story.patient.webhooks.create(name="Lights", url=lights.url)
        story.seizure()
        story.wait(1)
        story.tap(EFUA, "close")

    told = [json.loads(body) for _, body in lights.requests]
    assert [each["state"] for each in told] == ["escalating", "escalating", "closed"]
    assert (told[0]["kind"], told[0]["episode"]) == ("seizure", story.episode.pk)
    for headers, body in lights.requests:
        expected = hmac.digest(webhook.secret.encode(), body, "sha256").hex()
        assert headers["X-Ictal-Signature"] == f"sha256={expected}"
        assert b"/r/" not in body


@pytest.mark.skipif(not shutil.which("msgfmt"), reason="needs GNU gettext")
def test_the_wording_and_the_voice_can_be_translated(story, settings, tmp_path):
    folder = tmp_path / "de" / "LC_MESSAGES"
    folder.mkdir(parents=True)
    catalogue = """
        msgid ""
        msgstr "Content-Type: text/plain; charset=UTF-8\\n"
        msgid "%(name)s may be having a seizure, since %(time)s."
        msgstr "%(name)s hat seit %(time)s möglicherweise einen Anfall."
        msgctxt "voice"
        msgid "en-US"
        msgstr "de-DE"
    """
    subprocess.run(
        ["msgfmt", "-o", folder / "django.mo", "-"], input=catalogue.encode(), check=True
    )
    settings.LOCALE_PATHS, settings.LANGUAGE_CODE = [tmp_path], "de"
    story.locate(*HOME)
    story.seizure()
    assert "Ama hat seit 03:11 möglicherweise einen Anfall." in story.texts(EFUA)[0]
    assert "q=52.52001,13.40495" in story.texts(EFUA)[0]
    assert 'language="de-DE"' in story.twilio.calls()[0].twiml


def test_a_call_and_its_thanks_have_the_voice_of_the_contacts_language(story):
    story.patient.contacts.update(language="hi")
    story.seizure()
    story.press(EFUA)
    [call] = story.twilio.calls()
    assert 'language="hi-IN"' in call.twiml and 'language="hi-IN"' in call.later_twiml


def test_pushes_do_not_pile_up_while_their_server_is_down(story, settings):
    story.kofi.delete()
    story.patient.contacts.update(phone="", ntfy_topic="efua")
    with web_receiver(*[503] * 1000) as server:
        settings.ICTAL_NTFY_URL = server.url.rstrip("/")
        story.seizure()
        story.wait(200)
    assert story.alert.deliveries.filter(status="queued").count() == 1
