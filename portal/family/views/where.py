"""Where the wearer last was, and sending that to the contacts."""

from typing import Any

from django.contrib import messages
from django.core.exceptions import ValidationError
from django.http import HttpResponse
from django.shortcuts import redirect
from django.utils import timezone
from django.views.decorators.http import require_POST, require_safe

from alerts.escalation import notices, schedule
from patients import access, places
from patients.models import Patient, Role
from portal.family.forms import PositionForm
from portal.family.views.base import changed, of_patient, page


@of_patient("location", carers=True)
@require_safe
def where(request: Any, patient: Patient) -> HttpResponse:
    here = places.whereabouts(patient, timezone.now())
    return page(
        request,
        "where",
        here=here,
        map_link=here and places.map_link(here.lat, here.lon),
        recipients=schedule.for_notices(patient),
        is_wearer=access.role_of(request.user, patient) == Role.WEARER,
    )


@of_patient("location")
@require_POST
def send(request: Any, patient: Patient) -> HttpResponse:
    form = PositionForm(request.POST)
    position = form.cleaned_data["position"] if form.is_valid() else None
    # Only the wearer's own phone says where the wearer is.
    if position and access.role_of(request.user, patient) == Role.WEARER:
        lat, lon = position
        places.record_locations([(patient.pk, timezone.now(), lat, lon)])
        changed(request, "gave their location")
    try:
        notices.send_location(patient, request.user)
    except ValidationError as error:
        messages.warning(request, error.message)
    else:
        changed(request, "sent the location", "The location is being sent.")
    return redirect("family-where", patient.pk)
