"""The admin pages for users. Django's groups and permissions grant nothing in Ictal."""

from typing import Any

from django.contrib import admin
from django.contrib.auth import admin as auth_admin
from django.contrib.auth.models import Group, User
from django.db.models import QuerySet
from django.http import HttpRequest
from django.utils import timezone
from django_otp.plugins.otp_static.models import StaticDevice
from django_otp.plugins.otp_totp.models import TOTPDevice
from unfold import forms
from unfold.admin import ModelAdmin, TabularInline

from patients import access, audit
from patients.models import ApiToken, Membership
from portal.accounts import two_factor

# django-otp's pages would show each user's key.
admin.site.unregister([User, Group, StaticDevice, TOTPDevice])


class ForAdministrators:
    def has_view_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return access.is_administrator(request.user)

    has_module_permission = has_view_permission
    has_add_permission = has_view_permission
    has_change_permission = has_view_permission
    has_delete_permission = has_view_permission


class MembershipInline(ForAdministrators, TabularInline):
    model = Membership
    extra = 0
    verbose_name = "care team"


@admin.register(User)
class UserAdmin(ForAdministrators, auth_admin.UserAdmin, ModelAdmin):
    form = forms.UserChangeForm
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
                "description": "Staff open the admin, for their own patients. "
                "A superuser is an administrator, and sees everyone.",
                "fields": ["is_active", "is_staff", "is_superuser", *readonly_fields],
            },
        ),
    ]

    @admin.display(boolean=True, description="Two-factor login")
    def two_factor_login(self, user: User) -> bool:
        return two_factor.is_on(user)

    def save_formset(self, request: HttpRequest, form: Any, formset: Any, change: bool) -> None:
        user = form.instance
        before = set(user.memberships.values_list("patient_id", "role"))
        super().save_formset(request, form, formset, change)
        after = set(user.memberships.values_list("patient_id", "role"))
        for verb, places in (("removed", before - after), ("added", after - before)):
            for patient, role in places:
                audit.record(request.user, patient, "change", f"care team: {verb} {user} ({role})")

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
