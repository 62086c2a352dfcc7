"""A patient is protected only while a channel that wakes one of their contacts is proved."""

import socket
from datetime import timedelta

import pytest
from django.utils import timezone

from alerts.channels import email, ntfy, twilio_api
from alerts.channels.base import Failure
from alerts.delivery import providers, readiness
from alerts.escalation import plans
from alerts.models import Step
from benchmarks.faults.proxy import Proxy
from operations.launcher.ports import LOOPBACK, free_port
from patients import liveness, monitoring, protection
from tests.alerts.receivers import mail_receiver, web_receiver
from tests.alerts.support import EFUA, KOFI, NIGHT, NOON, YAW


@pytest.fixture
def line(story, settings):
    """The connection to Twilio, for a patient whose device is sending."""
    story.patient.devices.create(name="Wrist", username="wrist", last_seen=timezone.now())
    with Proxy(int(story.twilio.url.rpartition(":")[2])) as proxy:
        settings.TWILIO_BASE_URL = f"http://{LOOPBACK}:{proxy.port}"
        yield proxy


def run(story, seconds, probing=True):
    """Do the periodic jobs for a while, with every other link of the chain at work."""
    for _ in range(seconds // 5):
        story.wait(5)
        for name in liveness.MAX_SILENCE.keys() - {liveness.CHANNEL_CHECK}:
            liveness.beat(name)
        monitoring.mark_monitored([story.patient.pk], timezone.now())
        for provider in providers.PROVIDERS if probing else ():
            readiness.check_provider(provider)
        readiness.check_faults()
    story.settle()
    return protection.status_of(story.patient)


def health(client, query=""):
    return client.get(f"/health/{query}").json()["problems"]


def test_twilio_away_is_unprotected_and_unhealthy_but_ready_and_a_blip_is_not(story, line, client):
    assert run(story, 15).state == "protected"
    with line.cut():
        assert run(story, 30).state == "protected"
    run(story, 15)
    assert not story.patient.faults.exists()

    with line.cut():
        status = run(story, 60)
        assert status.state == "unprotected"
        assert "No answer from Twilio" in status.reason and "internet" in status.reason
        assert (health(client), health(client, "?ready")) == (["Twilio is not sending"], [])
    assert not story.twilio.requests, "a probe sends nothing"
    assert run(story, 5).state != "unprotected" and health(client) == []


def test_without_probes_the_status_does_not_stay_green(story, line):
    assert run(story, 5, probing=False).state == "unprotected"
    assert run(story, 5).state == "protected"
    assert run(story, 80, probing=False).state == "unprotected"


def test_push_keeps_a_patient_protected_and_carries_the_notice(story, line, settings, client):
    story.patient.contacts.filter(name="Kofi").update(ntfy_topic="kofi")
    with web_receiver() as push, line.cut():
        settings.ICTAL_NTFY_URL = push.url.rstrip("/")
        assert run(story, 15).state == "degraded" and health(client) == []
    assert [body for _, body in push.requests if b"No answer from Twilio" in body]


def test_e_mail_wakes_nobody_but_carries_the_notice(story, line, settings):
    story.patient.contacts.filter(name="Kofi").update(email="kofi@example.org")
    with mail_receiver() as server, line.cut():
        settings.EMAIL_BACKEND = "django.core.mail.backends.smtp.EmailBackend"
        settings.EMAIL_HOST, settings.EMAIL_PORT = LOOPBACK, server.port
        assert run(story, 15).state == "unprotected"
        [mail] = server.mails
        assert "No answer from Twilio" in mail.get_content()

        story.patient.contacts.update(phone="")
        assert "no contact whom an alert could reach and wake" in run(story, 5).reason
    assert email.probe().failure == Failure.TEMPORARY


def test_someone_whose_push_is_away_is_called_about_it(story, line, settings):
    story.clock.move_to(NOON, tick=False)
    story.patient.contacts.filter(name="Kofi").update(ntfy_topic="kofi", takes_texts=False)
    settings.ICTAL_NTFY_URL = f"http://{LOOPBACK}:{free_port()}"
    assert run(story, 15).state == "degraded"
    assert "push server" in story.texts(EFUA)[0] and story.called() == [KOFI]


def test_a_channel_that_no_contact_uses_is_not_probed(story, line, settings):
    with web_receiver() as push:
        settings.ICTAL_NTFY_URL = push.url.rstrip("/")
        assert run(story, 5).state == "protected"
    assert push.requests == []


def test_a_probe_that_passes_does_not_hide_messages_that_keep_failing(story, line, client):
    story.twilio.misbehave(status=500)
    story.seizure()
    status = run(story, 45)
    assert status.state == "unprotected" and "HTTP 500" in status.reason
    assert health(client) == ["Twilio is not sending", "an alert has reached nobody"]
    story.twilio.recover()
    assert run(story, 20).state != "unprotected" and health(client) == []


def test_a_refused_sender_stands_until_the_settings_change(story, line, settings):
    story.twilio.misbehave(status=400, code=21606)
    story.seizure()
    assert "TWILIO_FROM" in run(story, 20).reason
    settings.TWILIO_FROM = YAW
    assert run(story, 5).state != "unprotected"


def test_one_number_that_keeps_failing_is_only_degraded(story, line):
    story.twilio.misbehave(status=500, to=KOFI)
    story.seizure()
    status = run(story, 20)
    assert status.state == "degraded" and "Text to Kofi keeps failing" in status.reason
    story.efua.delete()
    story.patient.contacts.update(takes_calls=False)
    assert run(story, 5).state == "unprotected"


@pytest.mark.parametrize(
    ("status", "failure"),
    [(404, None), (429, None), (501, None), (401, Failure.ACCOUNT)]
    + [(status, Failure.TEMPORARY) for status in (302, 407, 500, 503)],
)
def test_what_an_answer_to_a_probe_shows(twilio, settings, status, failure):
    with web_receiver(status, status) as server:
        settings.TWILIO_BASE_URL = settings.ICTAL_NTFY_URL = server.url.rstrip("/")
        assert twilio_api.probe().failure == ntfy.probe().failure == failure


def test_a_probe_that_hangs_fails(db, twilio, settings, monkeypatch):
    monkeypatch.setattr(providers, "TIMEOUT", 0.05)
    with socket.create_server((LOOPBACK, 0)) as silent:
        settings.TWILIO_BASE_URL = f"http://{LOOPBACK}:{silent.getsockname()[1]}"
        for _ in range(2):
            providers.probe(providers.TWILIO)
    assert "No answer from Twilio (Timeout)" in readiness.phone_problem()


def test_proof_from_before_the_clock_was_put_back_does_not_count(story, line):
    run(story, 5)
    story.clock.shift(timedelta(hours=-1))
    assert not providers.evidence(providers.TWILIO, timezone.now()).proved
    assert liveness.stopped() == list(liveness.MAX_SILENCE)
    assert liveness.working_since("ingest") is None
    assert run(story, 5).state == "protected"
    assert liveness.working_since("ingest") == timezone.now()


def test_the_contacts_are_told_afterwards_when_twilio_was_away(story, line):
    run(story, 15)
    with line.cut():
        run(story, 150)
    run(story, 40)
    [text] = story.texts(KOFI)
    assert "could have reached you from 03:12 to 03:14. That is over." in text
    [gap] = monitoring.long_gaps(story.patient.pk, NIGHT, timezone.now())
    assert gap.causes == "Twilio is not sending"


def test_a_plan_that_only_sends_e_mail_protects_nobody(story, line):
    story.patient.contacts.update(email="family@example.org")
    plans.set_steps(story.patient.plans.get(), [Step(channel="email")])
    status = run(story, 10)
    assert (status.state, "only e-mail" in status.reason) == ("unprotected", True)


def test_health_fails_when_twilio_refuses_every_contact(story, line, client):
    story.twilio.misbehave(status=400, code=21211)
    story.seizure()
    run(story, 100)
    assert "every contact's address is refused" in health(client)
