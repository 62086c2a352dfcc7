"""The page that offers the downloads, and the one that erases a record."""

from typing import Any

from django.conf import settings
from django.contrib import messages
from django.contrib.auth.decorators import login_required
from django.http import HttpResponse
from django.shortcuts import redirect, render

from biosignals import BadInput
from patients.models import Patient
from portal.exports import erasure
from portal.pages import open_record

_LABELS = {"first": "First day: ", "last": "Last day: "}


@login_required
def downloads(request: Any, patient_id: int) -> HttpResponse:
    return downloads_page(request, open_record(request, patient_id, "exports"), {})


def downloads_page(request: Any, patient: Patient, errors: dict[str, list[str]]) -> HttpResponse:
    """The page, with any reasons for which a download was refused, by the name of their field."""
    context = {
        "errors": [_LABELS.get(name, "") + text for name, own in errors.items() for text in own],
        "patient": patient,
        "days_kept": settings.ICTAL_RETENTION_DAYS,
        "may_erase": erasure.may_erase(request.user, patient),
    }
    return render(request, "exports/downloads.html", context, status=400 if errors else 200)


@login_required
def erase(request: Any, patient_id: int) -> HttpResponse:
    patient, error = open_record(request, patient_id, "erasure"), ""
    if request.method == "POST":
        try:
            erasure.erase(request.user, patient, request.POST.get("name", ""))
        except BadInput as refusal:
            error = str(refusal)
        else:
            messages.success(request, "The record is erased.")
            return redirect("admin:index" if request.user.is_staff else "account")
    may_erase = erasure.may_erase(request.user, patient)
    context = {"patient": patient, "error": error, "may_erase": may_erase}
    return render(request, "exports/erase.html", context)
