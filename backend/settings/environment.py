"""The settings that an operator chooses. See docs/reference/settings.md.

Each comes from the environment or `.env`, or else from what was chosen in the browser. A server's
address may also come from what a running `ictal up` has recorded in the home. Importing this
creates no file and needs no server.
"""

import os
import secrets
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import environ

from biosignals.errors import BadInput
from core import chosen
from core.home import Home, load_env_files, port_setting
from core.network import parse_listen

load_env_files()
_env = environ.Env()
_home = Home.from_environment().in_use()
_recorded = _home.read("servers") if _home.is_running() else {}
# A running demo records its stand-ins, so that other commands see the channels that it uses.
_chosen = chosen.in_force(_home) | _recorded.get("stand_ins", {})


def _text(name: str, default: str = "") -> str:
    return chosen.value_of(name, _chosen) or default


def _positive(name: str, default: float, least: float = 1, most: float = 1e9) -> float:
    text = _text(name)
    try:
        if least <= (number := float(text or default)) <= most:
            return number
    except ValueError:
        pass
    raise BadInput(f"{name} must be a number from {least:g} to {most:,.0f}, not {text!r}.")


def _url(name: str, *schemes: str) -> str:
    url = _text(name) or _recorded.get(name, "")
    try:
        parts = urlsplit(url)
        usable = not url or (parts.scheme in schemes and parts.port != 0)
    except ValueError:
        usable = False
    if not usable:
        # The value stays out of the message: it may hold a password.
        raise BadInput(f"{name} must be a URL such as {schemes[0]}://HOST:PORT.")
    return url


def _database(url: str) -> dict[str, Any]:
    # With no URL, name a socket that is not there, never somebody else's server on port 5432.
    nowhere = {"NAME": "ictal", "HOST": str(_home.path)}
    config: dict[str, Any] = _env.db_url_config(url) if url else nowhere
    notice_a_dead_server = {
        "connect_timeout": 3,
        "keepalives_idle": 10,
        "keepalives_interval": 2,
        "keepalives_count": 3,
        "tcp_user_timeout": 16_000,  # keepalives stop while a statement is still being sent
    }
    return config | {
        "ENGINE": "django.db.backends.postgresql",
        "CONN_MAX_AGE": None,
        "CONN_HEALTH_CHECKS": True,
        "OPTIONS": notice_a_dead_server | config.get("OPTIONS", {}),
    }


# The servers, and how the site is reached

ICTAL_HOME = _home.path
ICTAL_WEB_PORT = port_setting("ICTAL_WEB_PORT") or _recorded.get("ICTAL_WEB_PORT", 8000)
ICTAL_MQTT_PORT = port_setting("ICTAL_MQTT_PORT") or _recorded.get("ICTAL_MQTT_PORT", 1883)
# How many processes serve the pages under `ictal up`. Each takes about 60 MB.
ICTAL_WEB_WORKERS = int(_positive("ICTAL_WEB_WORKERS", 1, most=64))
# Where web and MQTT listen besides loopback. A running `ictal up` knows best.
ICTAL_LISTEN = parse_listen(_recorded.get("ICTAL_LISTEN", _text("ICTAL_LISTEN")))
# Empty when the site has no public address. `core.addresses` says which address suits whom.
ICTAL_PUBLIC_URL = _url("ICTAL_PUBLIC_URL", "https", "http").rstrip("/")
ICTAL_LOCAL_URL = f"http://127.0.0.1:{ICTAL_WEB_PORT}"

DATABASE_URL = _url("DATABASE_URL", "postgres", "postgresql")
DATABASES = {"default": _database(DATABASE_URL)}
REDIS_URL = _url("REDIS_URL", "redis", "rediss", "unix") or f"unix://{_home.path}/no-redis"
CELERY_BROKER_URL = REDIS_URL.replace("unix://", "redis+socket://", 1)
# Empty when there is no broker to be found.
MQTT_URL = _url("MQTT_URL", "mqtt", "mqtts")
# Where devices reach the broker, when a proxy stands in front of it.
ICTAL_PUBLIC_MQTT_URL = _url("ICTAL_PUBLIC_MQTT_URL", "mqtts", "mqtt")
# Empty keeps /metrics shut.
ICTAL_METRICS_TOKEN = _text("ICTAL_METRICS_TOKEN")

# Without a home, a throwaway key serves the commands that sign nothing.
SECRET_KEY = (
    os.environ.get("ICTAL_SECRET_KEY")
    or _home.read("secrets").get("secret_key")
    or secrets.token_urlsafe(48)
)
DEBUG = _env.bool("ICTAL_DEBUG", default=False)

_public = urlsplit(ICTAL_PUBLIC_URL)
_https = _public.scheme == "https"
ALLOWED_HOSTS = ["127.0.0.1", "localhost", "[::1]", *_env.list("ICTAL_ALLOWED_HOSTS", default=[])]
ALLOWED_HOSTS += [_public.hostname] if _public.hostname else []
CSRF_TRUSTED_ORIGINS = [f"{_public.scheme}://{_public.netloc}"] if ICTAL_PUBLIC_URL else []
# `portal.home_network` removes this header from a request that came through no proxy.
SECURE_PROXY_SSL_HEADER = ("HTTP_X_FORWARDED_PROTO", "https")
SESSION_COOKIE_SECURE = CSRF_COOKIE_SECURE = _https
SECURE_HSTS_SECONDS = 365 * 24 * 3600 if _https else 0
SECURE_HSTS_INCLUDE_SUBDOMAINS = SECURE_HSTS_PRELOAD = _https
# `ictal up` turns this off: a tunnel in front of it may not say that a request came by HTTPS.
# The home network has no HTTPS to be sent to.
SECURE_SSL_REDIRECT = (
    _https and not ICTAL_LISTEN and _env.bool("ICTAL_HTTPS_REDIRECT", default=True)
)
SECURE_REDIRECT_EXEMPT = [r"^health/?$", r"^metrics/?$"]

# What devices may send, and for how long it is kept

ICTAL_RETENTION_DAYS = int(_positive("ICTAL_RETENTION_DAYS", 30, most=3650))

# How many nightly backups are kept, and where. With none kept, none is made.
ICTAL_BACKUP_KEEP = int(_positive("ICTAL_BACKUP_KEEP", 7, least=0, most=3650))
_backups = _text("ICTAL_BACKUP_FOLDER")
ICTAL_BACKUP_FOLDER = ICTAL_HOME / Path(_backups).expanduser() if _backups else None

# Messages from one device: how many at once, and how many a second after that.
ICTAL_LIVE_BURST = int(_positive("ICTAL_LIVE_BURST", 1000))
ICTAL_LIVE_RATE = _positive("ICTAL_LIVE_RATE", 50, least=0.01)
ICTAL_BACKLOG_BURST = int(_positive("ICTAL_BACKLOG_BURST", 20_000))
ICTAL_BACKLOG_RATE = _positive("ICTAL_BACKLOG_RATE", 200, least=0.01)

# Detection and protection

#: Seconds without movement after a convulsion that make a more urgent alert.
ICTAL_STILL_SECONDS = float(os.environ.get("ICTAL_STILL_SECONDS") or 180)
#: The largest recording that may be uploaded, in megabytes.
ICTAL_UPLOAD_MB = int(os.environ.get("ICTAL_UPLOAD_MB") or 200)
_silence = _text("ICTAL_SILENCE_SECONDS", "90")
if not (_silence.isdecimal() and 10 <= int(_silence) <= 3600):
    raise BadInput("ICTAL_SILENCE_SECONDS must be a whole number from 10 to 3600.")
ICTAL_SILENCE_SECONDS = int(_silence)

# The channels through which people are told

TWILIO_ACCOUNT_SID = _text("TWILIO_ACCOUNT_SID")
TWILIO_AUTH_TOKEN = _text("TWILIO_AUTH_TOKEN")
TWILIO_FROM = _text("TWILIO_FROM")
TWILIO_BASE_URL = _url("TWILIO_BASE_URL", "https", "http").rstrip("/")

# The serial port of a modem that takes AT commands.
ICTAL_MODEM = _text("ICTAL_MODEM")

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
# The home comes first, because `makemessages` writes to the first folder. The others are where
# earlier releases kept their apps, and an operator's translations may still be there.
_FORMER_APPS = (".", "family", "phone", "simulator", "accounts")
LOCALE_PATHS = [ICTAL_HOME / "locale"]
LOCALE_PATHS += [Path(__file__).parents[1] / app / "locale" for app in _FORMER_APPS]
