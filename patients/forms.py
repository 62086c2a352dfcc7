"""The form that starts a pause, in the admin and on the family's pages."""

from typing import Any

from django import forms
from unfold.widgets import UnfoldAdminIntegerFieldWidget

from patients import pauses
from patients.models import Patient, Pause


class PauseForm(forms.ModelForm):
    minutes = forms.IntegerField(
        min_value=1,
        max_value=pauses.LONGEST_MINUTES,
        initial=30,
        widget=UnfoldAdminIntegerFieldWidget,
        help_text=f"From now, and at most {pauses.LONGEST_MINUTES}.",
    )

    class Meta:
        model = Pause
        fields = ["patient", "minutes", "reason", "silences_alerts"]
        help_texts = {
            "silences_alerts": "A pause always silences fault notices. Switch this on to silence "
            "detected seizures too. The help button is never silenced."
        }

    def begin(self, patient: Patient, user: Any) -> Pause:
        data = self.cleaned_data
        return pauses.begin(patient, data["minutes"], data["reason"], data["silences_alerts"], user)
