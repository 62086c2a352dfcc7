"""What every admin page shares: access by care team, the patient's time zone, and auditing."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from django.contrib import admin
from django.db.models import QuerySet
from django.http import Http404, HttpRequest
from django.template.response import TemplateResponse
from django.urls import URLPattern, path
from django.utils import timezone
from unfold.admin import ModelAdmin, TabularInline

from patients import access, audit
from patients.models import Patient

if TYPE_CHECKING:
    _Options = admin.ModelAdmin[Any]
else:
    _Options = object

_MOST_CHOICES = 100


class _Scoped(_Options):
    """Any member of a care team may see and edit its rows. Override ``has_*`` to allow less."""

    patient_path = "patient"

    def get_queryset(self, request: HttpRequest) -> QuerySet[Any]:
        return access.restrict(super().get_queryset(request), request.user, self.patient_path)

    def formfield_for_dbfield(self, db_field: Any, request: HttpRequest, **kwargs: Any) -> Any:
        field: Any = super().formfield_for_dbfield(db_field, request, **kwargs)
        if getattr(field, "queryset", None) is not None:
            field.queryset = access.restrict_choices(field.queryset, request.user)
        return field

    def has_module_permission(self, request: HttpRequest) -> bool:
        return _is_staff(request)

    def has_view_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return _is_staff(request)

    def has_add_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return _is_staff(request)

    def has_change_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return _is_staff(request)

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return _is_staff(request)


def _is_staff(request: HttpRequest) -> bool:
    return request.user.is_active and getattr(request.user, "is_staff", False)


class ReadOnly:
    """For rows that only Ictal writes. List it before the admin class."""

    def has_add_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False

    def has_change_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False


class PatientScopedInline(_Scoped, TabularInline):
    extra = 0


class PatientScopedAdmin(_Scoped, ModelAdmin):
    list_per_page = 50

    def get_object(self, request: HttpRequest, object_id: str, from_field: Any = None) -> Any:
        row = super().get_object(request, object_id, from_field)
        if row is not None and (patient := self._patient_of(row)):
            # patients.middleware puts the zone back after the response.
            timezone.activate(patient.zone)
            if request.method == "GET":
                audit.record(request.user, patient.pk, "view", self._subject(row))
        return row

    def row_or_404(self, request: HttpRequest, object_id: object) -> Any:
        """``get_object`` for a custom page. A row that the user may not see is not found."""
        if (row := self.get_object(request, str(object_id))) is None:
            raise Http404
        return row

    def route(self, pattern: str, view: Callable[..., Any], name: str) -> URLPattern:
        """The route of a custom page, for staff only, named like Django's own for this model."""
        prefix = f"{self.opts.app_label}_{self.opts.model_name}"
        return path(pattern, self.admin_site.admin_view(view), name=f"{prefix}_{name}")

    def page(self, request: HttpRequest, template: str, /, **context: Any) -> TemplateResponse:
        """Render ``admin/{template}.html`` with the admin's header and sidebar."""
        request.current_app = self.admin_site.name
        context = self.admin_site.each_context(request) | {"opts": self.opts} | context
        return TemplateResponse(request, f"admin/{template}.html", context)

    def changelist_view(self, request: HttpRequest, extra_context: Any = None) -> Any:
        response = super().changelist_view(request, extra_context)
        if listing := (getattr(response, "context_data", None) or {}).get("cl"):
            shown = {access.patient_id_of(row, self.patient_path) for row in listing.result_list}
            subject = f"list of {self.opts.verbose_name_plural}"
            audit.record_many(request.user, shown - {None}, "view", subject)
        return response

    def log_addition(self, request: HttpRequest, obj: Any, message: Any) -> Any:
        self._record_change(request, obj, "added")
        return super().log_addition(request, obj, message)

    def log_change(self, request: HttpRequest, obj: Any, message: Any) -> Any:
        entry = super().log_change(request, obj, message)
        self._record_change(request, obj, entry.get_change_message())
        return entry

    def log_deletions(self, request: HttpRequest, queryset: Any) -> Any:
        for row in queryset:
            self._record_change(request, row, "deleted")
        return super().log_deletions(request, queryset)

    def _record_change(self, request: HttpRequest, row: Any, what: str) -> None:
        patient_id = access.patient_id_of(row, self.patient_path)
        audit.record(request.user, patient_id, "change", f"{self._subject(row)}: {what}")

    def _patient_of(self, row: Any) -> Patient | None:
        if isinstance(row, Patient):
            return row
        return Patient.objects.filter(pk=access.patient_id_of(row, self.patient_path) or 0).first()

    def _subject(self, row: Any) -> str:
        return f"{self.opts.verbose_name} {row.pk}"


class PatientListFilter(admin.RelatedOnlyFieldListFilter):
    """For ``list_filter = [("patient", PatientListFilter)]``: names only the user's patients."""

    def field_choices(self, field: Any, request: HttpRequest, model_admin: Any) -> Any:
        patients = access.visible_patients(request.user).values_list("pk", "name")
        if len(few := list(patients[: _MOST_CHOICES + 1])) <= _MOST_CHOICES:
            return few
        # A longer list would be slow and of no use, so only the chosen patients are shown. A
        # patient's record links to their rows.
        chosen = [pk for pk in self.lookup_val or [] if pk.isdecimal() and len(pk) < 19]
        return list(patients.filter(pk__in=chosen))

    def has_output(self) -> bool:
        # Django drops a filter with one choice, and with it the lookup that the address asked for.
        return True


def local_time(patient: Patient, at: Any) -> str:
    """A time on the patient's clock, for a list in which patients' zones differ."""
    return f"{patient.local(at):%d %b %Y, %H:%M:%S %Z}" if at else "never"
