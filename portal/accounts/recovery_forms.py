"""The forms for choosing a recovery address, and for resetting a password through it."""

from typing import Any

from django import forms
from django.contrib.auth import forms as auth_forms
from django.core.validators import validate_email

from alerts import phone_numbers
from alerts.models import Contact
from patients.models import RecoveryChannel
from portal.accounts import recovery
from portal.accounts.forms import CodeField, PasswordForm

WRONG_CODE = "That code is wrong or too old. Check it, or ask for a new one."


class AddressForm(PasswordForm):
    channel = forms.ChoiceField(label="Send the code by", choices=RecoveryChannel.choices)
    address = forms.CharField(
        label="To", max_length=254, help_text="A phone number, an e-mail address or a push topic."
    )
    field_order = ["channel", "address"]

    def __init__(self, request: Any) -> None:
        super().__init__(request)
        own = Contact.objects.filter(user=request.user).exclude(phone="").first()
        self.initial["address"] = own.phone if own else ""

    def clean_address(self) -> str:
        channel, address = self.cleaned_data.get("channel"), self.cleaned_data["address"]
        if channel == RecoveryChannel.SMS:
            return phone_numbers.normalise(address)
        if channel == RecoveryChannel.EMAIL:
            validate_email(address)
            return address
        Contact._meta.get_field("ntfy_topic").run_validators(address)
        if recovery.is_read_by_a_team(self.request.user.pk or 0, address):
            raise forms.ValidationError(
                "The care team can read that topic. Subscribe to another long, random one for this."
            )
        return address


class SentCodeForm(forms.Form):
    code = CodeField(label="The code that you were sent")


class UsernameForm(forms.Form):
    username = auth_forms.UsernameField(max_length=150)


class ResetForm(auth_forms.SetPasswordForm):
    code = CodeField(label="The code that you were sent")
    field_order = ["code"]

    def __init__(self, username: str, data: Any) -> None:
        super().__init__(None, data)
        self._username = username

    def clean_code(self) -> str:
        self.user = recovery.user_with_code(self._username, self.cleaned_data["code"])
        if self.user is None:
            raise forms.ValidationError(WRONG_CODE)
        return self.cleaned_data["code"]
