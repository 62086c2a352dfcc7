"""What the pipeline has made of a drill device's signals, read from its saved state."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from django.utils import timezone

from alerts import reach
from alerts.models import Alert
from biosignals.detector import Level
from biosignals.detectors import detector_classes
from detection.models import Detection
from detection.pipeline import saved_state
from detection.pipeline.proof import Proof
from detection.tuning.setups import Choices, choices_of
from devices.models import Device
from protection.assessment import judge
from protection.evidence import Evidence
from protection.inspection import Inspection, summaries

#: A verdict is shown as live until the last signal that was judged is this many seconds old.
_LIVE = 15
_LATELY = timedelta(minutes=10)
_MODES = {"alert": "alerts", "silent": "silent", "off": "off"}


@dataclass(frozen=True)
class DetectorRow:
    """One detector's row. ``level`` is ``ok``, ``warning``, ``alarm``, or empty with no signal."""

    detector: str
    summary: str
    mode: str
    level: str
    reason: str
    alarmed_at: datetime | None


def of(patient_id: int, device: Device | None) -> dict[str, Any]:
    """The context for ``verdicts.html``. ``device`` is None until the simulator is first used."""
    now, choices = timezone.now(), choices_of(patient_id)
    known = saved_state.load([patient_id]).get(
        saved_state.Wearer(patient_id, True), saved_state.WearerState()
    )
    pk = device.pk if device else 0
    judging = known.head(pk) > now.timestamp() - _LIVE
    sending = bool(device and device.last_live and (now - device.last_live).total_seconds() < 5)
    found = Detection.objects.filter(patient=patient_id, device=pk, end__gt=now - _LATELY)
    alarms = dict(found.order_by("end").values_list("detector", "end"))
    verdicts, unable = [], []
    for name, detector in detector_classes().items():
        if obstacle := choices.obstacle(name, ["acc", "hr", "eda", "emg", "spo2", "temp"]):
            unable.append(obstacle)
            continue
        run = known.runs.get((name, pk)) if judging else None
        level, reason = (Level(run.level).name.lower(), run.reason) if run else ("", "")
        mode = _MODES[choices.mode(name)]
        verdicts.append(DetectorRow(name, detector.summary, mode, level, reason, alarms.get(name)))
    alerts = Alert.objects.filter(patient=patient_id, drill=True)
    alert = alerts.open(now).first() or alerts.filter(created_at__gt=now - _LATELY).first()
    return {
        "verdicts": sorted(verdicts, key=lambda verdict: list(_MODES.values()).index(verdict.mode)),
        "unable": unable,
        "waiting": sending and not judging,
        "alert": alert,
        "reach": reach.of_alert(alert, now) if alert and alert.is_open else None,
        "faults": _faults(device, choices, known.proof, now) if device else [],
    }


def _faults(device: Device, choices: Choices, proof: Proof, now: datetime) -> list[str]:
    """The faults that this device would raise if it were real. Protection checks skip drills."""
    if device.last_seen is None or now - device.last_seen > _LATELY:
        return []
    own = summaries(drill=True, only=device.pk)
    evidence = Evidence(
        now=now,
        inspections=defaultdict(Inspection),
        reported={},
        waiting_since={},
        open_faults={},
        alerting={None: [setup for setup in choices.running() if not setup.silent]},
        failing={},
        unusable={},
        refusals={},
        proofs={device.patient_id: proof},
        unproved_since={},
        listening_since=device.created_at - _LATELY,
    )
    return [finding.detail for finding in judge(device.patient_id, own, evidence)[0]]
