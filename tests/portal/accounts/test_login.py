from datetime import timedelta

import pytest
import time_machine
from axes.models import AccessAttempt
from django.test import Client
from django.utils import timezone

from tests.portal.accounts.support import PASSWORD, browser_of, is_in, log_in

pytestmark = pytest.mark.usefixtures("passwords")


@pytest.mark.parametrize("path", ["/login/", "/admin/login/"])
def test_one_login_leads_doctors_to_the_admin_and_family_to_their_pages(path):
    doctor, parent = Client(), Client()
    assert log_in(doctor, "doctor", path=path).url == "/admin/"
    assert doctor.get("/admin/").status_code == 200
    assert log_in(parent, "parent", path=path, next="/admin/").url == "/"
    assert parent.get("/admin/").status_code == 302
    assert parent.get("/api/v1/patients/").json()["count"] == 1


def test_a_login_leads_on_only_within_the_site(client):
    assert log_in(client, "parent", next="/account/").url == "/account/"
    assert log_in(client, "parent", next="https://elsewhere.invalid/").url == "/"


def test_logging_out_takes_a_post(client):
    log_in(client, "parent")
    assert client.get("/logout/").status_code == 405
    assert is_in(client)
    client.post("/logout/")
    assert not is_in(client)


def test_a_session_in_use_never_expires_and_an_idle_one_does():
    tablet, drawer = Client(), Client()
    log_in(tablet, "parent")
    log_in(drawer, "parent")
    for days in (10, 20, 30):
        with time_machine.travel(timezone.now() + timedelta(days=days)):
            assert is_in(tablet)
    with time_machine.travel(timezone.now() + timedelta(days=30)):
        assert not is_in(drawer)


def guess(username, address, times=5):
    return [log_in(Client(), username, "wrong", address=address) for _ in range(times)][-1]


def test_five_wrong_passwords_stop_even_the_right_one_for_a_while(client):
    assert guess("parent", "192.0.2.1", 4).status_code == 200
    assert guess("parent", "192.0.2.1", 1).status_code == 429
    assert log_in(client, "parent", path="/admin/login/").status_code == 429
    assert not is_in(client)
    with time_machine.travel(timezone.now() + timedelta(minutes=16)):
        assert log_in(client, "parent").status_code == 302


def test_a_stranger_elsewhere_does_not_lock_a_parent_out(client):
    guess("parent", "198.51.100.7")
    assert log_in(client, "parent").status_code == 302


def test_a_stranger_at_the_same_address_does_not_lock_out_a_known_browser(client):
    log_in(client, "parent")
    client.post("/logout/")
    assert guess("parent", "192.0.2.1").status_code == 429
    assert log_in(client, "parent").status_code == 302


def test_a_browser_known_for_one_account_earns_no_more_guesses_at_another(client):
    log_in(client, "parent")
    guess("doctor", "192.0.2.1")
    assert log_in(client, "doctor").status_code == 429


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("203.0.113.1, 192.0.2.1", "203.0.113.2, 192.0.2.1"),
        ("2001:db8::1", "2001:db8::2"),
        ("?", ""),
    ],
)
def test_only_the_address_that_the_proxy_saw_counts(client, first, second):
    guess("parent", first)
    assert log_in(client, "parent", address=second).status_code == 429


def test_a_password_typed_as_the_username_is_not_kept(client):
    log_in(client, PASSWORD, PASSWORD)
    (attempt,) = AccessAttempt.objects.values()
    assert PASSWORD not in str(attempt)


@pytest.mark.parametrize("username", ["", "a\0b", "x" * 5000, "名前"])
def test_an_odd_username_is_just_wrong(client, username):
    assert log_in(client, username).status_code == 200
    assert not is_in(client)


@pytest.mark.parametrize(
    "path", ["/login/", "/admin/login/", "/account/", "/nowhere/", "/api/v1/", "/health/"]
)
def test_every_response_has_the_strict_policy_and_stays_out_of_caches(doctor, path):
    response = browser_of(doctor).get(path)
    policy = response["Content-Security-Policy"]
    assert "default-src 'self'" in policy
    assert "frame-ancestors 'none'" in policy
    assert "unsafe" not in policy
    assert "no-store" in response["Cache-Control"]


def test_the_admin_allows_nothing_inline_and_no_other_host(doctor):
    policy = browser_of(doctor).get("/admin/")["Content-Security-Policy"]
    assert "'unsafe-eval'" in policy
    assert not any(word in policy for word in ("unsafe-inline", "http", "*"))


def test_errors_get_plain_pages(client):
    assert "not yours to see" in client.get("/nowhere/").text
    stale = log_in(Client(enforce_csrf_checks=True), "parent")
    assert (stale.status_code, "form had expired" in stale.text) == (403, True)
