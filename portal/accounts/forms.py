"""The forms of the login, account and care team pages."""

from datetime import timedelta
from typing import Any

from django import forms
from django.contrib.auth import authenticate
from django.contrib.auth import forms as auth_forms
from django.contrib.auth.models import User
from django.http import HttpRequest
from django.utils import timezone

from patients import edits
from patients.models import Invitation, Role
from portal.pages import posted

WRONG_CODE = "That code is wrong or was used already. Wait for the next one and try again."


class CodeField(forms.CharField):
    def __init__(self, **options: Any) -> None:
        attributes = {"autocomplete": "one-time-code", "autocapitalize": "none"}
        super().__init__(max_length=30, widget=forms.TextInput(attributes), **options)

    def to_python(self, value: Any) -> str:
        return "".join((super().to_python(value) or "").lower().split())


class CodeForm(forms.Form):
    code = CodeField(help_text="From your authenticator app, or one of your recovery codes.")


def check_password(request: HttpRequest, password: str) -> str:
    """Check the current user's password. A wrong one counts as a failed login."""
    if not authenticate(request, username=request.user.get_username(), password=password):
        raise forms.ValidationError("That is not your password.")
    return password


class PasswordForm(forms.Form):
    """Asks for the password again, before a step that an unlocked phone alone must not allow."""

    password = forms.CharField(
        label="Your password",
        strip=False,
        widget=forms.PasswordInput({"autocomplete": "current-password"}),
    )

    def __init__(self, request: HttpRequest) -> None:
        super().__init__(posted(request))
        self.request = request

    def clean_password(self) -> str:
        return check_password(self.request, self.cleaned_data["password"])


class TwoFactorForm(PasswordForm):
    code = CodeField(label="The code that the app shows")


class PasswordChangeForm(auth_forms.PasswordChangeForm):
    def __init__(self, request: Any) -> None:
        super().__init__(request.user, posted(request))
        self.request = request

    def clean_old_password(self) -> str:
        return check_password(self.request, self.cleaned_data["old_password"])


class TokenForm(forms.Form):
    name = forms.CharField(label="What the token is for", max_length=100)

    def __init__(self, data: Any, user: User) -> None:
        super().__init__(data)
        self.user = user

    def clean_name(self) -> str:
        name = self.cleaned_data["name"]
        recent = self.user.api_tokens.filter(created_at__gt=timezone.now() - timedelta(minutes=1))
        if recent.filter(name=name, revoked_at=None).exists():
            raise forms.ValidationError(
                "You have just made a token of this name. If you did not see it, revoke it first."
            )
        return name


class NameForm(edits.SavesEditsOfRow, forms.ModelForm):
    class Meta:
        model = User
        fields = ["first_name", "last_name"]


class InvitationForm(forms.ModelForm):
    class Meta:
        model = Invitation
        fields = ["note", "role"]

    def __init__(self, roles: list[Role], data: Any = None) -> None:
        super().__init__(data)
        self.fields["role"] = forms.ChoiceField(
            choices=[(role.value, role.label) for role in roles]
        )


class NewAccountForm(auth_forms.UserCreationForm):
    first_name = forms.CharField(
        label="Your name", max_length=150, required=False, help_text="As the care team knows you."
    )

    class Meta:
        model = User
        fields = ("first_name", "username")
        field_classes = {"username": auth_forms.UsernameField}
