"""What the desk's own pages share."""

from collections.abc import Callable
from typing import Any
from urllib.parse import urlencode

from django.http import Http404, HttpRequest
from django.template.response import TemplateResponse
from django.urls import NoReverseMatch, URLPattern, path, reverse

from patients.admin_base import PatientScopedAdmin


class ClinicAdmin(PatientScopedAdmin):
    """A model's admin with pages of its own."""

    def route(self, pattern: str, view: Callable[..., Any], name: str) -> URLPattern:
        """A route for staff only, named like Django's own for this model."""
        prefix = f"{self.opts.app_label}_{self.opts.model_name}"
        return path(pattern, self.admin_site.admin_view(view), name=f"{prefix}_{name}")

    def find(self, request: HttpRequest, object_id: object) -> Any:
        """The row, with the look audited and the patient's zone in force. 404 to an outsider."""
        if (row := self.get_object(request, str(object_id))) is None:
            raise Http404
        return row

    def page(self, request: HttpRequest, template: str, **context: Any) -> TemplateResponse:
        request.current_app = self.admin_site.name
        context = {**self.admin_site.each_context(request), "opts": self.opts, **context}
        return TemplateResponse(request, f"admin/ictal/{template}.html", context)


def list_of(model: str, patient_id: int, **filters: str) -> str:
    """The address of a patient's rows of a model, given as ``app_model``. Empty if it has none."""
    try:
        address = reverse(f"admin:{model}_changelist")
    except NoReverseMatch:
        return ""
    return f"{address}?{urlencode({'patient__id__exact': patient_id, **filters})}"
