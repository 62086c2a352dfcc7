"""Which of a patient's alerting detectors can run, and why the others cannot."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from datetime import datetime, timedelta

from django.utils import timezone

from biosignals import BadInput
from biosignals.detectors import detector_classes
from detection.models import DetectorFailure
from detection.setups import Choices, Mode, choices_by_patient
from patients.models import Patient

#: A detector counts as failing for this long after its last error.
FAILING_FOR = timedelta(minutes=2)


def obstacles(signals: Mapping[int, Collection[str]], now: datetime) -> dict[int, dict[str, str]]:
    """For each patient, each alerting detector with why it cannot run, or "" if it can.

    ``signals`` gives, by patient id, the names of the working signals of all their real devices.
    """
    chosen, usual = choices_by_patient(list(signals)), Choices()
    failures: dict[int, dict[str, str]] = defaultdict(dict)
    for failure in DetectorFailure.objects.filter(at__gt=now - FAILING_FOR):
        failures[failure.patient_id][failure.detector] = failure.error
    found = {}
    for patient_id, names in signals.items():
        choices, failed = chosen.get(patient_id, usual), failures.get(patient_id, {})
        found[patient_id] = {
            name: obstacle(choices, name, names) or _failing(name, failed)
            for name in dict.fromkeys([*detector_classes(), *choices.modes])
            if choices.mode(name) == Mode.ALERT
        }
    return found


def obstacle(choices: Choices, name: str, signals: Collection[str]) -> str:
    """Why a detector cannot run with these choices and signals, or ""."""
    try:
        return choices.setup(name).detector.unable(signals)
    except BadInput as error:
        return str(error)


def note_failures(errors: Mapping[tuple[int, str], str]) -> None:
    """Record errors, by patient id and detector. An empty name stands for every detector."""
    if not errors:
        return
    known = set(
        Patient.objects.filter(pk__in=[pk for pk, _ in errors]).values_list("pk", flat=True)
    )
    DetectorFailure.objects.bulk_create(
        [
            DetectorFailure(patient_id=pk, detector=name, error=error, at=timezone.now())
            for (pk, name), error in sorted(errors.items())
            if pk in known
        ],
        update_conflicts=True,
        unique_fields=["patient", "detector"],
        update_fields=["error", "at"],
    )


def _failing(name: str, failed: Mapping[str, str]) -> str:
    error = failed.get(name) or failed.get("")
    return f"{name} is failing on this patient's data ({error})" if error else ""
