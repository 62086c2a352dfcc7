"""Whether the server has worked for long enough that its findings about devices can be believed."""

from datetime import datetime, timedelta

from patients import liveness
from patients.models import Fault, Uptime

#: The record of uptime is broken if it is not extended for this long.
BREAK = timedelta(seconds=30)
#: After a break, devices reconnect and detection catches up within this time.
_RECOVERY = timedelta(seconds=45)
#: A notice waits at most this long for the server to become steady.
_LONGEST_WAIT = timedelta(seconds=90)


def is_steady(now: datetime) -> bool:
    """Whether the server has recovered from its last break, if it has had one."""
    up = Uptime.objects.first()
    if up is None:
        return True
    return not up.interrupted and now - up.ends <= BREAK and now - up.starts >= _RECOVERY


def without_side_effects(faults: list[Fault], now: datetime) -> list[Fault]:
    """Leave out, for now, the faults of devices and detection that the server's gap may cause."""
    if is_steady(now):
        return faults
    present = Fault.objects.filter(kind=Fault.Kind.SERVER, closed_at=None, clear_since=None)
    explained = set(present.values_list("patient", flat=True))
    started = liveness.working_since("watchdog")

    def must_wait(fault: Fault) -> bool:
        waited = now - max(fault.opened_at, started or fault.opened_at)
        return fault.patient_id in explained or waited < _LONGEST_WAIT

    exempt = (Fault.Kind.SERVER, *Fault.SENDING_KINDS)
    return [fault for fault in faults if fault.kind in exempt or not must_wait(fault)]
