"""The channels through which people are told. See docs/alerts.md."""

import os

import environ

from backend.settings.environment import ICTAL_HOME, _url


def _text(name: str, default: str = "") -> str:
    return os.environ.get(name, "").strip() or default


TWILIO_ACCOUNT_SID = _text("TWILIO_ACCOUNT_SID")
TWILIO_AUTH_TOKEN = _text("TWILIO_AUTH_TOKEN")
TWILIO_FROM = _text("TWILIO_FROM")
TWILIO_BASE_URL = _url("TWILIO_BASE_URL", "https", "http").rstrip("/")

# No default server: nothing about a patient leaves for a place that the operator did not choose.
ICTAL_NTFY_URL = _url("ICTAL_NTFY_URL", "https", "http").rstrip("/")
ICTAL_NTFY_TOKEN = _text("ICTAL_NTFY_TOKEN")

ICTAL_EMAIL_URL = _url("ICTAL_EMAIL_URL", "smtp+tls", "smtp+ssl", "smtp")
_email = environ.Env.email_url_config(ICTAL_EMAIL_URL) if ICTAL_EMAIL_URL else {}
EMAIL_HOST = _email.get("EMAIL_HOST") or ""
EMAIL_HOST_USER = _email.get("EMAIL_HOST_USER") or ""
EMAIL_HOST_PASSWORD = _email.get("EMAIL_HOST_PASSWORD") or ""
EMAIL_USE_TLS = _email.get("EMAIL_USE_TLS", False)
EMAIL_USE_SSL = _email.get("EMAIL_USE_SSL", False)
EMAIL_PORT = _email.get("EMAIL_PORT") or (465 if EMAIL_USE_SSL else 587 if EMAIL_USE_TLS else 25)
EMAIL_TIMEOUT = 15
DEFAULT_FROM_EMAIL = _text("ICTAL_EMAIL_FROM", EMAIL_HOST_USER or "ictal@localhost")

ICTAL_HEARTBEAT_URL = _url("ICTAL_HEARTBEAT_URL", "https", "http")

LANGUAGE_CODE = _text("ICTAL_LANGUAGE", "en")
LOCALE_PATHS = [ICTAL_HOME / "locale"]
