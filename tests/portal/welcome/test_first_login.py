"""The link that makes the first login, and the guide that follows it."""

import logging
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from django.contrib.auth.models import User
from django.db import connection
from django.test import Client
from django.utils import timezone

from backend.logs import RedactingFormatter
from core import first_login
from core.home import Home
from operations.launcher import status, welcome
from patients.models import Patient
from portal import enrolment
from portal.family.views import setup
from portal.welcome import countries
from portal.welcome.forms import PatientForm
from tests.portal.accounts.support import PASSWORD, log_in

FORM = {"username": "efua", "password1": PASSWORD, "password2": PASSWORD}
FORM |= {"name": "Ama", "time_zone": "Africa/Accra"}


@pytest.fixture
def home(tmp_path, settings):
    settings.ICTAL_HOME = tmp_path
    settings.PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
    first_login.renew(home := Home(tmp_path))
    return home


def test_the_link_makes_an_administrator_who_is_family_and_then_dies(db, client, home):
    enrolment.family_token(enrolment.enroll("Other").patient)  # A token is no login.
    link = first_login.path(home)
    assert client.post(link, FORM | {"name": ""}).status_code == 200
    assert client.post(link, FORM, follow=True).request["PATH_INFO"].endswith("/guide/device/")
    user = User.objects.get(is_superuser=True)
    patient = user.memberships.get(role="family").patient
    assert patient.plans.exists() and not patient.devices.exists()
    assert log_in(Client(), "efua").url == "/"
    user.delete()
    assert Client().get(link).status_code == 404


def test_a_guess_an_older_link_and_one_in_a_home_with_a_login_are_refused(db, client, home):
    older = first_login.path(home)
    first_login.renew(home)
    assert {client.post(each, FORM).status_code for each in (older, "/welcome/é")} == {404}
    User.objects.create_user("doctor", password=PASSWORD)
    assert client.post(first_login.path(home), FORM).status_code == 404
    assert not Patient.objects.exists()


def test_of_two_who_send_the_form_at_once_only_one_gets_in(transactional_db, home, monkeypatch):
    link, together = first_login.path(home), threading.Barrier(2, timeout=60)
    monkeypatch.setattr(PatientForm, "clean", lambda form: (together.wait(), form.cleaned_data)[1])

    def send(name):
        with closing(connection):
            return Client().post(link, FORM | {"username": name}).status_code

    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(send, ["efua", "kofi"])) == [302, 404]
    assert User.objects.count() == Patient.objects.count() == 1


def test_the_link_stays_out_of_the_logs_and_the_journal(home, monkeypatch):
    link = first_login.path(home)
    record = logging.makeLogRecord({"msg": f"Forbidden: {link}"})
    assert RedactingFormatter().format(record) == "Forbidden: /welcome/[link]"
    monkeypatch.setattr(welcome, "has_login", lambda _: False)
    assert link in "".join(welcome.invitation(home, status.of(home)))
    monkeypatch.setenv("JOURNAL_STREAM", f"{os.fstat(1).st_dev}:{os.fstat(1).st_ino}")
    printed = "".join(welcome.invitation(home, status.of(home)))
    assert link not in printed and printed.endswith("ictal status")


@pytest.mark.parametrize(
    ("zone", "phone", "country", "kind"),
    [
        ("America/Toronto", "", "Canada", "north_america"),
        ("US/Eastern", "", "United States", "north_america"),
        ("Asia/Calcutta", "", "India", "one_way"),
        ("Europe/Amsterdam", "", "Netherlands", "elsewhere"),
        ("UTC", "", "", "elsewhere"),
        ("Europe/London", "+233231234567", "Ghana", "one_way"),
    ],
)
def test_the_advice_suits_the_familys_country(patient, zone, phone, country, kind):
    patient.time_zone = zone
    patient.contacts.create(name="Efua", phone=phone)
    assert countries.advice_for(patient) == countries.Advice(country, kind)


def test_the_guide_resumes_at_the_first_step_that_is_not_done(client, patient, parent):
    def step():
        page = client.get(f"/patient/{patient.pk}/guide/", follow=True)
        assert page.status_code == 200 and "/server/" not in page.text
        return page.request["PATH_INFO"].split("/")[-2]

    client.force_login(parent)
    assert step() == "device"
    assert "Continue setting up" in client.get(f"/patient/{patient.pk}/").text
    patient.devices.create(name="Watch", username="watch", last_seen=timezone.now())
    assert step() == "people"
    patient.sirens.create(name="Hall", seen_at=timezone.now(), played="silence")
    assert step() == "test"
    patient.sirens.update(confirmed_at=timezone.now())
    assert client.post(f"/patient/{patient.pk}/setup/night/", {"rings": "no"}).url.endswith("test/")
    assert step() == "done"
    patient.refresh_from_db()
    missing = [
        i.part
        for i in setup.context_of(patient, patient.team.get().user)["checklist"]
        if i.needed and not i.done
    ]
    assert missing == ["device", "server"]  # A siren alone is enough to wake someone.
