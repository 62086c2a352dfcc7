"""A neurologist's visit in a real browser, on a desktop and on a phone."""

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect
from pypdf import PdfReader

from tests.portal.records import add_clip, episode, noise

SIZES = {
    "desktop": {"viewport": {"width": 1366, "height": 900}},
    "phone": {"viewport": {"width": 390, "height": 760}, "has_touch": True, "is_mobile": True},
}


def check(page):
    found = Axe().run(page).response["violations"]
    serious = [v for v in found if v["impact"] in ("serious", "critical")]
    assert not [(v["id"], v["nodes"][0]["html"]) for v in serious], page.url
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]


@pytest.mark.parametrize("size", SIZES)
def test_a_review_by_keyboard_and_a_report(browser, live_server, client, patient, doctor, size):
    teeth, seizure = (episode(patient, ago=ago, status="unreviewed") for ago in (2, 1))
    start = seizure.onset.timestamp() - 60
    eeg = noise("eeg", 64, 180, start, 2, ("F7", "<b>F8"), spread=20)
    add_clip(seizure, eeg, noise("hr", 1, 180, start, middle=80))
    patient.medicines.create(name="Lamotrigine", dose="100 mg", starts=seizure.onset.date())
    client.force_login(doctor)

    with browser.new_context(**SIZES[size]) as context:
        context.set_default_timeout(60_000)
        session = {"name": "sessionid", "value": client.cookies["sessionid"].value}
        context.add_cookies([session | {"url": live_server.url}])
        page, errors, requests = context.new_page(), [], []
        # A breach of the content security policy shows as an error on the console.
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))

        page.goto(f"{live_server.url}/admin/")
        check(page)
        page.get_by_role("link", name="Start reviewing").click()
        for text in ("Onset", "Alarm", "200 µV", "<b>F8", "Pulse (bpm)", "Spectrogram"):
            expect(page.locator("#plot")).to_contain_text(text, timeout=60_000)
        check(page)
        with page.expect_response(lambda answer: "start=-3&end=7" in answer.url):
            page.keyboard.press("z")
        if size == "desktop":
            box = page.locator("#plot .nsewdrag").first.bounding_box()
            page.mouse.move(box["x"] + box["width"] * 0.55, box["y"] + box["height"] / 2)
            page.keyboard.press("o")
        page.keyboard.type("ctfocal imp")
        with page.expect_navigation():
            page.keyboard.press("Enter")
        page.keyboard.type("1mat the sink")
        with page.expect_navigation():
            page.keyboard.press("Enter")
        assert "Nothing is waiting" in page.inner_text("body")

        page.goto(f"{live_server.url}/admin/patients/patient/{patient.pk}/seizures/")
        check(page)
        with page.expect_download() as report:
            page.get_by_role("link", name="PDF report").click()
        assert len(PdfReader(report.value.path()).pages) == 2
        page.get_by_role("link", name="Record", exact=True).click()
        page.wait_for_load_state()
        check(page)
        page.get_by_role("link", name="Exports").click()
        page.wait_for_load_state()
        check(page)
        with page.expect_download() as table:
            page.get_by_role("button", name="Episodes as CSV").click()
        assert "brushing teeth" in table.value.path().read_text()

    assert not errors
    assert all(url.startswith((live_server.url, "data:")) for url in requests)
    seizure.refresh_from_db()
    assert (seizure.status, seizure.type) == ("confirmed", "focal-impaired-consciousness")
    assert seizure.seconds == (58 if size == "desktop" else 60)
    review = teeth.reviews.get()
    assert (review.verdict, review.cause, review.notes) == (
        "rejected",
        "brushing teeth",
        "at the sink",
    )
