"""Two people edit one record, each from a page that was opened before the other saved."""

from datetime import date, time

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.urls import reverse

from alerts.escalation import plans
from patients.models import Patient
from tests.portal.family.support import url
from tests.portal.forms.support import OpenForm, browser_of, old_values

CLASH = "Someone else changed"


@pytest.fixture
def kofi(patient):
    return patient.contacts.create(name="Kofi", phone="+12025550143")


def record_page(doctor, patient):
    address = reverse("admin:patients_patient_change", args=[patient.pk])
    return OpenForm(browser_of(doctor), address, "rescue_plan")


def medicine(index, dose, starts, name="Lamotrigine"):
    row = {"name": name, "dose": dose, "starts": starts}
    typed = {f"medicines-{index}-{field}": value for field, value in row.items()}
    return typed | {"medicines-TOTAL_FORMS": index + 1}


def test_a_doctor_saves_a_medicine_and_the_familys_changes_stay(doctor, parent, patient, kofi):
    gone = patient.contacts.create(name="Aba", phone="+12025550100", position=1)
    record, family = record_page(doctor, patient), browser_of(parent)
    OpenForm(family, url("contact", patient, kofi), "phone").send(phone="+12025550199")
    care = OpenForm(family, url("care", patient), "rescue_plan")
    care.send(rescue_plan="Midazolam", call_when_lost_at_night="on")
    gone.delete()
    patient.contacts.create(name="Esi", phone="+12025550101", position=0)

    typed = medicine(0, "50 mg", "2026-01-01") | {"contacts-1-name": "Kofi Mensah"}
    assert record.send(typed).status_code == 302
    patient.refresh_from_db()
    assert (patient.rescue_plan, patient.call_when_lost_at_night) == ("Midazolam", True)
    assert patient.medicines.get().dose == "50 mg"
    contacts = list(patient.contacts.values_list("name", "phone"))
    assert contacts == [("Esi", "+12025550101"), ("Kofi Mensah", "+12025550199")]
    assert old_values(patient)[0] == {f"contact {kofi.pk}": {"name": "Kofi"}}
    assert old_values(patient)[-1] == {"phone": "+12025550143"}


def test_a_clash_on_the_record_keeps_what_was_typed(doctor, patient, kofi):
    record = record_page(doctor, patient)
    Patient.objects.update(rescue_plan="Theirs", cluster_count=5)
    kofi.delete()
    refused = record.send({"rescue_plan": "Mine", "contacts-0-phone": "+12025550199"})
    assert CLASH in refused.text and "“Theirs”" in refused.text
    assert "Someone else has deleted this row" in refused.text
    assert Patient.objects.get().rescue_plan == "Theirs"

    assert record.as_redrawn(refused).send().status_code == 302
    patient.refresh_from_db()
    assert (patient.rescue_plan, patient.cluster_count) == ("Mine", 5)
    assert patient.contacts.get().phone == "+12025550199"
    assert old_values(patient) == [{"rescue_plan": "Theirs"}]


def test_what_a_form_shows_roughly_is_not_rewritten(parent, patient):
    Patient.objects.update(rescue_plan="One\nTwo", night_starts=time(22, 0, 30))
    place = patient.places.create(name="Home", lat=1.23456789, lon=2)
    family = browser_of(parent)
    OpenForm(family, url("care", patient), "rescue_plan").send(cluster_count=4)
    OpenForm(family, url("place", patient, place), "radius").send(name="House")
    assert old_values(patient) == [{"name": "Home"}, {"cluster_count": 3}]


def test_the_night_card_leaves_a_newer_answer_alone(parent, patient):
    card = OpenForm(browser_of(parent), url("setup", patient), "rings")
    Patient.objects.update(call_when_lost_at_night=True, night_call_chosen=True)
    card.send(morning_message="on")
    assert Patient.objects.filter(call_when_lost_at_night=True, morning_message=True).exists()
    refused = card.send(rings="no")
    assert CLASH in refused.text
    card.as_redrawn(refused).send()
    assert not Patient.objects.get().call_when_lost_at_night


def test_a_plans_steps_are_replaced_only_if_they_were_edited(parent, patient, kofi):
    plan, family = plans.create_default(patient), browser_of(parent)
    first, second, third = (OpenForm(family, url("plan", patient, plan), "when") for _ in range(3))

    def delays():
        return set(plan.steps.values_list("after_seconds", flat=True))

    first.send({"form-0-after_seconds": 7})
    assert old_values(patient)[0]["steps"][0]["after_seconds"] == 0
    assert second.send(name="Renamed").status_code == 302 and 7 in delays()
    refused = third.send({"form-0-after_seconds": 9})
    assert f"{CLASH} the steps" in refused.text and 9 not in delays()
    third.as_redrawn(refused).send()
    assert 9 in delays() and 7 not in delays() and patient.plans.get().name == "Renamed"


def test_a_user_who_was_switched_off_meanwhile_stays_off(administrator, parent):
    address = reverse("admin:auth_user_change", args=[parent.pk])
    form = OpenForm(browser_of(administrator), address, "first_name")
    type(parent).objects.filter(pk=parent.pk).update(is_active=False)
    assert form.send(last_name="Mensah").status_code == 302
    parent.refresh_from_db()
    assert (parent.last_name, parent.is_active) == ("Mensah", False)


def test_the_api_writes_only_what_it_is_sent_and_keeps_no_secret(api, administrator, patient, kofi):
    client = api(administrator)
    with CaptureQueriesContext(connection) as queries:
        client.patch(f"/api/v1/patients/{patient.pk}/", {"cluster_count": 4})
    (update,) = (query["sql"] for query in queries if query["sql"].startswith("UPDATE"))
    assert "cluster_count" in update and "rescue_plan" not in update

    hook = patient.webhooks.create(name="Lights", url="http://lights/hidden", secret="hidden")
    patient.contacts.update(ntfy_topic="hidden")
    client.patch(f"/api/v1/webhooks/{hook.pk}/", {"secret": "hidden too"})
    client.delete(f"/api/v1/webhooks/{hook.pk}/")
    client.delete(f"/api/v1/contacts/{kofi.pk}/")
    contact, webhook, _, first = old_values(patient)
    assert (contact["phone"], webhook["name"]) == ("+12025550143", "Lights")
    assert first == {"cluster_count": 3} and "hidden" not in str(old_values(patient))


def test_a_new_dose_ends_the_old_one_and_no_date_is_guessed(api, doctor, patient):
    old = patient.medicines.create(name="lamotrigine ", dose="50 mg", starts=date(2026, 1, 1))
    other = patient.medicines.create(name="Clobazam", dose="5 mg", starts=date(2026, 1, 2))

    def ends():
        return dict(patient.medicines.exclude(pk=other.pk).values_list("dose", "ends"))

    record = record_page(doctor, patient)
    assert "Write the date as" in record.send(medicine(2, "100 mg", "01/12/2026")).text
    record.send(medicine(2, "100 mg", "1 Dec 2026"))
    assert ends() == {"50 mg": date(2026, 11, 30), "100 mg": None}
    assert {"ends": None} in old_values(patient)

    client, new = api(doctor), patient.medicines.last()
    client.patch(f"/api/v1/medicines/{new.pk}/", {"starts": "2026-12-10"})
    assert ends()["50 mg"] == date(2026, 12, 9)
    earlier = {"patient": patient.pk, "name": old.name, "dose": "25 mg", "starts": "2025-06-01"}
    assert client.post("/api/v1/medicines/", earlier).data["ends"] == "2025-12-31"
    client.post("/api/v1/medicines/", earlier)
    assert patient.medicines.count() == 4

    form = OpenForm(record.client, reverse("admin:patients_medicine_add"), "starts")
    form.send(patient=patient.pk, name="Lamotrigine", dose="200 mg", starts="2027-01-01")
    assert ends()["100 mg"] == date(2026, 12, 31) and not patient.medicines.get(pk=other.pk).ends


def test_doses_that_start_on_one_day_are_both_kept_and_end_together(doctor, patient):
    record = record_page(doctor, patient)
    record.send(medicine(0, "25 mg", "2026-02-01") | medicine(1, "50 mg", "2026-02-01"))
    assert "both count as taken" in record.client.get(reverse("admin:index")).text
    assert list(patient.medicines.values_list("ends", flat=True)) == [None, None]

    record_page(doctor, patient).send(medicine(2, "75 mg", "2026-03-01"))
    last_day = date(2026, 2, 28)
    assert list(patient.medicines.values_list("ends", flat=True)) == [last_day, last_day, None]


def test_the_audit_trail_keeps_only_the_tick_for_a_diary(patient, parent, doctor, api):
    patient.watches.create(starts=patient.created_at, ends=patient.created_at)
    record = reverse("admin:patients_patient_change", args=[patient.pk])
    OpenForm(browser_of(parent), url("care", patient), "diary_only").send(diary_only="on")
    OpenForm(browser_of(doctor), record, "diary_only").send(diary_only=[])
    api(parent).patch(f"/api/v1/patients/{patient.pk}/", {"diary_only": True})
    assert old_values(patient) == [{"diary_only": was} for was in (False, True, False)]
