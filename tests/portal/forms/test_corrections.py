"""Whatever is entered about an episode can be corrected or removed, and the old value is kept."""

from datetime import timedelta

import pytest
from django.urls import reverse
from django.utils import timezone

from detection.episodes import clips, follow_up, reviews
from detection.models import Clip, Cue, Episode
from devices import credentials
from patients.models import Patient
from portal.accounts import invitations
from tests.people import member
from tests.portal.family.support import url
from tests.portal.forms.support import OpenForm, browser_of, old_values
from tests.portal.records import NOW, add_clip, episode, noise, store

pytestmark = pytest.mark.usefixtures("clock")
HOUR, SECOND = timedelta(hours=1), timedelta(seconds=1)


@pytest.fixture
def seizure(patient):
    """It began at 11:00 on the patient's clock, an hour ago."""
    return episode(patient, NOW - HOUR, status="unreviewed")


def desk(seizure):
    return reverse("admin:detection_episode_change", args=[seizure.pk])


def test_notes_merge_or_clash_and_a_dose_loses_no_tick(parent, patient, seizure):
    client, address = browser_of(parent), url("episode", patient, seizure)
    page = OpenForm(client, address, "notes")
    Episode.objects.update(notes="Theirs", injury="A cut")
    typed = {"triggers": "stress", "dose-medicine": "Midazolam", "form": "dose"}
    refused = page.send(typed | {"notes": "Mine", "dose-given_at": "2026-04-10T13:00"})
    assert "“Theirs”" in refused.text and "in the future" in refused.text
    assert not seizure.rescue_doses.exists()

    page.as_redrawn(refused).send({"dose-given_at": "2026-04-10T11:05", "form": "dose"})
    seizure.refresh_from_db()
    assert (seizure.triggers, seizure.notes, seizure.injury) == (["stress"], "Mine", "A cut")
    assert seizure.rescue_doses.get().recorded_by == parent
    assert old_values(patient) == [{"triggers": [], "notes": "Theirs"}]


@pytest.mark.parametrize("who", ["parent", "doctor"])
def test_a_dose_is_corrected_and_removed(request, who, patient, seizure):
    address, button = (
        (desk(seizure), "do") if who == "doctor" else (url("episode", patient, seizure), "form")
    )
    dose = seizure.rescue_doses.create(medicine="Midazolam", dose="100 mg", given_at=seizure.end)
    client, amount = browser_of(request.getfixturevalue(who)), f"dose-{dose.pk}-dose"
    first, late = (OpenForm(client, address, amount) for _ in range(2))
    save = {button: "doses" if who == "doctor" else "notes"}
    first.send({amount: "10 mg"} | save)
    assert seizure.rescue_doses.get().dose == "10 mg"
    OpenForm(client, address, amount).send({button: f"remove-{dose.pk}"})
    removed, corrected = old_values(patient)
    assert (removed["dose"], corrected) == ("10 mg", {"dose": "100 mg"})

    refused = late.send({amount: "5 mg"} | save)
    assert "has removed this dose" in refused.text and not seizure.rescue_doses.exists()
    OpenForm(client, address, "dose-dose", refused).send(save)
    assert str(seizure.rescue_doses.get()) == "Midazolam 5 mg"


def test_the_api_reads_the_patients_clock_and_refuses_a_future_dose(api, parent, seizure):
    client, dose = api(parent), {"episode": seizure.pk, "medicine": "Midazolam"}
    made = client.post("/api/v1/rescue-doses/", dose | {"given_at": "2026-04-10T11:05"})
    assert made.data["given_at"] == "2026-04-10T09:05:00Z"
    future = {"given_at": "2026-04-10T12:05"}
    assert client.post("/api/v1/rescue-doses/", dose | future).status_code == 400
    assert "future" in client.patch(f"/api/v1/rescue-doses/{made.data['id']}/", future).text
    review = {"episode": seizure.pk, "verdict": "confirmed", "onset": "2026-04-10T10:59:50"}
    assert client.post("/api/v1/reviews/", review).data["onset"] == "2026-04-10T08:59:50Z"


def test_an_onset_twelve_hours_early_is_questioned_and_the_clip_follows(doctor, patient, seizure):
    add_clip(seizure, noise("hr", 1, 180, seizure.onset.timestamp() - 60))
    client, slip = browser_of(doctor), {"verdict": "confirmed", "onset": "2026-04-09T23:00:00"}
    page = OpenForm(client, desk(seizure), "onset")
    assert "12 h" in page.send(slip).text and not seizure.reviews.exists()
    page.send(slip, sure="on")
    assert old_values(patient) == [{"status": "unreviewed", "onset": "2026-04-10T09:00:00Z"}]
    assert Clip.objects.get().start == seizure.onset - 12 * HOUR - clips.MARGIN

    OpenForm(client, desk(seizure), "onset").send(verdict="confirmed", onset="2026-04-10T11:00:20")
    clip = Clip.objects.get()
    assert (clip.start, clip.end) == (seizure.onset - clips.MARGIN, seizure.end + clips.MARGIN)
    assert len(client.get(reverse("export-clip", args=[seizure.pk])).getvalue()) < 20_000


def test_a_clip_keeps_samples_that_a_later_correction_wants_back(doctor, patient, seizure):
    device, _ = credentials.issue(patient, "Wrist")
    start, late = seizure.onset.timestamp(), seizure.end + HOUR / 6
    store(device, [noise("hr", 1, 10, start)], [noise("hr", 1, 10, late.timestamp())])
    reviews.record(seizure, doctor, "confirmed", end=late)
    follow_up.run_due(1)

    def stretches():
        return sum(map(len, clips.signals_of(Clip.objects.get()).values()))

    reviews.record(seizure, doctor, "confirmed", end=seizure.onset + 30 * SECOND)
    device.windows.filter(start__gte=late).delete()
    store(device, [noise("hr", 1, 10, start + 10)])
    clips.cut(Clip.objects.get())
    assert stretches() == 1
    reviews.record(seizure, doctor, "confirmed", end=late)
    assert stretches() == 2


def test_a_review_is_taken_back_by_its_author_or_a_doctor(api, parent, doctor, patient, seizure):
    onset, end = seizure.onset, seizure.end
    theirs = reviews.record(seizure, parent, "rejected", "sport")
    steps = [reviews.record(seizure, doctor, "confirmed", end=end - n * SECOND) for n in (30, 40)]
    last = reviews.record(
        seizure, doctor, "unsure", type="absence", onset=onset - HOUR, end=end - 50 * SECOND
    )
    Clip.objects.update(due_at=None)

    def state():
        return Episode.objects.values_list("status", "type", "onset", "end").get()

    assert api(parent).delete(f"/api/v1/reviews/{last.pk}/").status_code == 403
    family = OpenForm(browser_of(parent), url("episode", patient, seizure), "cause")
    family.send(form=f"take-back-{last.pk}")
    assert seizure.reviews.count() == 4
    OpenForm(browser_of(doctor), desk(seizure), "onset").send(do=f"take-back-{last.pk}")
    assert state() == ("confirmed", "tonic-clonic", onset, end - 40 * SECOND)
    for review in steps:
        assert api(doctor).delete(f"/api/v1/reviews/{review.pk}/").status_code == 204
    assert state() == ("rejected", "tonic-clonic", onset, end)
    family.send(form=f"take-back-{theirs.pk}")
    assert state()[0] == "unreviewed" and old_values(patient)[0]["cause"] == "sport"
    # Nothing is left for the workers, so no alert can begin or end.
    assert not Cue.objects.exists() and Clip.objects.get().due_at is None


def test_a_stale_review_leaves_a_newer_type_alone(doctor, seizure):
    page = OpenForm(browser_of(doctor), desk(seizure), "onset")
    reviews.record(seizure, doctor, "confirmed", type="absence")
    page.send(verdict="confirmed", notes="Seen on video")
    assert Episode.objects.get().type == "absence"


@pytest.mark.parametrize("is_superuser", [True, False])
def test_staff_who_are_family_can_clear_their_queue(patient, seizure, is_superuser):
    client = browser_of(member("both", patient, is_staff=True, is_superuser=is_superuser))
    done = OpenForm(client, f"{desk(seizure)}?queue=all", "onset").send(verdict="confirmed")
    assert "Nothing is waiting" in client.get(done.url).text
    assert seizure.reviews.get().role == ("doctor" if is_superuser else "family")


def test_a_removed_doctors_invitation_is_not_listed(parent, doctor, patient):
    invitations.invite(doctor, patient, "doctor", "Dr Locum")
    client, address = browser_of(parent), reverse("invite", args=[patient.pk])
    assert "Dr Locum" in client.get(address).text
    doctor.memberships.all().delete()
    assert "Dr Locum" not in client.get(address).text


def test_both_audit_trails_show_old_values_on_the_patients_clock(api, doctor, patient, seizure):
    Episode.objects.update(source="diary", notes="<b>Long</b>")
    seizure.rescue_doses.create(medicine="Midazolam", given_at=timezone.now() - HOUR / 2)
    api(doctor).delete(f"/api/v1/episodes/{seizure.pk}/")
    client = browser_of(doctor)
    for address in ("/admin/patients/auditentry/", reverse("audit-trail", args=[patient.pk])):
        page = client.get(address).text
        assert "given at: 10 Apr 2026, 11:30:00 CEST" in page and "medicine: Midazolam" in page
        assert "notes: &lt;b&gt;Long" in page and "10 Apr 2026, 12:00" in page


def test_the_api_warns_of_a_far_onset_and_keeps_a_dose_with_its_patient(api, doctor, seizure):
    client, review = api(doctor), {"episode": seizure.pk, "verdict": "confirmed"}
    assert client.post("/api/v1/reviews/", review).data["warnings"] == []
    slip = client.post("/api/v1/reviews/", review | {"onset": seizure.onset - 12 * HOUR})
    assert "moves the onset by -720 minutes" in slip.data["warnings"][0]

    other = episode(Patient.objects.create(name="Yaw"), NOW - HOUR)
    other.patient.team.create(user=doctor, role="doctor")
    dose = seizure.rescue_doses.create(medicine="Midazolam")
    assert (
        client.patch(f"/api/v1/rescue-doses/{dose.pk}/", {"episode": other.pk}).status_code == 400
    )


def test_a_second_dose_with_the_offered_time_is_not_said_to_be_added(parent, patient, seizure):
    family, address = browser_of(parent), url("episode", patient, seizure)
    for said in ("is added", "give its own time"):
        OpenForm(family, address, "dose-medicine").send({"dose-medicine": "Diazepam"}, form="dose")
        assert said in family.get(address).text
