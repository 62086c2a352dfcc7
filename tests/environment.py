"""Keeps the tests and benchmarks away from the developer's own installation and accounts."""

import os

_SETTINGS = ("ICTAL_", "TWILIO_", "DATABASE_URL", "REDIS_URL", "MQTT_URL")
#: These say where programs and recordings are, and name no server or account.
_KEPT = ("ICTAL_CACHE", "ICTAL_PROGRAMS", "ICTAL_TEST_")


def remove_own_settings():
    """Drop Ictal's settings from the environment, and ignore `.env`. Call it before they load."""
    for name in list(os.environ):
        if name.startswith(_SETTINGS) and not name.startswith(_KEPT):
            del os.environ[name]
    os.environ.update(ICTAL_ENV_FILE=os.devnull, DJANGO_SETTINGS_MODULE="backend.settings")
