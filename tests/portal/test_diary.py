"""A diary as people keep one, on the pages and through the API."""

from datetime import timedelta

import pytest
import time_machine

from detection.episodes import reviews
from detection.models import Clip
from tests.detection.support import NOW
from tests.portal.family.support import episode, url
from tests.portal.forms.support import OpenForm

EPISODES = "/api/v1/episodes/"


@pytest.fixture(autouse=True)
def clock():
    """04:00 on 2 March for the patient."""
    with time_machine.travel(NOW, tick=False) as traveller:
        yield traveller


@pytest.fixture
def efua(client, parent):
    client.force_login(parent)
    return client


def add(client, patient, onset, **fields):
    entry = {"onset": onset, "type": "unclassified", **fields}
    return client.post(url("diary", patient), entry, follow=True)


def test_a_count_on_a_day_with_no_time_is_one_entry_and_a_repeat_adds_nothing(clock, efua, patient):
    absences = {"untimed": "on", "count": 12, "type": "absence", "seconds": 10, "notes": "Tired."}
    page = add(efua, patient, "2026-03-02T04:00", **absences).text
    assert "<h1>Mon 2 Mar 2026</h1>" in page and "12 seizures · 10 s each" in page
    clock.shift(timedelta(hours=1))
    assert "counts once" in add(efua, patient, "2026-03-02T23:00", **absences).text
    entry = patient.episodes.get()
    assert (entry.count, entry.timing, entry.notes, entry.reviews.count()) == (
        12,
        "day",
        "Tired.",
        1,
    )
    assert entry.end <= NOW and not Clip.objects.exists()

    add(efua, patient, "2026-03-02T04:00", **absences | {"type": "tonic"})
    add(efua, patient, "2026-03-01T04:00", **absences)
    assert patient.episodes.count() == 3
    assert f"{patient.local(patient.episodes.last().onset):%d %H:%M}" == "01 12:00"
    assert "in the future" in add(efua, patient, "2026-03-03T00:00", **absences).text


def test_a_long_entry_over_a_short_detection_keeps_both(efua, patient, parent):
    detected = episode(patient, minutes_ago=28)
    for _ in range(2):
        add(efua, patient, "2026-03-02T03:30", minutes=8, injury="Bit her tongue")
    joined = patient.episodes.get()
    assert (joined.onset, joined.seconds) == (NOW - timedelta(minutes=30), 480)
    assert (joined.status, joined.injury) == ("confirmed", "Bit her tongue")

    reviews.remove(joined.reviews.get())
    joined.refresh_from_db()
    assert (joined.onset, joined.end, joined.status) == (detected.onset, detected.end, "unreviewed")


def test_the_minute_of_a_detected_seizure_confirms_it_and_leaves_its_times(efua, patient):
    detected = episode(patient, minutes_ago=29.5)
    add(efua, patient, "2026-03-02T03:30")
    assert patient.episodes.values_list("onset", "status").get() == (detected.onset, "confirmed")


def test_a_seizure_within_a_stretch_marked_as_ordinary_life_is_its_own(efua, patient, parent):
    add(efua, patient, "2026-03-02T02:00", minutes=60)
    reviews.record(patient.episodes.get(), parent, "rejected")
    add(efua, patient, "2026-03-02T02:30", minutes=1)
    assert [e.seconds for e in patient.episodes.filter(status="confirmed")] == [60]


def test_the_offered_time_with_a_length_means_that_it_has_just_ended(efua, patient):
    assert "saved as ending now" in add(efua, patient, "2026-03-02T04:00", minutes=3).text
    entry = patient.episodes.get()
    assert (entry.end, entry.seconds) == (NOW, 180)


def test_an_entry_is_corrected_with_its_old_values_on_record(efua, patient, parent, doctor):
    add(efua, patient, "2026-02-01T03:00", minutes=2, count=21, type="absence")
    entry = patient.episodes.get()
    reviews.record(entry, parent, "confirmed", type="tonic")
    corrected = {"onset": "2026-03-01T03:00", "minutes": 2, "count": 12, "type": "absence"}
    efua.post(url("episode-correct", patient, entry), corrected)
    reviews.record(entry, doctor, "confirmed")
    assert (entry.count, entry.type, entry.seconds) == (12, "absence", 120)
    assert entry.onset == entry.alarm_at == NOW - timedelta(hours=25)
    assert entry.clip.end - entry.clip.start == timedelta(minutes=4)
    old = patient.audit.get(subject__startswith="corrected").old
    assert (old["count"], old["type"], old["onset"]) == (21, "tonic", "2026-02-01T02:00:00Z")

    page = efua.post(url("episode-correct", patient, entry), corrected | {"count": 1})
    assert "only a doctor" in page.text and patient.episodes.get().count == 12


def test_a_stale_correction_keeps_anothers_and_a_review_can_give_the_time(efua, patient, doctor):
    add(efua, patient, "2026-03-01T03:00", untimed="on", count=2)
    entry = patient.episodes.get()
    stale = OpenForm(efua, url("episode-correct", patient, entry), "count")
    patient.episodes.update(type="absence")
    stale.send(count=3)
    assert patient.episodes.values_list("count", "type", "timing").get() == (3, "absence", "day")
    assert "Someone else changed this" in stale.send(count=4).text

    review = reviews.record(entry, doctor, "confirmed", onset=NOW - timedelta(hours=20))
    assert patient.episodes.get().timed
    reviews.remove(review)
    assert not patient.episodes.get().timed


def test_the_api_reads_the_patients_clock_and_takes_counts_and_days(api, parent, patient):
    def post(**entry):
        answer = api(parent).post(EPISODES, {"patient": patient.pk, **entry}, format="json")
        assert answer.status_code == 201, answer.data
        return answer.data

    assert post(onset="2026-03-02T03:00")["onset"] == "2026-03-02T02:00:00Z"
    assert post(onset="2026-03-01T03:00Z")["onset"] == "2026-03-01T03:00:00Z"
    three = {"onset": "2026-02-27", "count": 3, "type": "absence", "recovery": "At once"}
    made = post(**three)
    assert post(**three) == made and (made["timing"], made["count"]) == ("day", 3)

    address = f"{EPISODES}{made['id']}/"
    changed = api(parent).patch(address, {"onset": "2026-02-27T08:00", "count": 4}).data
    assert (changed["timing"], changed["count"], changed["recovery"]) == ("time", 4, "At once")
    for wrong in ({"count": 0}, {"count": 1001}, {"timing": "undated"}, {"onset": "2027-01-01"}):
        assert api(parent).patch(address, wrong).status_code == 400, wrong


def test_the_api_keeps_a_length_over_a_change_of_hour(api, parent, patient):
    """The patient's clock went back from 03:00 to 02:00 at 01:00 UTC."""
    client, times = api(parent), {"onset": "2025-10-26T00:58Z", "end": "2025-10-26T01:03Z"}
    made = client.post(EPISODES, {"patient": patient.pk, **times}).data
    assert made["seconds"] == 300
    moved = client.patch(f"{EPISODES}{made['id']}/", {"onset": "2025-10-26T02:57"}).data
    assert (moved["end"], moved["seconds"]) == ("2025-10-26T01:02:00Z", 300)


@pytest.mark.parametrize("at", ["0001-01-01", "9999-12-31T23:59:59Z"])
def test_the_ends_of_the_calendar_are_refused(efua, api, parent, patient, at):
    client, seen = api(parent), episode(patient).pk
    for address, sent in {
        EPISODES: {"patient": patient.pk, "onset": at, "timing": "day"},
        "/api/v1/reviews/": {"episode": seen, "verdict": "confirmed", "end": at},
        "/api/v1/rescue-doses/": {"episode": seen, "medicine": "Midazolam", "given_at": at},
    }.items():
        assert client.post(address, sent).status_code == 400, address
    assert add(efua, patient, at, untimed="on").context["form"].errors


def test_days_are_noted_as_free_or_with_a_missed_dose(efua, api, parent, patient):
    def note(day, kind, text=""):
        values = {"day": day, "kind": kind, "text": text}
        return efua.post(url("day-note", patient), values, follow=True).text

    add(efua, patient, "2026-03-01T00:30")
    assert "A seizure is recorded on that day" in note("2026-03-01", "seizure_free")
    assert "today or an earlier day" in note("2026-03-03", "seizure_free")
    assert "valid date" in note("01/02/2026", "seizure_free")
    note("2026-02-28", "seizure_free")
    assert "already has this note" in note("2026-02-28", "seizure_free")
    note("2026-02-28", "missed_dose", "morning")
    missed = {"patient": patient.pk, "day": "2026-02-28", "kind": "missed_dose"}
    assert api(parent).post("/api/v1/day-notes/", missed, format="json").status_code == 201
    assert api(parent).post("/api/v1/day-notes/", missed, format="json").status_code == 400
    listed = api(parent).get("/api/v1/day-notes/?kind=missed_dose&since=2026-02-28").data
    assert [each["text"] for each in listed["results"]] == ["", "morning"]

    morning = patient.day_notes.get(text="morning")
    efua.post(url("day-note", patient, morning), missed | {"text": "evening"})
    assert patient.audit.first().old == {"text": "morning"}
    efua.post(url("day-note-delete", patient, morning))
    assert patient.day_notes.count() == 2
