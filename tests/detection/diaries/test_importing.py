"""Importing a diary into a record, again, and undoing it: by the API and by the command."""

import io
import json
import zipfile
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from itertools import count
from types import SimpleNamespace

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.core.management import CommandError, call_command
from django.db import connection
from django.utils import timezone

from alerts.models import Alert
from biosignals import BadInput
from core import locks
from detection.diaries import reading, storing, undoing
from detection.diaries.choices import Choices
from detection.episodes import diary, reviews
from detection.models import Clip, Cue, RescueDose, Review
from portal.exports.record import archive

URL = "/api/v1/diary-imports/"
HEADER = "Date,Time,Length,Type,Count,Rescue medicine\n"
DIARY = HEADER + (
    "2024-03-14,15:30:20,8 min,tonic-clonic,,Midazolam 10 mg\n"
    "2024-03-15,,,absence,,\n2024-03-15,,,absence,,\n2024-03-16,,,absence,12,\n2024-03-17,,,,0,\n"
)
ONSET = datetime(2024, 3, 14, 14, 32, tzinfo=UTC)


def bring(patient, text=DIARY, user=None):
    found = reading.read(text.encode(), patient, Choices())
    return storing.add(patient, user, "diary.csv", found)


def counted(patient):
    return sum(patient.episodes.filter(status="confirmed").values_list("count", flat=True))


def detected(patient, onset=ONSET):
    end = onset + timedelta(seconds=75)
    return patient.episodes.create(onset=onset, alarm_at=onset, end=end, type="tonic-clonic")


def test_an_import_is_confirmed_and_starts_nothing(patient, parent):
    plan, record = bring(patient, user=parent)
    assert (len(plan.new), counted(patient), patient.day_notes.get().kind) == (
        4,
        15,
        "seizure_free",
    )
    assert str(RescueDose.objects.get()) == "Midazolam 10 mg"
    assert not (Cue.objects.exists() or Clip.objects.exists() or Alert.objects.exists())
    assert patient.audit.get().subject == f"diary import {record.pk}, 4 entries"
    entry = patient.episodes.first()
    reviews.remove(reviews.record(entry, parent, "rejected"))
    assert counted(patient) == 15


def test_importing_again_adds_only_what_is_new(patient, parent):
    bring(patient)
    resaved = (
        DIARY.replace(",", ";").replace("15:30:20", "3:30 PM").replace("2024-03-14", "14.3.24")
    )
    assert bring(patient, resaved)[1] is None
    first, *_, last = patient.episodes.order_by("onset")
    diary.correct(first, parent, {"onset": first.onset - timedelta(hours=2), "type": "tonic"})
    last.delete()
    assert bring(patient)[1] is None
    assert bring(patient, HEADER + "2024-03-14,13:30,8 min,tonic,,")[1] is None
    longer = (
        DIARY.replace(",12,", ",14,") + "2024-03-15,,,absence,,\n" + "2024-03-18,10:00,,,,\n" * 2
    )
    plan, _ = bring(patient, longer)
    assert [(row.line, row.entry.count) for row in plan.new] == [(5, 2), (7, 1), (8, 1)]


def test_an_entry_made_by_hand_is_not_added_again(patient, parent):
    noon = datetime(2024, 3, 15, 11, tzinfo=UTC)
    diary.add(patient, parent, diary.Entry(noon, noon, "day", 2, "absence"))
    assert [row.line for row in bring(patient)[0].already_there] == [3, 4]


@pytest.mark.django_db(transaction=True)
def test_two_imports_at_once_add_one_diary(patient):
    def one(_):
        try:
            return bring(patient)[1]
        finally:
            connection.close()

    with ThreadPoolExecutor(3) as pool:
        assert sum(map(bool, pool.map(one, range(3)))) == 1
    assert counted(patient) == 15


def test_a_detected_seizure_counts_once_and_undoing_restores_it(patient, parent):
    episode = detected(patient)
    plan, record = bring(patient, user=parent)
    episode.refresh_from_db()
    assert (len(plan.joined), counted(patient), episode.seconds) == (1, 15, 480)
    assert episode.reviews.get().notes.startswith("In the diary from 15:30:20 to 15:38:20.")
    assert not Clip.objects.exists() and bring(patient)[1] is None
    undoing.undo(record, parent)
    episode = patient.episodes.get()
    assert (episode.onset, episode.seconds, episode.status) == (ONSET, 75, "unreviewed")
    assert not (
        Review.objects.exists() or RescueDose.objects.exists() or patient.day_notes.exists()
    )
    assert patient.audit.latest("pk").old["entries"] == 3
    assert len(bring(patient)[0].new) == 3


@pytest.mark.django_db(transaction=True)
def test_detection_gets_its_turn_during_an_import_that_can_be_resumed(patient, monkeypatch):
    onsets = [detected(patient, ONSET - timedelta(days)).onset for days in range(3)]
    text = "time,length\n" + "".join(f"{onset.isoformat()},2 min\n" for onset in onsets)

    def elsewhere():
        try:
            with locks.patient_lock(patient.pk, locks.Part.EPISODES):
                return Review.objects.count()
        finally:
            connection.close()

    def stop(_):
        with ThreadPoolExecutor(1) as pool:
            assert pool.submit(elsewhere).result() == 1
        raise InterruptedError

    # The clock allows one row to a turn, and the process is stopped after the first turn.
    clock = SimpleNamespace(monotonic=count(0, 0.06).__next__, sleep=stop)
    with monkeypatch.context() as patch, pytest.raises(InterruptedError):
        patch.setattr(locks, "time", clock)
        patch.setattr(storing, "_JOINED_AT_ONCE", 1)
        bring(patient, text)
    bring(patient, text)
    assert [(e.seconds, e.reviews.count()) for e in patient.episodes.all()] == [(120, 1)] * 3


def test_a_previewed_file_is_in_the_record_s_export(patient):
    draft = patient.diary_drafts.create(name="../My diary.csv", content=DIARY.encode())
    with zipfile.ZipFile(io.BytesIO(b"".join(archive(patient)))) as files:
        assert files.read(f"diaries/{draft.pk}-my-diary.csv").decode() == DIARY


def test_no_doctor_is_overruled_even_by_a_doctor_s_import(patient, doctor):
    episode = detected(patient)
    reviews.record(episode, doctor, "rejected")
    plan, _ = bring(patient, user=doctor)
    episode.refresh_from_db()
    assert (episode.status, episode.seconds) == ("rejected", 75)
    assert "line 2 as a seizure, and that stands" in plan.warnings[0]


@pytest.mark.parametrize("minutes_ago", [1, 60])
def test_an_episode_that_can_still_alert_is_not_lengthened(patient, minutes_ago):
    episode = detected(patient, timezone.now() - timedelta(minutes=minutes_ago))
    if minutes_ago > 1:
        patient.alerts.create(kind="seizure", state="escalating", episode=episode)
    began = episode.onset - timedelta(minutes=7)
    bring(patient, f"time,length\n{began.isoformat()},8 min")
    episode = patient.episodes.get()
    assert (episode.status, episode.seconds, Cue.objects.count()) == ("confirmed", 75, 0)
    assert storing.OPEN_ALERT_STATES == Alert.OPEN


def test_a_day_with_a_seizure_is_not_marked_free(patient):
    plan, _ = bring(patient, DIARY + "2024-03-16,,,,0,")
    assert [remark.line for remark in plan.bad] == [7]


def test_medicines_come_and_go_with_the_import(patient):
    own = patient.medicines.create(name="Lamictal", dose="50 mg", starts="2020-01-01")
    listed = [{"Medication": name, "Start Date": "2023-05-01"} for name in ("Keppra", "lamictal")]
    export = json.dumps({"Seizures": [], "Medications": listed})
    plan, record = bring(patient, export)
    assert (patient.medicines.count(), bring(patient, export)[1]) == (2, None)
    assert "lamictal from 2023-05-01 is left out" in plan.warnings[0]
    undoing.undo(record, None)
    assert patient.medicines.get() == own


def test_ictal_s_own_export_is_a_diary(api, patient, parent, outsider):
    bring(patient)
    detected(patient, ONSET - timedelta(days=3))
    export = api(parent).get(f"/api/v1/patients/{patient.pk}/episodes.csv").getvalue().decode()
    assert bring(patient, export)[1] is None
    other = outsider.memberships.get().patient
    other.time_zone = patient.time_zone
    assert bring(other, export)[0].bad == []
    facts = ("onset", "end", "timing", "count", "type")
    assert [*other.episodes.values(*facts)] == [*patient.episodes.values(*facts)][:-1]


def send(client, patient, text, path="", **fields):
    file = SimpleUploadedFile("diary.csv", text.encode())
    return client.post(URL + path, {"patient": patient.pk, "file": file, **fields}, "multipart")


def test_the_api_previews_asks_imports_and_undoes(api, patient, parent, doctor, outsider):
    client, text = api(parent), "Day,Oops\n01/02/2024,3\nnever,1"
    assert send(api(outsider), patient, text, "preview/").status_code == 400
    assert send(client, patient, text, "preview/").data["questions"][0]["choice"] == "date_order"
    assert "line 2: '01/02/2024' could be" in send(client, patient, text).data["date_order"][0]
    answers = {"date_order": "dmy", "columns": '{"Oops": "count"}'}
    [entry] = send(client, patient, text, "preview/", **answers).data["entries"]
    assert (entry["onset"][:10], entry["count"], counted(patient)) == ("2024-02-01", 3, 0)
    made = send(client, patient, text, **answers)
    assert (made.status_code, made.data["seizures"], made.data["bad_rows"][0]["line"]) == (
        201,
        3,
        3,
    )
    assert send(client, patient, text, **answers).status_code == 200
    assert [row["name"] for row in client.get(URL).data["results"]] == ["diary.csv"]

    address = f"{URL}{made.data['id']}/"
    reviews.record(patient.episodes.get(), doctor, "confirmed")
    assert client.get(address).data["contents"]["added_since"]["reviews"] == 1
    assert client.delete(f"{address}?force=true").status_code == 403
    assert api(doctor).delete(address).status_code == 409
    assert api(doctor).delete(f"{address}?force=true").status_code == 204
    assert not patient.episodes.exists()


def test_the_command(patient, parent, tmp_path):
    def run(*arguments):
        call_command("importdiary", "ama", *arguments, "--json", stdout=(out := io.StringIO()))
        return json.loads(out.getvalue())

    path = tmp_path / "diary.csv"
    path.write_text("date,length\n2024-03-14,2\n2024-13-45,1")
    with pytest.raises(BadInput, match=r"line 2: '2' .* give --length-unit s or min or h"):
        run(path)
    assert run(path, "--length-unit=min", "--dry-run")["added"] == 1
    assert counted(patient) == 0
    made = run(path, "--length-unit=min")
    assert (made["added"], made["bad"], patient.episodes.get().seconds) == (1, 1, 120)
    assert [row["id"] for row in run("--list")] == [made["id"]]
    patient.episodes.get().rescue_doses.create(medicine="Diazepam")
    with pytest.raises(CommandError, match="added 1 rescue dose to"):
        run(f"--undo={made['id']}")
    assert run(f"--undo={made['id']}", "--force")["entries"] == 1
    path.write_text("Dear doctor,\nhere it is.")
    with pytest.raises(BadInput, match="no rows with a date"):
        run(path)
