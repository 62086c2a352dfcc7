"""What every admin page shares: access by care team, the time zone, saving edits, auditing."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from django.contrib import admin
from django.db import connection
from django.db.models import DateField, QuerySet
from django.http import Http404, HttpRequest
from django.template.response import TemplateResponse
from django.urls import URLPattern, path
from django.utils import timezone
from unfold.admin import ModelAdmin, TabularInline

from core.locks import Part, lock_patient
from patients import access, audit, edits
from patients.models import Patient

if TYPE_CHECKING:
    _Options = admin.ModelAdmin[Any]
else:
    _Options = object

_MOST_CHOICES = 100


class _SavesEdits(_Options):
    """Gives an admin class or an inline the forms of ``patients.edits``."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.form = type(self.form.__name__, (edits.SavesEditsOfRow, self.form), {})

    def formfield_for_dbfield(self, db_field: Any, request: HttpRequest, **kwargs: Any) -> Any:
        field: Any = super().formfield_for_dbfield(db_field, request, **kwargs)
        if field and type(db_field) is DateField:
            field.widget.attrs["placeholder"] = "YYYY-MM-DD"
            field.error_messages["invalid"] = "Write the date as 2026-12-31, or as 31 Dec 2026."
        return field


class EditingInline(_SavesEdits, TabularInline):
    extra = 0

    def get_formset(self, request: HttpRequest, obj: Any = None, **kwargs: Any) -> Any:
        formset = super().get_formset(request, obj, **kwargs)
        return type(formset.__name__, (edits.SavesEditsOfRows, formset), {})


class EditingAdmin(_SavesEdits, ModelAdmin):
    """Saves only what was edited, and puts what that replaced into the audit trail."""

    def patient_id_of(self, row: Any) -> int | None:
        return None

    def save_model(self, request: HttpRequest, obj: Any, form: Any, change: bool) -> None:
        if isinstance(form, edits.SavesEditsOfRow):
            form.write()
        else:
            super().save_model(request, obj, form, change)

    def construct_change_message(
        self, request: Any, form: Any, formsets: Any, add: bool = False
    ) -> Any:
        # Django hands `log_change` only the message, so the old values wait on the request.
        parts = [form, *(formsets or ())]
        request.old = {name: was for one in parts for name, was in getattr(one, "old", {}).items()}
        return super().construct_change_message(request, form, formsets, add)

    def log_addition(self, request: HttpRequest, obj: Any, message: Any) -> Any:
        self.record_change(request, obj, "added")
        return super().log_addition(request, obj, message)

    def log_change(self, request: HttpRequest, obj: Any, message: Any) -> Any:
        entry = super().log_change(request, obj, message)
        self.record_change(request, obj, entry.get_change_message(), vars(request).pop("old", None))
        return entry

    def log_deletions(self, request: HttpRequest, queryset: Any) -> Any:
        for row in queryset:
            self.record_change(request, row, "deleted", audit.values_of(row))
        return super().log_deletions(request, queryset)

    def record_change(
        self, request: HttpRequest, row: Any, what: str, old: dict[str, Any] | None = None
    ) -> None:
        subject = f"{self.opts.verbose_name} {row.pk}: {what}"
        audit.record(request.user, self.patient_id_of(row), "change", subject, old)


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


class PatientScopedInline(_Scoped, EditingInline):
    pass


class PatientScopedAdmin(_Scoped, EditingAdmin):
    list_per_page = 50

    def get_object(self, request: HttpRequest, object_id: str, from_field: Any = None) -> Any:
        row = super().get_object(request, object_id, from_field)
        if row is not None and (patient := self._patient_of(row)):
            # patients.middleware puts the zone back after the response.
            timezone.activate(patient.zone)
            if request.method == "GET":
                audit.record(request.user, patient.pk, "view", f"{self.opts.verbose_name} {row.pk}")
            elif connection.in_atomic_block:  # Django opens a transaction to save or to delete.
                lock_patient(patient.pk, Part.RECORD)
                row = super().get_object(request, object_id, from_field)
        return row

    def patient_id_of(self, row: Any) -> int | None:
        return access.patient_id_of(row, self.patient_path)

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
            shown = set(map(self.patient_id_of, listing.result_list))
            subject = f"list of {self.opts.verbose_name_plural}"
            audit.record_many(request.user, shown - {None}, "view", subject)
        return response

    def _patient_of(self, row: Any) -> Patient | None:
        if isinstance(row, Patient):
            return row
        return Patient.objects.filter(pk=self.patient_id_of(row) or 0).first()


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
