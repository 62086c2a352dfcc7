"""Choosing the server's settings in the browser: what is saved, and what never is."""

import os
import socket

from django.utils import timezone

from core import chosen
from operations.launcher.ports import free_port
from operations.standin import StandIn
from portal.server.forms import FORMS

PAGES = ["/server/", "/server/applying/", "/welcome/patient/", *(f"/server/{n}/" for n in FORMS)]
NETWORK = "/server/network/"


def other(name, value):
    return {name: "other", "other": value}


def test_only_an_administrator_may_look_or_change(client, home, doctor, patient):
    client.force_login(doctor)
    for address in (*PAGES, f"/patient/{patient.pk}/bluetooth/"):
        assert client.get(address).status_code == client.post(address).status_code == 403


def test_twilio_is_asked_before_anything_is_saved_and_its_token_is_never_shown(
    boss, home, settings
):
    with StandIn() as twilio:
        given = dict(twilio.settings)
        settings.TWILIO_BASE_URL = given.pop("TWILIO_BASE_URL")
        refused = boss.post("/server/twilio/", given | {"TWILIO_AUTH_TOKEN": "mistyped"})
        assert "does not accept" in refused.text and "mistyped" not in refused.text
        assert chosen.saved(home) == {}
        assert "Applying" in boss.post("/server/twilio/", given, follow=True).text
        assert chosen.saved(home) == given and not twilio.texts()
        assert (home.path / "chosen.json").stat().st_mode & 0o77 == 0

        for name, value in given.items():
            setattr(settings, name, value)
        assert not any(given["TWILIO_AUTH_TOKEN"] in boss.get(each).text for each in PAGES)
        renumbered = given | {"TWILIO_FROM": "+12025550199"}
        boss.post("/server/twilio/", renumbered | {"TWILIO_AUTH_TOKEN": ""})
        assert chosen.saved(home) == renumbered
    boss.post("/server/twilio/", {"remove": ""})
    assert chosen.saved(home) == {}


def test_push_and_the_heartbeat_are_tried_on_a_real_server(boss, home, closed_ntfy, settings):
    url, token = settings.ICTAL_NTFY_URL, settings.ICTAL_NTFY_TOKEN
    for given, error in [
        ({"ICTAL_NTFY_TOKEN": "tk_" + "b" * 29}, "does not accept this token"),
        ({"ICTAL_NTFY_TOKEN": "a\nICTAL_DEBUG=true"}, "no space or accent"),
        ({"ICTAL_NTFY_URL": f"{url}/topic"}, "not a working ntfy server"),
        ({"ICTAL_NTFY_URL": f"http://127.0.0.1:{free_port()}"}, "Nothing answers"),
        ({"ICTAL_NTFY_URL": "http://127.0.0.1:port"}, "Write a whole address"),
    ]:
        assert error in boss.post("/server/push/", {"ICTAL_NTFY_URL": url} | given).text
    assert "HTTP 404" in boss.post("/server/heartbeat/", {"ICTAL_HEARTBEAT_URL": f"{url}/a/b"}).text
    assert chosen.saved(home) == {}

    boss.post("/server/push/", {"ICTAL_NTFY_URL": url})
    assert chosen.saved(home)["ICTAL_NTFY_TOKEN"] == token
    moved, ping = url.replace("127.0.0.1", "localhost"), f"{url}/v1/health"
    # The token is not sent to another address, and without it this server would carry no alert.
    assert "It needs a token" in boss.post("/server/push/", {"ICTAL_NTFY_URL": moved}).text
    given = {"ICTAL_NTFY_URL": moved, "ICTAL_NTFY_TOKEN": token}
    boss.post("/server/push/", given)
    boss.post("/server/heartbeat/", {"ICTAL_HEARTBEAT_URL": ping})
    assert chosen.saved(home) == given | {"ICTAL_HEARTBEAT_URL": ping}
    settings.ICTAL_HEARTBEAT_URL = ping
    assert not any("v1/health" in boss.get(each).text for each in PAGES)


def once_applied(client, home):
    home.write("servers", {"chosen": chosen.saved(home)})
    return client.get("/server/applying/", follow=True).text


def test_a_new_push_server_or_number_needs_new_tests(boss, home, patient, ntfy, settings):
    def tested():
        return {each.name for each in patient.contacts.exclude(confirmed_at=None)}

    patient.contacts.create(name="Efua", ntfy_topic="ictal-efua", confirmed_at=timezone.now())
    patient.contacts.create(name="Kofi", phone="+12025550111", confirmed_at=timezone.now())
    url = settings.ICTAL_NTFY_URL
    boss.post("/server/push/", {"ICTAL_NTFY_URL": url})
    assert tested() == {"Efua", "Kofi"} and "a new test" not in once_applied(boss, home)

    settings.ICTAL_NTFY_URL = "https://earlier.example"
    boss.post("/server/push/", {"ICTAL_NTFY_URL": url})
    assert tested() == {"Kofi"} and "a new test" in once_applied(boss, home)
    patient.contacts.get(name="Efua").person.save()
    assert tested() == {"Kofi"}

    with StandIn() as twilio:
        for name, value in twilio.settings.items():
            setattr(settings, name, value)
        boss.post("/server/twilio/", dict(twilio.settings) | {"TWILIO_FROM": "+12025550199"})
    assert tested() == set()


def test_a_change_that_leaves_phones_or_devices_outside_says_so(boss, home, ntfy, settings):
    boss.post("/server/push/", {"ICTAL_NTFY_URL": settings.ICTAL_NTFY_URL})
    assert "no phone can reach it" in once_applied(boss, home)
    settings.ICTAL_LISTEN = "127.0.0.2"
    boss.post(NETWORK, other("ICTAL_LISTEN", "127.0.0.2"))
    assert "no longer connect" not in once_applied(boss, home)
    boss.post(NETWORK, {"ICTAL_LISTEN": ""})
    assert "127.0.0.2 can no longer connect" in once_applied(boss, home)


def test_only_a_serial_port_is_taken_for_a_modem(boss, home, tmp_path):
    for path in ("/dev/null", str(home.lock), str(tmp_path / "missing")):
        assert "no such serial port" in boss.post("/server/modem/", other("ICTAL_MODEM", path)).text
    ends = os.openpty()
    try:
        boss.post("/server/modem/", other("ICTAL_MODEM", port := os.ttyname(ends[1])))
    finally:
        for end in ends:
            os.close(end)
    assert chosen.saved(home) == {"ICTAL_MODEM": port}


def test_what_is_typed_but_not_picked_is_not_dropped_unseen(boss, home, settings):
    typed = {"ICTAL_MODEM": "", "other": "/dev/ttyUSB2"}
    assert "or else clear it" in boss.post("/server/modem/", typed).text
    # The page fills in the port that is in force, which need not be cleared.
    settings.ICTAL_MODEM = typed["other"]
    assert boss.post("/server/modem/", typed).url == "/server/applying/"


def test_an_address_that_cannot_be_served_or_would_shut_one_out_is_refused(boss, home, settings):
    assert "Write one IP address" in boss.post(NETWORK, other("ICTAL_LISTEN", "pi.local")).text
    assert "does not have that" in boss.post(NETWORK, other("ICTAL_LISTEN", "203.0.113.9")).text
    with socket.create_server(("127.0.0.2", 0)) as taken:
        settings.ICTAL_WEB_PORT = taken.getsockname()[1]
        assert "cannot be used" in boss.post(NETWORK, other("ICTAL_LISTEN", "127.0.0.2")).text
        settings.ICTAL_LISTEN = "127.0.0.2"
        answer = boss.post(NETWORK, {"ICTAL_LISTEN": ""}, **{"gunicorn.socket": taken})
        assert "would shut you out" in answer.text
    assert not (home.path / "chosen.json").exists()


def test_the_environment_wins_and_the_page_says_so(boss, home, settings, monkeypatch):
    monkeypatch.setenv("ICTAL_LISTEN", "127.0.0.2")
    settings.ICTAL_LISTEN = "127.0.0.2"
    page = boss.post(NETWORK, other("ICTAL_LISTEN", "127.0.0.3")).text
    assert "environment sets ICTAL_LISTEN" in page and chosen.saved(home) == {}
    assert chosen.value_of("ICTAL_LISTEN", {"ICTAL_LISTEN": "127.0.0.3"}) == "127.0.0.2"


def test_without_the_launcher_nothing_is_saved_and_the_page_says_why(boss, settings, tmp_path):
    settings.ICTAL_HOME = tmp_path
    assert "Under Compose" in boss.post(NETWORK, other("ICTAL_LISTEN", "127.0.0.2")).text
    assert not list(tmp_path.iterdir())
