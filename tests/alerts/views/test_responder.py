from datetime import timedelta

import pytest
from axe_playwright_python.sync_playwright import Axe
from django.test import Client
from playwright.sync_api import expect

from alerts.delivery import links
from tests.alerts.support import EFUA, HOME, KOFI


@pytest.fixture
def alerted(story):
    story.patient.rescue_plan = "Midazolam 10 mg after 5 minutes. <b>Blue bag</b>."
    story.patient.save()
    story.locate(*HOME)
    story.seizure(lasted=83)
    return story


def test_opening_the_link_shows_everything_and_changes_nothing(alerted, client):
    page = client.get(alerted.link(KOFI))
    for shown in ("1:23", "q=52.52001,13.40495", "on their side", "&lt;b&gt;Blue bag", "as Kofi"):
        assert shown in page.text
    assert "no-store" in page["Cache-Control"]
    assert client.get(alerted.link(KOFI) + "?answer=close").status_code == 200
    assert alerted.alert.state == "escalating"


def test_the_page_follows_the_location_and_says_who_is_coming(alerted, client):
    link = alerted.link(KOFI)
    alerted.press(EFUA)
    alerted.wait(30)
    alerted.locate(52.53, 13.41)
    page = client.get(link).text
    assert "<strong>Efua</strong>: on the way" in page
    assert "q=52.53000,13.41000" in page

    alerted.tap(KOFI, "close")
    page = client.get(link).text
    assert "This alert is over" in page
    assert "52.53" not in page and "<button" not in page


def test_a_link_is_signed_for_one_message_and_expires(alerted):
    client, link = Client(enforce_csrf_checks=True), alerted.link(KOFI)
    number, signature = link.removeprefix("/r/").split("-")
    for forged in (f"{int(number) - 1}-{signature}", f"{number}-{signature[:-1]}", "9" * 40 + "-a"):
        assert client.post(f"/r/{forged}", {"answer": "close"}).status_code == 404
    assert client.post(link, {"answer": "cancel"}).status_code == 400
    assert signature not in "".join(alerted.alert.deliveries.values_list("body", flat=True))

    alerted.clock.shift(timedelta(hours=12))
    assert client.get(link).status_code == client.post(link).status_code == 410
    assert not alerted.alert.responses.exists()


def test_an_old_link_does_not_answer_the_next_seizure(alerted, client):
    link = alerted.link(KOFI)
    alerted.tap(KOFI, "close")
    alerted.wait(600)
    alerted.seizure()
    client.post(link, {"answer": "with_them"})
    assert alerted.alert.state == "escalating"


@pytest.mark.parametrize("script", [True, False])
def test_a_responder_answers_on_a_phone(browser, live_server, alerted, script):
    phone = {"width": 390, "height": 760}
    with browser.new_context(viewport=phone, java_script_enabled=script) as context:
        page = context.new_page()
        page.goto(live_server.url + alerted.link(KOFI))
        expect(page.get_by_role("button", name="I'm on my way")).to_be_in_viewport()
        if script:
            assert Axe().run(page).violations_count == 0
            expect(page.get_by_role("timer")).not_to_have_text("1:23", timeout=60_000)
            alerted.press(EFUA)
            expect(page.locator("#responders")).to_contain_text("Efua", timeout=60_000)
        page.get_by_role("button", name="I'm with them").click()
        expect(page.locator("#responders")).to_contain_text("Kofi: with the", timeout=60_000)
    assert alerted.alert.state == "attended"


def test_a_link_with_the_whole_signature_opens_and_a_shorter_one_does_not(alerted, client):
    delivery = alerted.efua.deliveries.get(channel="sms")
    whole = f"/r/{delivery.pk}-{links._signature(delivery)}"
    found = [client.get(link).status_code for link in (whole, whole[:-4], whole[:-5])]
    assert found == [200, 200, 404]
