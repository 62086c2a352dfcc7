import re
from datetime import timedelta

import pytest
import time_machine
from django.contrib.auth.models import User
from django.test import Client
from django.utils import timezone

from patients import access
from patients.models import Invitation
from portal.tasks import forget_expired
from tests.portal.accounts.support import PASSWORD, browser_of


def invite(user, patient, role="family"):
    page = browser_of(user).post(f"/team/{patient.pk}/", {"role": role, "note": "Kofi"})
    return (found := re.search(r"/join/\w+", page.text)) and found[0]


def sign_up(client, link, username="kofi"):
    return client.post(link, {"username": username, "password1": PASSWORD, "password2": PASSWORD})


def test_a_link_makes_an_account_once(client, patient, parent):
    link = invite(parent, patient)
    assert link[6:] not in str(Invitation.objects.values().get())
    assert "Ama" in client.get(link).text
    assert sign_up(client, link).url == "/"
    kofi = User.objects.get(username="kofi")
    assert (access.role_of(kofi, patient), kofi.is_staff) == ("family", False)
    assert client.get("/api/v1/patients/").json()["count"] == 1
    assert sign_up(Client(), link, "second").status_code == 404
    assert patient.audit.filter(username="kofi", subject__endswith="accepted").exists()


def test_a_taken_username_does_not_use_the_link_up(client, patient, parent):
    link = invite(parent, patient)
    assert "already exists" in sign_up(client, link, "Parent").text
    assert sign_up(client, link).status_code == 302


def test_a_doctors_link_opens_the_admin_for_that_patient_only(client, patient, doctor, outsider):
    assert sign_up(client, invite(doctor, patient, "doctor")).url == "/admin/"
    offered = client.get("/admin/patients/pause/add/").text
    assert (">Ama<" in offered, ">Other<" in offered) == (True, False)
    assert client.get("/admin/auth/user/").status_code == 403


def test_someone_with_an_account_joins_with_it(patient, doctor, outsider):
    browser_of(outsider).post(invite(doctor, patient, "doctor"))
    assert access.visible_patients(outsider).count() == 2


def test_a_family_link_does_not_demote_a_doctor(patient, parent, doctor):
    browser_of(doctor).post(invite(parent, patient))
    assert access.role_of(doctor, patient) == "doctor"


def test_only_doctors_and_administrators_invite_doctors(patient, parent, administrator, outsider):
    assert invite(parent, patient, "wearer")
    assert invite(administrator, patient, "doctor")
    assert not invite(parent, patient, "doctor")
    assert not invite(outsider, patient)
    assert Invitation.objects.count() == 2


def test_a_link_expires(client, patient, parent):
    link = invite(parent, patient)
    with time_machine.travel(timezone.now() + timedelta(days=7, minutes=1)):
        assert sign_up(client, link).status_code == 404
        forget_expired()
    assert not Invitation.objects.exists()


@pytest.mark.parametrize("way", ["withdrawn", "maker removed"])
def test_a_link_can_be_stopped(client, patient, parent, doctor, way):
    link = invite(parent, patient)
    paths = {
        "withdrawn": f"/team/invitations/{Invitation.objects.get().pk}/withdraw/",
        "maker removed": f"/team/members/{parent.memberships.get().pk}/remove/",
    }
    browser_of(doctor).post(paths[way])
    assert sign_up(client, link).status_code == 404


def test_family_can_leave_but_cannot_remove_a_doctor(patient, parent, doctor):
    client = browser_of(parent)
    for user, status in ((doctor, 403), (parent, 302)):
        path = f"/team/members/{user.memberships.get().pk}/remove/"
        assert client.post(path).status_code == status
    assert [member.user for member in patient.team.all()] == [doctor]


def test_family_see_who_looked(patient, parent, doctor, api):
    api(doctor).get(f"/api/v1/patients/{patient.pk}/")
    assert "<td>doctor</td>" in browser_of(parent).get(f"/team/{patient.pk}/audit/").text
