"""The report, EDF+, FHIR and the research export, each opened by an independent reader."""

import csv
import io
import json
import re
import zipfile
from datetime import date, datetime, timedelta

import numpy as np
import pyedflib
import pytest
from fhir.resources.R4B.bundle import Bundle
from pypdf import PdfReader

from biosignals import Signal, files
from biosignals.seizure_types import SEIZURE_TYPES
from tests.portal.records import NOW, add_clip, episode, noise, pdf_pages, store


def test_the_report_gives_the_figures_without_drills(download, patient):
    for ago in (2, 40, 45, 50):
        episode(patient, ago=ago)
    long = episode(patient, ago=8, seconds=330, notes="<b>fell & bled")
    long.rescue_doses.create(medicine="Midazolam", dose="10 mg", given_at=long.end)
    episode(patient, ago=3, status="rejected")
    episode(patient, ago=4, status="unreviewed")
    drill = episode(patient, ago=1, drill=True, seconds=600, notes="practice")
    drill.rescue_doses.create(medicine="practice")
    patient.medicines.create(name="Lamotrigine", dose="100 mg", starts=date(2026, 3, 12))
    patient.watches.create(starts=NOW - timedelta(14.75), ends=NOW)

    first, second = pdf_pages(download("report.pdf"))
    assert "Seizures, last 30 days 2 3 in the 30 days before" in first
    assert "Monitored, last 30 days 50%" in first
    assert "Days since the last seizure 2 8 Apr 2026, 12:00" in first
    assert "5 minutes or more, confirmed or not yet settled: 1, the latest on 2 Apr" in first
    assert "April 2026 2 0 1 1 100%" in first
    assert "Lamotrigine started, 100 mg 12 Mar 2026 30 2 2.0" in first
    assert "Midazolam 10 mg" in second
    assert "5 min 30 s bilateral tonic-clonic confirmed <b>fell & bled" in second
    assert "practice" not in first + second
    assert (
        "Days since the last seizure 1 1 Mar"
        in pdf_pages(download("report.pdf", last="2026-03-02"))[0]
    )


@pytest.mark.parametrize("name", ["Łucja Ɔsɛe Nguyễn", "Анна Ελένη", "山田 さくら", "김민준"])
def test_the_report_prints_names_in_other_scripts(download, patient, name):
    patient.name = name
    patient.save()
    text = PdfReader(io.BytesIO(download("report.pdf"))).pages[0].extract_text()
    assert name.replace(" ", "") in text.replace(" ", "")


def test_the_report_says_when_it_cannot_print_a_name(download, patient):
    patient.name = "ሰላም 🙂"
    patient.save()
    pdf = download("report.pdf")
    assert "cannot print the name's script" in pdf_pages(pdf)[0]
    assert patient.name in PdfReader(io.BytesIO(pdf)).metadata.title


def test_a_crowded_report_stays_on_its_two_pages(download, patient):
    for n, kind in enumerate([*SEIZURE_TYPES] * 4):
        crowded = episode(patient, ago=n * 30, type=kind, notes="long " * 900, triggers=["x" * 200])
        crowded.rescue_doses.create(medicine="M" * 200, given_at=crowded.end)
        patient.medicines.create(name=f"{n}" * 50, dose="d" * 100, starts=crowded.onset.date())
    heights = []
    reader = PdfReader(io.BytesIO(download("report.pdf", first="2021-05-01")))
    for page in reader.pages:
        page.extract_text(visitor_text=lambda t, _, at, *__: t.strip() and heights.append(at[5]))
    assert len(reader.pages) == 2
    assert {y for y in heights if y < 55} == {31, 40}, "only the footer is that low"


def test_a_clip_opens_as_edf_with_the_same_values(download, patient, device, tmp_path):
    seizure = episode(patient, device=device)
    start = seizure.onset.timestamp() - 60
    eeg = noise("eeg", 256, 180, start, 2, ("F7-T7", "F8-T8"), spread=50)
    acc, other = noise("acc", 25, 180, start, 3), noise("acc", 50, 180, start, 3)
    pieces = acc.between(start, start + 20), acc.between(start + 30, acc.end)
    add_clip(seizure, eeg, *pieces, device=device.pk)
    add_clip(seizure, other, device=0)
    seizure.rescue_doses.create(medicine="Midazolam", dose="10 mg", given_at=seizure.end)

    (path := tmp_path / "clip.edf").write_bytes(download(f"/api/v1/episodes/{seizure.pk}/clip.edf"))
    with pyedflib.EdfReader(str(path)) as edf:
        read = {label: edf.readSignal(n) for n, label in enumerate(edf.getSignalLabels())}
        notes = {
            text: (at, length) for at, length, text in zip(*edf.readAnnotations(), strict=True)
        }
        assert edf.getStartdatetime() == datetime.fromisoformat("2026-04-09 11:59")
    np.testing.assert_allclose(read["EEG F8-T8"], eeg.values[:, 1], atol=0.01)
    np.testing.assert_allclose(read["acc_y"][750:], acc.values[750:, 1], atol=2e-4)
    np.testing.assert_allclose(read["acc 2 z"], other.values[:, 2], atol=2e-4)
    assert notes["Seizure"] == (60, 60)
    assert notes["Alarm: rhythmic shaking"][0] == 75
    assert notes["Rescue dose: Midazolam 10 mg"][0] == 120
    assert (20, 10) in notes.values(), "the gap is annotated"
    assert b"Ama" not in path.read_bytes()[:256]


def test_an_empty_clip_is_refused_with_the_reason(api, parent, patient):
    clip = add_clip(episode(patient))
    answer = api(parent).get(f"/api/v1/episodes/{clip.episode_id}/clip.edf")
    assert (answer.status_code, "no samples" in answer.text) == (400, True)


def test_the_fhir_bundle_validates_and_every_reference_resolves(download, patient, device):
    seizure, *_ = (episode(patient, ago=1 + n / 10, device=device, reason="") for n in range(3))
    add_clip(seizure, Signal("hr", 0.1, np.array([190, 90, 140, np.nan]), seizure.event.onset - 10))
    seizure.rescue_doses.create(medicine="Midazolam")
    for status in ("rejected", "unsure"):
        episode(patient, ago=9, status=status)
    episode(patient, drill=True)
    episode(patient, status="unreviewed", source="help")
    patient.medicines.create(name="Lamotrigine", dose="100 mg", starts=date(2026, 1, 1))

    data = download("fhir.json")
    Bundle.model_validate_json(data)
    entries = json.loads(data)["entry"]
    urls = [entry["fullUrl"] for entry in entries]
    assert set(re.findall(r'"reference":"(.*?)"', data.decode())) < set(urls)
    assert len(set(urls)) == len(urls)
    assert not re.search(rb'null|""|\[]|\{}', data), "FHIR allows no empty value"
    resources = [entry["resource"] for entry in entries]
    coded = [r for r in resources if "coding" in r.get("code", {})]
    assert sorted((r["code"]["coding"][0]["code"], r["status"]) for r in coded) == [
        *[("313307000", "final")] * 3,
        ("8867-4", "final"),
        ("91175000", "entered-in-error"),
        ("91175000", "preliminary"),
    ]
    assert [r["valueQuantity"]["value"] for r in coded if "valueQuantity" in r] == [140]
    assert [len(r["hasMember"]) for r in resources if "hasMember" in r] == [3]
    kinds = {resource["resourceType"] for resource in resources}
    assert {"MedicationStatement", "MedicationAdministration", "Device", "Patient"} < kinds
    assert urls == [entry["fullUrl"] for entry in json.loads(download("fhir.json"))["entry"]]


def test_a_seizure_with_no_time_gives_no_research_stretch_and_spoils_its_day(
    download, patient, device
):
    start = (NOW - timedelta(2.5)).timestamp()
    store(device, *([noise("hr", 1, 60, start + hour * 3600 - 60)] for hour in range(1, 24)))
    episode(patient, ago=2, timing="day")
    assert zipfile.ZipFile(io.BytesIO(download("research.zip"))).namelist() == [
        "index.csv",
        "README.txt",
    ]


def test_research_stretches_are_labelled_and_carry_no_name_or_date(
    download, patient, device, tmp_path
):
    start = (NOW - timedelta(2)).timestamp()
    clock = Signal("eda", 0.1, np.arange(8640.0), start)  # each value tells its own time
    store(device, *([clock.between(at, at + 60)] for at in np.arange(start, clock.end, 60)))
    seizure = episode(patient, ago=1.5, notes="Ama fell")
    episode(patient, seizure.onset + timedelta(minutes=5))  # its stretch would hold the first
    episode(patient, ago=1.9, status="rejected")
    episode(patient, ago=1.1, drill=True)
    episode(patient, ago=0.1, timing="undated")
    old = episode(patient, ago=100)
    add_clip(old, noise("hr", 1, 180, old.onset.timestamp() - 60, middle=80))

    archive = zipfile.ZipFile(io.BytesIO(download("research.zip")))
    archive.extractall(tmp_path)
    index = list(csv.DictReader(io.StringIO(archive.read("index.csv").decode())))
    stretches = [(row["label"], files.read(tmp_path / row["file"])) for row in index]
    (_, from_clip), *stored = stretches
    assert (from_clip.signals["hr"].start, from_clip.signals["hr"].end) == (540, 600)
    ends = [(label, round((one.signals["eda"].values[-1] + 1) / 360, 1)) for label, one in stored]
    assert [hour for label, hour in ends if label == "pre-onset"] == [12]
    free = [hour for label, hour in ends if label == "seizure-free"]
    assert free == [0.2, 2.7, 5.2, 7.7, 17.7, 20.2, 22.7]
    assert index[-1]["hours_since_seizure"] == "10.6"
    described = archive.read("index.csv").decode() + "".join(archive.namelist())
    described += "".join(str(np.load(tmp_path / row["file"])["meta"]) for row in index)
    assert not re.search(r"Ama|Wrist|Berlin|2026-|17\d{8}", described)
