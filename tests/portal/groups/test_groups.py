"""Groups and households, by their pages and the API."""

import csv
import io
import re
from datetime import timedelta

import pytest
from django.utils import timezone

from alerts.duty import shifts, staffing
from alerts.escalation import plans
from alerts.models import Person, Staff
from patients import access
from patients.models import Group, Patient
from portal import enrolment
from portal.exports import erasure
from portal.groups import managing
from tests.alerts.support import EFUA, KOFI
from tests.groups import ANN, BOB, NIGHTS, House
from tests.people import member


def test_a_house_is_set_up_and_run_through_the_api(story, api, administrator):
    def post(user, path, status=201, **data):
        answer = api(user).post(f"/api/v1/{path}/", data)
        assert answer.status_code == status, answer.data
        return answer.data

    boss, ama = administrator, story.patient
    group = post(boss, "groups", name="=Rose", time_zone="Europe/Berlin")["id"]
    post(boss, f"groups/{group}/admit", 200, patient=ama.pk)
    ann = post(boss, "staff", group=group, details={"name": "=Ann", "phone": ANN})["id"]
    bob = post(boss, "staff", group=group, details={"name": "Bob", "phone": BOB})["id"]
    post(boss, f"staff/{bob}/me", 200)
    for _ in range(2):
        post(boss, "rota", staff=ann, weekday=2, starts="22:00", ends="07:00")
    assert api(boss).get(f"/api/v1/rota/?group={group}").data["count"] == 1
    plan = post(
        boss,
        "group-plans",
        group=group,
        name="Quiet",
        when="night",
        steps=[{"channel": "voice", "whom": "on_duty"}],
    )
    assert plan["preview"].startswith("at once: call whoever is on duty; with nobody on duty")
    assert api(boss).get("/api/v1/plans/").data["count"] == 0

    story.seizure()
    assert story.called() == [ANN] and not story.texts()
    story.wait(20)
    story.press(ANN, "2")
    story.episode.rescue_doses.create(medicine="Midazolam")
    story.wait(1)
    taken = post(boss, f"groups/{group}/take-over", 200, until="2026-01-15T05:00")
    assert taken["on_duty"] == [{"staff": bob, "name": "Bob", "until": "2026-01-15T04:00:00Z"}]
    assert [period["staff"] for period in taken["week"][:3]] == [[bob], [ann], []]
    story.wait(1)
    assert post(boss, f"groups/{group}/hand-over", 200, to=ann)["on_duty"][0]["staff"] == ann

    first = api(boss).get("/api/v1/shifts/").data["results"][-1]
    summed = api(boss).get(f"/api/v1/shifts/{first['id']}/summary/").data
    assert [(a["answered_by"], a["seconds_to_arrive"]) for a in summed["alerts"]] == [("=Ann", 20)]
    assert len(summed["open_alerts"]) == len(summed["doses"]) == len(summed["episodes"]) == 1

    def exported(query=""):
        sheet = api(boss).get(f"/api/v1/groups/{group}/alerts/{query}").getvalue()
        return list(csv.DictReader(io.StringIO(sheet.decode("utf-8-sig"))))

    (row,) = exported("?first=2026-01-15&last=2026-01-15")
    assert (row["raised_at"], row["arrived_by"]) == ("2026-01-15 03:12:00+01:00", "'=Ann")
    assert not exported("?last=2026-01-14") and ama.audit.filter(action="export").exists()

    assert api(boss).delete(f"/api/v1/groups/{group}/").data == {"warnings": []}
    assert [c.phone for c in ama.contacts.all()] == [
        EFUA,
        KOFI,
    ] and ama.plans.get().name == "Default"


@pytest.mark.parametrize(
    ("path", "data"),
    [
        ("groups", {"name": "X", "time_zone": "Mars/Base"}),
        ("staff", {"group": "group"}),
        ("staff", {"group": "group", "details": {"name": "X", "phone": "911"}}),
        ("rota", {"staff": "ann", "weekday": 7, "starts": "22:00", "ends": "07:00"}),
        ("overrides", {"group": "group", "staff": "ann"}),
        ("overrides", {"group": "group", "staff": "ann", "ends": "2001-01-01T00:00"}),
        ("overrides", {"group": "group", "staff": "ann", "ends": "2150-01-01T00:00"}),
        ("overrides", {"group": "group", "staff": "ann", "ends": "9999-12-31T23:59"}),
        ("group-plans", {"group": "group", "name": "X", "where": "place"}),
        (
            "plans",
            {"patient": "own", "name": "X", "steps": [{"channel": "sms", "whom": "on_duty"}]},
        ),
    ],
)
def test_bad_input_is_refused(house, api, path, data):
    own = Patient.objects.create(name="Own")
    own.team.create(user=house.mo.user)
    ids = {"group": house.group.pk, "ann": house.ann.pk, "own": own.pk}
    given = {name: ids.get(str(value), value) for name, value in data.items()}
    assert api(house.mo.user).post(f"/api/v1/{path}/", given).status_code == 400


def test_an_error_can_quote_half_a_character(house, api):
    body = '{"name": "X", "duty_hours": "\\ud800"}'
    answer = api(house.mo.user).post("/api/v1/groups/", body, content_type="application/json")
    assert answer.status_code == 400


def test_a_plan_that_was_changed_is_kept_and_outranks_the_groups(house):
    plain, changed = (enrolment.add_patient(name, []) for name in ("Ama", "Ben"))
    changed.plans.update(arrive_minutes=2)
    chosen = [plans.choose(house.admit(patient=p), "", timezone.now()) for p in (plain, changed)]
    assert chosen == [house.plan, changed.plans.get()]


def test_a_family_with_one_child_sees_nothing_of_this_until_they_ask(client, patient, parent):
    patient.contacts.create(name="Efua", phone=EFUA)
    client.force_login(parent)
    pages = ["", "setup/", "setup/care/", "plans/new/", "contacts/new/"]
    for address in ("/watch/", "/account/", *(f"/patient/{patient.pk}/{page}" for page in pages)):
        words = client.get(address).text.lower()
        assert not re.findall(r"on duty|\brota\b|\bstaff\b|/group|/people/|room:", words), address
    assert client.post("/groups/new/", {"name": "X"}).status_code == 403


def test_parents_take_turns_and_stop_again(story, client, parent):
    ama = story.patient
    ama.plans.update(arrive_minutes=2)
    story.efua.user = parent
    story.efua.save()
    client.force_login(parent)
    for _ in range(2):
        client.post(f"/patient/{ama.pk}/turns/", {"duty_hours": "night"})
    group, kofi = Group.objects.get(), Staff.objects.get(person__name="Kofi")
    hours = {"staff": kofi.pk, "weekdays": range(7), "starts": "22:00", "ends": "07:00"}
    client.post(f"/group/{group.pk}/rota/", hours | {"form": "weekly"})
    ama.refresh_from_db()
    story.seizure()
    assert story.called() == [KOFI] and not story.texts(EFUA)
    assert not access.may_enrol(parent, group)
    client.post(f"/group/{group.pk}/delete/")
    assert list(ama.contacts.values_list("name", "user")) == [("Efua", parent.pk), ("Kofi", None)]


@pytest.mark.parametrize(("answer", "contacts"), [("stop", 0), ("keep", 1)])
def test_leaving_the_care_team_also_ends_access_through_the_household(
    client, patient, parent, answer, contacts
):
    kofi = member("kofi", patient)
    patient.contacts.create(name="Kofi", phone=KOFI, user=kofi)
    client.force_login(parent)
    client.post(f"/patient/{patient.pk}/turns/", {"duty_hours": "never"})
    assert access.manages(kofi, Group.objects.get())
    client.post(f"/team/members/{kofi.memberships.get().pk}/remove/", {"contacts": answer})
    assert not access.visible_patients(kofi, carers=True) and patient.contacts.count() == contacts


def test_either_parent_runs_the_household_and_keeps_their_own_contact(api, client, patient, parent):
    kofi, contact = member("kofi", patient), patient.contacts.create(name="Kofi", phone=KOFI)
    group = managing.create_household(parent, patient, "night")
    client.force_login(kofi)
    assert "Nobody is on duty" in client.get(f"/patient/{patient.pk}/").text
    client.post(f"/group/{group.pk}/staff/{Staff.objects.get().pk}/", {"form": "me"})
    assert "Go on duty" in client.get("/watch/").text
    assert api(kofi).patch(f"/api/v1/contacts/{contact.pk}/", {"phone": BOB}).status_code == 200
    assert api(kofi).delete(f"/api/v1/contacts/{contact.pk}/").status_code == 204
    assert not Staff.objects.exists()


def test_one_childs_team_has_no_say_over_a_sibling_and_erasure_leaves_no_name(api, patient, parent):
    ben, efua = Patient.objects.create(name="Ben"), {"name": "Efua", "phone": EFUA, "user": parent}
    ben.team.create(user=parent)
    yaw, gran = member("yaw", ben), member("gran", patient)
    ben.team.create(user=gran, role="carer")
    patient.contacts.create(**efua)
    patient.contacts.create(name="Gran", phone=BOB, user=gran)
    group = managing.create_household(parent, patient, "night")
    managing.admit(parent, group, ben)
    assert api(parent).delete(f"/api/v1/contacts/{ben.contacts.first().pk}/").status_code == 403
    assert access.role_of(gran, ben) == "carer" and not access.visible_groups(yaw, carers=True)
    api(yaw).delete(f"/api/v1/team/{ben.team.get(user=parent).pk}/?contacts=stop")
    assert [c.name for c in ben.contacts.all()] == ["Gran"] and patient.contacts.filter(**efua)
    assert list(access.visible_patients(parent, carers=True)) == [patient]
    erasure.erase(parent, patient, "Ama")
    assert Group.objects.get().name == "Ben's family"
    erasure.erase(yaw, Patient.objects.get(), "Ben")
    assert not (Group.objects.exists() or Person.objects.exists())


def test_a_resident_moves_between_wards_and_is_never_left_out_of_everyones_reach(house, api):
    ama, ward, manager = house.admit(), House("Elm", phones={"Kim": EFUA}), api(house.mo.user)
    staffing.add(None, ward.group, None, user=house.mo.user, role="manager")
    address = f"/api/v1/groups/{house.group.pk}/"
    for refused in (
        manager.post(f"{address}release/", {"patient": ama.pk}),
        manager.delete(address),
    ):
        assert refused.status_code == 400 and "nobody could open" in str(refused.data)
    assert manager.post(f"/api/v1/groups/{ward.group.pk}/admit/", {"patient": ama.pk}).data == {
        "warnings": []
    }
    assert [contact.name for contact in ama.contacts.all()] == ["Kim"] and not ama.plans.exists()
    empty = manager.post("/api/v1/groups/", {"name": "Oak"}).data["id"]
    moved = manager.post(f"/api/v1/groups/{empty}/admit/", {"patient": ama.pk})
    assert "now has no contact" in moved.data["warnings"][0]


def test_one_answer_makes_every_lost_device_ring_at_night(house, client, patient):
    residents = [house.admit(name) for name in ("Esi", "Ben")]
    client.force_login(house.mo.user)
    page = client.post(f"/group/{house.group.pk}/night/", {"rings": "yes"}, follow=True)
    assert "rings for 2 of 2" in page.text
    assert set(Patient.objects.filter(night_call_chosen=True)) == set(residents)


def test_leaving_a_care_team_says_when_the_group_still_gives_access(house, api, patient, parent):
    place = house.admit(patient=patient).team.create(user=house.mo.user)
    (warning,) = api(parent).delete(f"/api/v1/team/{place.pk}/").data["warnings"]
    assert "can still see Ama, as a manager in Rose House" in warning


def test_a_carer_enters_seizures_doses_and_notes_and_corrects_only_their_own(house, api, client):
    ama, ann, bob = house.admit(), api(house.ann.user), api(house.bob.user)
    onset = timezone.now() - timedelta(hours=1)
    episode = ann.post("/api/v1/episodes/", {"patient": ama.pk, "onset": onset}).data["id"]
    dose = ann.post("/api/v1/rescue-doses/", {"episode": episode, "medicine": "Midazolam"}).data[
        "id"
    ]
    assert ama.episodes.get().reviews.get().role == "carer"
    assert bob.patch(f"/api/v1/episodes/{episode}/", {"notes": "Slept after."}).status_code == 200
    for carer, status in ((bob, 403), (ann, 200)):
        assert carer.patch(f"/api/v1/episodes/{episode}/", {"count": 2}).status_code == status
        assert carer.patch(f"/api/v1/rescue-doses/{dose}/", {"dose": "5 mg"}).status_code == status
    client.force_login(house.bob.user)
    page = f"/patient/{ama.pk}/episodes/{episode}/"
    assert "Midazolam 5 mg" in client.get(page).text
    for form in (f"remove-{dose}", "verdict"):
        assert client.post(page, {"form": form, "verdict": "rejected"}).status_code == 403


def test_someone_who_is_made_a_carer_stops_managing_the_household(api, patient, parent):
    kofi = member("kofi", patient)
    patient.contacts.create(name="Kofi", phone=KOFI, user=kofi)
    made = api(parent).post("/api/v1/groups/", {"name": "Us", "household_of": patient.pk})
    assert made.data["is_household"] and made.data["patients"] == [patient.pk]
    api(parent).patch(f"/api/v1/team/{kofi.memberships.get().pk}/", {"role": "carer"})
    assert access.role_of(kofi, patient) == "carer"


def test_every_page_keeps_text_as_text(house, client):
    house.group.name = "<i>House"
    house.group.save()
    ama, kim = house.admit("<i>Ama", "<i>1"), house.hire("<i>Kim", "+12025550152")
    house.works(kim, (NIGHTS[0], NIGHTS[0]))
    now = timezone.now()
    ama.episodes.create(onset=now, alarm_at=now, end=now, notes="<i>Note")
    ama.alerts.create(kind="seizure", state="escalating").responses.create(
        name="<i>", answer="with_them"
    )
    house.group.overrides.create(staff=kim, starts=now, ends=now + timedelta(hours=1))
    shifts.keep_up()
    own = [
        "",
        "rota/",
        "staff/",
        "setup/",
        "shifts/",
        "settings/",
        "delete/",
        "audit/",
        "plans/new/",
    ]
    own += [f"staff/{kim.pk}/", f"staff/{kim.pk}/remove/", f"shifts/{house.group.shifts.get().pk}/"]
    others = ["/watch/", "/groups/", "/people/", f"/people/{kim.person_id}/"]
    others += [f"/patient/{ama.pk}/{page}" for page in ("", "setup/", "leave-group/")]
    client.force_login(house.mo.user)
    for address in (*(f"/group/{house.group.pk}/{page}" for page in own), *others):
        page = client.get(address)
        assert page.status_code == 200 and "<i>" not in page.text and "&lt;i&gt;" in page.text, (
            address
        )


def test_the_boards_queries_do_not_grow_with_a_group(house, client, django_assert_max_num_queries):
    for number in range(20):
        house.admit(f"Resident {number}")
    house.works(house.bob, NIGHTS)
    client.force_login(house.ann.user)
    with django_assert_max_num_queries(25):
        assert client.get("/watch/").text.count("Resident") == 20
