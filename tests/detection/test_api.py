import numpy as np
import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from detection.api import routes
from detection.episodes import reviews
from detection.jobs import runner
from detection.models import Episode
from detection.tuning import changes
from tests.detection.support import rest, shaking


@pytest.fixture
def episode(wrist):
    recording = shaking(200, (100, 130))
    recording.signals["acc_mag"].values[1500] = np.nan
    wrist.upload(recording)
    return Episode.objects.get()


def test_an_episode_leads_to_its_clip_with_every_sample(api, parent, episode, wrist):
    (shown,) = api(parent).get("/api/v1/episodes/").json()["results"]
    assert (shown["onset"], shown["seconds"]) == ("2026-03-02T03:01:40Z", 30)
    clip = api(parent).get(f"/api/v1/clips/{shown['clip']}/").json()
    (signal,) = clip["signals"]
    assert (signal["name"], signal["unit"], signal["time"]) == ("acc_mag", "g", wrist.origin + 40)
    assert (len(signal["values"]), signal["values"][500]) == (150 * 25, None)


@pytest.mark.parametrize(
    ("query", "count"),
    [
        ("status=unreviewed&source=detector&drill=false", 1),
        ("status=confirmed", 0),
        ("since=2026-03-02T03:02:00Z&until=2026-03-02T03:02:00Z", 1),
        ("since=2026-03-02T04:00:00Z", 0),
        ("patient=999999", 0),
    ],
)
def test_episodes_can_be_filtered(api, parent, episode, query, count):
    assert api(parent).get(f"/api/v1/episodes/?{query}").json()["count"] == count


def test_a_list_of_episodes_takes_the_same_queries_however_long(
    api, parent, episode, django_assert_max_num_queries
):
    times = {"onset": episode.onset, "alarm_at": episode.onset, "end": episode.end}
    Episode.objects.bulk_create(Episode(patient=episode.patient, **times) for _ in range(120))
    client = api(parent)
    with django_assert_max_num_queries(7):
        assert len(client.get("/api/v1/episodes/").json()["results"]) == 100


def test_an_outsider_sees_and_changes_nothing(api, outsider, parent, episode, patient):
    reviews.record(episode, parent, "confirmed")
    episode.rescue_doses.create(medicine="Midazolam")
    changes.change(patient.pk, "vote", parent, "silent")
    client, own = api(outsider), api(parent)
    for prefix, _ in routes:
        if prefix != "detectors":
            assert client.get(f"/api/v1/{prefix}/").json()["count"] == 0
            for row in own.get(f"/api/v1/{prefix}/?patient={patient.pk}").json()["results"][:1]:
                assert client.get(f"/api/v1/{prefix}/{row['id']}/").status_code == 404
    body = {"patient": patient.pk, "episode": episode.pk, "detector": "eeg", "medicine": "x"}
    body |= {"verdict": "rejected", "onset": "2026-03-01T00:00:00Z"}
    for path in (
        *("episodes", "episodes/help", "reviews", "rescue-doses", "detector-settings"),
        *("resting-levels/learn", "jobs/train", "jobs/what-if", "jobs/propose", "uploads"),
    ):
        assert "does not exist" in client.post(f"/api/v1/{path}/", body).content.decode()
    assert client.post(f"/api/v1/episodes/{episode.pk}/withdraw/").status_code == 404


def test_a_diary_entry_is_added_reviewed_annotated_and_deleted(api, parent, doctor, episode):
    entry = {"patient": episode.patient_id, "onset": "2026-03-01T10:00:00Z", "triggers": ["fever"]}
    made = api(parent).post("/api/v1/episodes/", entry).json()
    assert (made["source"], made["status"], made["triggers"]) == ("diary", "confirmed", ["fever"])
    url = f"/api/v1/episodes/{made['id']}/"
    review = {"episode": made["id"], "verdict": "unsure", "end": "2026-03-01T10:02:00Z"}
    assert api(doctor).post("/api/v1/reviews/", review).json()["role"] == "doctor"
    dose = {"episode": made["id"], "medicine": "Midazolam", "dose": "10 mg"}
    assert api(parent).post("/api/v1/rescue-doses/", dose).json()["recorded_by"] == parent.pk
    shown = api(parent).patch(url, {"notes": "Slept badly."}).json()
    assert (shown["status"], shown["seconds"], shown["notes"]) == ("unsure", 120, "Slept badly.")
    assert api(parent).patch(url, {"type": "tonic"}).status_code == 400
    assert "only a doctor" in api(parent).delete(url).text
    assert api(doctor).delete(url).status_code == 204
    assert api(parent).delete(f"/api/v1/episodes/{episode.pk}/").status_code == 400


def test_help_can_be_asked_for_and_withdrawn(api, parent, wrist, patient):
    made = api(parent).post("/api/v1/episodes/help/", {"patient": patient.pk}).json()
    assert (made["reason"], made["ongoing"]) == ("Efua asked for help", True)
    assert api(parent).post(f"/api/v1/episodes/{made['id']}/withdraw/").status_code == 200
    assert wrist.cues() == [("help", 0), ("cancel", 0)]


def test_settings_are_checked_recorded_and_reset(api, doctor, patient):
    client, setting = api(doctor), {"patient": patient.pk, "detector": "vote", "mode": "alert"}
    for bad in ({"detector": "nothing"}, {"parameters": {"votes": 99}}, {"parameters": {"x": 1}}):
        assert client.post("/api/v1/detector-settings/", setting | bad).status_code == 400
    made = client.post("/api/v1/detector-settings/", setting).json()
    url = f"/api/v1/detector-settings/{made['id']}/"
    changed = client.patch(url, {"parameters": {"votes": "3"}}).json()
    assert (changed["mode"], changed["parameters"]) == ("alert", {"votes": 3})
    assert client.delete(url).status_code == 204
    changes = client.get("/api/v1/setting-changes/").json()["results"]
    assert [(c["after"]["mode"], c["after"]["votes"]) for c in changes] == [
        ("off", 2),
        ("alert", 3),
        ("alert", 2),
    ]
    detectors = {d["name"]: d for d in client.get("/api/v1/detectors/").json()["results"]}
    assert detectors["threshold"]["parameters"]["trigger"]["unit"] == "g"


def test_resting_levels_are_learned_or_refused_with_the_reason(api, parent, wrist, patient):
    def learn():
        return api(parent).post("/api/v1/resting-levels/learn/", {"patient": patient.pk})

    wrist.upload(shaking(30, (0, 30)))
    assert "moving" in learn().json()["non_field_errors"][0]
    wrist.origin += 60
    wrist.upload(rest(40, ("hr",)))
    assert [level["signal"] for level in learn().json()] == ["hr"]


def test_a_recording_is_uploaded_and_a_change_is_tried_and_applied(api, doctor, episode, patient):
    client = api(doctor)
    table = SimpleUploadedFile("pulse.csv", b"time,hr\n0,70\n1,71\n2,72\n3,70\n")
    sent = client.post("/api/v1/uploads/", {"patient": patient.pk, "file": table}, "multipart")
    change = {"patient": patient.pk, "detector": "osd", "parameters": {"alarm_after": 40}}
    tried = client.post("/api/v1/jobs/what-if/", change)
    assert (sent.status_code, tried.status_code) == (202, 202)
    runner.run_due()
    assert client.get("/api/v1/uploads/").json()["results"][0]["signals"] == ["hr"]
    applied = client.post(f"/api/v1/jobs/{tried.json()['id']}/apply/").json()
    assert "0 false alarms instead of 1" in applied["result"]["summary"]
    assert patient.detector_settings.get(detector="osd").parameters == {"alarm_after": 40}
