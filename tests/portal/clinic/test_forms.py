"""Reviews, rescue doses and enrolment, through the admin's forms."""

from datetime import UTC, datetime, timedelta

import pytest
from django.urls import reverse

from detection.episodes import reviews
from devices import credentials
from patients.models import Patient
from tests.portal.records import episode

pytestmark = pytest.mark.usefixtures("clock")


@pytest.fixture
def clinic(client, doctor):
    client.force_login(doctor)
    return client


def page_of(one):
    return reverse("admin:detection_episode_change", args=[one.pk])


def test_the_queue_holds_what_no_doctor_has_reviewed(clinic, patient, parent, outsider):
    older, newer = (episode(patient, ago=ago, status="unreviewed") for ago in (3, 2))
    reviews.record(newer, parent, "rejected")
    episode(patient, drill=True)
    episode(outsider.memberships.get().patient)

    first = clinic.get(reverse("admin:detection_episode_queue")).url
    assert first == f"{page_of(newer)}?queue=all"
    second = clinic.post(first, {"verdict": "confirmed"}).url
    assert second == f"{page_of(older)}?queue=all"
    assert "Nothing is waiting" in clinic.post(second, {"verdict": "unsure"}, follow=True).text
    reviews.record(newer, parent, "rejected")
    assert (newer.status, newer.reviews.count()) == ("confirmed", 3)
    assert patient.audit.filter(action="change").count() == 2


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"verdict": ""}, "Choose confirm, reject or unsure"),
        ({"end": "2026-04-09T11:00:00"}, "cannot come before the onset"),
        ({"onset": "2026-04-11T11:00", "end": "2026-04-11T11:01"}, "in the future"),
        ({"onset": "0001-01-01T00:00"}, "Enter a valid date"),
    ],
)
def test_a_bad_review_is_refused_and_its_notes_are_not_lost(clinic, patient, fields, cause):
    one = episode(patient)
    text = clinic.post(page_of(one), {"verdict": "confirmed", "notes": "eyes left"} | fields).text
    assert cause in text
    assert "eyes left" in text
    assert not one.reviews.exists()


def test_a_correction_in_the_repeated_hour_stays_in_its_hour(clinic, patient):
    one = episode(patient, datetime(2025, 10, 26, 1, 30, tzinfo=UTC))
    clinic.post(page_of(one), {"verdict": "confirmed", "onset": "2025-10-26T02:29:50"})
    one.refresh_from_db()
    assert one.seconds == 70


def test_a_review_does_not_cut_short_a_seizure_that_went_on(clinic, patient):
    one = episode(patient)
    form = clinic.get(page_of(one)).context["review"]
    shown = dict.fromkeys(["end", "shown_end"], "2026-04-09T12:01:00")
    assert form.initial["end"] == one.end
    patient.episodes.update(end=one.end + timedelta(minutes=5))
    clinic.post(page_of(one), {"verdict": "confirmed", **shown})
    one.refresh_from_db()
    assert (one.seconds, one.reviews.count()) == (360, 1)


def test_a_rescue_dose_is_added_and_removed(clinic, patient, doctor):
    one, other = episode(patient), episode(patient)
    dose = {"do": "dose", "dose-medicine": "Midazolam", "dose-dose": "10 mg"}
    assert (
        "over a day" in clinic.post(page_of(one), dose | {"dose-given_at": "2026-03-09T12:05"}).text
    )
    clinic.post(page_of(one), dose | {"dose-given_at": "2026-04-09T12:05"})
    given = one.rescue_doses.get()
    assert (given.given_at - one.onset, given.recorded_by) == (timedelta(minutes=5), doctor)
    clinic.post(page_of(other), {"do": f"remove-{given.pk}"})
    assert one.rescue_doses.exists()
    clinic.post(page_of(one), {"do": f"remove-{given.pk}"})
    assert not one.rescue_doses.exists()


def test_enrolment_makes_everything_and_shows_the_password_once(clinic, doctor):
    address = reverse("admin:patients_patient_add")
    fields = {"name": "Kofi", "time_zone": "Africa/Accra", "contact_1_name": "Efua"}
    assert "needs a name and a phone" in clinic.post(address, fields).text
    assert clinic.post(address, fields | {"contact_1_phone": "12"}).context["form"].errors
    assert not Patient.objects.filter(name="Kofi").exists()

    details = clinic.post(address, fields | {"contact_1_phone": "+1 202 555 0143"}).context[
        "details"
    ]
    patient = credentials.authenticate(details["Username"], details["Password"]).patient
    assert (patient.time_zone, patient.contacts.get().phone) == ("Africa/Accra", "+12025550143")
    assert (patient.team.get().user, patient.plans.count()) == (doctor, 1)
    record = clinic.get(reverse("admin:patients_patient_change", args=[patient.pk])).text
    assert "never seen" in record
    assert '<option value="Africa/Accra" selected>' in record
    assert details["Password"] not in record


def test_a_list_is_filtered_by_patient_however_many_there_are(client, administrator, patient):
    crowd = Patient.objects.bulk_create(Patient(name=f"Crowd {n}") for n in range(120))
    own = episode(patient)
    episode(crowd[0])
    client.force_login(administrator)
    address = reverse("admin:detection_episode_changelist")
    page = client.get(address, {"patient__id__exact": patient.pk})
    assert list(page.context["cl"].result_list) == [own]
    assert "Crowd" not in page.text


def test_an_app_s_index_stops_htmx_from_adding_a_style_that_the_policy_forbids(clinic):
    assert '"includeIndicatorStyles": false' in clinic.get("/admin/patients/").text
