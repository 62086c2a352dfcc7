"""What the views of every part of the portal share."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from django.contrib.auth.decorators import login_required
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponse, QueryDict
from django.shortcuts import get_object_or_404
from django.utils import timezone

from core import addresses
from patients import access, audit
from patients.models import Patient


def open_record(request: Any, patient_id: int, page: str, *, carers: bool = False) -> Patient:
    """Find a patient whom the user may see, or raise a 404. Without `carers`, a carer gets a 403.

    This also notes the visit in the audit trail, and makes the page use the patient's time zone.
    """
    patient = find_patient(request, patient_id, carers=carers)
    audit.record(request.user, patient.pk, "view", page)
    timezone.activate(patient.zone)
    return patient


def find_patient(request: Any, patient_id: int, *, carers: bool = False) -> Patient:
    """The same with no audit. It sets ``request.is_carer``, so that a page can leave things out."""
    request.is_carer = False
    if patient := access.visible_patients(request.user).filter(pk=patient_id).first():
        return patient
    patient = get_object_or_404(access.visible_patients(request.user, carers=True), pk=patient_id)
    if not carers:
        raise PermissionDenied(access.NOT_FOR_CARERS)
    request.is_carer = True
    return patient


def for_administrators(view: Callable[..., HttpResponse]) -> Callable[..., HttpResponse]:
    """Decorate a view of the server as a whole, which only its administrators may open."""

    @login_required
    @wraps(view)
    def guarded(request: Any, **arguments: Any) -> HttpResponse:
        if not access.is_administrator(request.user):
            raise PermissionDenied
        return view(request, **arguments)

    return guarded


def site_for_people(request: HttpRequest) -> str:
    """The start of a link that this page hands to another person or phone."""
    return addresses.for_people() or request.build_absolute_uri("/").rstrip("/")


def posted(request: HttpRequest) -> QueryDict | None:
    """The data for a form, or None to leave the form unbound until it is submitted."""
    return request.POST if request.method == "POST" else None
