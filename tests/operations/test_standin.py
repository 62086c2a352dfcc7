import pytest
import requests
from playwright.sync_api import expect

from tests.alerts.support import EFUA, KOFI


def test_its_page_acts_as_the_family_s_phones(page, story):
    page.goto(story.twilio.url)
    story.seizure()
    efua, kofi = page.get_by_label(f"Phone {EFUA}"), page.get_by_label(f"Phone {KOFI}")
    efua.get_by_role("button", name="Answer").click()
    efua.get_by_role("button", name="Press 1").click()
    expect(efua).to_contain_text("on the way to Ama", timeout=60_000)
    story.settle()
    expect(kofi).to_contain_text("Efua is responding", timeout=60_000)

    kofi.get_by_role("textbox").fill("2")
    kofi.get_by_role("button", name="Reply").click()
    expect(kofi).to_contain_text("noted as with Ama", timeout=60_000)
    assert story.alert.state == "attended"


def test_it_is_controlled_over_http_and_lists_what_arrived(twilio):
    def control(action, **fields):
        return requests.post(f"{twilio.url}/standin/{action}", json=fields, timeout=60).status_code

    def text(timeout=60):
        url = f"{twilio.url}/2010-04-01/Accounts/{twilio.account_sid}/Messages.json"
        form = {"To": EFUA, "From": twilio.number, "Body": "Hello"}
        return requests.post(
            url, form, auth=(twilio.account_sid, twilio.auth_token), timeout=timeout
        )

    assert control("misbehave", loudly=True) == 400
    control("misbehave", status=429, times=1)
    assert (text().json()["code"], text().status_code) == (20429, 201)
    control("misbehave", silent=True)
    with pytest.raises(requests.Timeout):
        text(timeout=0.2)

    received = requests.get(f"{twilio.url}/standin/received", timeout=60).json()
    assert [request["status"] for request in received["requests"]][:2] == [429, 201]
    assert [(text["to"], text["body"]) for text in received["texts"]] == [(EFUA, "Hello")]
