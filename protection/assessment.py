"""Deciding whether a patient is being watched and, if not, naming each cause once.

Only proof makes a patient watched: an alerting detector's verdicts, or the steady reports of a
device that detects by itself. The faults explain why it is missing.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import NamedTuple

from django.conf import settings

from biosignals.detector import MOTION
from core.times import to_datetime
from detection.pipeline.failures import EVERY
from detection.pipeline.proof import Proof, Standing, State
from detection.tuning.setups import Setup
from devices.ingest.timeline import NEVER_SET
from devices.models import Refusal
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
#: A device that has been heard for this long, and has given nothing usable, is not just starting.
_NOT_STARTING = timedelta(seconds=55)
#: After ingest was away, devices get this long to connect again before they are blamed.
_RECONNECTING = timedelta(seconds=45)
#: A refusal this soon after usable data may be about another part of the same message.
_SAME_MESSAGE = timedelta(seconds=5)
_SHOWS_SEIZURES = {*MOTION, "eeg"}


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

    def is_sending(self, device: DeviceSummary) -> bool:
        usual = 2.5 * self.inspections[device.id].window_seconds
        patience = timedelta(seconds=max(settings.ICTAL_SILENCE_SECONDS, min(usual, 600)))
        last = device.last_data
        if last is None or device.revoked_at or self.now - last >= patience:
            return False
        # A device whose every message is refused is not merely silent, and need not be waited for.
        waited = max(_NOT_STARTING, timedelta(seconds=usual))
        return not (self.refusal_of(device) and device.last_seen - last > waited)

    def refusal_of(self, device: DeviceSummary) -> str:
        """Why its messages have been refused since it last sent something usable, if they were."""
        refusal, last = self.refusals.get(device.id), device.last_data
        is_since = refusal and (last is None or refusal.at - last > _SAME_MESSAGE)
        return refusal.reason if refusal and is_since else ""

    @property
    def is_listening(self) -> bool:
        """Whether a silence is the device's own, and not the server's."""
        patience = min(_RECONNECTING, timedelta(seconds=settings.ICTAL_SILENCE_SECONDS))
        return self.listening_since is not None and self.now - self.listening_since >= patience


class Assessment(NamedTuple):
    """A patient's findings, whether a worn device is sending, and whether there is proof."""

    findings: list[Finding]
    sending: bool
    proved: bool


class _Detection(NamedTuple):
    """How detection stands, and the finding that says why if it is not well."""

    state: State
    finding: Finding | None = None


def judge(patient_id: int, devices: Sequence[DeviceSummary], evidence: Evidence) -> Assessment:
    """Find a patient's faults, and whether a seizure would be seen right now."""
    sending = [device for device in devices if evidence.is_sending(device)]
    worn = [device for device in sending if not _unworn(device, evidence)]
    state, explanation = _detection(patient_id, worn, evidence) if worn else (State.LAPSED, None)
    found = _lost_devices(devices, sending, worn, evidence)
    found += [explanation] if explanation else []
    unexplained = state is State.LAPSED and explanation is None
    for device in sending:
        found += _device_findings(device, evidence, unexplained and bool(worn))
    for device in worn:
        found += _sensor_findings(device, evidence, explained=explanation is not None)
    if since := evidence.waiting_since.get(patient_id):
        detail = "Detection is falling behind, so an alert would come late."
        found.append(Finding(patient_id, Kind.BEHIND, detail, Severity.UNPROTECTED, since=since))
    proved = state is State.PROVED and not since
    # A patient who was unprotected stays so until there is proof, or another fault to say why not.
    explained = any(finding.severity == Severity.UNPROTECTED for finding in found)
    kept = _still_open(patient_id, devices, sending, worn, evidence)
    if not (proved or explained):
        known = evidence.open_faults.get(patient_id, ())
        found += [_as_it_stands(fault) for fault in known if fault.severity == Severity.UNPROTECTED]
    return Assessment(kept + found, bool(worn), proved)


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
        since = to_datetime(device.timeline__first_at or device.last_seen.timestamp())
        # Beside a device that works, one that never sends samples may be only a button.
        is_expected = refusal or not others_work or any(f.kind == Kind.REFUSED for f in known)
        if device.last_seen - since < _NOT_STARTING or not is_expected or device.revoked_at:
            return None
    if device.revoked_at:
        finding = _finding(device, Kind.NO_DATA, "was revoked")
    elif refusal:
        finding = _finding(device, Kind.REFUSED, f"is sending, but its data is refused: {refusal}")
    elif known and known[0].kind == Kind.REFUSED:
        finding = replace(_as_it_stands(known[0]), severity=Severity.DEGRADED)
    elif device.last_seen - since >= _NOT_STARTING:
        says = "is connected, but sends no current samples"
        recently = evidence.now - device.last_seen < _NOT_STARTING
        finding = _finding(device, Kind.NO_DATA, says if recently else "has stopped sending data")
    elif known or evidence.is_listening:
        finding = _finding(device, Kind.NO_DATA, "has stopped sending data")
    else:
        return None
    return replace(finding, since=since)


def _detection(patient_id: int, worn: Sequence[DeviceSummary], evidence: Evidence) -> _Detection:
    """Weigh the proof that a patient's worn devices give."""
    detectors = evidence.alerting.get(patient_id, evidence.alerting[None])
    reasons = _why_unable(patient_id, worn, detectors, evidence)
    causes = [f"{d.name} {t.detail}" for d in worn for t in evidence.inspections[d.id].problems]
    unable = [*filter(None, reasons), *evidence.unusable.get(patient_id, ())]
    waiting = evidence.unproved_since.get(patient_id, evidence.now)
    sent_for = max(device.last_data or waiting for device in worn) - waiting
    standings = [
        # A stream that keeps beginning again never gives proof.
        standing._replace(state=State.LAPSED)
        if standing.state is State.STARTING
        and sent_for >= _NOT_STARTING + timedelta(seconds=standing.frame_seconds)
        else standing
        for standing in _standings(patient_id, worn, detectors, reasons, evidence)
    ]
    lapsed = [standing for standing in standings if standing.state is State.LAPSED]
    names = {device.id: device.name for device in worn}
    causes += [f"{names[standing.device]} {standing.flaw}" for standing in lapsed if standing.flaw]
    causes += _refused_needs(worn, detectors, evidence) if lapsed or unable else []
    detail = "; ".join(dict.fromkeys(causes + unable))
    # A device's own detector is as blind as Ictal's once its sensor is dead.
    dead = {standing.device for standing in lapsed if standing.dead}
    by_itself = [device for device in worn if device.detects_itself and device.id not in dead]
    trusted = [standing for standing in standings if not _is_grave(standing.device, evidence)]
    state = min((s.state for s in trusted), key=lambda state: state.value, default=State.LAPSED)
    if state is State.PROVED or any(device.id not in evidence.reported for device in by_itself):
        # Nothing is amiss when a device detects by itself and was never meant to send samples.
        amiss = detail if unable or any(standing.flaw for standing in lapsed) else ""
        if not amiss or (by_itself and not (causes and _any_could_run(worn, detectors))):
            return _Detection(State.PROVED)
        detail = f"An alerting detector cannot run: {detail}."
        return _Detection(State.PROVED, Finding(patient_id, Kind.NO_DETECTOR, detail))
    if by_itself or len(trusted) < len(standings):
        return _Detection(State.LAPSED)  # The device's own fault, or its sample rate, says why.
    is_new = not standings and sent_for < _NOT_STARTING and _any_would_see(worn, detectors, reasons)
    if is_new or state is State.STARTING or patient_id in evidence.waiting_since:
        return _Detection(State.STARTING)
    since = max((to_datetime(standing.since) for standing in lapsed), default=waiting)
    kind, detail = _why_lapsed(detail, lapsed, names, _any_would_see(worn, detectors, reasons))
    finding = Finding(patient_id, kind, detail, Severity.UNPROTECTED, since=since)
    is_the_servers = kind == Kind.NO_VERDICTS and not evidence.is_listening
    return _Detection(State.STARTING) if is_the_servers else _Detection(State.LAPSED, finding)


def _refused_needs(
    worn: Sequence[DeviceSummary], detectors: Sequence[Setup], evidence: Evidence
) -> list[str]:
    """The refusals of signals that an alerting detector needs, while other signals are stored."""
    needed = {name for setup in detectors for names in setup.detector.needs for name in names}
    return [
        f"{device.name}'s data is refused: {refusal.reason}"
        for device in worn
        if (refusal := evidence.refusals.get(device.id))
        and needed.intersection(re.findall(r"\w+", refusal.reason.partition(":")[0]))
    ]


def _standings(
    patient_id: int,
    worn: Sequence[DeviceSummary],
    detectors: Sequence[Setup],
    reasons: Sequence[str],
    evidence: Evidence,
) -> list[Standing]:
    """How the runs of the detectors that could see this patient's seizure stand."""
    able = {
        setup.detector.name
        for setup, reason in zip(detectors, reasons, strict=True)
        if not reason and _would_see(setup, worn)
    }
    live = {device.id: device.last_live.timestamp() for device in worn if device.last_live}
    standings = evidence.proofs[patient_id].standings(live, evidence.now.timestamp())
    return [standing for standing in standings if standing.detector in able]


def _would_see(setup: Setup, worn: Sequence[DeviceSummary]) -> bool:
    """A detector of something else, such as low oxygen, counts only if nothing better is worn."""
    return setup.detector.sees_seizures or all(_SHOWS_SEIZURES.isdisjoint(d.signals) for d in worn)


def _any_would_see(
    worn: Sequence[DeviceSummary], detectors: Sequence[Setup], reasons: Sequence[str]
) -> bool:
    return any(not why and _would_see(d, worn) for d, why in zip(detectors, reasons, strict=True))


def _is_grave(device_id: int, evidence: Evidence) -> bool:
    """Whether a device's sample rate is so wrong that verdicts on its signal prove nothing."""
    wrong_rate = evidence.inspections[device_id].wrong_rate
    return bool(wrong_rate and wrong_rate.grave)


def _why_lapsed(
    detail: str, lapsed: Sequence[Standing], names: Mapping[int, str], could_run: bool
) -> tuple[str, str]:
    """The kind and the detail of the fault of a patient whose proof has lapsed."""
    if not could_run or any(standing.flaw for standing in lapsed):
        detail = detail or "all that could see a seizure are silent or off"
        return Kind.NO_DETECTOR, f"No alerting detector can run: {detail}."
    if not lapsed:
        return Kind.NO_VERDICTS, "Data is arriving, but no detector is giving verdicts on it."
    best = max(lapsed, key=lambda standing: standing.share)
    says = "is losing so much of its data that a seizure could be missed"
    return Kind.NO_VERDICTS, f"{names[best.device]} {says}."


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


def _any_could_run(worn: Sequence[DeviceSummary], detectors: Sequence[Setup]) -> bool:
    sent = {name for device in worn for name in device.signals}
    return not all(setup.detector.unable(sent) for setup in detectors)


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
    elif abs(device.clock_offset) > WRONG_CLOCK and not device.timeline__clockless:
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
        _as_it_stands(fault)
        for fault in open_faults
        if fault.source.partition(":")[0] in unknown_by_kind.get(fault.kind, in_use - heard)
        or (fault.kind in (Kind.NO_DETECTOR, Kind.NO_VERDICTS) and not (worn and heard))
    ]


def _as_it_stands(fault: Fault) -> Finding:
    return Finding(fault.patient_id, fault.kind, fault.detail, fault.severity, fault.source)


def _same(fault: Fault, finding: Finding) -> bool:
    return (fault.kind, fault.source) == (finding.kind, finding.source)
