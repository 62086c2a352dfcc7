"""The admin pages for patients: the list, enrolment, the record, the history and medicines."""

from typing import Any

from django import forms
from django.contrib import admin, messages
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import reverse
from django.utils.html import format_html
from unfold.views import ChangeList

from alerts.escalation import preview
from alerts.models import Contact
from devices import connect
from patients import access, medicines, protection
from patients.admin_base import PatientListFilter, PatientScopedAdmin, PatientScopedInline
from patients.models import Medicine, Membership, Patient, Place
from portal.accounts import leaving
from portal.accounts.leaving_admin import AsksAboutContacts
from portal.clinic import history_page
from portal.clinic.enrolment_form import EnrolmentForm, time_zone_field
from portal.clinic.navigation import list_of, patient_url
from portal.history import lately_monitored
from portal.pages import posted
from portal.templatetags.formatting import percent

_RELATED = {
    "Response plans": "alerts_plan",
    "Alerts": "alerts_alert",
    "Faults": "patients_fault",
    "Pauses": "patients_pause",
    "Audit trail": "patients_auditentry",
}


class _Inline(PatientScopedInline):
    hide_title = True

    def formfield_for_dbfield(self, db_field: Any, request: HttpRequest, **kwargs: Any) -> Any:
        field = super().formfield_for_dbfield(db_field, request, **kwargs)
        if field:  # A screen reader does not take a column's heading for a label.
            field.widget.attrs["aria-label"] = field.label
        return field


class MedicineInline(_Inline):
    model = Medicine
    fields = ["name", "dose", "starts", "ends"]


class ContactInline(_Inline):
    model = Contact
    fields = ["name", "phone", "role", "position"]


class PlaceInline(_Inline):
    model = Place
    fields = ["name", "lat", "lon", "radius"]


class TeamInline(AsksAboutContacts, _Inline):
    """Only administrators get this, since it lists every user. Others send an invitation."""

    model = Membership
    fields = ["user", "role", leaving.FIELD]
    autocomplete_fields = ["user"]
    verbose_name_plural = "care team"

    def get_queryset(self, request: HttpRequest) -> QuerySet[Membership]:
        return super().get_queryset(request).select_related("user")


class PatientForm(forms.ModelForm):
    time_zone = time_zone_field()


class PatientList(ChangeList):
    """Reads the protection of a whole page of patients at once."""

    def get_results(self, request: HttpRequest) -> None:
        super().get_results(request)
        statuses, shares = protection.statuses(self.result_list), lately_monitored(self.result_list)
        for patient in self.result_list:
            patient.status, patient.share = statuses[patient.pk], shares[patient.pk]


@admin.register(Patient)
class PatientAdmin(PatientScopedAdmin):
    patient_path = "pk"
    form = PatientForm
    list_display = ["name", "protection", "reason", "monitored", "history", "simulated"]
    list_filter = ["simulated"]
    search_fields = ["name", "record_number"]
    change_form_outer_before_template = "admin/ictal/patient.html"
    fieldsets = [
        (
            "Details",
            {
                "fields": [
                    ("name", "time_zone"),
                    ("date_of_birth", "record_number"),
                    *("diagnosis", "diary_only", "rescue_plan"),
                ]
            },
        ),
        (
            "Hours and clusters",
            {
                "fields": [
                    ("night_starts", "night_ends"),
                    ("wear_from", "wear_until"),
                    ("cluster_count", "cluster_hours"),
                    "call_when_lost_at_night",
                    ("bedtime_message", "morning_message"),
                ]
            },
        ),
    ]

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False  # Records are erased from the exports page, which explains what is lost.

    def get_changelist(self, request: HttpRequest, **kwargs: Any) -> type[ChangeList]:
        return PatientList

    def get_inlines(self, request: HttpRequest, obj: Any) -> list[Any]:
        team = [TeamInline] if access.is_administrator(request.user) else []
        return [MedicineInline, ContactInline, PlaceInline, *team]

    def get_urls(self) -> list[Any]:
        return [self.route("<int:pk>/seizures/", self.seizures, "seizures"), *super().get_urls()]

    def add_view(self, request: Any, form_url: str = "", extra_context: Any = None) -> HttpResponse:
        form = EnrolmentForm(posted(request))
        if not (added := form.enrol(request.user)):
            return self.page(request, "ictal/enrol", title="Enrol a patient", form=form)
        patient, made = added
        self.log_addition(request, patient, "enrolled")
        if made is None:
            return redirect("admin:patients_patient_change", patient.pk)
        # The password is shown in this response, because a redirect would have to store it.
        connection = connect.context(made.device, made.password, made.sensor_logger_url)
        return self.page(
            request, "ictal/enrolled", title="Enrolled", original=made.patient, **connection
        )

    def save_formset(self, request: HttpRequest, form: Any, formset: Any, change: bool) -> None:
        super().save_formset(request, form, formset, change)
        if formset.model is Medicine:
            for saved in formset.forms:
                if saved.has_changed() and saved not in formset.deleted_forms:
                    _end_other_doses(request, saved)

    def _get_obj_does_not_exist_redirect(self, request: Any, opts: Any, object_id: str) -> Any:
        # This raises a 404, where Django would redirect.
        return self.row_or_404(request, object_id)

    def render_change_form(self, request: Any, context: Any, *args: Any, **kwargs: Any) -> Any:
        patient = context["original"]
        plans = patient.plans.prefetch_related("steps")
        related = {title: list_of(model, patient.pk) for title, model in _RELATED.items()}
        context |= {
            "patient": patient,
            "status": protection.status_of(patient),
            "share": lately_monitored([patient])[patient.pk],
            "contacts": patient.contacts.prefetch_related("obstacles"),
            "team": patient.team.select_related("user"),
            "plans": [(plan, preview.describe(plan)) for plan in plans],
            "related": {"Detector settings": patient_url("change", patient.pk), **related},
        }
        return super().render_change_form(request, context, *args, **kwargs)

    def seizures(self, request: HttpRequest, pk: int) -> HttpResponse:
        patient = self.row_or_404(request, pk)
        context = history_page.context(patient, request.GET)
        return self.page(request, "ictal/history", title="History", original=patient, **context)

    def protection(self, patient: Any) -> str:
        state = patient.status.state
        label = f"Away, {state}" if patient.status.away else state.label
        return format_html('<span class="tag {}">{}</span>', state, label)

    def reason(self, patient: Any) -> str:
        return patient.status.reason

    @admin.display(description="monitored, 30 days")
    def monitored(self, patient: Any) -> str:
        return "" if patient.diary_only else percent(patient.share)

    def history(self, patient: Patient) -> str:
        address = reverse("admin:patients_patient_seizures", args=[patient.pk])
        return format_html('<a class="link" href="{}">History</a>', address)


@admin.register(Medicine)
class MedicineAdmin(PatientScopedAdmin):
    list_display = ["name", "dose", "patient", "starts", "ends"]
    list_filter = [("patient", PatientListFilter)]
    list_select_related = ["patient"]
    ordering = ["-starts"]
    search_fields = ["name", "patient__name"]

    def get_readonly_fields(self, request: HttpRequest, obj: Any = None) -> list[str]:
        return ["patient"] if obj else []

    def save_model(self, request: HttpRequest, obj: Medicine, form: Any, change: bool) -> None:
        super().save_model(request, obj, form, change)
        _end_other_doses(request, form)


def _end_other_doses(request: HttpRequest, form: Any) -> None:
    old = None if form.is_new else form.old
    for news in medicines.end_other_doses(form.instance, request.user, old):
        messages.info(request, news)
