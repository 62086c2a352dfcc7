"""Enrolment, care teams, invitations and the audit trail, through the API."""

from datetime import UTC, datetime

import pytest
from django.utils import timezone
from drf_spectacular.drainage import GENERATOR_STATS
from drf_spectacular.generators import SchemaGenerator

from patients import audit
from patients.models import AuditEntry, Group, Invitation, Patient
from portal.accounts import invitations
from tests.people import member

PATIENTS, TEAM, INVITATIONS, AUDIT = (
    f"/api/v1/{name}/" for name in ("patients", "team", "invitations", "audit")
)


def place_of(user):
    return f"{TEAM}{user.memberships.get().pk}/"


def changes_to(patient):
    return [*patient.audit.filter(action="change").order_by("id").values_list("subject", "old")]


def test_a_doctor_enrols_a_patient_and_joins_the_team(api, doctor, administrator):
    given = {"name": " Kofi ", "room": "4", "call_when_lost_at_night": False}
    answer = api(doctor).post(PATIENTS, given)
    assert (answer.status_code, answer.data["protection"]["status"]) == (201, "unprotected")
    kofi = Patient.objects.get(pk=answer.data["id"], name="Kofi", room="4", night_call_chosen=True)
    assert [*kofi.team.values_list("user", "role")] == [(doctor.pk, "doctor")]
    assert kofi.plans.get().steps.exists()
    assert changes_to(kofi) == [(f"POST {PATIENTS}", {})]
    other = api(administrator).post(PATIENTS, {"name": "Yaw"}).data["id"]
    assert Patient.objects.filter(pk=other, team=None, night_call_chosen=False).exists()


def test_a_manager_enrols_only_into_their_group(api, house, patient):
    client, group = api(house.mo.user), house.group.pk
    made = client.post(PATIENTS, {"name": "Kofi", "group": group}).data
    assert (made["group"], made["time_zone"]) == (group, "Europe/Berlin")
    kofi = Patient.objects.get(pk=made["id"])
    assert (kofi.contacts.count(), kofi.team.count(), kofi.plans.count()) == (4, 0, 0)
    assert client.patch(f"{PATIENTS}{kofi.pk}/", {"group": None}).data["group"] == group
    assert [client.get(PATIENTS, {"group": pk}).data["count"] for pk in (group, 0)] == [1, 0]
    for other in (None, Group.objects.create(name="Elsewhere").pk, 10**9):
        assert client.post(PATIENTS, {"name": "Yaw", "group": other}).status_code == 403
    assert api(house.ann.user).post(PATIENTS, {"name": "Yaw", "group": group}).status_code == 403
    Group.objects.update(is_household=True)
    assert client.post(PATIENTS, {"name": "Yaw", "group": group}).status_code == 403
    assert not Patient.objects.filter(name="Yaw")


def test_family_cannot_enrol(api, parent):
    assert api(parent).post(PATIENTS, {"name": "Yaw"}).status_code == 403
    assert api(parent).post(PATIENTS, {"name": "Yaw"}, format="multipart").status_code == 403


def test_bad_input_names_its_field(api, administrator, patient, parent):
    client, own = api(administrator), {"patient": patient.pk}
    for path, given, field in [
        (PATIENTS, {"name": " "}, "name"),
        (PATIENTS, {"name": "A", "time_zone": "Mars"}, "time_zone"),
        (PATIENTS, {"name": "A", "wear_from": "08:00"}, "non_field_errors"),
        *((PATIENTS, {"name": "A", "group": bad}, "group") for bad in (0, 10**9, 10**30, "x", [])),
        (TEAM, own | {"username": "nobody"}, "username"),
        (TEAM, own | {"username": "a\0"}, "username"),
        (TEAM, own | {"username": "parent", "role": "doctor"}, "non_field_errors"),
        (TEAM, {"patient": 10**30, "username": "parent"}, "patient"),
        (INVITATIONS, own | {"role": "manager"}, "role"),
        (INVITATIONS, own | {"note": "x" * 101}, "note"),
        (INVITATIONS, [], "non_field_errors"),
        *((f"{INVITATIONS}accept/", {"link": bad}, "link") for bad in ("x", "/", "\0", None)),
    ]:
        answer = client.post(path, given)
        assert (answer.status_code, [*answer.data]) == (400, [field]), given
    for name, bad in {"since": "x", "group": 10**30, "action": "x", "username": "\0"}.items():
        answer = client.get(AUDIT, {name: bad})
        assert (answer.status_code, [*answer.data]) == (400, [name])
    assert client.get(AUDIT, {"since": "0001-01-01T00:00+14:00"}).status_code < 500
    for body in ([], {"contacts": "maybe"}):
        assert client.delete(place_of(parent), body).status_code == 400
    assert (Patient.objects.count(), patient.team.count()) == (1, 1)


def test_a_role_changes_only_within_those_that_one_manages(api, patient, parent, doctor):
    aunt = member("aunt", patient)
    assert api(parent).patch(place_of(aunt), {"role": "carer"}).data["role"] == "carer"
    assert changes_to(patient) == [("care team: changed aunt (carer)", {"role": "family"})]
    for user, role in ((aunt, "doctor"), (parent, "doctor"), (doctor, "family")):
        refused = api(parent).patch(place_of(user), {"role": role})
        assert refused.status_code == 403 and "doctor" in refused.data["detail"]
    assert api(parent).delete(place_of(doctor)).status_code == 403
    shown = api(doctor).patch(place_of(aunt), {"role": "doctor", "user": parent.pk}).data
    aunt.refresh_from_db()
    assert (shown["user"], shown["role"], aunt.is_staff) == (aunt.pk, "doctor", True)


@pytest.mark.parametrize(
    ("query", "body", "kept"),
    [("", None, True), ("?contacts=stop", None, False), ("", {"contacts": "stop"}, False)],
)
def test_removal_offers_the_pages_choice(api, patient, parent, doctor, query, body, kept):
    patient.contacts.create(name="Efua", phone="+12025550143", user=parent)
    answer = api(doctor).delete(place_of(parent) + query, body)
    assert (answer.status_code, len(answer.data["warnings"])) == (200, 0 if kept else 1)
    assert [*patient.contacts.values_list("user", flat=True)] == [None] * kept
    assert api(parent).get(PATIENTS).data["count"] == 0


def test_only_an_administrator_adds_a_login_directly(api, patient, doctor, administrator):
    new, given = member("new"), {"patient": patient.pk, "username": "new", "role": "doctor"}
    for name in ("new", "nobody"):
        assert api(doctor).post(TEAM, given | {"username": name}).status_code == 403
    first, again = (api(administrator).post(TEAM, given) for _ in range(2))
    assert first.status_code == 201 and first.data == again.data
    new.refresh_from_db()
    assert new.is_staff and changes_to(patient) == [("care team: added new (doctor)", {})]


def test_an_invitation_is_shown_once_and_works_once(api, client, patient, parent):
    own, guest = api(parent), api(member("guest"))
    assert own.post(INVITATIONS, {"patient": patient.pk, "role": "doctor"}).status_code == 403
    made = own.post(INVITATIONS, {"patient": patient.pk, "note": "Gran"}).data
    link = made.pop("link")
    assert client.get(link).status_code == 200
    assert own.get(INVITATIONS).data["results"] == [made]
    assert own.get(f"{INVITATIONS}{made['id']}/").data == made
    assert Invitation.objects.get().digest not in str(made)
    joined = guest.post(f"{INVITATIONS}accept/", {"link": link})
    assert (joined.status_code, joined.data["username"]) == (201, "guest")
    assert guest.get(TEAM).data["count"] == 2
    assert guest.post(f"{INVITATIONS}accept/", {"link": link}).status_code == 400
    assert len(changes_to(patient)) == 2


def test_a_withdrawn_expired_or_lapsed_invitation_is_gone(api, patient, parent, doctor):
    secrets = [invitations.invite(user, patient, "family") for user in (doctor, doctor, parent)]
    withdrawn, expired, lapsed = ids = [*Invitation.objects.values_list("pk", flat=True)]
    client = api(doctor)
    assert client.delete(f"{INVITATIONS}{withdrawn}/").status_code == 204
    Invitation.objects.filter(pk=expired).update(expires_at=timezone.now())
    parent.memberships.update(role="carer")
    assert Invitation.objects.filter(pk=lapsed) and client.get(INVITATIONS).data["count"] == 0
    for pk, secret in zip(ids, secrets, strict=True):
        assert client.get(f"{INVITATIONS}{pk}/").status_code == 404
        assert client.post(f"{INVITATIONS}accept/", {"link": secret}).status_code == 400


def test_a_carer_manages_and_reads_none_of_this(api, house, patient, parent):
    house.admit(patient=patient)
    invitations.invite(parent, patient, "family")
    rows = {TEAM: parent.memberships, INVITATIONS: patient.invitations, AUDIT: patient.audit}
    for carer in (api(house.ann.user), api(member("sitter", patient, "carer"))):
        for path, found in rows.items():
            assert carer.get(path).data["count"] == 0
            for ask in (carer.get, carer.patch, carer.delete):
                assert ask(f"{path}{found.first().pk}/").status_code in (403, 405)
        assert carer.post(INVITATIONS, {"patient": patient.pk}).status_code == 400


def test_the_trail_is_of_ones_patients_and_groups(api, house, patient, parent, administrator):
    house.admit(patient=patient)
    AuditEntry.objects.all().delete()
    noon = {"ends": datetime(2026, 7, 1, 12, tzinfo=UTC)}
    audit.record(parent, patient.pk, "change", "own")
    audit.record_for_group(house.mo.user, house.group.pk, "rota", noon)
    audit.record_for_group(None, Group.objects.create(name="Elsewhere").pk, "foreign")
    audit.record(None, None, "change", "server")

    def subjects(user, **query):
        found = api(user).get(AUDIT, {"action": "change"} | query).data["results"]
        return [entry["subject"] for entry in found]

    assert subjects(parent) == subjects(administrator, username="parent") == ["own"]
    assert subjects(house.mo.user) == ["rota", "own"]
    assert subjects(administrator) == ["server", "foreign", "rota", "own"]
    assert subjects(administrator, patient=patient.pk) == ["own"]
    [rota] = api(house.mo.user).get(AUDIT, {"group": house.group.pk}).data["results"]
    assert rota["old_in_words"] == ["ends: 01 Jul 2026, 14:00:00 CEST"]
    assert subjects(house.mo.user, since=rota["at"]) == ["rota"]
    assert subjects(house.mo.user, until=rota["at"]) == ["own"]
    assert api(parent).get(f"{AUDIT}{rota['id']}/").status_code == 404
    assert patient.audit.filter(action="view", user=parent, subject=AUDIT).count() == 1


def test_the_schema_has_no_warning(db):
    GENERATOR_STATS.reset()
    paths = SchemaGenerator().get_schema(public=True)["paths"]
    assert not GENERATOR_STATS
    shown = paths["/api/v1/changes/"]["get"]["responses"]["200"]["content"]["application/json"]
    assert shown["schema"] == {"$ref": "#/components/schemas/Changes"}
