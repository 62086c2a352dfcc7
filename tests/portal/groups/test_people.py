"""A person is entered once, and two families who name one phone stay apart."""

import io
import zipfile

import pytest
from django.contrib.auth.models import User

from alerts import people
from alerts.duty import staffing
from alerts.escalation import schedule
from alerts.models import Contact, Person, Staff
from patients import access
from patients.models import Patient
from portal import enrolment
from portal.exports import erasure, record
from portal.groups import logins
from tests.groups import ANN, NIGHTS, House
from tests.people import member

GRAN, TOPIC = "+12025550150", "ictal-a-long-secret-topic"


def family(name, user=None):
    patient = enrolment.add_patient(name, [("Gran", GRAN)])
    if user:
        patient.team.create(user=user)
    return patient, user or member(f"{name}-parent", patient)


def test_two_families_who_name_one_phone_neither_see_nor_change_each_others_details(db, api):
    (ama, efua), (ben, yaw) = family("Ama"), family("Ben")
    hers, his = ama.contacts.get(), ben.contacts.get()
    change = {"name": "Nana", "language": "de"}
    assert api(efua).patch(f"/api/v1/contacts/{hers.pk}/", change).status_code == 200
    assert [p["name"] for p in api(yaw).get("/api/v1/people/").data["results"]] == ["Gran"]
    assert api(yaw).patch(f"/api/v1/people/{hers.person_id}/", {"name": "X"}).status_code == 404
    taking = api(yaw).patch(f"/api/v1/people/{his.person_id}/", {"patients": [ama.pk, ben.pk]})
    assert taking.status_code == 400
    assert api(yaw).delete(f"/api/v1/people/{his.person_id}/").status_code == 200
    assert list(Contact.objects.values_list("name", "patient")) == [("Nana", ama.pk)]


def test_a_parent_joins_two_entries_and_then_changes_a_number_once(db, api):
    ama, efua = family("Ama")
    ben, _ = family("Ben", efua)
    old, address = ben.contacts.get(), f"/api/v1/people/{ama.contacts.get().person_id}/"
    step = ben.plans.get().steps.create(channel="voice", whom="contact", contact=old)
    api(efua).patch(address, {"patients": [ama.pk, ben.pk]})
    assert api(efua).patch(address, {"phone": "+1 202 555 0151"}).data["patients"] == [
        ama.pk,
        ben.pk,
    ]
    step.refresh_from_db()
    assert (step.contact, step.contact.position, step.contact.phone) == (old, 1, "+12025550151")
    assert Person.objects.count() == 1 and ben.audit.first().old == {"phone": GRAN}
    dropped = api(efua).patch(address, {"patients": [ama.pk]})
    assert dropped.data["warnings"] == [people.no_contact_left(ben)]


def test_a_person_must_serve_someone(db, api):
    ama, efua = family("Ama")
    new = {"name": "Kim", "phone": "+12025550152"}
    assert api(efua).post("/api/v1/people/", new).status_code == 400
    assert api(efua).post("/api/v1/people/", new | {"patients": [ama.pk]}).status_code == 201
    assert list(Person.objects.values_list("name", flat=True)) == ["Gran", "Kim"]


def test_a_residents_family_can_neither_change_the_staff_nor_read_their_topics(house, api, client):
    ama, efua = family("Ama")
    house.admit(patient=ama)
    kim = house.hire("Kim", "+12025550152", ntfy_topic=TOPIC)
    contact = kim.contacts.get()
    alert = ama.alerts.create(kind="test", state="notice")
    alert.deliveries.create(contact=contact, channel="ntfy", address=TOPIC)
    address, client_of_efua = f"/api/v1/contacts/{contact.pk}/", api(efua)
    shown = client_of_efua.get(address).data
    assert client_of_efua.put(address, shown | {"position": 3}).data["position"] == 3
    for change in ({"phone": GRAN}, {"ntfy_topic": "mine"}, {"user": efua.pk}, {"role": "family"}):
        assert client_of_efua.patch(address, change).status_code == 403
    assert client_of_efua.delete(address).status_code == 403
    doctor, page = member("doctor", ama, "doctor", is_staff=True), f"/patient/{ama.pk}/"
    client.force_login(doctor)
    client.post(f"{page}contacts/{contact.pk}/", {"name": "X", "phone": GRAN, "role": "family"})
    client.post(f"{page}contacts/{contact.pk}/delete/")
    client.post(f"/admin/alerts/contact/{contact.pk}/delete/", {"post": "yes"})
    assert (
        kim.contacts.get().details
        == Person.objects.get(pk=kim.person_id).details
        == contact.details
    )
    pages = [
        f"{page}setup/",
        f"{page}contacts/{contact.pk}/",
        "/api/v1/contacts/",
        "/api/v1/alerts/",
    ]
    pages += [
        f"/admin/alerts/contact/{contact.pk}/change/",
        f"/admin/alerts/alert/{alert.pk}/change/",
    ]
    for each in pages:
        assert client.get(each).status_code == 200 and TOPIC not in client.get(each).text, each
    archive = zipfile.ZipFile(io.BytesIO(b"".join(record.archive(ama))))
    assert not any(TOPIC.encode() in archive.read(name) for name in archive.namelist())
    assert api(house.mo.user).get(address).data["ntfy_topic"] == TOPIC


def test_swapping_a_carer_for_20_residents_takes_two_requests(house, api):
    for number in range(20):
        house.admit(f"Resident {number}")
    manager = api(house.mo.user)
    new = {"group": house.group.pk, "details": {"name": "Kim", "phone": GRAN}}
    assert manager.post("/api/v1/staff/", new).status_code == 201
    assert manager.delete(f"/api/v1/staff/{house.ann.pk}/").data == {"warnings": []}
    assert [Contact.objects.filter(phone=phone).count() for phone in (GRAN, ANN)] == [20, 0]
    assert not access.visible_patients(house.ann.user, carers=True)
    assert not Person.objects.filter(phone=ANN)


def test_a_home_that_entered_a_carer_for_each_resident_ends_with_one_person(house, client):
    for name in ("Ama", "Ben"):
        patient = enrolment.add_patient(name, [("Mum", GRAN), ("kim", GRAN)])
        login = User.objects.get_or_create(username="kim")[0]
        patient.team.create(user=login)
        patient.contacts.filter(name="kim").update(user=login)
        house.admit(patient=patient)
    kim = staffing.add(None, house.group, Person.objects.create(name="Kim", phone=GRAN))
    assert Person.objects.filter(name__iexact="kim").count() == 1
    client.force_login(house.mo.user)
    address = f"/group/{house.group.pk}/staff/{kim.pk}/"
    assert "own contact of Ama, Ben" in client.get(address).text
    client.post(address, {"form": "only-staff"})
    assert list(kim.contacts.values_list("position", "role")) == [(2, "care_service")] * 2
    client.post(f"{address}remove/")
    assert list(Contact.objects.filter(phone=GRAN).values_list("name", flat=True)) == ["Mum"] * 2
    assert not access.visible_patients(login, carers=True)


def test_an_entry_with_more_channels_is_never_overwritten(house, api, client):
    (ama, _), (ben, _) = family("Ama"), family("Ben")
    theirs, doctor = ben.contacts.get(), member("doctor", ama, "doctor")
    theirs.ntfy_topic = TOPIC
    theirs.save()
    ben.team.create(user=doctor, role="doctor")
    address = f"/api/v1/people/{ama.contacts.get().person_id}/"
    assert "other details" in str(api(doctor).patch(address, {"patients": [ama.pk, ben.pk]}).data)
    house.admit(patient=ben)
    gran = house.hire("Gran", GRAN)
    assert ben.contacts.get(staff=None).ntfy_topic == TOPIC
    client.force_login(house.mo.user)
    assert "A separate contact" in client.get(f"/group/{house.group.pk}/staff/{gran.pk}/").text


def test_a_relative_who_works_in_the_house_stays_family(house, api):
    ama, _ = family("Ama")
    house.admit(patient=ama)
    house.works(house.ann, (NIGHTS[0], NIGHTS[0]))
    gran = house.hire("Gran", GRAN)
    ama.team.create(user=gran.user)
    assert [each.name for each in schedule.for_notices(ama)] == ["Ann", "Gran"]
    removed = api(house.mo.user).delete(f"/api/v1/staff/{gran.pk}/")
    assert removed.data == {"warnings": ["Gran is still Ama's own contact."]}
    assert ama.contacts.get(staff=None).role == access.role_of(gran.user, ama) == "family"


def test_a_relative_on_the_staff_is_the_familys_own_again_when_the_resident_leaves(house, api):
    ama, efua = family("Ama")
    house.admit(patient=ama)
    gran = house.hire("Gran", GRAN)
    staffing.release(efua, ama)
    contact = ama.contacts.get()
    assert api(efua).patch(f"/api/v1/contacts/{contact.pk}/", {"name": "Nana"}).status_code == 200
    assert people.changeable_by(house.mo.user).get(staff=gran).name == "Gran"


def test_a_repeated_request_adds_nobody_twice(house, api):
    ama, manager, kim = house.admit(), api(house.mo.user), {"name": "Kim", "phone": GRAN}
    own = kim | {"name": "Gran", "patients": [ama.pk]}
    for path, data in (("staff", {"group": house.group.pk, "details": kim}), ("people", own)):
        assert len({manager.post(f"/api/v1/{path}/", data).data["id"] for _ in range(2)}) == 1


def test_removing_a_person_ends_their_access_everywhere_and_warns(house, api, client):
    other, manager = House("Elm Ward", phones={}), house.mo.user
    staffing.add(None, other.group, None, user=manager, role="manager")
    staffing.add(None, other.group, house.ann.person, user=house.ann.user)
    ama, ben = house.admit("Ama"), other.admit("Ben")
    ama.team.create(user=house.ann.user, role="family")
    address = f"/people/{house.ann.person_id}/remove/"
    client.force_login(manager)
    assert "Nobody will then be told of a seizure of: Ben." in client.get(address).text
    assert "Ben now has no contact" in client.post(address, follow=True).text
    assert not (ben.contacts.exists() or access.visible_patients(house.ann.user, carers=True))


def test_the_manager_of_one_ward_cannot_change_someone_who_also_works_in_another(house, api):
    staffing.add(None, House("Elm Ward", phones={}).group, house.ann.person)
    manager = api(house.mo.user)
    assert manager.delete(f"/api/v1/people/{house.ann.person_id}/").status_code == 404
    assert manager.delete(f"/api/v1/staff/{house.ann.pk}/").status_code == 200
    assert Staff.objects.filter(person=house.ann.person_id).count() == 1


def test_a_group_keeps_a_manager(house, api):
    manager, address = api(house.mo.user), f"/api/v1/staff/{house.mo.pk}/"
    for refused in (manager.delete(address), manager.patch(address, {"role": "carer"})):
        assert refused.status_code == 400 and "only manager" in str(refused.data)
    manager.patch(f"/api/v1/staff/{house.ann.pk}/", {"role": "manager"})
    assert manager.delete(address).status_code == 200


@pytest.mark.parametrize("spoiled", ["", "used", "expired", "sender removed", "replaced"])
def test_a_link_gives_a_login_once(house, client, spoiled):
    ama = house.admit("Ama")
    kim = staffing.add(None, house.group, Person.objects.create(name="Kim", phone=GRAN))
    link = f"/staff/join/{logins.invite(house.mo.user, kim)}"
    if spoiled == "used":
        logins.link(kim, member("first"))
    elif spoiled == "expired":
        Staff.objects.update(invited_until="2020-01-01T00:00Z")
    elif spoiled == "sender removed":
        staffing.remove(None, house.mo)
    elif spoiled == "replaced":
        logins.invite(house.mo.user, kim)
    client.force_login(user := member("kim"))
    assert client.post(link).status_code == (404 if spoiled else 302)
    assert access.role_of(user, ama) == (None if spoiled else "carer")
    assert kim.contacts.filter(user=user).exists() != bool(spoiled)


def test_erasing_a_patient_forgets_their_own_people_and_keeps_the_staff(house):
    ama, efua = family("Ama")
    house.admit(patient=ama)
    erasure.erase(efua, Patient.objects.get(), "Ama")
    assert sorted(Person.objects.values_list("name", flat=True)) == ["Ann", "Bob", "Cy", "Mo"]
