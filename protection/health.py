"""Whether Ictal could raise an alert right now, for an outside monitor."""

import shutil
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta

import psycopg
from django.conf import settings
from django.db import Error, connection
from django.http import HttpRequest, JsonResponse
from django.utils import timezone
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_safe

from alerts import worker
from alerts.delivery import readiness
from devices import broker
from patients import liveness

#: A server that takes longer than this to admit a new client counts as frozen.
PROBE_SECONDS = 3.0
#: Postgres stops when it has no room for its next log file, which is this large.
_LEAST_FREE_BYTES = 16 * 2**20
_NO_DATABASE = "the database cannot be reached"
_STUCK = timedelta(seconds=30)


class _Probe:
    """A check that may hang, run in a thread. Requests that overlap share one run."""

    def __init__(self, ask: Callable[[], bool]) -> None:
        self._ask, self._lock = ask, threading.Lock()
        self._asking: threading.Thread | None = None
        self._answer: list[bool] = []

    def start(self) -> Callable[[], bool]:
        """Start the check. Returns a function that waits for its result, or for the timeout."""
        deadline = time.monotonic() + PROBE_SECONDS
        with self._lock:
            if not (self._asking and self._asking.is_alive()):
                self._answer = []
                self._asking = threading.Thread(target=self._run, args=[self._answer], daemon=True)
                self._asking.start()
            asking, answer = self._asking, self._answer

        def wait() -> bool:
            asking.join(deadline - time.monotonic())
            return any(answer)

        return wait

    def _run(self, answer: list[bool]) -> None:
        answer.append(self._ask())


def _database_admits() -> bool:
    """Whether Postgres accepts a new connection. An open one would hang if it were frozen."""
    try:
        psycopg.connect(**connection.get_connection_params()).close()
    except psycopg.Error:
        return False
    return True


def _broker_admits() -> bool:
    return not settings.MQTT_URL or broker.is_up()


_database = _Probe(_database_admits)
_broker = _Probe(_broker_admits)


def problems(channels: bool = True) -> list[str]:
    """What is not working, in words that give away nothing about a patient.

    Without ``channels``, this says only whether Ictal's own parts are ready.
    """
    database_admits, broker_admits = _database.start(), _broker.start()
    try:
        found = _recorded_problems(channels) if database_admits() else [_NO_DATABASE]
    except Error:
        found = [_NO_DATABASE]
    if not broker_admits():
        found.append("the broker cannot be reached")
    with suppress(OSError):  # there may be no home
        if shutil.disk_usage(settings.ICTAL_HOME).free < _LEAST_FREE_BYTES:
            found.append("the disk is full")
    return found


def _recorded_problems(channels: bool) -> list[str]:
    now = timezone.now()
    stopped = [name for name in liveness.stopped() if channels or name != liveness.CHANNEL_CHECK]
    found = [f"{name} is not working" for name in stopped]
    if (since := worker.due_since(now)) and now - since > _STUCK:
        found.append("alerts are not being sent")
    return found + (readiness.failures() if channels else [])


@require_safe
@never_cache
def health(request: HttpRequest) -> JsonResponse:
    """200 when all is well, else 503 with the problems. ``?ready`` leaves the channels out."""
    found = problems(channels="ready" not in request.GET)
    return JsonResponse({"ok": not found, "problems": found}, status=503 if found else 200)
