import base64
from datetime import timedelta

import pytest
import time_machine
from django.test import Client
from django.urls import reverse
from django.utils import timezone

from devices import credentials
from devices.models import Device
from patients import liveness
from portal.phone import pairing


def basic(paired):
    login = base64.b64encode(f"{paired['username']}:{paired['password']}".encode()).decode()
    return {"Authorization": f"Basic {login}"}


def claim(code, **options):
    return Client(enforce_csrf_checks=True).post(reverse("phone-claim"), {"code": code}, **options)


def status(paired):
    return Client().get(reverse("phone-status"), headers=basic(paired))


@pytest.fixture
def code(parent, patient):
    return pairing.offer(parent, patient, drill=False)


def test_a_parent_pairs_a_phone_with_a_link_that_works_once(client, parent, patient, settings):
    settings.ICTAL_PUBLIC_URL = "https://ictal.example"
    client.force_login(parent)
    answer = client.post(reverse("phone-pair", args=[patient.pk]), {"use": "real"})
    address, code = answer.context["link"].split("#")
    assert address == "https://ictal.example/phone/"
    assert "cannot stream" not in answer.text
    assert Client().get(reverse("phone-claim"), {"code": code}).status_code == 405
    assert not Device.objects.exists()

    paired = claim(code).json()
    device = credentials.authenticate(paired["username"], paired["password"])
    assert (device.patient, device.drill) == (patient, False)
    pairing.unpair(parent, device)
    assert "has been used" in claim(code).json()["detail"]
    assert Device.objects.count() == 1


def test_the_page_says_when_no_phone_could_reach_it(client, parent, patient):
    client.force_login(parent)
    assert "cannot stream" in client.get(reverse("phone-pair", args=[patient.pk])).text


def test_a_late_damaged_or_orphaned_code_pairs_nothing(code, patient):
    with time_machine.travel(timezone.now() + pairing.LIFETIME + timedelta(seconds=2)):
        assert "expired" in claim(code).json()["detail"]
    for damaged in ("", code[:-2], "é:\0"):
        assert "incomplete" in claim(damaged).json()["detail"]
    patient.team.all().delete()
    assert "no longer on the care team" in claim(code).json()["detail"]
    assert not Device.objects.exists()


def test_pairing_again_retires_what_the_phone_was(code, parent, patient):
    first = claim(code).json()
    assert claim(code, headers=basic(first)).status_code == 403
    assert status(first).status_code == 200
    second = claim(pairing.offer(parent, patient, drill=True), headers=basic(first)).json()
    assert (status(first).status_code, status(second).status_code) == (403, 200)
    assert pairing.phones().get().drill


@pytest.mark.parametrize(("drill", "state"), [(False, "unprotected"), (True, "protected")])
def test_a_phone_is_told_when_the_server_is_not_watching(parent, patient, drill, state):
    paired = claim(pairing.offer(parent, patient, drill)).json()
    told = status(paired).json()
    assert (told["protection"], "stopped working" in told["detail"]) == ("unprotected", True)
    for name in liveness.MAX_SILENCE:
        liveness.beat(name)
    assert status(paired).json()["protection"] == state


def test_outsiders_can_neither_pair_nor_unpair_nor_ask(client, code, patient, parent, outsider):
    phone, _ = pairing.claim(code)
    watch, password = credentials.issue(patient, "Watch")
    pair, unpair = (
        reverse("phone-pair", args=[patient.pk]),
        reverse("phone-unpair", args=[phone.pk]),
    )
    for expected in (302, 404):
        for answer in (client.get(pair), client.post(pair), client.post(unpair)):
            assert answer.status_code == expected
        assert client.get(reverse("phone-status")).status_code == 403
        client.force_login(outsider)
    assert pairing.phones().exists()
    for username in (watch.username, phone.username):
        assert status({"username": username, "password": password}).status_code == 403

    client.force_login(parent)
    assert client.get(reverse("phone")).text == Client().get(reverse("phone")).text
    assert client.post(reverse("phone-unpair", args=[watch.pk])).status_code == 404
    client.post(unpair)
    assert not pairing.phones().exists()
