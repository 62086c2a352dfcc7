"""The server's own gaps in watching, which become faults of the patients who were being watched."""

from datetime import datetime

from alerts.escalation import notices
from alerts.models import Alert
from core.locks import Part, patient_lock
from patients import monitoring
from patients.models import Fault

#: The ``source`` of the fault that a deliberate stop opens.
_STOP = "stop"


def announce_stop(now: datetime) -> list[Alert]:
    """Queue a notice that Ictal is being stopped, for everyone who is being watched.

    Returns the notices, whose deliveries the caller should see sent before it stops the workers.
    """
    announced = []
    for patient_id in monitoring.watched_at(now):
        with patient_lock(patient_id, Part.ALERTS):
            fault, new = Fault.objects.get_or_create(
                patient_id=patient_id,
                kind=Fault.Kind.SERVER,
                source=_STOP,
                closed_at=None,
                defaults={
                    "severity": Fault.Severity.UNPROTECTED,
                    "detail": "Ictal is being stopped, so nobody is watching.",
                    "since": now,
                    "opened_at": now,
                    "noticed_at": now,
                },
            )
            if new:
                announced.append(notices.give_last_notice(fault, now))
    return announced
