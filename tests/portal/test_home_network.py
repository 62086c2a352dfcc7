"""The site on a home network, beside a public address: logging in, and the addresses it gives."""

import json
import socket

import pytest
from django.core.management import call_command
from django.test import Client

from alerts.delivery import links
from biosignals.errors import BadInput
from core import addresses, network
from devices import broker, credentials
from devices.sensor_logger import addresses as logger
from tests.portal.accounts.support import PASSWORD

PUBLIC, HOME = "https://ictal.example", "http://127.0.0.2:8000"


@pytest.fixture(autouse=True)
def both_addresses(settings):
    settings.ICTAL_LISTEN, settings.ICTAL_PUBLIC_URL = "127.0.0.2", PUBLIC
    settings.ICTAL_WEB_PORT, settings.MQTT_URL = 8000, "mqtt://:secret@127.0.0.1:1883"
    settings.ALLOWED_HOSTS = ["127.0.0.1", "ictal.example"]
    settings.SESSION_COOKIE_SECURE = settings.CSRF_COOKIE_SECURE = True
    settings.SECURE_HSTS_SECONDS = 60
    settings.PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]


@pytest.fixture
def log_in(parent):
    parent.set_password(PASSWORD)
    parent.save()

    def post(host, peer="127.0.0.3", password=PASSWORD, **headers):
        client = Client(REMOTE_ADDR=peer, headers={"Host": host, **headers})
        return client.post("/login/", {"username": "parent", "password": password})

    return post


@pytest.mark.parametrize("host", ["127.0.0.2:8000", "nursery.local:8000"])
def test_a_login_at_home_gets_cookies_that_plain_http_returns(log_in, host, monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "Nursery")
    answer = log_in(host, **{"X-Forwarded-Proto": "https"})
    assert answer.url == "/" and "Strict-Transport-Security" not in answer
    assert {cookie["secure"] for cookie in answer.cookies.values()} == {""}


@pytest.mark.parametrize("peer", ["127.0.0.1", "127.0.0.3"])
def test_the_public_address_keeps_its_secure_cookies_wherever_the_proxy_is(log_in, peer):
    answer = log_in("ictal.example", peer, **{"X-Forwarded-Proto": "https"})
    assert {cookie["secure"] for cookie in answer.cookies.values()} == {True}
    assert ("Strict-Transport-Security" in answer) == (peer == "127.0.0.1")


def test_a_name_that_is_not_this_machines_is_refused(log_in):
    assert log_in("elsewhere.example:8000").status_code == 400


@pytest.mark.parametrize(("peer", "status"), [("127.0.0.3", 429), ("127.0.0.1", 200)])
def test_only_a_proxy_on_this_machine_may_say_whose_login_it_is(log_in, peer, status):
    for number in range(5):
        forwarded = {"X-Forwarded-For": f"192.0.2.{number}"}
        answer = log_in("ictal.example", peer, "wrong", **forwarded)
    assert answer.status_code == status


@pytest.mark.parametrize(
    ("listen", "public", "for_devices", "for_people"),
    [
        ("", "", "http://127.0.0.1:8000", ""),
        ("", PUBLIC, PUBLIC, PUBLIC),
        ("127.0.0.2", "", HOME, HOME),
        ("127.0.0.2", PUBLIC, HOME, PUBLIC),
        ("127.0.0.2", "http://localhost:8000", HOME, HOME),
        ("fd00::20", "", "http://[fd00::20]:8000", "http://[fd00::20]:8000"),
    ],
)
def test_each_is_given_the_address_that_works_for_them(
    settings, listen, public, for_devices, for_people
):
    settings.ICTAL_LISTEN, settings.ICTAL_PUBLIC_URL = listen, public
    assert (addresses.for_devices(), addresses.for_people()) == (for_devices, for_people)


def test_a_device_gets_the_home_address_first_and_the_public_one_too(settings, patient):
    settings.ICTAL_PUBLIC_MQTT_URL = "mqtts://ictal.example"
    device, _ = credentials.issue(patient, "Watch")
    assert list(credentials.details(device, "").items())[3:] == [
        ("MQTT broker", "mqtt://127.0.0.2:1883"),
        ("HTTP address", f"{HOME}/api/v1/ingest/"),
        ("MQTT broker away from home", "mqtts://ictal.example:8883"),
        ("HTTP address away from home", f"{PUBLIC}/api/v1/ingest/"),
    ]
    shown = logger.shown(logger.renew(device))
    assert shown.url.startswith(f"{HOME}/push/") and not shown.is_local
    assert shown.away == shown.url.replace(HOME, PUBLIC)


def test_enrolling_prints_the_home_addresses(db, capsys, monkeypatch):
    monkeypatch.setattr(broker, "wait_until_accepted", lambda *_: True)
    call_command("enroll", "Ama", "--json")
    printed = json.loads(capsys.readouterr().out)
    assert printed["mqtt_url"] == "mqtt://127.0.0.2:1883"
    assert printed["http_url"].startswith(HOME) and printed["sensor_logger_url"].startswith(HOME)


def test_links_for_people_lead_home_but_twilio_is_given_none(settings, monkeypatch):
    settings.ICTAL_PUBLIC_URL = ""
    monkeypatch.setattr(links, "token_of", lambda _: "7-abc")
    assert links.responder_page(None) == f"{HOME}/r/7-abc"
    assert links.status_callback(7) == links.key_action(7) == ""


@pytest.mark.parametrize(
    "text", ["nursery.local", "192.168.1.20:8000", "192.168.1", "fe80::1", "224.0.0.1", "::1\nx"]
)
def test_a_value_that_is_not_one_usable_address_is_refused(text):
    with pytest.raises(BadInput, match="ICTAL_LISTEN must be one IP address"):
        network.parse_listen(text)


@pytest.mark.parametrize("text", ["127.0.1.1", "::1"])
def test_the_address_that_debian_gives_its_own_name_is_refused(text):
    with pytest.raises(BadInput, match="no other device reaches"):
        network.parse_listen(text)


def test_a_broadcast_address_is_not_one_of_the_machines():
    assert "does not have that address" in network.why_absent("127.255.255.255")
    assert network.why_absent("127.0.0.2") == ""
