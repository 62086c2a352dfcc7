"""A form that is sent twice acts once."""

import re
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from datetime import timedelta

import pytest
from django.db import connection
from django.urls import resolve, reverse
from django.utils import timezone

from patients.models import Patient, Submission
from portal import double_taps
from tests.portal.family.support import changes, episode, url
from tests.portal.forms.support import OpenForm, browser_of


def test_the_second_tap_shows_the_same_secret_which_is_not_stored(parent):
    form = OpenForm(browser_of(parent), "/account/", "name")
    first, second = form.send(name="Laptop"), form.send(name="Laptop")
    (secret,) = re.findall(r"ictal_[\w-]{40,}", second.text)
    assert secret in first.text and parent.api_tokens.count() == 1
    assert "no-store" in second["Cache-Control"] and "Content-Security-Policy" in second
    assert b"content" not in bytes(Submission.objects.get().sealed)

    form.client.cookies.pop("sessionid")
    assert form.send(name="Laptop").url.startswith("/login/")
    Submission.objects.update(expires_at=timezone.now())
    double_taps.forget_old()
    assert not Submission.objects.exists()


def test_taps_that_arrive_together_enrol_one_patient(transactional_db, doctor):
    form = OpenForm(browser_of(doctor), reverse("admin:patients_patient_add"), "device_name")

    def tap(_):
        own = copy(form)
        own.client = copy(form.client)
        try:
            return own.send(name="Kofi")
        finally:
            connection.close()

    with ThreadPoolExecutor(3) as threads:
        answers = list(threads.map(tap, range(3)))
    assert Patient.objects.filter(name="Kofi").count() == 1
    assert len({(each.text, each["Content-Security-Policy"]) for each in answers}) == 1


def test_a_second_tap_on_delete_lands_where_the_first_did(parent, patient):
    place = patient.places.create(name="School", lat=1, lon=1)
    form = OpenForm(browser_of(parent), url("place-delete", patient, place), "csrfmiddlewaretoken")
    first, second = form.send(), form.send()
    assert first["Location"] == second["Location"] and "messages" in second.cookies
    assert len(changes(patient)) == 1


def test_a_refused_form_can_be_sent_again_and_so_can_an_earlier_one(parent, patient):
    client = browser_of(parent)
    kofi = patient.contacts.create(name="Kofi", phone="+12025550143", user=parent)
    form = OpenForm(client, url("contact", patient, kofi), "phone")
    assert form.send(phone="12").status_code == 200 and not Submission.objects.exists()
    for name in ("A", "B", "A"):
        form.fields.pop("shown", None)
        form.send(name=name)
        assert patient.contacts.get().name == name


def test_every_call_for_help_gets_through(parent, patient):
    form = OpenForm(browser_of(parent), url("now", patient), "csrfmiddlewaretoken")
    for form.address in (url("help", patient), url("sirens-hush", patient)):
        form.send(), form.send()
    assert len(changes(patient)) == 4 and not Submission.objects.exists()
    assert resolve(url("answer", patient, patient)).func.repeatable


@pytest.mark.parametrize("rows", ["contacts", "medicines", "places", "rescue-doses"])
def test_an_identical_post_to_the_api_adds_one_row(api, doctor, patient, rows):
    fields = {"patient": patient.pk, "episode": episode(patient).pk, "name": "A", "dose": "1 mg"}
    fields |= {"phone": "+1 202 555 0143", "starts": "2026-01-01", "lat": 1, "lon": 1}
    client, address = api(doctor), f"/api/v1/{rows}/"
    first, second = (client.post(address, fields | {"medicine": "M"}) for _ in range(2))
    assert first.status_code == 201 and first.data == second.data
    client.post(address, fields | {"name": "B", "medicine": "B"})
    assert client.get(address).data["count"] == 2


def test_a_script_that_repeats_itself_adds_one_of_each(client, parent, patient):
    client.force_login(parent)
    seizure = episode(patient)
    given = f"{patient.local(seizure.end + timedelta(minutes=1)):%Y-%m-%dT%H:%M}"
    contact = {"name": "Kofi", "phone": "+12025550143", "takes_calls": "on", "role": "family"}
    dose = {"form": "dose", "dose-medicine": "Midazolam", "dose-given_at": given}
    for _ in range(2):
        client.post(url("contact", patient), contact)
        client.post(url("episode", patient, seizure), dose)
        client.post(url("episode", patient, seizure), {"form": "verdict", "verdict": "unsure"})
        client.post("/account/", {"name": "Laptop"})
    for rows in (patient.contacts, seizure.rescue_doses, seizure.reviews, parent.api_tokens):
        assert rows.count() == 1
