"""What one pass of the protection checks knows."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property

from django.conf import settings

from core.times import to_datetime
from detection.pipeline.proof import Proof
from detection.tuning.setups import Setup
from devices.models import Refusal
from patients.models import Fault
from protection.inspection import DeviceSummary, Inspection

#: A device that has been heard for this long, and has given nothing usable, is not just starting.
NOT_STARTING = timedelta(seconds=55)
#: After ingest was away, devices get this long to connect again before they are blamed.
_RECONNECTING = timedelta(seconds=45)
#: A refusal this soon after usable data may be about another part of the same message.
_SAME_MESSAGE = timedelta(seconds=5)


@dataclass(frozen=True)
class Evidence:
    """What one pass knows, by patient id unless it says otherwise."""

    now: datetime
    #: These three are by device id.
    inspections: Mapping[int, Inspection]
    reported: Mapping[int, str]
    refusals: Mapping[int, Refusal]
    waiting_since: Mapping[int, datetime]
    open_faults: Mapping[int, list[Fault]]
    alerting: Mapping[int | None, list[Setup]]
    failing: Mapping[int, Mapping[str, str]]
    unusable: Mapping[int, list[str]]
    proofs: Mapping[int, Proof]
    #: Since when a patient's devices have been sending without giving proof.
    unproved_since: Mapping[int, datetime]
    #: Since when ingest has worked without a break, or None if it is not working.
    listening_since: datetime | None
    #: Since when a patient's device has had messages deferred, if that is too long.
    deferred_since: Mapping[int, datetime] = field(default_factory=dict)

    @cached_property
    def _silence_seconds(self) -> float:
        return settings.ICTAL_SILENCE_SECONDS

    def is_sending(self, device: DeviceSummary) -> bool:
        # A device that sends less than once a minute may miss one turn.
        window = device.window_seconds or 0
        usual = window * (2.5 if window > 60 else 1.5)
        patience, last = max(self._silence_seconds, min(usual, 600)), device.last_data
        if last is None or device.revoked_at or (self.now - last).total_seconds() >= patience:
            return False
        if device.id not in self.refusals:
            return True
        # A device whose every message is refused is not merely silent, and need not be waited for.
        waited = max(NOT_STARTING, timedelta(seconds=usual))
        return not (self.refusal_of(device) and device.last_seen - last > waited)

    def refusal_of(self, device: DeviceSummary) -> str:
        """Why its messages have been refused since it last sent something usable, if they were."""
        refusal, last = self.refusals.get(device.id), device.last_data
        if device.sampled_at and not device.detects_itself:
            last = to_datetime(device.sampled_at)
        is_since = refusal and (last is None or refusal.at - last > _SAME_MESSAGE)
        return refusal.reason if refusal and is_since else ""

    @property
    def is_listening(self) -> bool:
        """Whether a silence is the device's own, and not the server's."""
        patience = min(_RECONNECTING, timedelta(seconds=settings.ICTAL_SILENCE_SECONDS))
        return self.listening_since is not None and self.now - self.listening_since >= patience
