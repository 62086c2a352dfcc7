"""Checks of how the world reaches Ictal, and how Ictal reaches phones."""

import socket
import ssl
import time
from contextlib import suppress
from urllib.parse import urlsplit

import requests
from django.conf import settings
from django.db import Error

from alerts.channels.base import Failure
from alerts.delivery import readiness
from operations.diagnostics.finding import CheckResult
from portal.accounts.middleware import LOOPBACK_HOSTS

TIMEOUT = 5
RENEW_DAYS = 14
TLS_PORTS = {"https": 443, "mqtts": 8883}


def twilio() -> CheckResult:
    fix = "Copy TWILIO_ACCOUNT_SID, TWILIO_AUTH_TOKEN and TWILIO_FROM from Twilio's console."
    account = readiness.ask_twilio()
    if account.failure == Failure.ACCOUNT:
        return CheckResult("problem", account.detail, fix)
    if account.failure:
        return CheckResult(
            "problem", account.detail, "Check the network, and TWILIO_BASE_URL if set."
        )
    if account.detail:
        return CheckResult("problem", account.detail, "Upgrade the account in Twilio's console.")
    with suppress(Error):
        if refusal := readiness.twilio_problem():
            return CheckResult("problem", refusal, fix)
    return CheckResult(
        "ok", "Twilio accepts the account. Only a drill shows that a phone will ring."
    )


def public_url() -> CheckResult:
    url = settings.ICTAL_PUBLIC_URL
    if not url:
        detail = "It is not set, so texts carry no link and pressing 1 in a call does nothing."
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
    if parts.hostname in LOOPBACK_HOSTS:
        fix = "Set ICTAL_PUBLIC_URL to a tunnel's or proxy's address."
        return CheckResult("warning", f"{url} works, but no phone can reach it.", fix)
    if parts.scheme != "https":
        fix = "Put a tunnel or proxy with a certificate in front, and use its https:// address."
        return CheckResult("warning", f"{url} works, but is not encrypted.", fix)
    return CheckResult("ok", f"{url} leads to Ictal.")


def certificates() -> CheckResult:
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
