"""Running the periodic work, each chore in a thread so that a slow one holds up no other."""

import logging
import threading
import time
from collections.abc import Sequence

from django.db import connection

from core.work import PeriodicJob
from operations.watchdog.children import Alive

log = logging.getLogger(__name__)

_HUNG_SECONDS = 900.0
_RETRY_SECONDS = 5.0
#: A chore that runs more seldom than this does not keep its connection in between.
_RARE_SECONDS = 60.0
#: With thousands of patients a chore runs more seldom, so as to use about 4% of a core.
_REST, _LONGEST_REST = 25, 12.0


def run_periodic_jobs(chores: Sequence[PeriodicJob], alive: Alive) -> None:
    """Returns, so that the watchdog starts afresh, if a chore hangs."""
    next_due = dict.fromkeys(chores, time.monotonic())
    for chore in chores:
        threading.Thread(target=_repeat, args=(chore, next_due), daemon=True).start()
    while alive():
        if hung := [c.name for c in chores if time.monotonic() - next_due[c] > _HUNG_SECONDS]:
            log.error("Hung: %s", ", ".join(hung))
            return
        time.sleep(1)


def _repeat(chore: PeriodicJob, next_due: dict[PeriodicJob, float]) -> None:
    failing = False
    while True:
        began = time.thread_time()
        try:
            chore.run()
            failing = False
        except Exception:
            if not failing:
                log.exception("%s failed, and will be tried again", chore.name)
            failing = True
        if failing or chore.every >= _RARE_SECONDS:
            connection.close()
        wait = min(chore.every, _RETRY_SECONDS) if failing else chore.every
        wait = max(wait, min(_REST * (time.thread_time() - began), _LONGEST_REST))
        next_due[chore] = time.monotonic() + wait
        time.sleep(wait)
