"""The status that a phone shows its wearer.

A receipt says only that a window is stored. This also says whether detection is running, and how
far any alert has come.
"""

from typing import Any

from django.utils import timezone

from alerts.models import Alert
from devices.models import Device, Outbox
from patients import liveness, protection
from patients.protection import State

_PROGRESS: dict[str, str] = {
    Alert.State.GRACE: "Your contacts will be alerted in a moment, unless you are fine.",
    Alert.State.ESCALATING: "Your contacts are being alerted.",
    Alert.State.ACKNOWLEDGED: "Someone is on the way.",
    Alert.State.ATTENDED: "Someone is with you.",
    Alert.State.UNANSWERED: "Nobody has answered. If you need help, phone for it yourself.",
}


def of(device: Device) -> dict[str, Any]:
    """The wearer's protection, why the buzzer sounds, and how far any alert has come."""
    alerts = Alert.objects.open(timezone.now()).filter(
        patient=device.patient_id, drill=device.drill, kind__in=Alert.EMERGENCIES
    )
    state, detail = _protection(device)
    return {
        "protection": state,
        "detail": detail,
        "reason": (Outbox.objects.filter(pk=device.pk).first() or Outbox()).reason,
        "alert": _PROGRESS.get(alerts.values_list("state", flat=True).first() or "", ""),
    }


def _protection(device: Device) -> tuple[State, str]:
    if device.drill and not liveness.stopped():  # A drill has no status of its own.
        return State.PROTECTED, ""
    status = protection.status_of(device.patient)
    return status.state, status.reason
