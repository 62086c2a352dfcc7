"""A thread in the alert worker that looks for due work while the watchdog does not.

Later calls, retries and notices fall due with time, and nothing else would wake a worker for them.
The standby never beats for the watchdog, so patients show as unprotected until that is back.
"""

import logging
import threading
import time
from collections.abc import Sequence
from datetime import timedelta

from django.db import connection

from core.work import DueWork, PeriodicJob
from operations.watchdog import is_overdue, run_fallback
from patients import liveness
from protection.outages import Outages

log = logging.getLogger(__name__)

#: The watchdog beats every second, so after this long it is taken to be away.
_AWAY = timedelta(seconds=2.5)
_IDLE_TICK, _TICK, _CHECK_SECONDS = 2.0, 0.5, 2.0


class Standby:
    """Does for alerts and detection what the watchdog would, in threads instead of processes."""

    def __init__(self, jobs: Sequence[DueWork | PeriodicJob]) -> None:
        # Slow jobs can wait, and would starve the alerts of this process.
        urgent = [j for j in jobs if isinstance(j, DueWork) and not j.task.startswith("jobs.")]
        self._fallbacks: dict[DueWork, threading.Thread | None] = dict.fromkeys(urgent)
        self._outages, self._check_at = Outages(), 0.0
        self._acting = False

    def start(self) -> None:
        threading.Thread(target=self._run, name="standby", daemon=True).start()

    def look(self) -> None:
        """If the watchdog is away, start on whatever is overdue, and tell contacts in time."""
        silence = liveness.silence("watchdog")
        self._acting = silence > _AWAY
        if not self._acting:
            return
        for due, thread in self._fallbacks.items():
            if not (thread and thread.is_alive()) and is_overdue(due):
                thread = threading.Thread(target=self._fall_back, args=(due,), daemon=True)
                self._fallbacks[due] = thread
                thread.start()
        if silence > liveness.MAX_SILENCE["watchdog"] and time.monotonic() >= self._check_at:
            self._check_at = time.monotonic() + _CHECK_SECONDS
            self._outages.run()

    def stop(self) -> None:
        """Return once the work that `look` started has ended."""
        self._acting = False
        for thread in filter(None, self._fallbacks.values()):
            thread.join()

    def _fall_back(self, due: DueWork) -> None:
        try:
            run_fallback(due, lambda: self._acting)
        finally:
            connection.close()

    def _run(self) -> None:
        failing = False
        while True:
            time.sleep(_TICK if self._acting else _IDLE_TICK)
            try:
                self.look()
                failing = False
            except Exception as error:
                if not failing:
                    log.warning("The standby cannot look for work (%s)", type(error).__name__)
                failing = True
                connection.close()
