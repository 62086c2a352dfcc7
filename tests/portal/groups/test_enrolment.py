"""Enrolling a group from a spreadsheet, through the page and the API."""

import re
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, time
from urllib.parse import urlsplit

import pytest
from django.contrib.auth.models import User
from django.db import connection
from django.urls import reverse

from alerts.duty import staffing
from alerts.models import Person, RotaEntry, Staff
from devices import credentials
from devices.sensor_logger import addresses
from patients.models import Patient
from portal.groups import managing
from portal.groups.enrolment import planning, remaining, saving, tables
from portal.groups.enrolment.entries import Choices
from tests.groups import NIGHTS, House
from tests.pages import barriers
from tests.portal.forms.support import OpenForm, browser_of
from tests.portal.groups.spreadsheets import HEADER, PLAN, SMALL, as_csv, upload

BAD = [*SMALL, ["Carer", "Fay", *[""] * 5, "202 555 0153"]]


def counts():
    return [model.objects.count() for model in (Patient, Person, Staff, RotaEntry)]


def send(api, house, rows, to="", user=None, **more):
    address = f"/api/v1/groups/{house.group.pk}/enrol/{to}"
    return api(user or house.mo.user).post(address, {"file": upload(rows), **more}, "multipart")


def preview_page(house, rows):
    """The preview, its form, and the value of the button that confirms it."""
    client, address = browser_of(house.mo.user), reverse("group-enrol", args=[house.group.pk])
    response = client.post(
        address, OpenForm(client, address, "file").fields | {"file": upload(rows)}
    )
    button = re.search(r'name="enrol" value="(\w+)"', response.text)
    return response, OpenForm(client, address, "rows", response), button and button[1]


def test_the_api_enrols_everyone_once(api, house):
    before = counts()
    assert len(send(api, house, SMALL, "preview/").data["residents"]) == 2 and counts() == before
    answer = send(api, house, SMALL)
    assert answer.status_code == 201 and "no-store" in answer["Cache-Control"]
    made, zoe = answer.data["residents"][0], house.group.patients.get(room="1")
    assert (zoe.time_zone, zoe.date_of_birth) == ("Europe/Berlin", date(1950, 4, 23))
    assert zoe.rescue_plan == PLAN and not zoe.plans.exists()
    assert zoe.contacts.get(staff=None, role="family").phone == "+12025550150"
    assert zoe.contacts.exclude(staff=None).count() == 6
    assert credentials.authenticate(made["username"], made["password"]).patient == zoe
    assert addresses.device_at(made["sensor_logger_url"].strip("/").split("/")[-1]).patient == zoe
    assert Staff.objects.get(person__name="Dee", role="carer").rota.count() == 6
    link = urlsplit(answer.data["staff"][1]["login_link"]).path
    assert "Rose House" in browser_of(house.ann.user).get(link).text

    after, changed = counts(), as_csv(SMALL).replace(b"0151", b"0159").replace(b"Dee", b"DEE")
    again = send(api, house, changed)
    assert again.status_code == 200 and counts() == after
    assert len(again.data["preview"]["already_there"]) == 4
    assert "without this phone" in again.data["preview"]["warnings"][0]["reason"]


def test_a_bad_row_or_a_failure_enrols_nobody(api, house, monkeypatch):
    before, answer = counts(), send(api, house, BAD)
    assert answer.status_code == 400 and answer.data["preview"]["bad"][0]["row"] == 6
    assert not send(api, house, BAD, "preview/", country="us").data["bad"]
    assert "country" in send(api, house, BAD, country="UK").data
    assert "heading Name" in send(api, house, b"a,b").data["file"][0]
    monkeypatch.setattr(saving.staffing, "admit", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        send(api, house, SMALL)
    monkeypatch.setattr(planning, "MOST_ROTA_ENTRIES", 5)
    assert "over the limit" in send(api, house, SMALL).data["preview"]["bad"][0]["reason"]
    assert counts() == before


def test_who_may_enrol(api, house, outsider):
    before, page = counts(), reverse("group-enrol", args=[house.group.pk])
    assert page in browser_of(house.mo.user).get(reverse("group-setup", args=[house.group.pk])).text
    for user, status in ((house.ann.user, 403), (outsider, 404)):
        assert browser_of(user).get(page).status_code == status
        assert {send(api, house, SMALL, to, user).status_code for to in ("", "preview/")} == {
            status
        }
    _, form, button = preview_page(house, SMALL)
    house.group.is_household = True
    house.group.save()
    assert form.send(enrol=button).status_code == send(api, house, SMALL).status_code == 403
    assert counts() == before
    assert send(api, house, [HEADER, SMALL[3]]).status_code == 201


def test_namesakes_are_told_apart_by_their_rooms(api, house):
    house.admit("Jo Lee", "07")
    house.admit("Al Roy")

    def found(*rows):
        data = send(api, house, [["Name", "Room"], *rows], "preview/").data
        kinds = ("residents", "already_there", "warnings", "bad")
        return [[each["row"] for each in data[kind]] for kind in kinds]

    assert found(["Jo Lee", "8"], ["jo  lee", "Room 7"], ["Al Roy", "9"]) == [[2], [3, 4], [], []]
    assert found(["Jo Lee", ""]) == [[], [2], [], []]
    assert found(["Jo Lee", "8"]) == [[2], [], [2], []]
    assert found(["Bo", "1"], ["Bo", "1"], ["Bo", ""], ["Bo", "2"]) == [[2, 5], [], [], [3, 4]]


def test_the_page_saves_only_what_was_previewed_and_only_once(house):
    before = counts()
    _, form, button = preview_page(house, BAD)
    assert button is None and "to correct" in form.send(enrol="anything").text
    response, form, button = preview_page(house, SMALL)
    assert "Kofi &lt;b&gt;" in response.text
    assert form.send(enrol=button, rows=form.fields["rows"][1:]).status_code == 302
    assert "check the preview again" in form.send(enrol="another").text
    assert counts() == before
    _, other_tab, _ = preview_page(house, SMALL)
    first, second = form.send(enrol=button), form.send(enrol=button)
    assert "Enrolled 2 residents and 2 members of staff" in first.text and first.text == second.text
    assert "Nobody in this file is new" in other_tab.send(enrol=button).text
    assert house.group.patients.count() == 2


def test_only_gaps_in_the_hours_of_duty_are_left_to_fill(house):
    house.works(house.ann, NIGHTS, range(6))
    monday = datetime(2027, 1, 4, 12, tzinfo=UTC)
    for hours, gaps in (("always", 7), ("night", 1), ("never", 0)):
        house.group.duty_hours = hours
        assert len(remaining.of(house.group, monday).gaps) == gaps


def test_two_requests_at_once_add_each_person_once_and_reload_the_broker_once(transactional_db):
    house, found = House(), tables.read(as_csv(SMALL))
    connection.cursor().execute("LISTEN ictal_broker")

    def enrol(_):
        try:
            return saving.enrol(house.mo.user, house.group, found, Choices()).is_saved
        finally:
            connection.close()

    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(enrol, range(2))) == [False, True]
    assert len(list(connection.connection.notifies(timeout=0.1))) == 1
    connection.cursor().execute("UNLISTEN ictal_broker")
    assert Patient.objects.count() == 2


def test_a_manager_enrols_the_house_on_a_phone(person, house):
    page = person.page
    page.set_viewport_size({"width": 390, "height": 760})
    person.log_in(User.objects.get(first_name="Mo"))
    person.open(reverse("group-setup", args=[house.group.pk]))
    person.press("Enrol from a spreadsheet", "link")
    with page.expect_download() as download:
        page.get_by_role("link", name="Download the example").click()
    for file, words in ((download.value.path().read_bytes(), "made-up"), (as_csv(BAD), "Row 6")):
        chosen = {"name": "people.csv", "mimeType": "text/csv", "buffer": file}
        page.get_by_label("Your spreadsheet").set_input_files(chosen)
        person.press("Preview")
        person.sees(words)
    person.fill({"Country of phone numbers": "US"})
    person.press("Update the preview")
    assert not Patient.objects.exists()
    person.press("Enrol 2 residents and 3 members of staff")
    person.sees("Fill the rota")
    assert page.get_by_role("button", name="Print this page").is_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 390 and not barriers(page)
    assert RotaEntry.objects.filter(starts=time(22)).count() == 5


def test_likely_doubles_are_named_and_staff_of_another_house_stay_one_person(house, api):
    other, manager = House("Elm", phones={}), house.mo.user
    staffing.add(None, other.group, None, user=manager, role="manager")
    house.admit("Ama")
    other.admit("Ben").contacts.create(name="Kim", phone="+12025550152")
    rows = [
        ["Role", "Name", "Phone"],
        ["Resident", "ama"],
        ["Carer", "Ann", house.ann.person.phone],
    ]
    rows += [["Carer", name, "+12025550152"] for name in ("Kim", "Lee")]
    address = f"/api/v1/groups/{other.group.pk}/enrol/"
    done = api(manager).post(address, {"file": upload(rows)}, format="multipart").data
    assert [each["row"] for each in done["preview"]["warnings"]] == [2, 4, 5]
    assert house.ann.person.staff.count() == 2


def test_a_familys_own_person_is_never_taken_for_staff(house, api, administrator, patient, parent):
    dee = patient.contacts.create(name="Dee", phone="+12025550152")
    managing.create_household(parent, patient, "night")
    file = upload([["Role", "Name", "Phone"], ["Carer", "Dee", dee.phone]])
    address = f"/api/v1/groups/{house.group.pk}/enrol/"
    assert api(administrator).post(address, {"file": file}, format="multipart").status_code == 201
    assert dee.person.staff.count() == 1
