"""Where the servers are, and how the site is reached.

Each address comes from the environment or `.env`, or else from what a running `ictal up` has
recorded in the home. Importing this creates no file and needs no server.
"""

import os
import secrets
from typing import Any
from urllib.parse import urlsplit

import environ

from biosignals.errors import BadInput
from core.home import Home, load_env_files, port_setting

load_env_files()
_env = environ.Env()
_home = Home.from_environment().in_use()
_recorded = _home.read("servers") if _home.is_running() else {}


def _url(name: str, *schemes: str) -> str:
    url = os.environ.get(name, "").strip() or _recorded.get(name, "")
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


ICTAL_HOME = _home.path
ICTAL_WEB_PORT = port_setting("ICTAL_WEB_PORT") or _recorded.get("ICTAL_WEB_PORT", 8000)
ICTAL_MQTT_PORT = port_setting("ICTAL_MQTT_PORT") or _recorded.get("ICTAL_MQTT_PORT", 1883)
# Empty when the site can be reached only on this machine, at ICTAL_LOCAL_URL.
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
ICTAL_METRICS_TOKEN = os.environ.get("ICTAL_METRICS_TOKEN", "").strip()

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
# Safe to believe: the web server listens only on loopback, or on Compose's private network.
SECURE_PROXY_SSL_HEADER = ("HTTP_X_FORWARDED_PROTO", "https")
SESSION_COOKIE_SECURE = CSRF_COOKIE_SECURE = _https
SECURE_HSTS_SECONDS = 365 * 24 * 3600 if _https else 0
SECURE_HSTS_INCLUDE_SUBDOMAINS = SECURE_HSTS_PRELOAD = _https
# `ictal up` turns this off: a tunnel in front of it may not say that a request came by HTTPS.
SECURE_SSL_REDIRECT = _https and _env.bool("ICTAL_HTTPS_REDIRECT", default=True)
SECURE_REDIRECT_EXEMPT = [r"^health/?$", r"^metrics/?$"]

# WhiteNoise serves static files straight from the installed packages, so nothing is collected.
STATIC_URL = "/static/"
WHITENOISE_USE_FINDERS = True
WHITENOISE_MAX_AGE = 3600
