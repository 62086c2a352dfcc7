"""The diagnostics that `ictal doctor` runs: what could stop an alert, and how to fix it."""

import shutil
import socket
import ssl
import subprocess
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass
from ipaddress import ip_address
from typing import Literal
from urllib.parse import urlsplit

import requests
from django.conf import settings
from django.core import checks
from django.db import Error, connection
from django.db.migrations.executor import MigrationExecutor
from django.template.defaultfilters import pluralize
from django.utils import timezone
from django.utils.text import get_text_list

from alerts import ways_to_answer
from alerts.channels import twilio_api, twilio_errors
from alerts.channels.base import Failure
from alerts.delivery import providers, readiness
from alerts.models import Contact, Siren
from core import addresses, network
from core.home import Home
from devices.broker import is_up
from operations.launcher import status
from operations.launcher.redis import answers
from patients import strain
from protection import health


@dataclass(frozen=True)
class CheckResult:
    """The result of one check. A `problem` can lose an alert now, and a `warning` cannot yet."""

    level: Literal["ok", "warning", "problem"]
    detail: str
    fix: str = ""


Check = Callable[[], CheckResult]


def check_postgres() -> CheckResult:
    try:
        executor = MigrationExecutor(connection)
    except Error as error:
        cause = f" ({str(error).strip().splitlines()[0]})" if settings.DATABASE_URL else ""
        return _unreachable(f"It cannot be reached{cause}.", "DATABASE_URL", "postgres")
    if executor.migration_plan(executor.loader.graph.leaf_nodes()):
        fix = "Restart `ictal up`, or run `ictal upgrade`."
        return CheckResult("problem", "The database is older than this version of Ictal.", fix)
    return CheckResult("ok", "It answers, and the database is up to date.")


def check_redis() -> CheckResult:
    if answers(settings.REDIS_URL):
        return CheckResult("ok", "It answers.")
    return _unreachable("It cannot be reached, so alerts are seconds slower.", "REDIS_URL", "redis")


def check_broker() -> CheckResult:
    if settings.MQTT_URL and is_up():
        return CheckResult("ok", "It admits Ictal.")
    return _unreachable("It cannot be reached, or refuses the password.", "MQTT_URL", "broker")


def check_processes() -> CheckResult:
    home = Home(settings.ICTAL_HOME)
    if home.is_running():
        problems, fix = status.of(home).problems, f"Read the logs in {home.logs}."
    else:
        problems, fix = (
            health.problems(channels=False),
            "Start `ictal up`, or see `docker compose ps`.",
        )
    if problems:
        return CheckResult("problem", f"Ictal is not healthy: {'; '.join(problems)}.", fix)
    return CheckResult("ok", "Ingest and the watchdog are at work.")


def check_capacity() -> CheckResult:
    with suppress(Error):
        if parts := strain.strained():
            detail = (
                f"The server is near its limit: {' and '.join(parts)} had little time to spare."
            )
            return CheckResult("warning", detail, strain.ADVICE)
    return CheckResult("ok", "No worker has said lately that it is near its limit.")


def _unreachable(detail: str, setting: str, log: str) -> CheckResult:
    home = Home(settings.ICTAL_HOME)
    if home.is_running():
        return CheckResult("problem", detail, f"Read {home.logs / log}.log, or check {setting}.")
    return CheckResult("problem", detail, f"Start `ictal up`, or check ICTAL_HOME and {setting}.")


GB = 10**9
CLOCK_SECONDS = 5
BACKUP_DAYS = 7
SET_THE_CLOCK = "Turn on network time: `sudo timedatectl set-ntp true`."


def check_disk() -> CheckResult:
    home = settings.ICTAL_HOME
    usage = shutil.disk_usage(next(path for path in (home, *home.parents) if path.exists()))
    detail = f"{usage.free / GB:.1f} GB of {usage.total / GB:.0f} GB are free for {home}."
    fix = "Free some space, move old backups away, or keep windows for fewer days."
    if usage.free < GB / 2:
        return CheckResult("problem", detail, fix)
    if usage.free < max(2 * GB, usage.total / 50):
        return CheckResult("warning", detail, fix)
    return CheckResult("ok", detail)


def check_clock() -> CheckResult:
    with suppress(Error), connection.cursor() as cursor:
        cursor.execute("SELECT extract(epoch FROM clock_timestamp())")
        difference = abs(float(cursor.fetchone()[0]) - time.time())
        if difference > CLOCK_SECONDS:
            detail = f"It is {difference:.0f} s away from the database server's."
            return CheckResult("problem", detail, SET_THE_CLOCK)
    answer = ""
    with suppress(OSError, subprocess.SubprocessError):
        command = ["timedatectl", "show", "--property=NTPSynchronized", "--value"]
        answer = subprocess.run(command, capture_output=True, text=True, timeout=5).stdout.strip()
    if answer == "yes":
        return CheckResult("ok", "It follows network time.")
    if answer == "no":
        return CheckResult("warning", "It does not follow network time.", SET_THE_CLOCK)
    now = time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime())
    return CheckResult(
        "ok", f"It reads {now}. Whether it follows network time cannot be seen here."
    )


def check_backups() -> CheckResult:
    last = Home(settings.ICTAL_HOME).read("last-backup").get("at")
    if settings.ICTAL_BACKUP_KEEP:
        fix = "Run `ictal backup`. One is also due each night: the watchdog's log says if it fails."
    else:
        fix = "Unset ICTAL_BACKUP_KEEP to have one made each night, or run `ictal backup` daily."
    if last is None:
        return CheckResult("warning", "None has been made here.", fix)
    days = (time.time() - last) / 86400
    detail = f"The last is {days:.1f} days old."
    return CheckResult("warning", detail, fix) if days > BACKUP_DAYS else CheckResult("ok", detail)


def check_security() -> CheckResult:
    if settings.DEBUG:
        return CheckResult("problem", "Error pages show secrets and data.", "Unset ICTAL_DEBUG.")
    key_warnings = checks.run_checks(tags=[checks.Tags.security], include_deployment_checks=True)
    if any(warning.id == "security.W009" for warning in key_warnings):
        fix = "Set ICTAL_SECRET_KEY to 50 or more random characters, or unset it under `ictal up`."
        return CheckResult("warning", "The secret key is short enough to guess.", fix)
    return CheckResult("ok", "Debugging is off, and the secret key is long.")


TIMEOUT = 5
RENEW_DAYS = 14
TLS_PORTS = {"https": 443, "mqtts": 8883}


def _does_without_twilio() -> bool:
    if not twilio_api.has_any_setting():
        with suppress(Error):
            has_another_way = settings.ICTAL_NTFY_URL or Siren.objects.exists()
            if has_another_way and not Contact.objects.exclude(phone="").exists():
                return True
    return twilio_api.is_done_without()


def check_twilio() -> CheckResult:
    if _does_without_twilio():
        return CheckResult("ok", "It is not set up, and nobody relies on it.")
    fix = "Copy TWILIO_ACCOUNT_SID, TWILIO_AUTH_TOKEN and TWILIO_FROM from Twilio's console."
    account = twilio_api.probe()
    if account.failure == Failure.ACCOUNT:
        return CheckResult("problem", account.detail, fix)
    if account.failure:
        return CheckResult(
            "problem", account.detail, "Check the network, and TWILIO_BASE_URL if set."
        )
    if account.detail:
        return CheckResult("problem", account.detail, "Upgrade the account in Twilio's console.")
    with suppress(Error):
        if refusal := providers.evidence(providers.TWILIO, timezone.now()).problem:
            return CheckResult("problem", refusal, fix)
        if refused := readiness.restrictions():
            detail, cures = (" ".join(dict.fromkeys(each)) for each in zip(*refused, strict=True))
            fix = f"{cures} Then run `ictal testalert`."
            no_calls = twilio_errors.NO_PROFILE in refused
            return CheckResult("problem" if no_calls else "warning", detail, fix)
    if account.code:
        detail = f"Twilio answered HTTP {account.code}, so the account could not be checked."
        return CheckResult("warning", detail, "Check TWILIO_BASE_URL if set, and send a test.")
    return CheckResult(
        "ok", "Twilio accepts the account. Only a drill shows that a phone will ring."
    )


def check_modem() -> CheckResult:
    if not settings.ICTAL_MODEM:
        return CheckResult("ok", "ICTAL_MODEM is not set, so there is none to check.")
    try:
        known = providers.evidence(providers.MODEM, timezone.now())
    except Error:
        return CheckResult("warning", "Its state cannot be read.", "Fix Postgres first.")
    if known.proved:
        return CheckResult("ok", "It is on a network. Only a test shows that a phone will ring.")
    fix = f"Read {Home(settings.ICTAL_HOME).logs / 'modem.log'}, and then send a test."
    level: Literal["problem", "warning"] = "problem" if known.problem else "warning"
    return CheckResult(level, known.problem or "It has yet to be seen working.", fix)


def check_push() -> CheckResult:
    try:
        is_used = Contact.objects.exclude(ntfy_topic="").exists()
        known = providers.evidence(providers.PUSH, timezone.now())
    except Error:
        return CheckResult("warning", "Its state cannot be read.", "Fix Postgres first.")
    if not is_used:
        return CheckResult("ok", "No contact takes push messages.")
    if not providers.PUSH.is_set_up:
        fix = "Give the ntfy server under the server's settings, or as ICTAL_NTFY_URL."
        return CheckResult("problem", "A contact takes push messages, but none can be sent.", fix)
    if known.proved:
        return CheckResult("ok", "Its server answers. Only a test shows that a phone will ring.")
    fix = "Check ICTAL_NTFY_URL and ICTAL_NTFY_TOKEN, and then send a test."
    level: Literal["problem", "warning"] = "problem" if known.problem else "warning"
    return CheckResult(level, known.problem or "It has yet to be seen working.", fix)


def check_home_network() -> CheckResult:
    if not (listen := settings.ICTAL_LISTEN):
        return CheckResult("ok", "ICTAL_LISTEN is not set, so only this machine can connect.")
    running = status.of(Home(settings.ICTAL_HOME))
    if problem := network.why_absent(listen) or running.home_network_problem():
        fix = "Check the cable or Wi-Fi. If the address has changed, set ICTAL_LISTEN to 0.0.0.0."
        return CheckResult("problem", problem, fix)
    if exposed := [each for each in network.reachable_at(listen) if ip_address(each).is_global]:
        detail = f"{exposed[0]} is a public address, and Ictal answers there without encryption."
        fix = "Set ICTAL_LISTEN to a private address, or shut both ports in the firewall."
        return CheckResult("warning", detail, fix)
    return CheckResult("ok", f"It is at {addresses.on_home_network()}, without encryption.")


def check_public_url() -> CheckResult:
    url = settings.ICTAL_PUBLIC_URL
    if not url:
        links = "links work only at home" if addresses.for_people() else "texts carry no link"
        detail = f"It is not set, so {links} and pressing 1 in a call does nothing."
        return CheckResult(
            "warning", detail, "Set ICTAL_PUBLIC_URL to a tunnel's or proxy's address."
        )
    fix = f"Check that its name, tunnel or proxy leads to {settings.ICTAL_LOCAL_URL}."
    try:
        answer = requests.get(f"{url}/health/", timeout=TIMEOUT, allow_redirects=False)
    except requests.RequestException as error:
        return CheckResult("problem", f"{url} cannot be reached ({type(error).__name__}).", fix)
    if b'"problems"' not in answer.content:
        return CheckResult("problem", f"{url} is not Ictal: it answers {answer.status_code}.", fix)
    parts = urlsplit(url)
    if addresses.is_local(url):
        fix = "Set ICTAL_PUBLIC_URL to a tunnel's or proxy's address."
        return CheckResult("warning", f"{url} works, but no phone can reach it.", fix)
    if parts.scheme != "https":
        fix = "Put a tunnel or proxy with a certificate in front, and use its https:// address."
        return CheckResult("warning", f"{url} works, but is not encrypted.", fix)
    return CheckResult("ok", f"{url} leads to Ictal.")


def check_answers() -> CheckResult:
    """Say for each country whether its contacts can answer. The output names no person."""
    by_country: dict[str, list[ways_to_answer.WaysToAnswer]] = {}
    try:
        for contact in Contact.objects.select_related("user").prefetch_related("obstacles"):
            found = ways_to_answer.of(contact)
            by_country.setdefault(found.country or "No phone", []).append(found)
    except Error:
        return CheckResult("warning", "The contacts cannot be read.", "Fix Postgres first.")
    sentences = [f"{name}: {_answers_of(found)}" for name, found in sorted(by_country.items())]
    detail = " ".join(sentences) or "There is no contact yet."
    if all(each.ways for found in by_country.values() for each in found):
        return CheckResult("ok", detail)
    fix = (
        "Set ICTAL_PUBLIC_URL to a public address, or give these contacts a login on the care "
        "team. Each patient's Set-up page says who they are."
    )
    return CheckResult("warning", detail, fix)


def _answers_of(contacts: list[ways_to_answer.WaysToAnswer]) -> str:
    able = sum(bool(each.ways) for each in contacts)
    ways = list(dict.fromkeys(way for each in contacts for way in each.ways))
    sentence = f"{able} of {len(contacts)} can answer, by {get_text_list(list(ways))}"
    if not ways:
        sentence = f"no way to answer, for {len(contacts)} contact{pluralize(len(contacts))}"
    lost = any(each.replies_are_lost for each in contacts)
    return sentence + (" (no two-way SMS)." if lost else ".")


def check_certificates() -> CheckResult:
    urls = (settings.ICTAL_PUBLIC_URL, settings.ICTAL_PUBLIC_MQTT_URL, settings.MQTT_URL)
    places = [
        (url.hostname or "", url.port or TLS_PORTS[url.scheme])
        for url in map(urlsplit, urls)
        if url.scheme in TLS_PORTS
    ]
    if not places:
        return CheckResult("ok", "No address uses TLS, so there is none to check.")
    fix = "Renew the certificate. Under Compose, `docker compose logs proxy` says why it has not."
    days = {}
    for host, port in places:
        place = f"{host}:{port}"
        try:
            days[place] = _days_left(host, port)
        except ssl.SSLCertVerificationError as error:
            return CheckResult("problem", f"{place} is not trusted: {error.verify_message}.", fix)
        except OSError as error:
            detail = f"{place} gives no certificate: {error.strerror or error}."
            return CheckResult("problem", detail, "Check that the proxy runs and its port is open.")
    detail = " ".join(f"{place} expires in {left:.0f} days." for place, left in days.items())
    soon = min(days.values()) < RENEW_DAYS
    return CheckResult("warning", detail, fix) if soon else CheckResult("ok", detail)


def _days_left(host: str, port: int) -> float:
    with (
        socket.create_connection((host, port), TIMEOUT) as plain,
        ssl.create_default_context().wrap_socket(plain, server_hostname=host) as secured,
    ):
        certificate = secured.getpeercert() or {}
    return (ssl.cert_time_to_seconds(str(certificate["notAfter"])) - time.time()) / 86400


CHECKS: dict[str, Check] = {
    "Postgres": check_postgres,
    "Redis": check_redis,
    "Broker": check_broker,
    "Processes": check_processes,
    "Capacity": check_capacity,
    "Disk": check_disk,
    "Clock": check_clock,
    "Backups": check_backups,
    "Security": check_security,
    "Twilio": check_twilio,
    "Modem": check_modem,
    "Push": check_push,
    "Home network": check_home_network,
    "Public URL": check_public_url,
    "Certificates": check_certificates,
    "Answers": check_answers,
}


def run_checks() -> dict[str, CheckResult]:
    """Run every check in parallel, since each may have to wait for a timeout."""
    with ThreadPoolExecutor(len(CHECKS)) as pool:
        return dict(zip(CHECKS, pool.map(_run, CHECKS.values()), strict=True))


def _run(check: Check) -> CheckResult:
    with closing(connection):
        return check()
