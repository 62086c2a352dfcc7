"""What texts and calls share: the Twilio client, and what kind of failure each error is."""

import ipaddress
import logging
from collections.abc import Callable
from datetime import timedelta
from typing import Any
from urllib.parse import urlsplit

from django.conf import settings
from requests import RequestException
from twilio.base.exceptions import TwilioException, TwilioRestException
from twilio.http.http_client import TwilioHttpClient
from twilio.rest import Client

# The client would load this on its first use, which is the first alert, and take 0.3 s over it.
from twilio.rest.api import Api  # noqa: F401

from alerts.channels import twilio_errors
from alerts.channels.base import TIMEOUT, Failure, Outcome, is_temporary, shows_service
from alerts.channels.twilio_errors import (
    ACCOUNT,
    ADDRESS,
    BAD_CALLBACK,
    EXPLANATIONS,
    NO_LINE,
    QUEUE_FULL,
    RESTRICTIONS,
    WRONG_LOGIN,
)
from alerts.models import Delivery

log = logging.getLogger(__name__)

SETTINGS = ("TWILIO_ACCOUNT_SID", "TWILIO_AUTH_TOKEN", "TWILIO_FROM")
#: What a request can raise. A body that is not the expected JSON gives the last three.
ERRORS = (TwilioException, RequestException, ValueError, KeyError, AttributeError)

TRIAL = "This is a Twilio trial account: it expires, and it cannot send Ictal's texts."
CALL_INSTEAD = twilio_errors.CALL_INSTEAD
_LOCAL_NAMES = (".local", ".localhost", ".lan", ".internal", ".home.arpa")


def unset() -> str:
    """A sentence that names the missing Twilio settings, or "" if none is missing."""
    missing = [name for name in SETTINGS if not getattr(settings, name)]
    lost = "Twilio cannot be used" if settings.ICTAL_MODEM else "No text or call can be sent"
    return f"{lost}: {', '.join(missing)} not set." if missing else ""


def has_any_setting() -> bool:
    return any(getattr(settings, name) for name in SETTINGS)


def is_done_without() -> bool:
    """Whether the modem is meant to work alone, so that Twilio's missing settings are no fault."""
    return bool(settings.ICTAL_MODEM) and not has_any_setting()


def reaches_us() -> bool:
    """Whether Twilio can post a key press, which it cannot to an address on a home network."""
    host = urlsplit(settings.ICTAL_PUBLIC_URL).hostname or ""
    # Another server in Twilio's place, such as the stand-in, may well be on that network.
    if host and settings.TWILIO_BASE_URL:
        return True
    try:
        return ipaddress.ip_address(host).is_global
    except ValueError:
        return "." in host and not host.endswith(_LOCAL_NAMES)


def poll_interval() -> timedelta:
    """With a public URL, polling only makes up for a lost callback or an unset webhook."""
    return timedelta(seconds=15 if settings.ICTAL_PUBLIC_URL else 2)


def client(timeout: float = TIMEOUT) -> Client:
    """A client for one thread. It never retries by itself."""
    http = TwilioHttpClient(pool_connections=False, timeout=timeout)
    made = Client(settings.TWILIO_ACCOUNT_SID, settings.TWILIO_AUTH_TOKEN, http_client=http)
    if settings.TWILIO_BASE_URL:
        made.api.base_url = settings.TWILIO_BASE_URL
    return made


def attempt(request: Callable[[Client], Outcome]) -> Outcome:
    """Make a request, and turn whatever goes wrong into an outcome."""
    if problem := unset():
        return Outcome.failed(Failure.ACCOUNT, problem)
    try:
        return request(client())
    except TwilioRestException as error:
        return _refusal(error)
    except ERRORS as error:
        return Outcome.failed(Failure.TEMPORARY, f"No answer from Twilio ({type(error).__name__}).")


def probe() -> Outcome:
    """Try the credentials by fetching the account, which sends nothing and costs nothing.

    If the API answers but keeps the account to itself, the outcome's `code` is the HTTP status.
    """

    def request(made: Client) -> Outcome:
        try:
            account = made.api.accounts(settings.TWILIO_ACCOUNT_SID).fetch()
        except TwilioRestException as error:
            if error.status == 401 or error_code(error.code) in ACCOUNT:
                raise
            if shows_service(error.status):
                return Outcome(Delivery.Status.SENT, code=error.status)
            return Outcome.failed(Failure.TEMPORARY, f"Twilio answered HTTP {error.status}.")
        if account.status in ("suspended", "closed"):
            detail = f"The Twilio account is {account.status}. Check its balance."
            return Outcome.failed(Failure.ACCOUNT, detail)
        return Outcome(Delivery.Status.SENT, TRIAL if account.type == "Trial" else "")

    return attempt(request)


def create(request: Callable[[Client, str], Outcome], callback: str) -> Outcome:
    """Send a text or a call, without its status callback if Twilio will not take that address."""
    outcome = attempt(lambda made: request(made, callback))
    if callback and outcome.code == BAD_CALLBACK:
        log.warning("Twilio refuses ICTAL_PUBLIC_URL as not public, so statuses are polled")
        return attempt(lambda made: request(made, ""))
    return outcome


def known_failure(code: int | None) -> Outcome | None:
    """The outcome for an error code that says by itself what kind of failure it is."""
    if code == NO_LINE:
        failure = Failure.NO_LINE
    elif code in ACCOUNT:
        failure = Failure.ACCOUNT
    elif code in RESTRICTIONS or code in ADDRESS:
        failure = Failure.ADDRESS
    else:
        return None
    return Outcome.failed(failure, f"{EXPLANATIONS[code].happened} (error {code})", code)


def error_code(given: Any) -> int | None:
    text = str(given)
    return int(text) if text.isdecimal() and len(text) < 10 else None


def _refusal(error: TwilioRestException) -> Outcome:
    """Classify a refusal by its error code if that is known, and otherwise by its HTTP status."""
    status, code = error.status, error_code(error.code)
    known = known_failure(code)
    answer = f"Twilio answered HTTP {status}" + (f", error {code}." if code else ".")
    # Twilio does not document the HTTP status that comes with `NO_LINE`.
    if (is_temporary(status) and code != NO_LINE) or code == QUEUE_FULL:
        return Outcome.failed(Failure.TEMPORARY, answer, code)
    if status == 401 and (code == WRONG_LOGIN or not known):
        return Outcome.failed(Failure.ACCOUNT, f"{ACCOUNT[WRONG_LOGIN].happened} (HTTP 401)", code)
    failure = Failure.ACCOUNT if status in (403, 404) else Failure.ADDRESS
    return known or Outcome.failed(failure, answer, code)
