"""The page that brings in a diary, used as a person would."""

from datetime import timedelta

from django.core.files.uploadedfile import SimpleUploadedFile
from django.utils import timezone

from portal.tasks import forget_expired
from tests.pages import barriers, complaints_of, log_in
from tests.portal.family.support import url

DIARY = b"""Ama's seizures
Date;Time;Kind;Tally;Notes
01/02/2024;7:30 pm;grand mal;1;<b>At dinner
03/02/2024;morning;absence;12;
someday;;absence;2;
"""


def test_a_parent_brings_a_diary_and_takes_it_back(page, live_server, patient, parent):
    complaints = complaints_of(page)
    log_in(page, parent, live_server.url)
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(live_server.url + url("diary", patient))
    page.get_by_role("link", name="Bring a diary").click()
    file = {"name": "ama.csv", "mimeType": "text/csv", "buffer": DIARY}
    page.get_by_label("The diary's file").set_input_files(file)
    page.get_by_role("button", name="Preview").click()

    page.get_by_text("'01/02/2024' could be 1 February 2024 or 2 January 2024").wait_for()
    page.get_by_label("Day first").check()
    page.get_by_role("button", name="Continue").click()
    page.get_by_text("This adds 2 seizures").wait_for()
    assert "Line 5: 'someday' is not a date" in page.inner_text("main")
    assert "<b>At dinner" in page.inner_text("main")

    page.get_by_label("Tally").select_option(label="Number of seizures")
    page.get_by_role("button", name="Import").click()
    page.get_by_text("This adds 13 seizures in 2 entries").wait_for()
    assert not patient.episodes.exists() and not barriers(page)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    page.get_by_role("button", name="Import").click()
    page.get_by_text("Added 13 seizures in 2 entries.").wait_for()
    stored = [(f"{patient.local(e.onset):%F %R}", e.count) for e in patient.episodes.all()]
    assert stored == [("2024-02-03 12:00", 12), ("2024-02-01 19:30", 1)]
    assert not patient.diary_drafts.exists()

    page.get_by_role("link", name="Undo ama.csv").click()
    page.get_by_role("button", name="Undo the import").click()
    page.get_by_text("Removed 2 entries.").wait_for()
    assert not patient.episodes.exists() and not complaints


def test_a_file_that_is_no_diary_is_refused_and_a_forgotten_one_is_deleted(client, patient, doctor):
    client.force_login(doctor)
    old = {"file": SimpleUploadedFile("a.xls", b"\xd0\xcf\x11\xe0")}
    assert "a.xls cannot be read" in client.post(url("import", patient), old, follow=True).text
    assert not patient.diary_drafts.exists()
    preview = client.post(url("import", patient), {"file": SimpleUploadedFile("a.csv", DIARY)}).url
    patient.diary_drafts.update(created_at=timezone.now() - timedelta(hours=25))
    forget_expired()
    assert "no longer waiting" in client.get(preview).text
