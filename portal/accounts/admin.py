"""The admin pages for users. Django's groups and permissions grant nothing in Ictal."""

from collections.abc import Iterable
from typing import Any

from django.contrib import admin
from django.contrib.auth import admin as auth_admin
from django.contrib.auth.models import Group, User
from django.db import transaction
from django.db.models import QuerySet
from django.http import HttpRequest
from django.utils import timezone
from django_otp.plugins.otp_static.models import StaticDevice
from django_otp.plugins.otp_totp.models import TOTPDevice
from unfold import forms

from patients import access, audit
from patients.admin_base import EditingAdmin, EditingInline
from patients.models import ApiToken, Membership
from portal.accounts import leaving, leaving_admin, two_factor

# django-otp's pages would show each user's key.
admin.site.unregister([User, Group, StaticDevice, TOTPDevice])


class ForAdministrators:
    def has_view_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return access.is_administrator(request.user)

    has_module_permission = has_view_permission
    has_add_permission = has_view_permission
    has_change_permission = has_view_permission
    has_delete_permission = has_view_permission


class MembershipInline(ForAdministrators, leaving_admin.AsksAboutContacts, EditingInline):
    model = Membership
    fields = ["patient", "role", leaving.FIELD]
    verbose_name = "care team"


@admin.register(User)
class UserAdmin(ForAdministrators, auth_admin.UserAdmin, EditingAdmin):
    form = leaving_admin.UserForm
    add_form = forms.UserCreationForm
    change_password_form = forms.AdminPasswordChangeForm
    inlines = [MembershipInline]
    actions = ["revoke_tokens", "turn_off_two_factor"]
    list_display = ["username", "first_name", "last_name", "is_staff", "is_superuser", "is_active"]
    list_filter = ["is_staff", "is_superuser", "is_active"]
    filter_horizontal = []
    readonly_fields = ["last_login", "two_factor_login"]
    fieldsets = [
        (None, {"fields": ["username", "password", "first_name", "last_name", "email"]}),
        (
            "Access",
            {
                "description": "Staff open the admin, for their own patients, and a doctor "
                "becomes staff on joining a care team. "
                "A superuser is an administrator, and sees everyone.",
                "fields": [
                    *("is_active", leaving.FIELD, "is_staff", "is_superuser"),
                    *readonly_fields,
                ],
            },
        ),
    ]

    @admin.display(boolean=True, description="Two-factor login")
    def two_factor_login(self, user: User) -> bool:
        return two_factor.is_on(user)

    def save_model(self, request: HttpRequest, obj: User, form: Any, change: bool) -> None:
        if change and not obj.is_active:
            self._apply_answer(request, [obj])
        super().save_model(request, obj, form, change)

    def render_delete_form(self, request: HttpRequest, context: dict[str, Any]) -> Any:
        return self._ask(super().render_delete_form(request, context), [context["object"]])

    def response_action(self, request: HttpRequest, queryset: Any) -> Any:
        response = super().response_action(request, queryset)
        context = getattr(response, "context_data", None) or {}
        is_deletion = "deletable_objects" in context
        return self._ask(response, context["queryset"]) if is_deletion else response

    def delete_model(self, request: HttpRequest, obj: User) -> None:
        self._apply_answer(request, [obj])
        super().delete_model(request, obj)

    @transaction.atomic
    def delete_queryset(self, request: HttpRequest, queryset: QuerySet[User]) -> None:
        self._apply_answer(request, queryset)
        super().delete_queryset(request, queryset)

    def _ask(self, confirmation: Any, users: Iterable[User]) -> Any:
        """Add the question about these users' contacts to the page that confirms a deletion."""
        context = confirmation.context_data
        question = leaving.question_about(leaving.contacts_of_users(users))
        if question and not (context["perms_lacking"] or context["protected"]):
            confirmation.template_name = "admin/delete_logins.html"
            context["question"] = question
        return confirmation

    def _apply_answer(self, request: HttpRequest, users: Iterable[User]) -> None:
        answer = request.POST.get(leaving.FIELD)
        leaving_admin.apply_answer(request, leaving.contacts_of_users(users), answer)

    def save_formset(self, request: HttpRequest, form: Any, formset: Any, change: bool) -> None:
        user = form.instance
        before = set(user.memberships.values_list("patient_id", "role"))
        super().save_formset(request, form, formset, change)
        after = set(user.memberships.values_list("patient_id", "role"))
        for verb, places in (("removed", before - after), ("added", after - before)):
            for patient, role in places:
                subject = f"care team: {verb} {user} ({role})"
                old = {"user": str(user), "role": role} if verb == "removed" else None
                audit.record(request.user, patient, "change", subject, old)

    @admin.action(description="Revoke the selected users' API tokens", permissions=["change"])
    def revoke_tokens(self, request: HttpRequest, users: QuerySet[User]) -> None:
        tokens = ApiToken.objects.filter(user__in=users, revoked_at=None)
        self.message_user(request, f"Tokens revoked: {tokens.update(revoked_at=timezone.now())}.")

    @admin.action(description="Turn off two-factor login", permissions=["change"])
    def turn_off_two_factor(self, request: HttpRequest, users: QuerySet[User]) -> None:
        for user in users:
            two_factor.turn_off(user)
            self.log_change(request, user, "Turned off two-factor login.")
        self.message_user(request, "The selected users now log in with a password alone.")
