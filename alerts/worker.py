"""The alert worker's passes over cues, alerts and deliveries. Any number may run at once."""

import logging
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

from django.utils import timezone

from alerts import agenda
from alerts.delivery import sender
from alerts.escalation import all_clears, engine, notices, triggers
from core import sql, work
from core.locks import Part, patient_lock
from core.transactions import isolated
from patients import faults, liveness, strain
from patients.models import Fault

log = logging.getLogger(__name__)

#: A pass sends only this many notices, so that an emergency never waits long for the worker.
_NOTICES_PER_PASS = 10
#: The beat of a pass that left notices waiting, and how long a strained server then rests.
_FULL_PASS, _REST = "many notices", timedelta(seconds=5)

_may_have_notices = sql.has_rows(
    Fault.objects.filter(closed_at=None, noticed_at=None), faults.needing_all_clear()
)


def advance() -> None:
    """Turn cues into alerts, take the steps that are due, and start their requests."""
    due = agenda.look(timezone.now())
    for patient_id in due.patients:
        _for_patient(patient_id, triggers.handle, patient_id)
        sender.send_due(due.deliveries._replace(unsent=True))
    if due.patients:
        due = agenda.look(timezone.now())
    for alert_id, patient_id in due.steps:
        _for_patient(patient_id, engine.advance, alert_id)
    if sender.send_due(None if due.steps else due.deliveries):
        work.wake("alerts.advance")


due_since = agenda.due_since


def notify() -> None:
    """Queue the notices of new faults, and the all-clears of fixed ones."""
    if _is_resting():
        return
    # All-clears go first, because a fault may have come back before its last all-clear was sent.
    now = timezone.now()
    jobs = [(all_clears.give, fault) for fault in all_clears.due(now)[:_NOTICES_PER_PASS]]
    jobs += [
        (notices.give_notice, fault) for fault in notices.faults_to_tell(now, _NOTICES_PER_PASS)
    ]
    for job, fault in jobs[:_NOTICES_PER_PASS]:
        _for_patient(fault.patient_id, job, fault)
    sender.send_due()
    if len(jobs) >= _NOTICES_PER_PASS:
        liveness.beat(_FULL_PASS)
        work.wake("alerts.notify")


def notices_due_since(now: datetime) -> datetime | None:
    if not _may_have_notices() or _is_resting():
        return None
    fixed = next((fault.closed_at for fault in all_clears.due(now)[:1]), None)
    return fixed or min((fault.opened_at for fault in notices.faults_to_tell(now, 1)), default=None)


def _is_resting() -> bool:
    """On a server at its limit, thousands of notices must not take the time that seizures need."""
    return liveness.silence(_FULL_PASS) < _REST and bool(strain.strained())


def _for_patient(patient_id: int, job: Callable[[Any, datetime], None], subject: Any) -> None:
    """Run one job under its patient's lock. If it fails, the other patients' still run."""
    failure = "%s failed for patient %d, and stays due"
    with isolated(log, failure, job.__name__, patient_id), patient_lock(patient_id, Part.ALERTS):
        job(subject, timezone.now())
