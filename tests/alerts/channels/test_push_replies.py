"""Answering a push message with no public address, through the real ntfy server."""

import pytest
import requests

from alerts.channels import ntfy as channel
from alerts.delivery.push_replies import Listener
from alerts.escalation import notices


@pytest.fixture
def family(story, settings):
    settings.TWILIO_AUTH_TOKEN = settings.ICTAL_PUBLIC_URL = ""
    for contact in (story.efua, story.kofi):
        contact.phone, contact.ntfy_topic = "", contact.name
        contact.save()
    return story


def press(push, **changes):
    """Do what ntfy's app does for an `http` action."""
    button = push["actions"][0] | changes
    return requests.request(
        button["method"], button["url"], headers=button["headers"], data=button["body"], timeout=60
    )


def listen(story):
    Listener().listen(0.3)
    story.settle()


def test_the_button_answers_its_own_alert_once_and_nothing_else_does(ntfy, family, client):
    notices.send_test(family.efua)
    family.seizure()
    test, alert = sorted(ntfy("Efua"), key=lambda push: "seizure" in push["title"])
    number, signature = alert["actions"][0]["body"].split("-")
    others = ntfy("Kofi")[0]["actions"][0]["body"].split("-")[0]
    for forged in (f"{others}-{signature}", f"{number}-{'0' * 32}", "1", "9" * 40, "💥"):
        press(alert, body=forged.encode())
    press(test)
    listen(family)
    family.efua.refresh_from_db()
    assert family.efua.confirmed_at and family.alert.state == "escalating"

    press(alert)
    listen(family)
    assert family.alert.state == "acknowledged"
    assert "Efua is responding" in ntfy("Kofi")[-1]["message"]
    assert client.get(f"/r/{number}-{signature}").status_code == 404

    family.wait(301)
    press(alert)
    listen(family)
    assert family.alert.state == "escalating"
    press([push for push in ntfy("Efua") if push.get("actions")][-1])
    listen(family)
    assert family.alert.state == "acknowledged"


def test_it_works_under_access_control_and_the_token_never_reaches_a_phone(
    closed_ntfy, family, settings
):
    family.seizure()
    [push] = closed_ntfy("Efua")
    assert settings.ICTAL_NTFY_TOKEN not in str(push)
    assert requests.get(f"{channel.reply_url()}/json?poll=1", timeout=60).status_code == 403
    assert press(push).status_code == 200
    listen(family)
    assert family.alert.state == "acknowledged"


def test_a_refusal_is_logged_without_the_topic(closed_ntfy, family, settings, caplog):
    family.seizure()
    settings.ICTAL_NTFY_TOKEN = ""
    listen(family)
    assert "HTTP 403" in caplog.text and channel.REPLY_PREFIX not in caplog.text


def test_a_press_from_before_a_graver_alert_does_not_answer_that(
    ntfy, family, settings, monkeypatch
):
    settings.ICTAL_PUBLIC_URL = "http://127.0.0.1:8000"
    family.seizure()
    [push] = ntfy("Efua")
    assert push["actions"][0]["url"] == channel.reply_url()
    family.clock.shift(300)
    family.cue("detected")
    family.cue("still")
    # ntfy dates the press by its own clock, which this story cannot move.
    late = channel.Reply(push["actions"][0]["body"], seconds_ago=200)
    monkeypatch.setattr(channel, "replies", lambda *_: [late])
    listen(family)
    assert (family.alert.kind, family.alert.state) == ("still", "escalating")
