"""Deciding a patient's faults from what is known of their devices, naming each cause once."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from django.conf import settings

from biosignals.detector import MOTION
from detection.pipeline.failures import EVERY
from detection.tuning.setups import Setup
from patients.faults import Finding
from patients.models import Fault
from protection.inspection import DeviceSummary, Inspection

Kind, Severity = Fault.Kind, Fault.Severity
#: These are the kinds of fault that are decided here.
KINDS = [kind for kind in Kind if kind not in (*Fault.SENDING_KINDS, Kind.LINK, Kind.SERVER)]

LOW_BATTERY, BATTERY_RECOVERED = 15, 20
#: Ictal corrects for any steady offset, but one of this many seconds means that the clock is not
#: set.
WRONG_CLOCK = 120


@dataclass(frozen=True)
class Evidence:
    """What one pass knows. ``inspections`` and ``reported`` are by device, the rest by patient."""

    now: datetime
    inspections: Mapping[int, Inspection]
    reported: Mapping[int, str]
    waiting_since: Mapping[int, datetime]
    open_faults: Mapping[int, list[Fault]]
    alerting: Mapping[int | None, list[Setup]]
    failing: Mapping[int, Mapping[str, str]]
    unusable: Mapping[int, list[str]]

    def is_sending(self, device: DeviceSummary) -> bool:
        usual = 2.5 * self.inspections[device.id].window_seconds
        patience = timedelta(seconds=max(settings.ICTAL_SILENCE_SECONDS, min(usual, 600)))
        last = _last_data(device)
        return last is not None and not device.revoked_at and self.now - last < patience


def _last_data(device: DeviceSummary) -> datetime | None:
    return device.last_seen if device.detects_itself else device.last_live


def judge(
    patient_id: int, devices: Sequence[DeviceSummary], evidence: Evidence
) -> tuple[list[Finding], bool]:
    """A patient's findings, and whether a seizure would be seen right now."""
    sending = [device for device in devices if evidence.is_sending(device)]
    worn = [device for device in sending if not _unworn(device, evidence)]
    found = _lost_devices(devices, sending, worn, evidence)
    detectors = evidence.alerting.get(patient_id, evidence.alerting[None])
    reasons = _why_unable(patient_id, worn, detectors, evidence) if worn else []
    detector_finding = (
        _detector_finding(patient_id, worn, detectors, reasons, evidence) if worn else None
    )
    # A device that detects by itself counts only while it reports no fault.
    unmonitored = all(reasons) and all(d.id in evidence.reported for d in worn if d.detects_itself)
    for device in sending:
        found += _device_findings(device, evidence, unmonitored)
    for device in worn:
        found += _sensor_findings(device, evidence, explained=detector_finding is not None)
    if since := evidence.waiting_since.get(patient_id):
        detail = "Detection is falling behind, so an alert would come late."
        found.append(Finding(patient_id, Kind.BEHIND, detail, Severity.UNPROTECTED, since=since))
    found += [detector_finding] if detector_finding else []
    return _still_open(patient_id, devices, sending, worn, evidence) + found, not unmonitored


def _finding(device: DeviceSummary, kind: str, says: str, signal: str = "") -> Finding:
    return Finding(
        device.patient_id, kind, f"{device.name} {says}.", source=f"{device.id}:{signal}"
    )


def _unworn(device: DeviceSummary, evidence: Evidence) -> bool:
    return any(not problem.signal for problem in evidence.inspections[device.id].problems)


def _lost_devices(
    devices: Sequence[DeviceSummary],
    sending: Sequence[DeviceSummary],
    worn: Sequence[DeviceSummary],
    evidence: Evidence,
) -> list[Finding]:
    """Findings for silent or unworn devices. With none left, the last one lost is "unprotected"."""
    lost = []
    for device in devices:
        if device in worn or not _last_data(device):
            continue
        if device in sending:
            problem = next(t for t in evidence.inspections[device.id].problems if not t.signal)
            finding = _finding(device, Kind.NOT_WORN, f"seems not to be worn: it {problem.detail}")
            lost.append(replace(finding, since=device.true_time(problem.since)))
        elif not device.revoked_at or all(other.revoked_at for other in devices):
            says = "was revoked" if device.revoked_at else "has stopped sending data"
            lost.append(replace(_finding(device, Kind.NO_DATA, says), since=_last_data(device)))
    lost.sort(key=lambda finding: finding.since or evidence.now)
    if lost and not worn:
        lost[-1] = replace(lost[-1], severity=Severity.UNPROTECTED)
    return lost


def _why_unable(
    patient_id: int, worn: Sequence[DeviceSummary], detectors: Sequence[Setup], evidence: Evidence
) -> list[str]:
    """For each alerting detector, why it cannot run on the signals that work, or "" if it can."""
    rates: dict[str, float] = {}
    for device in worn:
        faulty = {problem.signal for problem in evidence.inspections[device.id].problems}
        for name in device.signals.keys() - faulty:
            rates[name] = max(rates.get(name, 0), device.signals[name])
    failing = evidence.failing.get(patient_id, {})
    reasons = []
    for detector in (setup.detector for setup in detectors):
        reason = detector.unable(rates)
        slow = {name for name in MOTION if 0 < rates.get(name, 0) < detector.slowest_motion}
        if slow and not reason and detector.unable(rates.keys() - slow):
            reason = f"motion comes too slowly for {detector.name} to see shaking"
        reasons.append(reason or failing.get(detector.name) or failing.get(EVERY, ""))
    return reasons


def _detector_finding(
    patient_id: int,
    worn: Sequence[DeviceSummary],
    detectors: Sequence[Setup],
    reasons: Sequence[str],
    evidence: Evidence,
) -> Finding | None:
    """A finding if any alerting detector cannot run."""
    causes = [f"{d.name} {t.detail}" for d in worn for t in evidence.inspections[d.id].problems]
    unable = [*filter(None, reasons), *evidence.unusable.get(patient_id, ())]
    by_device = [device for device in worn if device.detects_itself]
    if not all(reasons) or by_device:
        # Nothing is amiss when a device detects by itself and was never meant to send samples.
        if not unable or (by_device and not (causes and _any_could_run(worn, detectors))):
            return None
        severity, lead = Severity.DEGRADED, "An alerting detector cannot run"
    else:
        severity, lead = Severity.UNPROTECTED, "No alerting detector can run"
    detail = f"{lead}: {'; '.join(causes + unable) or 'all are silent or off'}."
    return Finding(patient_id, Kind.NO_DETECTOR, detail, severity)


def _any_could_run(worn: Sequence[DeviceSummary], detectors: Sequence[Setup]) -> bool:
    sent = {name for device in worn for name in device.signals}
    return not all(setup.detector.unable(sent) for setup in detectors)


def _device_findings(
    device: DeviceSummary, evidence: Evidence, unmonitored: bool
) -> Iterator[Finding]:
    if device.battery is not None and device.battery < BATTERY_RECOVERED:
        finding = _finding(device, Kind.LOW_BATTERY, f"has {device.battery:.0f}% of its battery")
        known = evidence.open_faults.get(device.patient_id, ())
        if device.battery <= LOW_BATTERY or any(_same(fault, finding) for fault in known):
            yield finding
    if (reason := evidence.reported.get(device.id)) is not None:
        finding = _finding(device, Kind.DEVICE, f"reports a fault: {reason or 'no reason given'}")
        is_the_cause = unmonitored and device.detects_itself
        yield replace(finding, severity=Severity.UNPROTECTED) if is_the_cause else finding
    if wrong_rate := evidence.inspections[device.id].wrong_rate:
        yield _finding(device, Kind.SAMPLE_RATE, wrong_rate)
    elif abs(device.clock_offset) > WRONG_CLOCK and not device.timeline__clockless:
        way = "fast" if device.clock_offset > 0 else "slow"
        says = f"has a clock that is {abs(device.clock_offset) / 60:.0f} minutes {way}"
        yield _finding(device, Kind.CLOCK, says)


def _sensor_findings(
    device: DeviceSummary, evidence: Evidence, explained: bool
) -> Iterator[Finding]:
    """Findings for sensors that once worked, unless a detector's finding already names them."""
    inspection = evidence.inspections[device.id]
    known = evidence.open_faults.get(device.patient_id, ())
    for problem in inspection.problems:
        kind = Kind.SENSOR_STUCK if problem.stuck else Kind.SENSOR_MISSING
        finding = _finding(device, kind, problem.detail, problem.signal)
        matters = problem.signal in ("hr", "ppg", "spo2", "acc", "acc_mag")
        new = matters and not explained and problem.signal in inspection.sensors.usable
        if new or any(_same(fault, finding) for fault in known):
            yield finding


def _still_open(
    patient_id: int,
    devices: Sequence[DeviceSummary],
    sending: Sequence[DeviceSummary],
    worn: Sequence[DeviceSummary],
    evidence: Evidence,
) -> list[Finding]:
    """Keep open the faults that cannot be checked now, so that silence gives no all-clear."""
    open_faults = evidence.open_faults.get(patient_id)
    if not open_faults:
        return []
    in_use = {str(device.id) for device in devices if not device.revoked_at}
    heard = {str(device.id) for device in sending if evidence.inspections[device.id].done}
    unknown_by_kind: dict[str, set[str]] = {
        Kind.NO_DATA: set(),
        Kind.SENSOR_STUCK: in_use - (heard & {str(device.id) for device in worn}),
        Kind.SENSOR_MISSING: in_use - (heard & {str(device.id) for device in worn}),
    }
    return [
        Finding(patient_id, fault.kind, fault.detail, fault.severity, fault.source)
        for fault in open_faults
        if fault.source.partition(":")[0] in unknown_by_kind.get(fault.kind, in_use - heard)
        or (fault.kind == Kind.NO_DETECTOR and not (worn and heard))
    ]


def _same(fault: Fault, finding: Finding) -> bool:
    return (fault.kind, fault.source) == (finding.kind, finding.source)
