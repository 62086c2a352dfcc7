"""Alerts, with who was told what and when, and who answered."""

from django.contrib import admin, messages
from django.db.models import QuerySet
from django.http import HttpRequest
from unfold.decorators import display

from alerts.escalation import responses
from alerts.models import Alert, Delivery, Response
from patients.admin_base import (
    PatientListFilter,
    PatientScopedAdmin,
    PatientScopedInline,
    ReadOnly,
    local_time,
)

_STATES = {
    Alert.State.ESCALATING: "danger",
    Alert.State.UNANSWERED: "danger",
    Alert.State.GRACE: "warning",
    Alert.State.ACKNOWLEDGED: "warning",
    Alert.State.ATTENDED: "success",
}


class DeliveryInline(ReadOnly, PatientScopedInline):
    model = Delivery
    patient_path = "alert__patient"
    fields = readonly_fields = ("time", "name", "channel", "carrier", "status", "detail", "body")
    hide_title = True

    def get_queryset(self, request: HttpRequest) -> QuerySet[Delivery]:
        return super().get_queryset(request).select_related("alert__patient")

    def time(self, delivery: Delivery) -> str:
        at = delivery.attempted_at
        return f"{delivery.alert.patient.local(at):%H:%M:%S}" if at else "not yet"


class ResponseInline(ReadOnly, PatientScopedInline):
    model = Response
    patient_path = "alert__patient"
    fields = ["at", "name", "answer"]
    hide_title = True


@admin.register(Alert)
class AlertAdmin(ReadOnly, PatientScopedAdmin):
    list_display = ["what", "patient", "raised", "progress", "code", "told"]
    list_filter = [("patient", PatientListFilter), "kind", "state", "drill"]
    list_select_related = ["patient"]
    show_full_result_count = False
    inlines = [ResponseInline, DeliveryInline]
    actions = ["on_my_way", "with_them", "close"]
    fields = [
        ("patient", "episode", "plan"),
        ("kind", "state", "drill", "code"),
        ("happened_at", "created_at", "acknowledged_at"),
        "reason",
    ]

    def get_queryset(self, request: HttpRequest) -> QuerySet[Alert]:
        return super().get_queryset(request).prefetch_related("deliveries")

    def what(self, alert: Alert) -> str:
        return str(alert)

    @admin.display(ordering="created_at")
    def raised(self, alert: Alert) -> str:
        return local_time(alert.patient, alert.created_at)

    @display(description="State", label=_STATES)
    def progress(self, alert: Alert) -> tuple[str, str]:
        return alert.state, alert.get_state_display()

    @admin.display(description="Deliveries")
    def told(self, alert: Alert) -> str:
        found = [delivery.status for delivery in alert.deliveries.all()]
        counts = [f"{found.count(s)} {s}" for s in Delivery.Status.values if s in found]
        return ", ".join(counts) or "none"

    @admin.action(description="I'm on my way", permissions=["view"])
    def on_my_way(self, request: HttpRequest, queryset: QuerySet[Alert]) -> None:
        self._answer(request, queryset, Response.Answer.ON_MY_WAY)

    @admin.action(description="I'm with them", permissions=["view"])
    def with_them(self, request: HttpRequest, queryset: QuerySet[Alert]) -> None:
        self._answer(request, queryset, Response.Answer.WITH_THEM)

    @admin.action(description="Close the alert", permissions=["view"])
    def close(self, request: HttpRequest, queryset: QuerySet[Alert]) -> None:
        self._answer(request, queryset, Response.Answer.CLOSE)

    def _answer(self, request: HttpRequest, queryset: QuerySet[Alert], answer: str) -> None:
        for alert in queryset:
            if alert.current().is_open:
                state = responses.respond_as_user(alert, request.user, answer).get_state_display()
                self.log_change(request, alert, answer)
                self.message_user(request, f"Alert {alert.pk}: {state.lower()}.")
            else:
                self.message_user(request, f"Alert {alert.pk} is not open.", messages.WARNING)
