"""Seeing one duty through: nudge Celery again, and do the work here if it does not act."""

import logging
import time
from datetime import timedelta

from django.db import connection
from django.utils import timezone

from core.work import DueWork, wake
from operations.watchdog.children import Alive

log = logging.getLogger(__name__)

#: Work younger than this is probably on its way to a worker.
OVERDUE_AFTER = timedelta(seconds=0.2)
_CELERY_SECONDS = 0.4
_POLL_SECONDS = 0.1
#: Stay a while, since a dead Redis or worker will leave the next work undone too.
_LINGER_SECONDS = 10.0


def rescue(duty: DueWork, alive: Alive) -> None:
    """Look after ``duty`` until none of its work has been overdue for a while."""
    last_needed, nudged, took_over = time.monotonic(), None, False
    while alive() and time.monotonic() - last_needed < _LINGER_SECONDS:
        try:
            if not _overdue(duty):
                nudged = None
            elif nudged is None:
                wake(duty.task)
                last_needed = nudged = time.monotonic()
            elif time.monotonic() - nudged >= _CELERY_SECONDS:
                if not took_over:
                    log.warning("Celery has not run %s in time, so the watchdog does", duty.task)
                took_over = True
                duty.run()
                wake(duty.task)
                last_needed = time.monotonic()
        except Exception:
            log.exception("%s failed in the watchdog", duty.task)
            connection.close()
            return
        time.sleep(_POLL_SECONDS)


def _overdue(duty: DueWork) -> bool:
    now = timezone.now()
    since = duty.due_since(now)
    return since is not None and now - since >= OVERDUE_AFTER
