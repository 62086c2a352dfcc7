"""Weighing the proof that a patient's detectors work, and saying why it is missing."""

import re
from collections.abc import Mapping, Sequence
from datetime import timedelta
from functools import lru_cache
from typing import Any, NamedTuple

from biosignals.detector import MOTION, SHOWS_SEIZURES, Detector
from core.times import to_datetime
from detection.pipeline.failures import EVERY
from detection.pipeline.proof import Standing, State
from detection.tuning.setups import Setup
from patients.faults import Finding
from patients.models import Fault
from protection.evidence import NOT_STARTING, Evidence
from protection.inspection import DeviceSummary

Kind, Severity = Fault.Kind, Fault.Severity


class Weighed(NamedTuple):
    """How detection stands, and the finding that says why if it is not well."""

    state: State
    finding: Finding | None = None


def weigh(
    patient_id: int,
    devices: Sequence[DeviceSummary],
    worn: Sequence[DeviceSummary],
    evidence: Evidence,
) -> Weighed:
    """Weigh the proof that those of a patient's devices give which are worn."""
    detectors = evidence.alerting.get(patient_id, evidence.alerting[None])
    reasons = _why_unable(patient_id, worn, detectors, evidence)
    able = [setup for setup, why in zip(detectors, reasons, strict=True) if not why]
    if _should_see_seizures(devices, worn, detectors):
        able = [setup for setup in able if setup.detector.sees_seizures]
    causes = [f"{d.name} {t.detail}" for d in worn for t in evidence.inspections[d.id].problems]
    unable = [*filter(None, reasons), *evidence.unusable.get(patient_id, ())]
    found = _standings(patient_id, worn, able, evidence)
    if not unable and found and all(_is_sound(standing, evidence) for standing in found):
        return Weighed(State.PROVED)  # Nearly every patient is well, so this is kept quick.
    waiting = evidence.unproved_since.get(patient_id, evidence.now)
    sent_for = max(device.last_data or waiting for device in worn) - waiting
    standings = [
        # A stream that keeps beginning again never gives proof.
        standing._replace(state=State.LAPSED)
        if standing.state is State.STARTING
        and sent_for >= NOT_STARTING + timedelta(seconds=standing.frame_seconds)
        else standing
        for standing in found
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
            return Weighed(State.PROVED)
        detail = f"An alerting detector cannot run: {detail}."
        return Weighed(State.PROVED, Finding(patient_id, Kind.NO_DETECTOR, detail))
    if by_itself or len(trusted) < len(standings):
        return Weighed(State.LAPSED)  # The device's own fault, or its sample rate, says why.
    is_new = not standings and sent_for < NOT_STARTING and bool(able)
    known = evidence.open_faults.get(patient_id, ())
    # A fault that is being mended stays open, and is not followed by one about its own last minute.
    is_new |= any(s.mending for s in lapsed) and any(f.stops_monitoring for f in known)
    if is_new or state is State.STARTING or patient_id in evidence.waiting_since:
        return Weighed(State.STARTING)
    since = max((to_datetime(standing.since) for standing in lapsed), default=waiting)
    kind, detail = _why_lapsed(detail, lapsed, names, bool(able))
    finding = Finding(patient_id, kind, detail, Severity.UNPROTECTED, since=since)
    is_the_servers = kind == Kind.NO_VERDICTS and not evidence.is_listening
    return Weighed(State.STARTING) if is_the_servers else Weighed(State.LAPSED, finding)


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
    patient_id: int, worn: Sequence[DeviceSummary], able: Sequence[Setup], evidence: Evidence
) -> list[Standing]:
    """How the runs of the detectors that could see this patient's seizure stand."""
    live = {device.id: device.last_live.timestamp() for device in worn if device.last_live}
    detectors = [setup.detector for setup in able]
    return evidence.proofs[patient_id].standings(detectors, live, evidence.now.timestamp())


def _should_see_seizures(
    devices: Sequence[DeviceSummary], worn: Sequence[DeviceSummary], detectors: Sequence[Setup]
) -> bool:
    """If so, a detector of something else, such as low oxygen, proves nothing."""
    if any(not SHOWS_SEIZURES.isdisjoint(device.signals) for device in worn):
        return True
    # A strap that goes on without its watch must not pass for all that the patient has.
    has_watch = any(device.could_see and not device.revoked_at for device in devices)
    return has_watch and any(setup.detector.sees_seizures for setup in detectors)


def _is_sound(standing: Standing, evidence: Evidence) -> bool:
    return standing.state is State.PROVED and not _is_grave(standing.device, evidence)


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
    working = tuple(rates.items())
    return [
        _why_not_on(detector, working) or failing.get(detector.name) or failing.get(EVERY, "")
        for detector in (setup.detector for setup in detectors)
    ]


@lru_cache(maxsize=4096)
def _why_not_on(detector: Detector[Any], working: tuple[tuple[str, float], ...]) -> str:
    rates = dict(working)
    reason = detector.unable(rates)
    slow = {name for name in MOTION if 0 < rates.get(name, 0) < detector.slowest_motion}
    if slow and not reason and detector.unable(rates.keys() - slow):
        return f"motion comes too slowly for {detector.name} to see shaking"
    return reason


def _any_could_run(worn: Sequence[DeviceSummary], detectors: Sequence[Setup]) -> bool:
    sent = {name for device in worn for name in device.signals}
    return not all(setup.detector.unable(sent) for setup in detectors)
