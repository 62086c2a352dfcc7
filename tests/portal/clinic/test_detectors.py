import json
import re

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from biosignals import files, make_detector
from biosignals.detectors import detector_classes
from biosignals.detectors.fusion import SETTINGS
from biosignals.models import save_model, train_model
from detection.jobs import runner
from detection.models import Episode, Job, Upload
from detection.tuning import changes
from detection.tuning.setups import Choices
from portal.clinic.detector_forms import SettingForm
from portal.clinic.navigation import patient_url, sidebar
from tests.detection.support import brain, rest, shaking
from tests.portal.forms.support import OpenForm


@pytest.fixture
def clinic(client, doctor):
    client.force_login(doctor)
    return client


@pytest.mark.parametrize("name", detector_classes())
def test_every_detectors_form_gives_back_its_defaults(name):
    blank = SettingForm(name, Choices())
    form = SettingForm(name, Choices(), {f.name: f.value() for f in blank if f.value() is not None})
    assert form.is_valid(), form.errors
    assert make_detector(name, form.parameters).parameters == make_detector(name).parameters


def test_the_form_shows_units_ranges_and_the_caution_and_records_a_change(clinic, doctor, patient):
    url = patient_url("setting", patient.pk, "threshold")
    text = clinic.get(url).text
    assert "Mean acceleration that alarms (g)" in text
    assert "trigger: default 1.7, above 0, at most 16" in text
    assert detector_classes()["threshold"].caution in text
    refused = clinic.post(url, {"action": "save", "mode": "alert", "parameter_trigger": "0"})
    assert "greater than 0" in refused.text
    clinic.post(url, {"action": "save", "mode": "alert", "parameter_trigger": "2.5"})
    change = patient.setting_changes.get()
    assert (change.user, change.after["mode"], change.after["trigger"]) == (doctor, "alert", 2.5)
    assert "trigger from 1.7 to 2.5" in clinic.get(patient_url("change", patient.pk)).text


def test_the_form_offers_each_setting_with_its_figures(clinic, patient):
    text = clinic.get(patient_url("setting", patient.pk, "fusion")).text
    for name, setting in SETTINGS.items():
        assert f'<option value="{name}"' in text
        assert f"{name}: caught {setting.at_work[0]}% of real seizures placed in working" in text


def test_a_what_if_shows_its_progress_then_each_changed_event_one_click_away(
    clinic, wrist, patient
):
    wrist.upload(shaking(120, (60, 70)))
    change = {"action": "try", "mode": "alert", "parameter_alarm_after": "5"}
    url = clinic.post(patient_url("setting", patient.pk, "osd"), change).url
    assert "<progress" in clinic.get(url).text
    runner.run_due()
    text = clinic.get(url).text
    assert "with 1 false alarm instead of 0" in text
    assert '<path d="M' in clinic.get(re.search(r'href="([^"]*/signals/[^"]*)"', text)[1]).text
    clinic.post(url)
    assert patient.detector_settings.get(detector="osd").parameters == {"alarm_after": 5}


def test_the_header_says_whose_detectors_these_are(clinic, patient):
    text = clinic.get(patient_url("change", patient.pk)).text
    assert f"Detectors of {patient.name}" in re.search(r"<h1.*?</h1>", text, re.S)[0]


def test_resting_levels_are_learned_from_a_button_and_shown_with_their_date(clinic, wrist, patient):
    url = patient_url("learn", patient.pk)
    assert "Nothing was learned: no sensor" in clinic.post(url, follow=True).text
    wrist.upload(rest(40, ("hr",)))
    assert re.search(
        r"Pulse \S+ bpm</div><div>10 Apr 2026, 12:00", clinic.post(url, follow=True).text
    )


def test_a_model_file_is_added_made_live_and_retired(clinic, patient):
    url = patient_url("setting", patient.pk, "eeg-lda")
    model = json.dumps(train_model(make_detector("eeg-lda"), [brain(1), brain(2)])).encode()
    for content, answer in ((b"\x80\x04pickle", "not an Ictal model"), (model, "runs silently")):
        posted = {"action": "model", "file": SimpleUploadedFile("m.json", content)}
        assert answer in clinic.post(url, posted, follow=True).text
    url = patient_url("model", patient.pk, patient.trained_models.get().pk)
    assert "is live" in clinic.post(url, {"action": "live"}, follow=True).text
    assert "Restore" in clinic.post(url, {"action": "retire"}, follow=True).text


def test_an_upload_is_dated_on_the_patients_clock_and_deleted_with_its_episodes(
    clinic, wrist, patient
):
    values = shaking(30, (0, 20)).signals["acc_mag"].values
    table = "time,x,y,z\n" + "".join(f"{n / 25},0,0,{value}\n" for n, value in enumerate(values))
    posted = {"file": SimpleUploadedFile("a.csv", table.encode()), "started_at": "2026-03-01 22:00"}
    url = clinic.post(patient_url("upload", patient.pk), posted).url
    runner.run_due()
    assert "1 Mar 2026, 22:00:00" in clinic.get(url).text
    assert Episode.objects.get().onset.hour == 21
    clinic.post(f"/admin/detection/upload/{Upload.objects.get().pk}/delete/", {"post": "yes"})
    assert not Episode.objects.exists()


def test_an_outsider_reaches_none_of_the_pages(client, outsider, clinic, wrist, patient):
    wrist.upload(shaking(30, (0, 30)))
    clinic.post(patient_url("setting", patient.pk, "osd"), {"action": "try", "mode": "off"})
    clinic.post(patient_url("setting", patient.pk, "osd"), {"action": "save", "mode": "off"})
    lists = [f"/admin/detection/{name}/" for name in ("patientdetectors", "job", "detection")]
    lists.append("/admin/detection/settingchange/")
    assert all("Ama" in clinic.get(url).text for url in lists)
    client.force_login(outsider)
    assert not any("Ama" in client.get(url).text for url in lists)
    for url in (
        *(patient_url(name, patient.pk) for name in ("change", "learn", "upload")),
        patient_url("setting", patient.pk, "osd"),
        patient_url("model", patient.pk, 1),
        patient_url("signals", patient.pk, int(wrist.origin), int(wrist.origin)),
        f"/admin/detection/job/{Job.objects.get().pk}/change/",
    ):
        assert client.post(url).status_code == 404


def test_silencing_the_only_detector_that_can_run_warns(clinic, api, doctor, wrist, patient):
    wrist.upload(rest(20))
    url, warning = patient_url("setting", patient.pk, "osd"), "Nothing would alert"
    assert warning not in clinic.get(url).text
    job = clinic.post(url, {"action": "try", "mode": "off"}).url
    runner.run_due()
    assert warning in clinic.get(job).text
    assert warning in api(doctor).get("/api/v1/jobs/").json()["results"][0]["result"]["warnings"][0]
    assert warning in clinic.post(job, follow=True).text
    assert warning in clinic.post(url, {"action": "save", "mode": "silent"}, follow=True).text

    def warnings(detector):
        setting = {"patient": patient.pk, "detector": detector, "mode": "alert"}
        return api(doctor).post("/api/v1/detector-settings/", setting).json()["warnings"]

    assert "eda-level needs eda" in warnings("eda-level")[0]
    assert warnings("fusion") == []


def test_the_record_and_the_sidebar_link_to_the_detector_settings(clinic, patient):
    text = clinic.get(f"/admin/patients/patient/{patient.pk}/change/").text
    assert f'href="{patient_url("change", patient.pk)}">Detector settings' in text
    assert text.count("Detector settings") == 2


def test_an_old_settings_page_saves_only_what_was_edited(clinic, doctor, patient):
    stale = OpenForm(clinic, patient_url("setting", patient.pk, "osd"), "mode")
    changes.change(patient.pk, "osd", doctor, "alert")
    stale.send(parameter_alarm_after=20, action="save")
    setting = patient.detector_settings.get()
    assert (setting.mode, setting.parameters) == ("alert", {"alarm_after": 20})
    assert "Someone else changed" in stale.send(parameter_alarm_after=30, action="try").text


def test_no_page_is_left_over_under_more(client, administrator):
    client.force_login(administrator)
    groups = sidebar(client.get("/admin/").wsgi_request)
    assert [item["title"] for item in groups[-1]["items"]] == []


def test_every_form_of_the_detectors_pages_in_a_browser(person, wrist, patient, doctor, tmp_path):
    def run_job(button):
        person.press(button)
        runner.run_due()
        person.page.reload()

    person.log_in(doctor)
    files.write(brain(1), tmp_path / "night.npz")
    person.open(patient_url("upload", patient.pk))
    person.page.get_by_label("File").set_input_files(tmp_path / "night.npz")
    run_job("Upload")
    person.press("Mark its seizures, or give its start", "link")
    person.fill({"Start": "2026-01-12T22:00"})
    person.press("Save the start")
    person.fill({"Onset": "0:04", "End": "12"})
    run_job("Mark a seizure")
    marked = Episode.objects.filter(status="confirmed", timing="time").last()
    assert (f"{patient.local(marked.onset):%d %b %X}", marked.seconds) == ("12 Jan 22:00:04", 8)

    person.open(patient_url("setting", patient.pk, "eeg-lda"))
    run_job("Train a model")
    person.sees("Taken as ordinary life")
    save_model(patient.trained_models.get().data, tmp_path / "model.json")
    person.open(patient_url("setting", patient.pk, "eeg-lda"))
    person.page.get_by_label("A file from").set_input_files(tmp_path / "model.json")
    person.press("Add this model")
    person.press("Make live")
    assert patient.trained_models.get(state="live").origin == "the file model.json"

    person.open(patient_url("setting", patient.pk, "osd"))
    person.fill({"#id_parameter_alarm_after": "15"})
    person.press("Save without a replay")
    person.fill({"#id_parameter_alarm_after": "20"})
    run_job("What if? Replay it first")
    person.press("Apply this change")
    assert str(patient.setting_changes.first()) == "osd: alarm_after from 15 to 20"
    wrist.upload(rest(40, ("hr",)))
    person.press("Learn resting levels now")
    assert patient.resting_levels.get().signal == "hr"
    person.open(patient_url("setting", patient.pk, "fusion"))
    run_job("Propose an adjustment")
    assert patient.jobs.get(kind="propose").finished
