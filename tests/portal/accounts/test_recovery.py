"""Resetting a forgotten password through an address that its user has confirmed."""

import re

import pytest
from django.test import Client

from alerts.delivery import threads
from patients.models import RecoveryAddress
from portal.accounts import recovery, two_factor
from tests.alerts.support import EFUA, KOFI

OLD, NEW = "an old passphrase", "a new passphrase"


@pytest.fixture
def efua(story, parent, client):
    parent.set_password(OLD)
    parent.save()
    client.force_login(parent)
    return client


def choose(browser, address=EFUA, channel="sms", password=OLD):
    form = {"channel": channel, "address": address, "password": password}
    return browser.post("/account/recovery/", form)


def code_in(text):
    return re.search(r"\d{8}", text)[0]


@pytest.fixture
def confirmed(efua, story):
    choose(efua, "+1 (202) 555-0111")
    efua.post("/account/recovery/confirm/", {"code": code_in(story.texts(EFUA)[-1])})
    assert EFUA in efua.get("/account/").text


def forget(username="parent"):
    browser = Client()
    answer = browser.post("/login/forgot/", {"username": username}, follow=True)
    threads.wait()
    return browser, re.sub('value="[^"]*"', "", answer.text)


def reset(browser, code, password=NEW):
    form = {"code": code, "new_password1": password, "new_password2": password}
    return browser.post("/login/reset/", form).status_code == 302


def logs_in(browser, password):
    return browser.post("/login/", {"username": "parent", "password": password}).status_code == 302


def test_a_code_resets_the_password_once_and_ends_the_lockout_and_the_sessions(
    confirmed, efua, story, caplog
):
    assert not any(logs_in(Client(), password) for password in [*"abcde", OLD])
    browser, _ = forget()
    code = code_in(story.texts(EFUA)[-1])
    assert not reset(browser, code, "short")
    assert reset(browser, f"{code[:4]} {code[4:]}")
    assert efua.get("/account/").status_code == browser.get("/account/").status_code == 302
    assert logs_in(browser, NEW)
    assert not reset(forget()[0], code, "a third passphrase")
    assert code not in caplog.text


def test_nothing_goes_to_an_address_that_the_user_has_not_confirmed(efua, story, parent):
    # Anyone on the team can make a contact like this one, and answer its test.
    story.patient.contacts.filter(phone=KOFI).update(user=parent, confirmed_at="2026-01-01T00:00Z")
    assert "not your password" in choose(efua, password="a guess").text
    choose(efua)
    [confirmation] = story.texts()
    (browser, page), (_, for_nobody) = forget(), forget("nobody")
    assert len(story.texts()) == 1 and page == for_nobody
    assert not reset(browser, code_in(confirmation))


def test_codes_are_few_and_short_lived_and_allow_few_guesses(confirmed, story):
    browser, _ = forget()
    assert not any(reset(browser, guess) for guess in [*"12345", code_in(story.texts()[-1])])
    forget()
    story.clock.shift(60 * recovery.MINUTES)
    assert not reset(browser, code_in(story.texts()[-1]))
    for _ in range(6):
        forget()
    assert len(story.texts()) == 1 + recovery.CODES_A_DAY


def test_a_reset_leaves_two_factor_login_on(confirmed, story, parent):
    two_factor.confirm(two_factor.begin(parent))
    browser, _ = forget()
    assert reset(browser, code_in(story.texts()[-1]))
    answer = browser.post("/login/", {"username": "parent", "password": NEW})
    assert answer.url == "/login/code/"


def test_a_removed_address_ends_the_codes_that_were_sent_to_it(confirmed, efua, story):
    browser, _ = forget()
    efua.post("/account/recovery/remove/")
    assert not reset(browser, code_in(story.texts()[-1]))


def test_an_address_that_cannot_work_or_that_the_team_can_read_is_refused(efua, story):
    story.patient.contacts.update(ntfy_topic="shared")
    assert "care team can read" in choose(efua, "shared", "ntfy").text
    for _ in range(1 + recovery.CODES_A_DAY):
        assert "ICTAL_NTFY_URL is not set" in choose(efua, "private", "ntfy").text
    for channel, address in [("ntfy", "a/b"), ("sms", "911"), ("email", "efua"), ("voice", EFUA)]:
        assert "errorlist" in choose(efua, address, channel).text
    assert not story.texts()


def test_no_code_goes_to_a_topic_that_has_since_become_a_contacts(story, parent):
    RecoveryAddress.objects.create(user=parent, channel="ntfy", address="mine")
    story.patient.contacts.update(ntfy_topic="mine")
    forget()
    assert not parent.sent_codes.exists()
