"""A ping to an outside monitor, which raises its own alarm when the pings stop."""

import logging
from datetime import timedelta

import requests
from django.conf import settings
from django.utils import timezone

from alerts import worker
from patients import liveness
from patients.models import Fault

log = logging.getLogger(__name__)

_STUCK = timedelta(seconds=30)


def stalled() -> list[str]:
    """Which of Ictal's own parts have stopped. Without the database, this raises."""
    now = timezone.now()
    found = [f"{name} is not working" for name in liveness.stopped()]
    if (since := worker.due_since(now)) and now - since > _STUCK:
        found.append("alerts are not being sent")
    return found


def problems() -> list[str]:
    """Why a seizure might not reach anyone now."""
    found = stalled()
    serious = Fault.objects.filter(
        closed_at=None, clear_since=None, severity=Fault.Severity.UNPROTECTED
    )
    if serious.filter(kind=Fault.Kind.TWILIO).exists():
        found.append("Twilio is not sending")
    return found


def send() -> None:
    """Ping ICTAL_HEARTBEAT_URL, but only while Ictal could really raise an alert."""
    if not settings.ICTAL_HEARTBEAT_URL:
        return
    if found := problems():
        log.warning("No heartbeat is sent: %s", "; ".join(found))
        return
    try:
        requests.get(settings.ICTAL_HEARTBEAT_URL, timeout=10).raise_for_status()
    except requests.RequestException as error:
        log.warning("The heartbeat was not taken (%s)", type(error).__name__)
