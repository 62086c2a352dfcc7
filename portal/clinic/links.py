"""The addresses by which one of the doctor's pages links to another."""

from urllib.parse import urlencode

from django.urls import NoReverseMatch, reverse


def list_of(model: str, patient_id: int, **filters: str) -> str:
    """The address of a patient's rows of a model, given as ``app_model``. Empty if it has none."""
    try:
        address = reverse(f"admin:{model}_changelist")
    except NoReverseMatch:
        return ""
    return f"{address}?{urlencode({'patient__id__exact': patient_id, **filters})}"


def patient_url(name: str, patient_id: int, *more: object) -> str:
    """The address of one of the pages under a patient's detectors."""
    return reverse(f"admin:detection_patientdetectors_{name}", args=[patient_id, *more])
