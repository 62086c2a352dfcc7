"""The forms for keeping a diary."""

from datetime import timedelta
from typing import Any

from django import forms
from django.utils import timezone

from biosignals import BadInput
from biosignals.seizure_types import SEIZURE_TYPES, UNCLASSIFIED
from detection.episodes import lifecycle, reviews
from detection.models import Episode
from patients.models import Patient
from portal.review_forms import LocalTimeField

USUAL_TRIGGERS = (
    *("missed medicine", "medicine change", "tiredness", "stress", "illness", "overheating"),
    *("flashing light", "alcohol or drugs", "missed meal", "hormones"),
)
_TYPES = [
    (UNCLASSIFIED, "I don't know"),
    *((code, name) for code, name in reversed(SEIZURE_TYPES.items()) if code != UNCLASSIFIED),
]


class NotesForm(forms.Form):
    triggers = forms.MultipleChoiceField(
        label="Possible triggers", required=False, widget=forms.CheckboxSelectMultiple
    )
    notes = forms.CharField(max_length=5000, required=False, widget=forms.Textarea({"rows": 3}))

    def __init__(self, data: Any = None, episode: Episode | None = None) -> None:
        initial = {"triggers": episode.triggers, "notes": episode.notes} if episode else {}
        super().__init__(data, initial=initial)
        # The API takes any trigger, and saving this form must not drop one.
        offered = dict.fromkeys([*USUAL_TRIGGERS, *initial.get("triggers", ())])
        field: Any = self.fields["triggers"]
        field.choices = [(trigger, trigger) for trigger in offered]


class DiaryForm(NotesForm):
    onset = LocalTimeField(
        label="When it began",
        widget=forms.DateTimeInput({"type": "datetime-local"}, "%Y-%m-%dT%H:%M"),
    )
    minutes = forms.IntegerField(min_value=0, max_value=1440, required=False)
    seconds = forms.IntegerField(min_value=0, max_value=3600, required=False)
    type = forms.ChoiceField(label="Kind of seizure", choices=_TYPES)

    def __init__(self, data: Any = None) -> None:
        super().__init__(data)
        onset: Any = self.fields["onset"]
        onset.initial = onset.near = timezone.now()

    def record(self, patient: Patient, user: Any) -> Episode | None:
        """Add the diary entry, or add an error to the form."""
        if not self.is_valid():
            return None
        data = dict(self.cleaned_data)
        length = timedelta(minutes=data.pop("minutes") or 0, seconds=data.pop("seconds") or 0)
        try:
            reviews.check_times(data["onset"], data["onset"])
            return lifecycle.add_to_diary(patient, user, end=data["onset"] + length, **data)
        except BadInput as error:
            self.add_error(None, f"Not saved: {error}.")
            return None
