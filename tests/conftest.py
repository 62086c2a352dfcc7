"""Points Django away from the developer's own installation, and loads the shared fixtures."""

import os
import tempfile
import uuid
from pathlib import Path

import django

# Before the settings load: no test may meet a real home, database, `.env` or Twilio account.
for name in list(os.environ):
    is_setting = name.startswith(("ICTAL_", "TWILIO_", "DATABASE_URL", "REDIS_URL", "MQTT_URL"))
    if is_setting and not name.startswith(("ICTAL_CACHE", "ICTAL_PROGRAMS", "ICTAL_TEST_")):
        del os.environ[name]
os.environ["ICTAL_HOME"] = str(Path(tempfile.gettempdir()) / f"ictal-test-{uuid.uuid4().hex}")
os.environ["ICTAL_ENV_FILE"] = os.devnull
os.environ["DJANGO_SETTINGS_MODULE"] = "backend.settings"
os.environ["OPENBLAS_NUM_THREADS"] = "1"
# Playwright keeps an event loop running in the tests' thread, which Django would take for ours.
os.environ["DJANGO_ALLOW_ASYNC_UNSAFE"] = "true"
django.setup()

pytest_plugins = ["tests.servers", "tests.stack", "tests.browser", "tests.people"]
