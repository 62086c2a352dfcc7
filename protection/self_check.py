"""Telling contacts that a part of the server has stopped while the rest still runs.

The status turns unprotected by itself when a beat is missing. This check adds the fault, and so the
notice. The watchdog runs it, and so does the alert worker while the watchdog is away.
"""

import time
from datetime import datetime, timedelta

from django.db.models import QuerySet
from django.utils import timezone

from alerts.models import Alert
from detection.models import Cue
from patients import faults, liveness, monitoring
from patients.models import Fault

#: A supervisor restarts a frozen process within this time, and then nobody need be woken.
PATIENCE_SECONDS = 35.0
#: A pause this long between two runs means that the check itself was not looking.
_LONGEST_GAP_SECONDS = 20.0
_OVERDUE = timedelta(seconds=5)
_SOURCE = "self-check"
_ADVICE = "Watch them yourself, and have whoever runs the server restart Ictal."
#: What it means when a beat is missing, the gravest first. The protection checks cover ingest.
_STOPPED = {
    liveness.ALERTING: "The server cannot raise an alert.",
    "watchdog": "The server's watchdog has stopped, so nobody is checking that all is well.",
    liveness.CHANNEL_CHECK: "The server cannot tell whether a message would get out.",
}
_STUCK = "An alert is stuck in the server, and nobody is being called."


class SelfCheck:
    """Opens a fault for a trouble that this instance has itself seen last for a while.

    The age of a beat would not do, since every beat is old when the server has just been started.
    """

    def __init__(self) -> None:
        self._first_seen: dict[str | int, float] = {}
        self._ran_at = 0.0

    def run(self) -> None:
        now, stopped = timezone.now(), liveness.stopped()
        parts, stuck = [name for name in _STOPPED if name in stopped], _stuck_patients(now)
        lasting = self._lasting([*parts, *stuck])
        since = now - timedelta(seconds=PATIENCE_SECONDS)
        standing = {fault.patient_id: fault for fault in _open_faults()}
        details = {}
        if parts:
            watched = monitoring.watched_at(since) if lasting & set(parts) else []
            details = dict.fromkeys([*standing, *watched], _STOPPED[parts[0]])
        details |= {pk: _STUCK for pk in stuck if pk in lasting or pk in standing}
        _record(details, standing, since, now)

    def _lasting(self, troubles: list[str | int]) -> set[str | int]:
        now = time.monotonic()
        earlier = self._first_seen if now - self._ran_at < _LONGEST_GAP_SECONDS else {}
        self._first_seen, self._ran_at = {each: earlier.get(each, now) for each in troubles}, now
        return {each for each, at in self._first_seen.items() if now - at >= PATIENCE_SECONDS}


def _open_faults() -> QuerySet[Fault]:
    return Fault.objects.filter(kind=Fault.Kind.SERVER, source=_SOURCE, closed_at=None)


def _record(
    details: dict[int, str], standing: dict[int, Fault], since: datetime, now: datetime
) -> None:
    # `faults.reconcile` would also close the faults of this kind that tell of a stop or an outage.
    new = [
        Fault(
            patient_id=pk,
            kind=Fault.Kind.SERVER,
            source=_SOURCE,
            severity=Fault.Severity.UNPROTECTED,
            detail=f"{detail} {_ADVICE}",
            since=since,
            opened_at=now,
        )
        for pk, detail in details.items()
        if pk not in standing
    ]
    Fault.objects.bulk_create(new, ignore_conflicts=True)
    if standing:
        _open_faults().filter(patient__in=details).exclude(clear_since=None).update(
            clear_since=None
        )
        over = _open_faults().exclude(patient__in=details)
        over.filter(clear_since=None).update(clear_since=now)
        over.filter(clear_since__lte=now - faults.SETTLE).update(closed_at=now)


def _stuck_patients(now: datetime) -> set[int]:
    """The patients with a cue or a step of an alert that should have been handled by now."""
    cues = Cue.objects.filter(handled_at=None, created_at__lt=now - _OVERDUE).order_by()
    steps = Alert.objects.filter(due_at__lt=now - _OVERDUE).order_by()
    rows = cues.values_list("episode__patient").union(steps.values_list("patient"))
    return {patient_id for (patient_id,) in rows}
