"""The forms that make a patient, and with them a home's first login."""

from typing import Any

from django import forms
from django.contrib.auth.models import User
from django.db import transaction

from alerts.escalation import plans
from patients import audit
from patients.models import Patient, Role
from patients.models.patient import time_zones
from portal import enrolment


class PatientForm(forms.ModelForm):
    """Unlike an enrolment, this makes no device: one that is never connected would be a fault."""

    time_zone = forms.ChoiceField(
        choices=lambda: [(name, name.replace("_", " ")) for name in time_zones()],
        help_text="It decides when the night is, and the times in alerts.",
    )

    class Meta:
        model = Patient
        fields = ["name", "time_zone"]
        labels = {"name": "Their name"}
        help_texts = {"name": "As it is written and spoken in alerts."}
        widgets = {"name": forms.TextInput({"autocomplete": "off"})}

    def __init__(self, data: Any) -> None:
        super().__init__(data, initial={"time_zone": enrolment.local_time_zone()})
        if not self.is_bound:
            self.fields["time_zone"].widget.attrs["data-from-browser"] = True

    @transaction.atomic
    def create(self, user: User) -> Patient:
        patient = self.save()
        plans.create_default(patient)
        patient.team.create(user=user, role=Role.FAMILY)
        audit.record(user, patient.pk, "change", "enrolled")
        return patient
