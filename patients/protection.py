"""Each patient's one protection status. Nothing but fresh evidence makes it "protected"."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

from django.db import models
from django.utils import timezone

from patients import away, liveness, monitoring, pauses
from patients.models import Away, Fault, Patient, Pause, Watch


class State(models.TextChoices):
    """From worst to best."""

    UNPROTECTED = "unprotected"
    DEGRADED = "degraded"
    PAUSED = "paused"
    DIARY = "diary", "Diary only"
    PROTECTED = "protected"


@dataclass(frozen=True)
class Protection:
    state: State
    reason: str
    faults: list[Fault]
    pause: Pause | None
    away: Away | None = None


def status_of(patient: Patient) -> Protection:
    return statuses([patient])[patient.pk]


def statuses(patients: Iterable[Patient]) -> dict[int, Protection]:
    """The status of each patient, by id, in five queries however many there are."""
    now, by_id = timezone.now(), {patient.pk: patient for patient in patients}
    stopped = liveness.stopped()
    running = Watch.objects.filter(ends__gte=now - monitoring.LAPSE)
    watched = set(_among(running, by_id).values_list("patient_id", flat=True))
    paused = {pause.patient_id: pause for pause in _among(pauses.in_force(now), by_id)}
    faults = defaultdict(list)
    for fault in _among(Fault.objects.filter(closed_at=None), by_id):
        faults[fault.patient_id].append(fault)
    found = {
        pk: Protection(
            *_judge(patient, stopped, pk in watched, faults[pk], paused.get(pk)),
            faults[pk],
            paused.get(pk),
        )
        for pk, patient in by_id.items()
    }
    # Being away explains the status, and never changes it.
    for absence in _among(away.in_force(now).select_related("patient"), by_id):
        if status := found.get(absence.patient_id):
            reason = f"{absence}, so fault notices are silenced. {status.reason}"
            found[absence.patient_id] = replace(status, reason=reason, away=absence)
    return found


def _among(rows: models.QuerySet, patients: dict[int, Patient]) -> models.QuerySet:
    # Sending thousands of ids costs more than reading the few rows of other patients.
    return rows.filter(patient__in=list(patients)) if len(patients) <= 200 else rows


def _judge(
    patient: Patient, stopped: list[str], watched: bool, faults: list[Fault], pause: Pause | None
) -> tuple[State, str]:
    if patient.diary_only:
        return State.DIARY, "No device is worn, so seizures are not detected."
    if stopped:
        return State.UNPROTECTED, f"The server's {' and '.join(stopped)} stopped working."
    if pause:
        why = f" ({pause.reason})" if pause.reason else ""
        return (
            State.PAUSED,
            f"Paused until {patient.local(pause.ends):%H:%M}{why}. {pause.silences}",
        )
    present = [fault for fault in faults if fault.clear_since is None]
    if serious := [fault for fault in present if fault.severity == Fault.Severity.UNPROTECTED]:
        return State.UNPROTECTED, " ".join(fault.detail for fault in serious)
    if not watched:
        return State.UNPROTECTED, "No data is arriving from a device, or it has yet to be checked."
    if present:
        return State.DEGRADED, " ".join(fault.detail for fault in present)
    if faults:
        return State.DEGRADED, f"Recovering from: {', '.join(map(str, faults)).lower()}."
    return State.PROTECTED, "Data is arriving and is being checked for seizures."
