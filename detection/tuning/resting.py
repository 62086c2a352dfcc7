"""Learning a patient's resting levels from the last moments of their stored windows."""

from datetime import datetime, timedelta

from django.utils import timezone

from biosignals import BadInput
from biosignals.resting import RESTING_SECONDS, learn_resting
from core.transactions import brief_transaction
from detection.models import RestingLevel
from detection.tuning import changes
from devices import downlink
from devices.models import Device
from devices.storage import windows

#: The newest window may be this old, since some devices send only once a minute.
_STALE = timedelta(seconds=90)


def learn(patient_id: int, at: datetime | None = None) -> list[RestingLevel]:
    """Take each sensor's level at ``at``, or now. BadInput says why the wearer is not at rest."""
    now = timezone.now()
    end = at + timedelta(seconds=1) if at else now + _STALE / 3
    start = (at or now) - _STALE - timedelta(seconds=RESTING_SECONDS)
    by_device = []
    for device in Device.objects.filter(patient_id=patient_id, drill=False):
        # Joining would move a slow sensor's readings by up to half the time between two of them.
        own = windows.read(device.pk, start, end, joined=False)
        if any(s.name != "eeg" and s.end > ((at or now) - _STALE).timestamp() for s in own):
            by_device.append(own)
    if not by_device:
        # A board may send nothing until it has resting levels of its own.
        _tell_boards(patient_id, at)
        raise BadInput("no sensor that has a resting level has sent anything lately: is it on?")
    # Each device is judged by itself, so that any one of them can show that the wearer is moving.
    levels: dict[str, float] = {}
    for own in by_device:
        levels = learn_resting(own) | levels
    rows = [
        RestingLevel(patient_id=patient_id, signal=signal, level=level, learned_at=at or now)
        for signal, level in sorted(levels.items())
    ]
    with brief_transaction():
        RestingLevel.objects.bulk_create(
            rows,
            update_conflicts=True,
            unique_fields=["patient", "signal"],
            update_fields=["level", "learned_at"],
        )
        changes.tell_devices(patient_id)
        _tell_boards(patient_id, at)
    return rows


def _tell_boards(patient_id: int, pressed_at: datetime | None) -> None:
    """Ask boards to take their own levels, unless a board asked: its echo would start a loop."""
    if pressed_at is None:
        own = Device.objects.filter(patient_id=patient_id, drill=False, revoked_at=None)
        downlink.ask_to_learn(own.values_list("pk", flat=True))
