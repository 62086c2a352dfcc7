"""Sets Django up in a throwaway home, and loads the shared fixtures and the rules of a run."""

import atexit
import gc
import os
import shutil
import tempfile
import uuid
from pathlib import Path

import django
import pytest
from django.conf import settings
from django.middleware import csrf

from core import transactions
from operations.launcher import ports
from tests.environment import remove_own_settings

HOME = Path(tempfile.gettempdir()) / f"ictal-test-{uuid.uuid4().hex}"

remove_own_settings()
os.environ["ICTAL_HOME"] = str(HOME)
os.environ["OPENBLAS_NUM_THREADS"] = "1"
# Playwright keeps an event loop running in the tests' thread, which Django would take for ours.
os.environ["DJANGO_ALLOW_ASYNC_UNSAFE"] = "true"
gc.set_threshold(50_000)  # the collector would otherwise take a quarter of the time of importing
atexit.register(gc.freeze)  # the end of the run has already collected, and again would be slow
django.setup()
# Otherwise every new test client lists all the static files. A running stack still does so.
settings.WHITENOISE_AUTOREFRESH = True
# A busy machine can stall a test for seconds, and a test does not retry as a worker does. The
# processes of a running stack keep the real limit.
transactions.IDLE_LIMIT = "50s"
# Tests search whole pages for words as short as "Ama" or "500". A random CSRF token could spell
# one, so tokens are drawn from letters that make no word or number.
csrf.CSRF_ALLOWED_CHARS = "BFJKQVWXZ"
# A port may be chosen long before it is used. So each worker has ports of its own, apart from those
# that a running stack chooses for itself.
_worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
ports.PRIVATE_PORTS = range(
    10_000 + _worker, 15_000, int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))
)

pytest_plugins = [
    "pytester",
    "tests.ordering",
    "tests.skips",
    "tests.servers",
    "tests.migrated",
    "tests.database",
    "tests.stack",
    "tests.browser",
    "tests.people",
    "tests.groups",
    "tests.alerts.fixtures",
    "tests.detection.fixtures",
]


@pytest.fixture(scope="session", autouse=True)
def _clean_up_after_the_run():
    yield
    shutil.rmtree(HOME, ignore_errors=True)
    gc.unfreeze()
    gc.collect()


@pytest.fixture(autouse=True)
def _collect_garbage(request):
    """Makes an unclosed file or socket fail the test that left it open, and not a later one."""
    yield
    request.node.funcargs.clear()
    gc.collect()
    gc.freeze()  # so that the next collection looks only at the next test's objects
