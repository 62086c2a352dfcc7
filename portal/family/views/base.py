"""What the family's views share: the access check, the audit trail, and rendering."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import wraps
from typing import Any

from django.contrib import messages
from django.contrib.auth.decorators import login_required
from django.db import transaction
from django.db.models import Model
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.utils import timezone

from patients import audit, rows
from patients.models import Patient
from portal.pages import open_record

View = Callable[..., HttpResponse]


def of_patient(subject: str, *, carers: bool = False) -> Callable[[View], View]:
    """Decorate a view, so that it needs a login and gets the patient from ``open_record``."""

    def decorate(view: View) -> View:
        @login_required
        @wraps(view)
        def guarded(request: Any, patient_id: int, **ids: int) -> HttpResponse:
            request.patient = open_record(request, patient_id, subject, carers=carers)
            return view(request, request.patient, **ids)

        return guarded

    return decorate


def editing(view: View) -> View:
    """Decorate a view under ``of_patient``, so that two people's saves take turns."""

    @wraps(view)
    def in_turn(request: Any, patient: Patient, **ids: int) -> HttpResponse:
        with rows.editing(patient.pk) if request.method == "POST" else nullcontext():
            return view(request, patient, **ids)

    return in_turn


def page(request: Any, name: str, **context: Any) -> HttpResponse:
    return render_page(request, f"family/{name}.html", **context)


def render_page(request: Any, template: str, **context: Any) -> HttpResponse:
    """Render a page. A refresh, sent with `?live`, leaves Django's messages for other tabs."""
    context |= {"patient": getattr(request, "patient", None), "now": timezone.now()}
    if "live" in request.GET:
        context["messages"] = ()
    return render(request, template, context)


def changed(
    request: Any, subject: str, message: str = "", old: dict[str, Any] | None = None
) -> None:
    """Note a change in the audit trail, with what it replaced, and confirm it on the next page."""
    audit.record(request.user, request.patient.pk, "change", subject, old)
    if message:
        messages.info(request, message)


def confirm_deletion(
    request: Any,
    patient: Patient,
    row: Model,
    title: str,
    consequence: str,
    back: str,
    delete: Callable[[], object] | None = None,
) -> HttpResponse:
    """Ask for confirmation on a GET, and delete the row on a POST."""
    if request.method != "POST":
        return page(request, "delete", title=title, consequence=consequence, back=back)
    with transaction.atomic():
        subject, old = f"deleted {audit.name_of(row)}", audit.values_of(row)
        (delete or row.delete)()
        changed(request, subject, f"Deleted {title}.", old)
    return redirect(back, patient.pk)
