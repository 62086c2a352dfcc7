from datetime import timedelta

import pytest
import time_machine

from detection.episodes import reviews
from detection.pipeline import loop
from tests.detection.support import NOW, Wearable, rest
from tests.portal.family.support import changes, episode, url

ENTRY = {"onset": "2026-03-02T04:01", "seconds": 30, "type": "unclassified"}


@pytest.fixture(autouse=True)
def clock():
    """04:00 on 2 March for the patient."""
    with time_machine.travel(NOW, tick=False) as traveller:
        yield traveller


def test_a_diary_entry_is_on_the_patients_clock_and_gets_its_clip(clock, efua, patient):
    Wearable.of(patient, clock).upload(rest(180))
    entry = ENTRY | {"triggers": ["illness"], "notes": "A fever."}
    page = efua.post(url("diary", patient), entry).url
    loop.drain()
    added = patient.episodes.get()
    assert (added.onset, added.seconds) == (NOW + timedelta(minutes=1), 30)
    assert (added.status, added.triggers, added.notes) == ("confirmed", ["illness"], "A fever.")
    assert "Motion over time" in efua.get(page).text
    assert not added.cues.exists()

    efua.post(url("episode-delete", patient, added))
    assert not patient.episodes.exists()
    assert len(changes(patient)) == 2


@pytest.mark.parametrize(
    ("onset", "words"),
    [
        ("2026-03-02T05:00", "in the future"),
        ("9999-12-31T23:59", "in the future"),
        ("0026-03-01T05:00", "check the year"),
        ("last night", "valid date"),
    ],
)
def test_a_wrong_time_is_refused_and_the_notes_are_kept(efua, patient, onset, words):
    entry = ENTRY | {"onset": onset, "minutes": 1000, "notes": "Bit her tongue."}
    page = efua.post(url("diary", patient), entry).text
    assert words in page and "Bit her tongue." in page
    assert not patient.episodes.exists()


def test_the_family_is_told_when_a_doctor_outranks_them(efua, patient, doctor):
    event = episode(patient)
    reviews.record(event, doctor, "confirmed")
    answer = {"form": "verdict", "verdict": "rejected", "cause": "sport"}
    page = efua.post(url("episode", patient, event), answer, follow=True).text
    assert "A doctor has judged it otherwise" in page and "Rejected (sport) by Efua" in page
    assert patient.episodes.get().status == "confirmed"
    assert efua.post(url("episode-delete", patient, event)).status_code == 404


def test_only_a_doctor_deletes_an_entry_that_a_doctor_has_reviewed(efua, patient, doctor):
    efua.post(url("diary", patient), ENTRY | {"onset": "2026-03-01T12:00"})
    reviews.record(entry := patient.episodes.get(), doctor, "confirmed")
    assert "only a doctor" in efua.post(url("episode-delete", patient, entry), follow=True).text
    assert entry.reviews.count() == 2

    efua.force_login(doctor)
    efua.post(url("episode-delete", patient, entry))
    assert not patient.episodes.exists()


def test_notes_and_a_rescue_dose_are_added_to_an_episode(efua, patient, parent):
    event = episode(patient, triggers=["full moon"])
    address = url("episode", patient, event)
    efua.post(address, {"form": "notes", "triggers": ["full moon", "stress"], "notes": "Pale."})
    dose = {"dose-medicine": "Midazolam", "dose-given_at": "2026-03-02T03:55"}
    efua.post(address, {"form": "dose", **dose})
    event.refresh_from_db()
    assert (event.triggers, event.notes) == (["full moon", "stress"], "Pale.")
    assert event.rescue_doses.get().recorded_by == parent
    assert len(changes(patient)) == 2


def test_a_month_keeps_verdicts_apart_and_shows_unmonitored_time(
    efua, patient, django_assert_num_queries
):
    for status in ("confirmed", "rejected", "unreviewed", "unsure") * 15:
        episode(patient, status=status)
    episode(patient, status="confirmed", drill=True)
    episode(patient, 3 * 24 * 60, status="confirmed")
    patient.watches.create(starts=NOW - timedelta(hours=2), ends=NOW)
    with django_assert_num_queries(15):
        page = efua.get(url("history", patient)).text
    assert "2 March: 15 confirmed, 30 undecided, 50% monitored" in page
    assert "1 March: 0 confirmed, 0 undecided, 0% monitored" in page
    assert "?page=2" in page and "?month=2026-02" in page
    assert "27 February: 1 confirmed" in efua.get(url("history", patient) + "?month=0001-01").text
    assert efua.get(url("history", patient) + "?month=soon").status_code == 400
