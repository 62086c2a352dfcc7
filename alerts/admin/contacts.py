"""Contacts, with what is known of whether they can be reached, and webhooks."""

from typing import Any

from django.contrib import admin, messages
from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db.models import QuerySet
from django.http import HttpRequest
from unfold.decorators import display

from alerts import people
from alerts.channels import advice
from alerts.delivery import readiness
from alerts.escalation import notices
from alerts.models import Contact, Webhook
from patients import access
from patients.admin_base import PatientListFilter, PatientScopedAdmin
from patients.models import Membership

_TESTED = {"confirmed": "success", "never confirmed": "warning"}


@admin.register(Contact)
class ContactAdmin(PatientScopedAdmin):
    list_display = ["name", "patient", "role", "phone", "test_alert", "reach"]
    list_filter = [
        ("patient", PatientListFilter),
        "role",
        ("confirmed_at", admin.EmptyFieldListFilter),
    ]
    list_select_related = ["patient"]
    ordering = ["patient", "position", "id"]
    search_fields = ["name", "phone"]
    actions = ["send_test"]
    fields = [
        *("patient", "name", "role", "position", "phone", ("takes_texts", "takes_calls")),
        *("email", "ntfy_topic", "language", "user"),
    ]

    def get_queryset(self, request: HttpRequest) -> QuerySet[Contact]:
        return super().get_queryset(request).prefetch_related("obstacles")

    def get_fields(self, request: HttpRequest, obj: Any = None) -> Any:
        if obj and not people.may_change(request.user, obj.person_id):
            return ["patient", "name", "role", "position", "phone", "confirmed_at", "reach"]
        return [*self.fields, "confirmed_at", "reach"] if obj else self.fields

    def get_readonly_fields(self, request: HttpRequest, obj: Any = None) -> list[str]:
        if obj is None:
            return []
        fixed = [] if people.may_change(request.user, obj.person_id) else ["name", "phone"]
        fixed += ["user", *["role"] * bool(fixed)] if obj.staff_id else []
        return ["patient", "confirmed_at", "reach", *fixed]

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return not (obj and obj.staff_id) and super().has_delete_permission(request, obj)

    def delete_model(self, request: HttpRequest, obj: Contact) -> None:
        people.delete_contacts([obj])

    def formfield_for_foreignkey(self, db_field: Any, request: HttpRequest, **kwargs: Any) -> Any:
        if db_field.name == "user":
            teams = access.restrict(Membership.objects.all(), request.user)
            kwargs["queryset"] = User.objects.filter(pk__in=teams.values("user"))
        return super().formfield_for_foreignkey(db_field, request, **kwargs)

    @display(description="Test alert", label=_TESTED)
    def test_alert(self, contact: Contact) -> str:
        return "confirmed" if contact.confirmed_at else "never confirmed"

    def reach(self, contact: Contact) -> str:
        return " ".join(map(advice.for_obstacle, contact.standing_obstacles)) or "No known trouble"

    @admin.action(description="Send a test alert", permissions=["change"])
    def send_test(self, request: HttpRequest, queryset: QuerySet[Contact]) -> None:
        problem = readiness.phone_problem()
        for contact in queryset:
            try:
                notices.send_test(contact, request.user)
            except ValidationError as error:
                self.message_user(request, error.message, messages.WARNING)
                continue
            self.log_change(request, contact, "sent a test alert")
            if problem and contact.phone:
                self.message_user(request, f"{contact}: {problem}", messages.ERROR)
            else:
                self.message_user(request, f"A test is queued for {contact}. See Alerts.")


@admin.register(Webhook)
class WebhookAdmin(PatientScopedAdmin):
    """For administrators only: the server will post to any address given here."""

    list_display = ["name", "patient", "url"]
    list_select_related = ["patient"]

    def has_module_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return access.is_administrator(request.user)

    has_view_permission = has_add_permission = has_module_permission
    has_change_permission = has_delete_permission = has_module_permission
