import pytest
import requests
import serial
from playwright.sync_api import expect

from operations.launcher.stack import ictal_command
from operations.standin import ModemStandIn, StandIn
from tests.alerts.support import EFUA, KOFI
from tests.servers import running_command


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


def test_the_page_shows_the_modem_passes_on_keys_and_replies_and_cuts_twilio(tmp_path):
    def post(action, **fields):
        form = {"Content-Type": "application/x-www-form-urlencoded"}
        return requests.post(
            f"{twilio.url}/standin/{action}", fields, headers=form, timeout=30
        ).text

    with ModemStandIn(tmp_path) as modem, StandIn(modem=modem) as twilio:
        with serial.Serial(str(modem.port), timeout=30) as port:
            port.write(b"ATD+12025550111;\r")
            port.read_until(b"OK")
            assert "call by modem · in-progress" in post("press", sid=modem.calls()[0].sid)
            assert port.read_until(b"+RXDTMF: 1").endswith(b"1")
        assert "reply by modem" in post("modem/reply", body="OK", **{"from": "+12025550111"})
        assert len(modem.stored) == 1 and "No SIM card" in post("modem/remove-sim")

        assert "Cut off" in post("cut")
        with pytest.raises(requests.ConnectionError):
            requests.get(f"{twilio.url}/2010-04-01/Accounts/AC0.json", timeout=30)
        assert "Cut off" not in post("recover")


@pytest.mark.slow
def test_the_command_prints_the_settings_that_are_lacking_and_no_real_token(tmp_path):
    log = tmp_path / "standin.log"

    def has_printed():
        return "TWILIO_BASE_URL=http://127.0.0.1:" in log.read_text()

    command = ictal_command("standin")
    with running_command("standin", command, tmp_path, has_printed, TWILIO_AUTH_TOKEN="real-token"):
        assert "TWILIO_FROM=+12025550100" in log.read_text()
        assert "real-token" not in log.read_text()
