"""A ping to an outside monitor, which raises its own alarm when the pings stop."""

import logging

import requests
from django.conf import settings

from patients.models import Fault
from protection import health

log = logging.getLogger(__name__)


def problems() -> list[str]:
    """Why a seizure might not reach anyone now: whatever fails `/health/`, or Twilio left unset."""
    unsent = Fault.objects.filter(
        kind=Fault.Kind.TWILIO,
        closed_at=None,
        clear_since=None,
        severity=Fault.Severity.UNPROTECTED,
    )
    return health.problems() or (["Twilio is not set up"] if unsent.exists() else [])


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
