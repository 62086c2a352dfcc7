"""Episodes and readings as CSV and JSON, and who may download anything."""

import csv
import io
import json
import tracemalloc
from datetime import timedelta

import numpy as np
import pytest
from django.db import connection

from biosignals import Signal
from detection.episodes import reviews
from devices import credentials
from portal.exports import readings
from portal.exports.scope import Scope
from tests.portal.records import NOW, add_clip, episode, noise, store

FILES = "report.pdf episodes.csv episodes.json readings.csv readings.json fhir.json research.zip"
FILES = [*FILES.split(), "record.zip"]
MIDNIGHT = NOW.timestamp() - 12 * 3600


def table(data):
    return list(csv.DictReader(io.StringIO(data.decode("utf-8-sig"), newline="")))


def test_only_the_care_team_downloads_and_each_download_is_audited(
    download, api, client, patient, outsider
):
    seizure = episode(patient)
    add_clip(seizure, noise("hr", 1, 60, seizure.onset.timestamp(), middle=80))
    paths = [f"/api/v1/patients/{patient.pk}/{name}" for name in FILES]
    paths.append(f"/api/v1/episodes/{seizure.pk}/clip.edf")
    for path in paths:
        assert api(outsider).get(path).status_code == 404
        assert client.get(path).status_code == 401
    assert not patient.audit.exists()
    assert all(map(download, paths))
    audited = patient.audit.filter(action="export", username="parent")
    assert {entry.subject for entry in audited} == {*FILES, f"episode-{seizure.pk}.edf"}


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("episodes.csv?first=yesterday", "YYYY-MM-DD"),
        ("episodes.csv?first=2026-03-02&last=2026-03-01", "before the first"),
        ("readings.csv?last=9999-12-31", "1900 to 2199"),
        ("readings.json?signal=ecg", "The signals are acc"),
        ("research.zip?minutes=600", "30"),
        ("report.pdf?last=2020-01-01", "This record runs from 2025-04-10"),
    ],
)
def test_a_bad_request_names_its_cause(api, parent, patient, clock, query, cause):
    answer = api(parent).get(f"/api/v1/patients/{patient.pk}/{query}")
    assert answer.status_code == 400
    assert cause in answer.text


def test_episodes_carry_the_deciding_review_and_leave_out_drills(download, patient, parent, doctor):
    real = episode(patient, status="unreviewed", triggers=["stress", "light"])
    reviews.record(real, doctor, "rejected", cause="sport")
    reviews.record(real, parent, "confirmed")
    real.rescue_doses.create(medicine="Midazolam", dose="10 mg", given_at=real.end)
    answered = real.alarm_at + timedelta(seconds=21)
    real.alerts.create(patient=patient, created_at=real.alarm_at, acknowledged_at=answered)
    episode(patient, drill=True)
    episode(patient, ago=5)

    (row,) = table(download("episodes.csv", first="2026-04-09", last="2026-04-09"))
    assert row["onset"] == "2026-04-09T12:00:00.000+02:00"
    assert (row["status"], row["reviewed_by"], row["cause"]) == ("rejected", "doctor", "sport")
    assert (row["seconds"], row["response_seconds"]) == ("60.0", "21.0")
    assert row["triggers"] == "stress, light"
    assert row["rescue_doses"].startswith("Midazolam 10 mg at 2026-04-09T12:01")
    assert [row["status"] for row in json.loads(download("episodes.json"))] == [
        "confirmed",
        "rejected",
    ]


def test_no_text_becomes_a_formula(download, patient, device):
    notes = ["=1+1", " +1", "@SUM(A1)", "-2+3", "\t=1", "a;=1", 'a\n"=1', 'fine, "really" Ω']
    for text in notes:
        episode(patient, notes=text)
    store(device, [noise("eeg", 2, 1, MIDNIGHT, 1, ("=A1",))])

    written = [row["notes"] for row in table(download("episodes.csv"))]
    assert written[:7] == ["'=1+1", "' +1", "'@SUM(A1)", "'-2+3", "\t'=1", "a;'=1", "a\n'\"=1"]
    assert written[7] == notes[7]
    assert [row["notes"] for row in json.loads(download("episodes.json"))] == notes
    assert table(download("readings.csv"))[0]["channel"] == "'=A1"


def test_readings_hold_every_sample_once(download, patient, device):
    acc = noise("acc", 25, 600, MIDNIGHT - 298, 3)
    acc.values[7, 1] = np.nan
    eeg = noise("eeg", 8, 600, acc.start, 2, ("F7", "F8"))
    starts = np.arange(acc.start, acc.end, 5)
    # Two windows share each start, so that some batch ends between them.
    store(device, *([signal.between(at, at + 5)] for at in starts for signal in (acc, eeg)))
    store(device, [Signal("hr", 1, np.array([70.0]), 1000)], stray=True)
    store(credentials.issue(patient, "Practice", drill=True)[0], [acc.between(0, MIDNIGHT)])

    rows = table(download("readings.csv"))
    assert [rows[0][name] for name in ("signal", "time", "value")] == ["hr", "1000.0", "70.0"]
    motion = [[row[n] or "nan" for n in ("time", *"xyz")] for row in rows if row["signal"] == "acc"]
    motion = np.array(motion, float)
    np.testing.assert_array_equal(motion[:, 1:], acc.values)
    np.testing.assert_allclose(motion[:, 0] - acc.start, np.arange(15000) / 25, atol=1e-5)
    assert [float(row["value"]) for row in rows if row["channel"] == "F8"] == [*eeg.values[:, 1]]

    for day, expected in (
        ({"first": "2026-04-10"}, eeg.values[2384:]),
        (
            {"last": "2026-04-09"},
            eeg.values[:2384],
        ),
    ):
        pieces = json.loads(download("readings.json", signal="eeg", **day))
        np.testing.assert_array_equal(np.vstack([piece["values"] for piece in pieces]), expected)


def test_readings_stream_in_flat_memory_and_outside_any_transaction(
    transactional_db, patient, device
):
    eeg = noise("eeg", 256, 5, 0, 20)
    store(device, *([Signal("eeg", 256, eeg.values, 5 * n)] for n in range(600)), stray=True)
    held = """SELECT (SELECT count(*) FROM pg_cursors) + count(*) FROM pg_locks
        WHERE relation::regclass::text LIKE 'devices%%'"""
    tracemalloc.start()
    try:
        for count, _ in enumerate(readings.of(Scope(patient)), 1):
            if count % 200 == 0:
                with connection.cursor() as cursor:
                    assert cursor.execute(held).fetchone() == (0,)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert count == 600
    assert peak < 10e6  # of 31 MB stored
