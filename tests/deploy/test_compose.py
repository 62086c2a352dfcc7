"""docker-compose.yml: its promises, and its commands and TLS run without a Docker engine."""

import json
import os
import re
import shutil
import socket
import ssl
import subprocess
from base64 import b64encode
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
import requests
import yaml
from dotenv import dotenv_values
from paho.mqtt import publish

from operations.launcher import container, redis
from operations.launcher.ports import free_port, is_listening
from operations.launcher.postgres import Postgres
from operations.launcher.processes import Process
from operations.launcher.stack import COMMANDS, ictal_command
from operations.launcher.status import health_problems
from operations.standin import StandIn
from tests import programs
from tests.certificates import self_signed
from tests.servers import running, wait_for

ROOT = Path(__file__).parents[2]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


def configure(folder, domain="localhost"):
    command = [ROOT / "deploy/configure.sh", domain, "operator@example.org"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_it_runs_the_same_processes_as_ictal_up():
    for name, words in COMMANDS.items():
        assert SERVICES[name]["command"][: len(words)] == words
    assert container.name_of(SERVICES["modem"]["command"]) in SERVICES["modem"]["profiles"]


def test_only_the_proxy_is_published_and_nothing_runs_as_root_or_unchecked():
    assert [name for name, service in SERVICES.items() if "ports" in service] == ["proxy"]
    for name, service in SERVICES.items():
        assert service["user"].split(":")[0] not in ("root", "0")
        if name != "upgrade":
            assert service["restart"] == "unless-stopped" and service["healthcheck"]["test"]


def test_the_proxy_waits_for_the_largest_upload_over_a_slow_line(settings):
    name = "TRAEFIK_ENTRYPOINTS_HTTPS_TRANSPORT_RESPONDINGTIMEOUTS_READTIMEOUT"
    hours = int(SERVICES["proxy"]["environment"][name].removesuffix("h"))
    assert 3600 * hours * 256_000 > 8 * settings.ICTAL_UPLOAD_MB * 2**20


def test_secrets_are_generated_private_and_never_overwritten(tmp_path):
    assert configure(tmp_path, "https://a.example/").returncode == 1
    assert configure(tmp_path).returncode == 0
    written = dotenv_values(tmp_path / ".env")
    required = set(re.findall(r"\$\{(\w+):\?", (ROOT / "docker-compose.yml").read_text()))
    assert len({written[name] for name in required}) == len(required) > 1
    assert (tmp_path / ".env").stat().st_mode & 0o777 == 0o600
    assert configure(tmp_path).returncode == 1
    assert dotenv_values(tmp_path / ".env") == written


def natively(folder, ports):
    """The services as Compose resolves them, with this machine's addresses and folders."""
    shutil.copy(ROOT / "docker-compose.yml", folder)
    command = [programs.find("docker-compose"), "config", "--format=json"]
    env = {"PATH": os.environ["PATH"], "ICTAL_OWN_CERTIFICATE": "yes"}
    text = subprocess.check_output(command, cwd=folder, env=env, text=True)
    text = re.sub(
        r"\b(?:postgres|redis|broker|web|0\.0\.0\.0|127\.0\.0\.1):(\d{4})",
        lambda address: f"127.0.0.1:{ports[int(address[1])]}",
        text,
    )
    for inside, here in {
        "localhost:8883": f"localhost:{ports[8883]}",
        "https://localhost": f"https://localhost:{ports[8443]}",
        '"8000"': f'"{ports[8000]}"',
        "0.0.0.0": "127.0.0.1",
        "/etc/ictal/proxy.yml": ROOT / "deploy/proxy.yml",
        "/etc/ictal/tls": folder,
        "/var/lib/certificates": folder,
        "/var/lib/ictal": folder / "home",
        "/tmp/ready": folder / "ready",
    }.items():
        text = text.replace(inside, str(here))
    return json.loads(text)["services"]


@contextmanager
def cut_off_messages(port, certificate, login):
    """More devices than the web server has threads lose their network halfway through a message."""
    tls = ssl.create_default_context(cafile=certificate)
    head = b"POST /api/v1/ingest/ HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99\r\n"
    head += b"Authorization: Basic %b\r\n\r\n" % b64encode(":".join(login).encode())
    with ExitStack() as lines:
        for _ in range(40):
            line = socket.create_connection(("127.0.0.1", port))
            line = lines.enter_context(tls.wrap_socket(line, server_hostname="localhost"))
            line.sendall(head + b"{")
        yield


@pytest.mark.slow
@pytest.mark.timeout(400)
@pytest.mark.skipif(
    not (programs.find("traefik") and programs.find("docker-compose")),
    reason="needs Traefik and Compose, which `python -m tests.programs` fetches",
)
def test_a_call_for_help_goes_from_mqtt_over_tls_to_a_phone(tmp_path):
    ports = {port: free_port() for port in (5432, 6379, 1883, 8000, 8080, 8082, 8443, 8883)}
    certificate = str(self_signed(tmp_path)[0])
    configure(tmp_path)
    secrets, services = dotenv_values(tmp_path / ".env"), natively(tmp_path, ports)
    site = f"https://localhost:{ports[8443]}"

    with ExitStack() as stack:
        twilio = stack.enter_context(StandIn())
        path = os.pathsep.join([str(Path(programs.find("traefik")).parent), os.environ["PATH"]])
        common = twilio.settings | {"PATH": path, "SSL_CERT_FILE": certificate}
        common |= {name: os.environ[name] for name in ("HOME", "ICTAL_CACHE") if name in os.environ}
        # Even by mistake, the proxy must ask no real certificate authority.
        common["TRAEFIK_CERTIFICATESRESOLVERS_ACME_ACME_CASERVER"] = twilio.url

        def start(name, command, ready=lambda: True):
            env = services[name]["environment"] | common
            process = Process(name, command, tmp_path, tmp_path / f"{name}.log", env)
            process.stop_seconds = 30
            stack.enter_context(running(process, ready))

        def run(name, command):
            env = services[name]["environment"] | common | {"REQUESTS_CA_BUNDLE": certificate}
            return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)

        postgres = Postgres(tmp_path / "postgres", ports[5432], secrets["POSTGRES_PASSWORD"], True)
        server = postgres.process(tmp_path / "postgres.log")
        postgres.open(stack.enter_context(running(server, postgres.answers)))
        queue = redis.Redis(tmp_path / "redis", ports[6379], secrets["REDIS_PASSWORD"])
        stack.enter_context(running(queue.process(tmp_path / "redis.log"), lambda: True))
        assert run("upgrade", ictal_command(*services["upgrade"]["command"])).returncode == 0
        for name in ("broker", *COMMANDS):
            start(
                name, ictal_command(*services[name]["entrypoint"][1:], *services[name]["command"])
            )
        start("proxy", ["traefik"], lambda: is_listening(ports[8883]))
        wait_for(lambda: not health_problems(f"http://127.0.0.1:{ports[8000]}"), seconds=150)
        assert run("proxy", services["proxy"]["healthcheck"]["test"][1:]).returncode == 0

        page = requests.get(f"{site}/admin/login/", verify=certificate, allow_redirects=False)
        assert page.status_code == 200 and "Strict-Transport-Security" in page.headers
        assert "Secure" in page.headers["Set-Cookie"]
        plain = requests.get(f"http://localhost:{ports[8080]}/admin/", allow_redirects=False)
        assert plain.headers["Location"] == "https://localhost/admin/"

        enrolled = run(
            "web", ictal_command("enroll", "Ama", "--contact=Efua=+12025550143", "--json")
        )
        device = json.loads(enrolled.stdout)
        login = device["username"], device["password"]
        with cut_off_messages(ports[8443], certificate, login):
            sent = {"json": {"battery": 90}, "auth": login, "verify": certificate, "timeout": 30}
            assert requests.post(f"{site}/api/v1/ingest/", **sent).json()["type"] == "receipt"

        publish.single(
            f"{device['topic']}/up",
            '{"event": "help"}',
            qos=1,
            hostname="localhost",
            port=ports[8883],
            auth={"username": device["username"], "password": device["password"]},
            tls=ssl.create_default_context(cafile=certificate),
        )
        wait_for(lambda: twilio.texts() and twilio.calls())
        assert site in twilio.texts()[0].body

        findings = json.loads(run("web", ictal_command("doctor", "--json")).stdout)
        assert not [finding for finding in findings if finding["level"] == "problem"]
        assert (
            run("web", ictal_command("check", "--deploy", "--fail-level=WARNING")).returncode == 0
        )
