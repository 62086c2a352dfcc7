"""Rendering this app's own admin pages."""

from typing import Any

from django.contrib.admin import ModelAdmin
from django.http import Http404, HttpRequest
from django.template.response import TemplateResponse
from django.urls import reverse


def row_or_404(admin: ModelAdmin, request: HttpRequest, pk: object) -> Any:
    """One of the rows that the user may see. Looking it up audits it and sets the time zone."""
    if (row := admin.get_object(request, str(pk))) is None:
        raise Http404
    return row


def page(
    admin: ModelAdmin, request: HttpRequest, template: str, title: str, **context: Any
) -> TemplateResponse:
    """A page inside the admin's frame."""
    context |= admin.admin_site.each_context(request) | {"title": title}
    return TemplateResponse(request, f"admin/detection/{template}.html", context)


def patient_url(name: str, patient_id: int, *more: object) -> str:
    """The address of one of the pages under a patient's detectors."""
    return reverse(f"admin:detection_patientdetectors_{name}", args=[patient_id, *more])
