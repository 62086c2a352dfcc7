"""Celery tasks. Each is only a nudge to look at the rows that are waiting."""

import time

from celery import shared_task

from core import work
from detection.jobs import runner
from detection.pipeline import loop
from devices.models import PendingWindow

_TURN_SECONDS, _POLL_SECONDS = 10, 0.05


@shared_task(name="detection.detect")
def detect() -> None:
    """Analyse what is pending. Stay for windows that are held, which no nudge will announce."""
    held = PendingWindow.objects.filter(backlog=False, held_until__isnull=False)
    deadline = time.monotonic() + _TURN_SECONDS
    while loop.drain(deadline - time.monotonic()):
        if not held.exists():
            return
        time.sleep(_POLL_SECONDS)
    work.wake("detection.detect")


@shared_task(name="jobs.run")
def run_jobs() -> None:
    """Train, replay and read uploads, on a worker that detection and alerts do not share."""
    runner.run_due()
