"""The admin for pauses, faults and the audit trail. The patient's own page is in ``portal``."""

from typing import Any

from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest
from django.utils import timezone
from django.utils.html import format_html_join

from patients import pauses
from patients.admin_base import PatientListFilter, PatientScopedAdmin, ReadOnly, local_time
from patients.forms import PauseForm
from patients.models import AuditEntry, Fault, Patient, Pause


@admin.register(Pause)
class PauseAdmin(ReadOnly, PatientScopedAdmin):
    form = PauseForm
    list_display = ["patient", "began", "expires", "reason", "silences"]
    list_display_links = None
    list_filter = [("patient", PatientListFilter)]
    list_select_related = ["patient"]
    actions = ["end_now"]

    def has_add_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return self.has_view_permission(request)

    def get_fields(self, request: HttpRequest, obj: Any = None) -> Any:
        return ["patient", "starts", "ends", "reason", "silences"] if obj else PauseForm.Meta.fields

    def save_model(self, request: HttpRequest, obj: Pause, form: Any, change: bool) -> None:
        obj.pk = form.begin(obj.patient, request.user).pk

    def began(self, pause: Pause) -> str:
        return local_time(pause.patient, pause.starts)

    def expires(self, pause: Pause) -> str:
        return local_time(pause.patient, pause.ends)

    @admin.action(description="End the selected pauses now", permissions=["add"])
    def end_now(self, request: HttpRequest, queryset: QuerySet[Pause]) -> None:
        for pause in queryset & pauses.in_force(timezone.now()):
            self.record_change(request, pause, "ended", pauses.end(pause.patient))


@admin.register(Fault)
class FaultAdmin(ReadOnly, PatientScopedAdmin):
    list_display = ["patient", "kind", "severity", "detail", "began", "mended"]
    list_filter = [("patient", PatientListFilter), "kind", "severity"]
    list_select_related = ["patient"]
    fields = ["patient", "kind", "severity", "detail", "since", "noticed_at", "closed_at"]

    @admin.display(ordering="since")
    def began(self, fault: Fault) -> str:
        return local_time(fault.patient, fault.since)

    @admin.display(ordering="closed_at")
    def mended(self, fault: Fault) -> str:
        return local_time(fault.patient, fault.closed_at) if fault.closed_at else "not yet"


@admin.register(AuditEntry)
class AuditEntryAdmin(ReadOnly, PatientScopedAdmin):
    list_display = ["when", "username", "action", "patient", "subject", "old_values"]
    list_display_links = None
    list_filter = [("patient", PatientListFilter), "action"]
    list_select_related = ["patient"]
    search_fields = ["username", "subject"]
    show_full_result_count = False

    @admin.display(ordering="at")
    def when(self, entry: AuditEntry) -> str:
        # An entry about the server has no patient, and a new patient's clock is UTC.
        return local_time(entry.patient or Patient(), entry.at)

    def old_values(self, entry: AuditEntry) -> str:
        return format_html_join("", "<p>{}</p>", ([line] for line in entry.old_in_words()))
