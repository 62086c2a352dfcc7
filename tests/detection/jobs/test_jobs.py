import json

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from biosignals import BadInput, Recording, Signal, files, make_detector
from biosignals.detectors.fusion import coefficients
from biosignals.models import train_model
from detection.episodes import clips, reviews
from detection.jobs import dating, marks, proposals, runner, training, uploads, what_if
from detection.models import Cue, Detection, Episode, Job, TrainedModel, Upload
from detection.pipeline import loop
from detection.tuning import changes, resting
from devices.models import Outbox, Refusal, Window
from portal.history.entries import last_seizures
from tests.biosignals.falls import wearer
from tests.biosignals.fusion_support import by_force, swaying
from tests.detection.support import Wearable, brain, convulsion, rest, shaking, use


def finished(job):
    runner.run_due()
    job.refresh_from_db()
    assert job.finished
    return job


def file_of(recording, tmp_path, name):
    files.write(recording, tmp_path / name)
    return SimpleUploadedFile(name, (tmp_path / name).read_bytes())


@pytest.fixture
def history(wrist, parent):
    """A 60 s seizure, confirmed, then 20 s of shaking, rejected, then 10 s that raised nothing."""
    wrist.upload(shaking(700, (60, 120), (300, 320), (600, 610)))
    seizure, false = Episode.objects.order_by("onset")
    reviews.record(seizure, parent, "confirmed")
    reviews.record(false, parent, "rejected", cause="brushing teeth")
    return seizure, false


@pytest.mark.slow
@pytest.mark.parametrize("windows_kept", [True, False])
def test_what_if_counts_seizures_and_false_alarms_and_changes_nothing_until_applied(
    history, patient, doctor, windows_kept
):
    if not windows_kept:
        Window.objects.all().delete()
    job = finished(what_if.start(patient.pk, "osd", doctor, parameters={"alarm_after": 30}))
    assert job.result["summary"] == (
        "Would have caught 1 of 1 confirmed seizure, with 0 false alarms instead of 1."
    )
    assert [(c["change"], c["episode"]) for c in job.result["changes"]] == [
        ("dropped", history[1].pk)
    ]
    assert not patient.setting_changes.exists()
    what_if.apply(job, doctor)
    assert str(patient.setting_changes.get()) == "osd: alarm_after from 10 to 30"


def test_what_if_shows_lost_seizures_and_new_alarms(history, wrist, patient, doctor):
    lost = finished(what_if.start(patient.pk, "osd", doctor, parameters={"alarm_after": 90}))
    assert "caught 0 of 1 confirmed seizure instead of 1" in lost.result["summary"]
    assert lost.result["changes"][0]["change"] == "lost"
    added = finished(what_if.start(patient.pk, "osd", doctor, parameters={"alarm_after": 5}))
    (change,) = added.result["changes"]
    assert (change["change"], change["episode"]) == ("added", None)
    assert change["onset"] == wrist.at(600).isoformat()
    assert added.result["after"] == {"caught": 1, "false_alarms": 2, "unreviewed": 1}


def test_what_if_says_when_there_is_nothing_to_replay(patient, doctor):
    assert "no stored windows" in finished(what_if.start(patient.pk, "osd", doctor)).error


def test_a_proposal_is_replayed_and_never_applied_by_itself(wrist, patient, doctor):
    use(patient, fusion="alert")
    changes.change(patient.pk, "fusion", doctor, parameters={"margin": 4})
    wrist.upload(convulsion())
    reviews.record(Episode.objects.get(), doctor, "confirmed")
    job = finished(proposals.start(patient.pk, "fusion", doctor))
    assert job.result["summary"].startswith("Nothing to propose")
    assert patient.setting_changes.count() == 1
    with pytest.raises(BadInput, match="no change to apply"):
        what_if.apply(job, doctor)


def test_a_proposal_silences_a_false_alarm_once_a_person_applies_it(
    wrist, patient, doctor, monkeypatch
):
    fit = by_force()
    monkeypatch.setattr(coefficients, "load", lambda: fit)
    use(patient, fusion="alert")
    for evidence, verdict in ((4.2, "confirmed"), (0.7, "rejected")):
        wrist.upload(swaying(evidence))
        reviews.record(Episode.objects.latest("onset"), doctor, verdict)
        wrist.origin += 600
    job = finished(proposals.start(patient.pk, "fusion", doctor))
    assert job.result["summary"] == (
        "Would have caught 1 of 1 confirmed seizure, with 0 false alarms instead of 1."
    )
    assert not patient.setting_changes.exists()
    what_if.apply(job, doctor)
    assert patient.detector_settings.get(detector="fusion").parameters == {"margin": 1}


@pytest.mark.parametrize("name", ["night.npz", "night.edf"])
def test_an_upload_joins_the_history_and_never_alerts(wrist, patient, doctor, tmp_path, name):
    recording = shaking(500, (100, 130), (300, 330))
    recording.seizures = [(100, 130)]
    wrist.origin -= 3600
    job = finished(uploads.add(patient.pk, doctor, file_of(recording, tmp_path, name), wrist.at(0)))
    loop.drain()
    assert wrist.episodes(status="confirmed") == [(100, 115, 130)]
    assert wrist.episodes(status="unreviewed") == [(300, 315, 330)]
    assert (job.progress, Cue.objects.count()) == (1, 0)
    (signal,) = clips.signals_of(Episode.objects.last().clip)[name]
    expected = recording.signals["acc_mag"].between(40, 190).values
    assert signal.values == pytest.approx(expected, abs=1e-3)
    with pytest.raises(BadInput, match="uploaded already"):
        uploads.add(patient.pk, doctor, SimpleUploadedFile("b", (tmp_path / name).read_bytes()))


def test_an_undated_upload_counts_once_it_is_dated_and_all_in_it_moves(
    wrist, api, patient, doctor, tmp_path
):
    finished(uploads.add(patient.pk, doctor, file_of(shaking(200, (100, 130)), tmp_path, "a.npz")))
    upload, episode = Upload.objects.get(), Episode.objects.get()
    reviews.record(episode, doctor, "confirmed", onset=wrist.at(-105))
    assert (upload.dated, episode.timing, last_seizures([patient])) == (False, "undated", {})
    with pytest.raises(BadInput, match="end in the future"):
        dating.set_start(upload, wrist.at(-100))

    wrist.origin -= 86400
    api(doctor).patch(f"/api/v1/uploads/{upload.pk}/", {"started_at": wrist.at(0)})
    assert last_seizures([patient])[patient.pk].pk == episode.pk
    assert wrist.episodes() == [(95, 115, 130)]
    (signal,) = clips.signals_of(Episode.objects.get().clip)["a.npz"]
    assert (signal.start, signal.end) == pytest.approx((wrist.origin + 40, wrist.origin + 190))
    reviews.remove(episode.reviews.get())
    assert wrist.episodes() == [(100, 115, 130)] and not Upload.objects.get().warnings


def test_training_says_what_it_took_as_normal_and_a_seizure_can_be_marked(
    wrist, patient, doctor, tmp_path
):
    unmarked = brain(2)
    ((onset, end),), unmarked.seizures = unmarked.seizures, []
    uploads.add(patient.pk, doctor, file_of(brain(1), tmp_path, "marked.edf"))
    uploads.add(patient.pk, doctor, file_of(unmarked, tmp_path, "plain.edf"))
    result = finished(training.start(patient.pk, "eeg-lda", doctor)).result
    assert "no seizure is marked in plain.edf" in result["warnings"][0]
    assert (result["normal"][0]["seizures"], result["normal"][0]["seconds"]) == (
        0,
        unmarked.seconds,
    )

    upload = Upload.objects.get(name="plain.edf")
    assert "not within" in finished(marks.start(upload, doctor, onset, 9999)).error
    for first in (onset + 5, onset):
        finished(marks.start(upload, doctor, first, end))
    assert clips.recording_of(upload.episodes.get().clip).seizures == [(60, 60 + end - onset)]
    result = finished(training.start(patient.pk, "eeg-lda", doctor)).result
    assert not result["warnings"] and [each["seizures"] for each in result["normal"]] == [1, 1]


def test_what_if_replays_an_upload_with_no_episode_and_never_undoes_a_later_change(
    wrist, patient, doctor, tmp_path
):
    brief = shaking(60, (20, 30))
    brief.seizures = []
    finished(uploads.add(patient.pk, doctor, file_of(brief, tmp_path, "a.npz")))
    assert not Episode.objects.exists()
    job = finished(what_if.start(patient.pk, "osd", doctor, parameters={"alarm_after": 5}))
    (change,) = job.result["changes"]
    assert (change["change"], change["upload"]) == ("added", Upload.objects.get().pk)

    changes.change(patient.pk, "osd", doctor, parameters={"alarm_after": 20})
    with pytest.raises(BadInput, match="alarm_after from 10 to 20"):
        what_if.apply(job, doctor)
    assert patient.detector_settings.get(detector="osd").parameters == {"alarm_after": 20}
    changes.change(patient.pk, "osd", doctor, parameters={})
    for _ in range(2):
        what_if.apply(job, doctor)
    assert patient.detector_settings.get(detector="osd").parameters == {"alarm_after": 5}


def test_what_if_passes_over_an_upload_that_it_cannot_use(wrist, patient, doctor, tmp_path):
    pulse = Recording({"hr": Signal("hr", 1, [70.0] * 3600)})
    for name, recording in (("a.npz", shaking(200, (100, 130))), ("pulse.npz", pulse)):
        finished(uploads.add(patient.pk, doctor, file_of(recording, tmp_path, name)))
    reviews.record(Episode.objects.get(), doctor, "confirmed")
    Upload.objects.filter(name="a.npz").update(content=b"what a later release refuses")
    result = finished(what_if.start(patient.pk, "osd", doctor)).result
    assert "only the reviewed clips of a.npz" in result["warnings"][0]
    assert result["after"]["caught"] == 1 and result["hours"] < 0.1


def test_an_uploaded_fall_ends_at_its_alarm_as_a_live_one_does(wrist, patient, doctor, tmp_path):
    use(patient, fall="alert", osd="alert")
    wrist.origin -= 3600
    file = file_of(wearer(200, shakes=(150, 180)), tmp_path, "fall.npz")
    finished(uploads.add(patient.pk, doctor, file, wrist.at(0)))
    assert wrist.episodes(type="fall") == [(10.08, 41, 41)]
    assert wrist.episodes(type="tonic-clonic") == [(150, 165, 180)]


def test_an_unreadable_upload_says_why_and_can_be_sent_again(wrist, patient, doctor):
    values = shaking(30, (0, 20)).signals["acc_mag"].values
    table = ("x;y;z\n" + "".join(f"0;0;{value}\n" for value in values)).encode()
    job = finished(uploads.add(patient.pk, doctor, SimpleUploadedFile("phone.csv", table)))
    assert job.error.startswith("phone.csv: ")
    assert not Upload.objects.exists()
    again = uploads.add(
        patient.pk, doctor, SimpleUploadedFile("a.csv", table), hz=25, units="acc=g"
    )
    assert finished(again).error == ""
    assert wrist.episodes() == [(-30, -15, -10)]


def test_a_trained_model_is_silent_until_live_and_the_one_before_can_be_restored(
    wrist, patient, doctor, clock, tmp_path
):
    for seed in (1, 2):
        uploads.add(patient.pk, doctor, file_of(brain(seed), tmp_path, f"{seed}.edf"))
    drill = Wearable.of(patient, clock, "Practice", drill=True)
    drill.upload(brain(3))
    drill.press("seizure", 150)
    reviews.record(Episode.objects.get(drill=True), doctor, "confirmed", onset=drill.at(100))
    job = finished(training.start(patient.pk, "eeg-lda", doctor))
    first = TrainedModel.objects.get(pk=job.result["model"])
    assert first.origin == "reviewed clips: 0, uploaded recordings: 2"

    wrist.origin += 200
    wrist.upload(brain(4))
    assert Detection.objects.get(drill=False, silent=True).model == first
    assert not wrist.cues()[1:]
    tried = finished(what_if.start(patient.pk, "eeg-lda", doctor, model=first))
    assert "caught 2 of 2 confirmed seizures instead of 0" in tried.result["summary"]
    what_if.apply(tried, doctor)
    wrist.origin += 400
    wrist.upload(brain(5))
    episode = Episode.objects.get(source="detector")
    assert episode.model == first
    assert Outbox.objects.get(device=wrist.device).detectors[0]["model"] == first.data

    reviews.record(episode, doctor, "confirmed")
    job = finished(training.start(patient.pk, "eeg-lda", doctor))
    second = TrainedModel.objects.get(pk=job.result["model"])
    assert episode.pk in second.trained_on
    changes.make_live(second, doctor)
    changes.make_live(first, doctor)
    assert dict(TrainedModel.objects.values_list("pk", "state")) == {
        first.pk: "live",
        second.pk: "retired",
    }


def test_training_without_a_seizure_says_what_is_needed(patient, doctor):
    assert "at least one seizure" in finished(training.start(patient.pk, "eeg", doctor)).error
    with pytest.raises(BadInput, match="fixed rule"):
        training.start(patient.pk, "osd", doctor)


def test_a_model_file_is_checked_and_put_on_trial(patient, doctor):
    model = train_model(make_detector("eeg-lda"), [brain(1), brain(2)])

    def add(content):
        file = SimpleUploadedFile("m.json", json.dumps(content).encode())
        return changes.add_model_file(patient.pk, file, doctor)

    assert add(model).state == "trial"
    bare = {"ictal_model": 1, "detector": "eeg-lda"}
    for bad in ([], bare, bare | {"detector": "osd"}, model | {"note": "\0"}):
        with pytest.raises(BadInput):
            add(bad)
    assert TrainedModel.objects.count() == 1


def test_a_job_whose_worker_died_is_taken_over_but_not_for_ever(history, patient, doctor, clock):
    job = what_if.start(patient.pk, "osd", doctor)
    assert what_if.start(patient.pk, "osd", doctor) == job
    Job.objects.update(state="running", attempts=1, due_at=job.due_at + runner._LEASE)
    assert runner.due_since(job.due_at) is None
    clock.shift(31)
    assert finished(job).state == "done"
    Job.objects.update(state="running", attempts=3, due_at=job.created_at)
    assert "worker stopped" in finished(job).error


def test_a_device_can_ask_for_resting_levels_and_is_told_why_not(wrist, patient):
    use(patient, rules_4="alert")
    wrist.upload(shaking(40, (0, 40)))
    wrist.press("learn", 40)
    assert "moving" in Refusal.objects.get().reason
    assert not patient.resting_levels.exists()
    wrist.origin += 100
    wrist.upload(rest(40, ("acc", "hr", "eda")))
    wrist.press("learn", 40)
    levels = {level.signal: level for level in patient.resting_levels.all()}
    assert levels.keys() == {"acc_sd", "eda", "hr"}
    assert levels["hr"].learned_at == wrist.at(40)
    assert Outbox.objects.get().detectors[0]["resting"]["hr"] == levels["hr"].level
    wrist.clock.shift(600)
    with pytest.raises(BadInput, match="lately"):
        resting.learn(patient.pk)
