"""A night with no internet and no Twilio, from another host's convulsion to a parent's reply."""

import pytest

from core.home import Home
from tests import home_network
from tests.offline_night import MOTHER, offline_night
from tests.servers import wait_for


@pytest.mark.slow
@pytest.mark.xdist_group("offline")
def test_the_sirens_sound_and_the_modem_texts_and_rings_until_a_reply(tmp_path, migrated):
    migrated.give_to(Home(tmp_path / "home"))
    with offline_night(tmp_path) as night:
        assert home_network.routes() == ["192.0.2.0/24"]
        assert not any(speaker.first for speaker in night.speakers.values())
        with night.wearable("--scenario=tonic-clonic", "--onset=0"):
            night.wait_for_alarm()
            wait_for(lambda: night.modem.calls(MOTHER))
            [text] = wait_for(lambda: night.modem.texts(MOTHER))
        assert text.body.startswith("Go to Ama now.") and "Reply 1" in text.body
        assert f"http://{home_network.SERVER}:" in text.body

        wait_for(lambda: night.are_playing("alarm"))
        night.modem.reply(MOTHER, "1")
        wait_for(lambda: night.are_playing("quiet"))
        [alert] = night.stack.api("alerts/?kind=seizure", night.enrolment["api_token"])["results"]
        assert alert["state"] == "acknowledged"
        wait_for(lambda: not night.modem.calls(MOTHER)[-1].live)
        assert not night.stack.twilio.requests
