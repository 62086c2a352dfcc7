"""The status that a phone shows its wearer.

A receipt says only that a window is stored. This also says whether detection is running, and how
far any alert has come.
"""

from typing import Any

from django.utils import timezone

from alerts import reach
from alerts.models import Alert
from biosignals.seizure_types import FALL_REASON
from devices.models import Device, Outbox
from patients import liveness, protection
from patients.protection import State

_TO_THE_WEARER: dict[str, str] = {
    Alert.State.GRACE: "Your contacts will be alerted in a moment, unless you are fine.",
    Alert.State.ATTENDED: "Someone is with you.",
}


def of(device: Device) -> dict[str, Any]:
    """The wearer's protection, why the buzzer sounds, and how far any alert has come."""
    state, detail = _protection(device)
    emergencies = [
        each
        for each in reach.of_patients([device.patient_id], timezone.now())
        if each.drill == device.drill and (each.alert is None or each.alert.is_emergency)
    ]
    worst = max(emergencies, key=lambda each: (each.nobody, each.since), default=None)
    reason = (Outbox.objects.filter(pk=device.pk).first() or Outbox()).reason
    return {
        "protection": state,
        "detail": detail,
        "reason": reason,
        "fall": reason.startswith(FALL_REASON),
        "alert": _progress(worst) if worst else "",
        "nobody_reached": bool(worst and worst.nobody),
        "numbers": [{"name": c.name, "phone": c.phone} for c in worst.to_phone] if worst else [],
    }


def _progress(found: reach.Reach) -> str:
    if found.nobody:
        return f"{found.headline}."
    state = found.alert.state if found.alert else ""
    return _TO_THE_WEARER.get(state, found.summary)


def _protection(device: Device) -> tuple[State, str]:
    if device.drill and not liveness.stopped():  # A drill has no status of its own.
        return State.PROTECTED, ""
    status = protection.status_of(device.patient)
    return status.state, status.reason
