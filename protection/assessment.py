"""Deciding whether a patient is being watched and, if not, naming each cause once.

Only proof makes a patient watched: an alerting detector's verdicts, or the steady reports of a
device that detects by itself. The faults explain why it is missing.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from core.times import to_datetime
from detection.pipeline.proof import State
from devices.ingest.timeline import NEVER_SET
from devices.sensor_logger.stream import NO_WATCH, WATCH_STOPPED
from patients.faults import Finding
from patients.models import Fault
from protection.detectors import weigh
from protection.evidence import NOT_STARTING, Evidence
from protection.inspection import DeviceSummary

Kind, Severity = Fault.Kind, Fault.Severity
#: These are the kinds of fault that are decided here.
_JUDGED_ELSEWHERE = (*Fault.SENDING_KINDS, Kind.LINK, Kind.SERVER, Kind.BACKUP)
KINDS = [kind for kind in Kind if kind not in _JUDGED_ELSEWHERE]

LOW_BATTERY, BATTERY_RECOVERED = 15, 20
#: Ictal corrects for any steady offset, but one of this many seconds means that the clock is not
#: set.
WRONG_CLOCK = 120


class Assessment(NamedTuple):
    """A patient's findings, whether a worn device is sending, and whether there is proof."""

    findings: list[Finding]
    sending: bool
    proved: bool


def judge(patient_id: int, devices: Sequence[DeviceSummary], evidence: Evidence) -> Assessment:
    """Find a patient's faults, and whether a seizure would be seen right now."""
    if since := evidence.deferred_since.get(patient_id):
        # Nothing new is known of the device, which must not be blamed for its silence.
        known = [f for f in evidence.open_faults.get(patient_id, ()) if f.kind != Kind.BEHIND]
        return Assessment([*map(Finding.of, known), _behind(patient_id, since)], False, False)
    sending = [device for device in devices if evidence.is_sending(device)]
    worn = [device for device in sending if not _unworn(device, evidence)]
    state, explanation = (
        weigh(patient_id, devices, worn, evidence) if worn else (State.LAPSED, None)
    )
    found = _lost_devices(devices, sending, worn, evidence)
    found += [explanation] if explanation else []
    unexplained = state is State.LAPSED and explanation is None
    for device in sending:
        found += _device_findings(device, evidence, unexplained and bool(worn))
    for device in worn:
        found += _sensor_findings(device, evidence, explained=explanation is not None)
    if since := evidence.waiting_since.get(patient_id):
        found.append(_behind(patient_id, since))
    proved = state is State.PROVED and not since
    # A patient who was unprotected stays so until there is proof, or another fault to say why not.
    explained = any(finding.severity == Severity.UNPROTECTED for finding in found)
    kept = _still_open(patient_id, devices, sending, worn, evidence)
    if not (proved or explained):
        before = evidence.open_faults.get(patient_id, ())
        found += [Finding.of(fault) for fault in before if fault.severity == Severity.UNPROTECTED]
    return Assessment(kept + found, bool(worn), proved)


def _behind(patient_id: int, since: datetime) -> Finding:
    detail = "Detection is falling behind, so an alert would come late."
    return Finding(patient_id, Kind.BEHIND, detail, Severity.UNPROTECTED, since=since)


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
        if device in worn:
            continue
        if device in sending:
            problem = next(t for t in evidence.inspections[device.id].problems if not t.signal)
            finding = _finding(device, Kind.NOT_WORN, f"seems not to be worn: it {problem.detail}")
            lost.append(replace(finding, since=to_datetime(problem.since)))
        elif not device.revoked_at or all(other.revoked_at for other in devices):
            lost += filter(None, [_not_sending(device, evidence, others_work=bool(worn))])
    lost.sort(key=lambda finding: finding.since or evidence.now)
    if lost and not worn:
        lost[-1] = replace(lost[-1], severity=Severity.UNPROTECTED)
    return lost


def _not_sending(device: DeviceSummary, evidence: Evidence, others_work: bool) -> Finding | None:
    """The finding for a device from which nothing usable comes, unless it is not to blame."""
    known = [
        fault
        for fault in evidence.open_faults.get(device.patient_id, ())
        if fault.kind in (Kind.NO_DATA, Kind.REFUSED) and fault.source == f"{device.id}:"
    ]
    since, refusal = device.last_data, evidence.refusal_of(device)
    if since is None:
        since = to_datetime(device.first_at or device.last_seen.timestamp())
        # Beside a device that works, one that never sends samples may be only a button.
        is_expected = refusal or not others_work or any(f.kind == Kind.REFUSED for f in known)
        if device.last_seen - since < NOT_STARTING or not is_expected or device.revoked_at:
            return None
    if device.revoked_at:
        finding = _finding(device, Kind.NO_DATA, "was revoked")
    elif refusal in (WATCH_STOPPED, NO_WATCH):
        # Nothing is wrong with the data, and the cure is that of any device that is silent.
        says = "sends no motion: the watch has stopped, though the phone is still connected"
        finding = _finding(device, Kind.NO_DATA, says)
    elif refusal:
        finding = _finding(device, Kind.REFUSED, f"is sending, but its data is refused: {refusal}")
    elif known and known[0].kind == Kind.REFUSED:
        finding = replace(Finding.of(known[0]), severity=Severity.DEGRADED)
    elif device.last_seen - since >= NOT_STARTING:
        says = "is connected, but sends no current samples"
        recently = evidence.now - device.last_seen < NOT_STARTING
        finding = _finding(device, Kind.NO_DATA, says if recently else "has stopped sending data")
    elif known or evidence.is_listening:
        finding = _finding(device, Kind.NO_DATA, "has stopped sending data")
    else:
        return None
    return replace(finding, since=since)


def _device_findings(
    device: DeviceSummary, evidence: Evidence, unmonitored: bool
) -> Iterator[Finding]:
    """A sending device's own faults. ``unmonitored`` says that one of them has ended the proof."""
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
        finding = _finding(device, Kind.SAMPLE_RATE, wrong_rate.says)
        is_the_cause = unmonitored and wrong_rate.grave
        yield replace(finding, severity=Severity.UNPROTECTED) if is_the_cause else finding
    elif abs(device.clock_offset) > WRONG_CLOCK and not device.clockless:
        way = "fast" if device.clock_offset > 0 else "slow"
        says = f"has a clock that is {abs(device.clock_offset) / 60:.0f} minutes {way}"
        if evidence.now.timestamp() + device.clock_offset < NEVER_SET:
            says = "has a clock that was never set"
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
        Kind.REFUSED: set(),
        Kind.SENSOR_STUCK: in_use - (heard & {str(device.id) for device in worn}),
        Kind.SENSOR_MISSING: in_use - (heard & {str(device.id) for device in worn}),
    }
    return [
        Finding.of(fault)
        for fault in open_faults
        if fault.source.partition(":")[0] in unknown_by_kind.get(fault.kind, in_use - heard)
        or (fault.kind in (Kind.NO_DETECTOR, Kind.NO_VERDICTS) and not (worn and heard))
    ]


def _same(fault: Fault, finding: Finding) -> bool:
    return (fault.kind, fault.source) == (finding.kind, finding.source)
