"""Detectors that cannot be built or that raise errors, for the protection checks to report."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime, timedelta

from django.utils import timezone

from detection.models import DetectorFailure, DetectorSetting
from detection.tuning.setups import Mode, choices_by_patient
from patients.models import Patient

#: A detector counts as failing for this long after its last error.
FAILING_FOR = timedelta(minutes=2)
#: This name stands for all detectors, when a patient's windows crashed the worker itself.
EVERY = ""


def note(errors: Mapping[tuple[int, str], str]) -> None:
    """Record errors, by patient id and detector."""
    if not errors:
        return
    patients = Patient.objects.filter(pk__in=[pk for pk, _ in errors])
    known = set(patients.values_list("pk", flat=True))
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


def failing(now: datetime) -> dict[int, dict[str, str]]:
    """The detectors that have failed lately, with the reasons, by patient id."""
    found: dict[int, dict[str, str]] = defaultdict(dict)
    for failure in DetectorFailure.objects.filter(at__gt=now - FAILING_FOR):
        name = failure.detector or "detection"
        found[failure.patient_id][failure.detector] = f"{name} is failing: {failure.error}"
    return dict(found)


def unusable() -> dict[int, list[str]]:
    """Why detectors that should alert cannot be built, by patient id."""
    settings = DetectorSetting.objects.filter(mode=Mode.ALERT).order_by()
    chosen = choices_by_patient(set(settings.values_list("patient_id", flat=True)))
    found = defaultdict(list)
    for pk, choices in chosen.items():
        for name, mode in choices.modes.items():
            if mode == Mode.ALERT and (why := choices.obstacle(name)):
                found[pk].append(why)
    return dict(found)
