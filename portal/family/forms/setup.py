"""A patient's hours and rescue plan, their contacts and their places."""

from typing import Any

from django import forms
from django.contrib.auth.models import User

from alerts.models import Contact
from patients.models import Patient, Place
from patients.models.patient import time_zones
from portal.family.forms.now import PositionField

_CLOCKS = ("night_starts", "night_ends", "wear_from", "wear_until")


class CareForm(forms.ModelForm):
    time_zone = forms.ChoiceField(choices=lambda: [(name, name) for name in time_zones()])

    class Meta:
        model = Patient
        fields = [
            *("name", "time_zone", "rescue_plan", *_CLOCKS, "call_when_lost_at_night"),
            *("cluster_count", "cluster_hours"),
        ]
        labels = {
            "wear_from": "Worn from",
            "wear_until": "Worn until",
            "call_when_lost_at_night": "Call if watching stops at night",
        }
        help_texts = {"wear_from": "", "cluster_count": "", "call_when_lost_at_night": ""}
        widgets = {
            "rescue_plan": forms.Textarea({"rows": 5}),
            **{name: forms.TimeInput({"type": "time"}, "%H:%M") for name in _CLOCKS},
        }


class ContactForm(forms.ModelForm):
    class Meta:
        model = Contact
        fields = [
            *("name", "phone", "takes_calls", "takes_texts", "role", "position"),
            *("email", "ntfy_topic", "user"),
        ]
        labels = {"position": "Order of calling", "ntfy_topic": "ntfy topic", "user": "Login"}
        widgets = {"phone": forms.TelInput}

    def __init__(self, data: Any, contact: Contact) -> None:
        super().__init__(data, instance=contact)
        user: Any = self.fields["user"]
        user.queryset = User.objects.filter(memberships__patient=contact.patient_id)


class PlaceForm(forms.ModelForm):
    position = PositionField(
        max_length=100, help_text="Latitude and longitude, as copied from a map: 51.5073, -0.1657."
    )
    field_order = ["name", "position"]

    class Meta:
        model = Place
        fields = ["name", "radius"]

    def __init__(self, data: Any, place: Place) -> None:
        initial = {} if place.lat is None else {"position": f"{place.lat:.5f}, {place.lon:.5f}"}
        super().__init__(data, instance=place, initial=initial)

    def clean_position(self) -> tuple[float, float]:
        self.instance.lat, self.instance.lon = position = self.cleaned_data["position"]
        return position
