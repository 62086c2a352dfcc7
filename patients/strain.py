"""Whether ingest or detection is near its limit, so that the operator hears before anyone else.

A worker is strained while it spends most of its time on live data. That includes waiting for
Postgres or for a processor, so it shows whichever of the three is short.
"""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from django.utils import timezone

from patients import liveness
from patients.models import Beat

log = logging.getLogger(__name__)

PARTS = ("ingest", "detection")
ADVICE = "Add workers or processors, or move some wearers to another server."
#: A worker is strained if it worked for this share of a period of this many seconds.
_SHARE, _SECONDS = 0.8, 10.0
_LASTS = timedelta(minutes=1)
_LOG_EVERY = 60.0


class Gauge:
    """Times one worker's work on live data, and reports when there is too much of it."""

    def __init__(self, part: str) -> None:
        self._part = part
        self._began, self._worked = time.monotonic(), 0.0
        self._logged_at = -_LOG_EVERY
        self._share = 0.0

    def rest_after(self, seconds: float) -> float:
        """How long to pause backlog after working on it, so that it gets 2/3 of the spare time."""
        return min(1, seconds * (1.5 / max(1 - self._share, 0.1) - 1))

    @contextmanager
    def working(self) -> Iterator[None]:
        began = time.monotonic()
        yield
        now = time.monotonic()
        self._worked += now - began
        if now - self._began >= _SECONDS:
            self._share, self._began, self._worked = self._worked / (now - self._began), now, 0.0
            if self._share >= _SHARE:
                self._report(self._share, now)

    def _report(self, share: float, now: float) -> None:
        liveness.beat(_beat_of(self._part))
        if now - self._logged_at >= _LOG_EVERY:
            self._logged_at = now
            message = "The server is near its limit: %s is busy %.0f%% of the time. %s"
            log.warning(message, self._part, 100 * share, ADVICE)


def strained() -> list[str]:
    """The parts that have been strained in the last minute."""
    recent = Beat.objects.filter(at__gt=timezone.now() - _LASTS).values_list("name", flat=True)
    return [part for part in PARTS if _beat_of(part) in recent]


def _beat_of(part: str) -> str:
    return f"{part} strained"
