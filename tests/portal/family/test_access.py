import pytest
from django.test import Client
from django.urls import reverse

from detection.models import AttachmentPreview
from portal.family import urls
from tests.portal.family.support import episode, url


def rows_of(patient):
    rows = {
        "alert_id": patient.alerts.create(kind="seizure", state="escalating"),
        "episode_id": episode(patient, source="diary"),
        "contact_id": patient.contacts.create(name="<i>Kofi", phone="+12025550112"),
        "note_id": patient.day_notes.create(day="2026-01-01", kind="missed_dose", text="<i>Am"),
        "draft_id": patient.diary_drafts.create(name="<i>a", content=b"date,<i>\n2024-03-14,<i>"),
        "import_id": patient.diary_imports.create(name="<i>b"),
        "place_id": patient.places.create(name="<i>Home", lat=1, lon=2),
        "siren_id": patient.sirens.create(name="<i>Hall"),
        "plan_id": patient.plans.create(name="<i>Night"),
        "device_id": patient.devices.create(name="<i>Watch", username=f"logger-{patient.pk}"),
    }
    photo = {"media_type": "image/png", "size": 1, "added_by_name": "<i>Kofi"}
    rows["attachment_id"] = rows["episode_id"].attachments.create(**photo)
    rows["attachment_id"].parts.create(offset=0, data=b"x")
    AttachmentPreview.objects.create(attachment=rows["attachment_id"], data=b"x")
    return {name: row.pk for name, row in rows.items()}


def addresses(patient, rows):
    for route in urls.of_a_patient:
        ids = {name: rows[name] for name in route.pattern.converters}
        yield reverse(route.name, kwargs={"patient_id": patient.pk, **ids}), bool(ids)


def test_every_page_is_closed_to_strangers_and_outsiders(client, patient, outsider):
    rows = rows_of(patient)
    for address in ("/", "/watch/", *dict(addresses(patient, rows))):
        for method in (client.get, client.post):
            assert method(address).url == f"/login/?next={address}"
    client.force_login(outsider)
    for address, _ in addresses(patient, rows):
        assert client.get(address).status_code == client.post(address).status_code == 404
    for address, names_a_row in addresses(outsider.memberships.get().patient, rows):
        if names_a_row:
            assert client.post(address).status_code == 404, address
    board = client.get("/watch/").text
    assert "Other" in board and "Ama" not in board and "data-sounding" not in board
    assert not patient.audit.exists()


def test_every_look_is_audited_changes_nothing_and_keeps_text_as_text(efua, patient):
    patient.name = patient.rescue_plan = "<i>Ama"
    patient.save()
    for address in ("/watch/", *dict(addresses(patient, rows_of(patient)))):
        patient.audit.all().delete()
        page = efua.get(address)
        assert page.status_code in (200, 405), address
        assert b"<i>" not in page.getvalue()
        assert list(patient.audit.values_list("username", "action")) == [("parent", "view")]


def test_another_site_cannot_press_a_button(patient, parent):
    client = Client(enforce_csrf_checks=True)
    client.force_login(parent)
    assert client.post(url("help", patient)).status_code == 403


@pytest.mark.parametrize("who", ["parent", "administrator"])
def test_the_root_leads_to_the_only_patient_or_to_the_board(
    request, client, outsider, patient, who
):
    client.force_login(request.getfixturevalue(who))
    assert client.get("/").url == (url("now", patient) if who == "parent" else "/watch/")
