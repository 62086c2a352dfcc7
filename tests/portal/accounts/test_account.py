import re
from base64 import b32decode
from datetime import timedelta

import pytest
import time_machine
from django.test import Client
from django.utils import timezone
from django_otp.oath import totp

from patients.models import ApiToken
from tests.portal.accounts.support import PASSWORD, browser_of, is_in, log_in

pytestmark = pytest.mark.usefixtures("passwords")


def secret_on(response):
    return re.search(r'class="secret">([^<]+)', response.text)[1]


def code_of(key):
    return f"{totp(key):06}"


def later(minutes):
    return time_machine.travel(timezone.now() + timedelta(minutes=minutes))


def turn_on(client):
    key = b32decode(secret_on(client.get("/account/two-factor/")))
    done = client.post("/account/two-factor/", {"password": PASSWORD, "code": code_of(key)})
    return key, re.findall(r"<li>(\w{10})</li>", done.text)


def test_a_token_is_shown_once_stored_hashed_and_revocable(parent, doctor):
    client = browser_of(parent)
    secret = secret_on(client.post("/account/", {"name": "Script"}))
    program = Client(headers={"Authorization": f"Bearer {secret}"})
    assert secret not in client.get("/account/").text + str(ApiToken.objects.values().get())

    revoke = f"/account/tokens/{ApiToken.objects.get().pk}/revoke/"
    assert browser_of(doctor).post(revoke).status_code == 404
    assert program.get("/api/v1/patients/").status_code == 200
    client.post(revoke)
    assert program.get("/api/v1/patients/").status_code == 401


def test_a_new_password_needs_the_old_and_logs_other_browsers_out(parent):
    here, there = browser_of(parent), browser_of(parent)
    new = dict.fromkeys(["new_password1", "new_password2"], "another long phrase")
    assert here.post("/account/password/", new | {"old_password": "wrong"}).status_code == 200
    assert is_in(there)
    here.post("/account/password/", new | {"old_password": PASSWORD})
    assert (is_in(here), is_in(there)) == (True, False)
    assert log_in(there, "parent", "another long phrase").status_code == 302


@pytest.mark.parametrize("path", ["/login/", "/admin/login/"])
def test_with_two_factor_a_password_alone_opens_nothing(doctor, client, path):
    key, _ = turn_on(browser_of(doctor))
    assert log_in(client, "doctor", path=path, next="/account/").url == "/login/code/"
    assert not is_in(client)
    assert client.get("/admin/").status_code == 302
    assert client.get("/api/v1/patients/").status_code == 401
    with later(2):
        assert client.post("/login/code/", {"code": code_of(key)}).url == "/account/"
        assert client.get("/api/v1/patients/").status_code == 200


def test_turning_two_factor_on_ends_the_sessions_opened_without_it(doctor):
    here, there = browser_of(doctor), browser_of(doctor)
    turn_on(here)
    assert (is_in(here), is_in(there)) == (True, False)


@pytest.mark.parametrize("wrong", [{"password": "wrong"}, {"code": "x"}])
def test_two_factor_stays_off_without_the_password_and_a_working_app(doctor, client, wrong):
    here = browser_of(doctor)
    key = b32decode(secret_on(here.get("/account/two-factor/")))
    here.post("/account/two-factor/", {"password": PASSWORD, "code": code_of(key)} | wrong)
    assert log_in(client, "doctor").url == "/admin/"


def test_each_code_works_once(doctor):
    key, recovery = turn_on(browser_of(doctor))
    with later(2):
        for code in (code_of(key), recovery[0].upper()):
            for works in (True, False):
                client = Client()
                log_in(client, "doctor")
                client.post("/login/code/", {"code": f"{code[:3]} {code[3:]}"})
                assert is_in(client) == works


def test_a_wrong_code_makes_the_next_try_wait(doctor, client):
    key, _ = turn_on(browser_of(doctor))
    log_in(client, "doctor")
    with time_machine.travel(timezone.now() + timedelta(minutes=2), tick=False) as clock:
        for code in ("1", code_of(key)):
            client.post("/login/code/", {"code": code})
        assert not is_in(client)
        clock.shift(2)
        client.post("/login/code/", {"code": code_of(key)})
        assert is_in(client)


def test_the_code_must_follow_the_password_soon(doctor, client):
    key, _ = turn_on(browser_of(doctor))
    assert client.post("/login/code/", {"code": code_of(key)}).url == "/login/"
    log_in(client, "doctor")
    with later(11):
        assert client.post("/login/code/", {"code": code_of(key)}).url == "/login/"


def test_turning_two_factor_off_takes_the_password(doctor):
    here = browser_of(doctor)
    turn_on(here)
    for password, next_page in (("wrong", "/login/code/"), (PASSWORD, "/admin/")):
        here.post("/account/two-factor/off/", {"password": password})
        assert log_in(Client(), "doctor").url == next_page


def test_an_administrator_rescues_someone_who_lost_their_phone(doctor, administrator, api):
    turn_on(browser_of(doctor))
    program, admin = api(doctor), browser_of(administrator)
    for action in ("turn_off_two_factor", "revoke_tokens"):
        admin.post("/admin/auth/user/", {"action": action, "_selected_action": doctor.pk})
    assert log_in(Client(), "doctor").url == "/admin/"
    assert program.get("/api/v1/patients/").status_code == 401


@pytest.mark.parametrize("page", ["", "add/", "{}/change/", "{}/password/"])
def test_only_administrators_manage_users(doctor, parent, administrator, page):
    path = "/admin/auth/user/" + page.format(parent.pk)
    assert browser_of(administrator).get(path).status_code == 200
    assert browser_of(doctor).get(path).status_code == 403
