"""The form on which a patient is enrolled."""

from typing import Any

from django import forms
from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db import transaction
from django.utils.html import format_html_join
from django.utils.safestring import SafeString
from unfold.widgets import UnfoldAdminSelectWidget, UnfoldAdminTextInputWidget, UnfoldBooleanWidget

from alerts import phone_numbers
from patients.models import Patient
from patients.models.patient import time_zones
from portal import enrolment

CONTACTS = 4


class _ZoneSelect(UnfoldAdminSelectWidget):
    """A faster select. Django would render a template for each of six hundred time zones."""

    def optgroups(self, name: str, value: Any, attrs: Any = None) -> list[Any]:
        return []

    def render(self, name: str, value: Any, attrs: Any = None, renderer: Any = None) -> SafeString:
        zones = ((zone, " selected" * (zone == value), label) for zone, label in self.choices)
        options = format_html_join("", '<option value="{}"{}>{}</option>', zones)
        empty = super().render(name, value, attrs, renderer)
        return SafeString(empty.replace("</select>", f"{options}</select>"))


def time_zone_field() -> forms.ChoiceField:
    return forms.ChoiceField(
        choices=lambda: [(name, name.replace("_", " ")) for name in time_zones()],
        initial=enrolment.local_time_zone,
        widget=_ZoneSelect,
        help_text="Alerts and charts give times on this clock.",
    )


def _text(label: str, limit: int = 100, **options: Any) -> forms.CharField:
    widget = UnfoldAdminTextInputWidget(attrs={"autocomplete": "off"})
    return forms.CharField(label=label, max_length=limit, widget=widget, **options)


class EnrolmentForm(forms.Form):
    name = _text("Name", help_text="As written and spoken in alerts.")
    time_zone = time_zone_field()
    device_name = _text("Device", required=False, initial="Wearable")
    diary_only = forms.BooleanField(
        label="Keeps only a diary, with no device", required=False, widget=UnfoldBooleanWidget
    )

    def __init__(self, data: Any = None) -> None:
        super().__init__(data, label_suffix="")
        self.contact_rows = []
        for n in range(1, CONTACTS + 1):
            name, phone = f"contact_{n}_name", f"contact_{n}_phone"
            self.fields[name] = _text(f"Contact {n}: name", required=False)
            self.fields[phone] = _text(f"Contact {n}: phone", 32, required=False)
            self.fields[phone].widget.input_type = "tel"
            self.contact_rows.append((self[name], self[phone]))

    def clean(self) -> dict[str, Any]:
        contacts = []
        for row in self.contact_rows:
            name, phone = (self.cleaned_data.get(field.name) for field in row)
            if name and phone:
                try:
                    contacts.append((name, phone_numbers.normalise(phone)))
                except ValidationError as error:
                    self.add_error(row[1].name, error)
            elif name or phone:
                self.add_error(row[1 if name else 0].name, "A contact needs a name and a phone.")
        return self.cleaned_data | {"contacts": contacts}

    def enrol(self, user: User) -> tuple[Patient, enrolment.Enrolment | None] | None:
        """Add the patient and any device, or an error to the form. A doctor joins the care team."""
        if not self.is_valid():
            return None
        data, made = self.cleaned_data, None
        who, zone = (data["name"], data["contacts"]), data["time_zone"]
        try:
            with transaction.atomic():
                if data["diary_only"]:
                    patient = enrolment.add_patient(*who, time_zone=zone, diary_only=True)
                else:
                    device_name = data["device_name"] or "Wearable"
                    made = enrolment.enroll(*who, zone, device_name=device_name)
                    patient = made.patient
                enrolment.join_if_doctor(user, patient)
        except ValidationError as error:
            self.add_error(None, error)
            return None
        return patient, made
