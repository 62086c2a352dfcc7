"""`ictal doctor` names each problem and its fix."""

import json
import ssl
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from django.core.management import call_command
from django.utils import timezone

from alerts.delivery import providers
from operations import diagnostics
from operations.launcher.ports import free_port
from operations.standin import StandIn
from tests.certificates import self_signed


@contextmanager
def another_site(certificate=None):
    """The port of a web server that is not Ictal."""
    server = HTTPServer(("127.0.0.1", 0), BaseHTTPRequestHandler)
    if certificate:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(*certificate)
        server.socket = context.wrap_socket(server.socket, server_side=True)
    threading.Thread(target=server.serve_forever, args=(0.01,)).start()
    with server:
        try:
            yield server.server_port
        finally:
            server.shutdown()


def test_a_working_stack_has_no_problem(stack):
    results = json.loads(stack.run("doctor", "--json", check=False).stdout)
    levels = {result["check"]: result["level"] for result in results}
    for check in ("Postgres", "Redis", "Broker", "Processes", "Twilio", "Security"):
        assert levels[check] == "ok", results
    assert all(result["fix"] for result in results if result["level"] != "ok")


def test_missing_servers_and_settings_are_problems_with_a_fix(transactional_db, capsys):
    with pytest.raises(SystemExit, match="1"):
        call_command("doctor")
    lines = capsys.readouterr().out.splitlines()
    for check in ("Redis", "Broker", "Processes", "Twilio"):
        (number,) = [n for n, line in enumerate(lines) if line.startswith(f"PROBLEM  {check}")]
        assert "To fix: " in lines[number + 1]


def test_the_fix_for_no_backup_depends_on_whether_nightly_ones_are_on(settings, tmp_path):
    settings.ICTAL_HOME = tmp_path
    assert "due each night" in diagnostics.check_backups().fix
    settings.ICTAL_BACKUP_KEEP = 0
    assert "Unset ICTAL_BACKUP_KEEP" in diagnostics.check_backups().fix


def test_a_wrong_twilio_token_is_found_without_sending_anything(db, settings):
    with StandIn() as twilio:
        for name, value in twilio.settings.items():
            setattr(settings, name, value)
        assert diagnostics.check_twilio().level == "ok"
        settings.TWILIO_AUTH_TOKEN = "wrong"
        assert diagnostics.check_twilio().level == "problem"
        assert not twilio.texts() and not twilio.calls()


def test_twilio_is_not_missed_until_a_contact_relies_on_it(patient):
    patient.sirens.create(name="Hall")
    assert diagnostics.check_twilio().level == "ok"
    patient.contacts.create(name="Efua", phone="+12025550143")
    assert diagnostics.check_twilio().level == "problem"


def test_a_modem_stands_in_for_twilio_but_is_not_presumed_to_work(db, settings):
    settings.ICTAL_MODEM = "/dev/ttyUSB2"
    assert diagnostics.check_twilio().level == "ok"
    assert diagnostics.check_modem().level != "ok"


def test_push_is_checked_once_a_contact_takes_it(patient, settings):
    assert diagnostics.check_push().level == "ok"
    patient.contacts.create(name="Efua", ntfy_topic="ictal-efua")
    assert "none can be sent" in diagnostics.check_push().detail
    settings.ICTAL_NTFY_URL = f"http://127.0.0.1:{free_port()}"
    assert diagnostics.check_push().level == "warning"
    providers.probe(providers.PUSH)
    providers.probe(providers.PUSH)
    assert diagnostics.check_push().level == "problem"
    providers.note_carried("ntfy", "", timezone.now())
    assert diagnostics.check_push().level == "ok"


def test_a_public_url_must_lead_to_ictal(settings):
    settings.ICTAL_PUBLIC_URL = f"http://127.0.0.1:{free_port()}"
    assert "cannot be reached" in diagnostics.check_public_url().detail
    with another_site() as port:
        settings.ICTAL_PUBLIC_URL = f"http://127.0.0.1:{port}"
        assert "is not Ictal" in diagnostics.check_public_url().detail


@pytest.mark.parametrize(
    ("days", "trusted", "level"), [(60, True, "ok"), (3, True, "warning"), (60, False, "problem")]
)
def test_a_certificate_must_be_trusted_and_far_from_expiry(
    settings, tmp_path, monkeypatch, days, trusted, level
):
    certificate = self_signed(tmp_path, days)
    if trusted:
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate[0]))
    with another_site(certificate) as port:
        settings.ICTAL_PUBLIC_URL = f"https://localhost:{port}"
        assert diagnostics.check_certificates().level == level


def test_a_clock_that_differs_from_the_databases_is_a_problem(db, time_machine):
    assert diagnostics.check_clock().level != "problem"
    time_machine.move_to(0)
    assert diagnostics.check_clock().level == "problem"
