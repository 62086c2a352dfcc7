"""The forms for keeping a diary."""

from datetime import datetime, timedelta
from typing import Any

from django import forms
from django.utils import timezone

from biosignals import BadInput
from biosignals.seizure_types import SEIZURE_TYPES, UNCLASSIFIED
from detection.episodes import diary
from detection.models import DayNote, Episode
from detection.models.episodes import MOST_IN_AN_ENTRY, OBSERVATIONS
from patients import edits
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
#: A time this recent is most likely the one that the form offered, left as it was.
_JUST_NOW = timedelta(minutes=15)


def _line(label: str, example: str) -> forms.CharField:
    widget = forms.TextInput({"placeholder": f"Such as: {example}"})
    return forms.CharField(label=label, max_length=500, required=False, widget=widget)


class NotesForm(edits.SavesEdits, forms.Form):
    """What people saw before, during and after an episode."""

    triggers = forms.MultipleChoiceField(
        label="Possible triggers", required=False, widget=forms.CheckboxSelectMultiple
    )
    warning_signs = _line("Warning signs", "felt sick just before")
    injury = _line("Injury", "bit the tongue")
    recovery = _line("Recovery", "confused for 20 minutes")
    notes = forms.CharField(max_length=5000, required=False, widget=forms.Textarea({"rows": 3}))

    def __init__(self, data: Any = None, episode: Episode | None = None) -> None:
        names = ("triggers", *OBSERVATIONS) if episode else ()
        initial = {name: getattr(episode, name) for name in names}
        super().__init__(data, initial=initial)
        # The API takes any trigger, and saving this form must not drop one.
        offered = dict.fromkeys([*USUAL_TRIGGERS, *initial.get("triggers", ())])
        field: Any = self.fields["triggers"]
        field.choices = [(trigger, trigger) for trigger in offered]


class FactsForm(forms.Form):
    """When, how long, how many and of what type."""

    onset = LocalTimeField(
        label="When it began",
        widget=forms.DateTimeInput({"type": "datetime-local"}, "%Y-%m-%dT%H:%M"),
    )
    untimed = forms.BooleanField(label="Only the day is known, not the time", required=False)
    count = forms.IntegerField(
        label="How many", min_value=1, max_value=MOST_IN_AN_ENTRY, initial=1, required=False
    )
    minutes = forms.IntegerField(min_value=0, max_value=1440, required=False)
    seconds = forms.IntegerField(min_value=0, max_value=3600, required=False)
    type = forms.ChoiceField(label="Kind of seizure", choices=_TYPES)

    def offer(self, onset: datetime) -> None:
        field: Any = self.fields["onset"]
        field.initial = field.near = onset.replace(second=0, microsecond=0)

    def facts(self) -> dict[str, Any]:
        data = self.cleaned_data
        length = timedelta(minutes=data["minutes"] or 0, seconds=data["seconds"] or 0)
        try:
            end = data["onset"] + length
        except OverflowError:
            raise BadInput("that time is in the future: check the year") from None
        return {
            "onset": data["onset"],
            "end": end,
            "timing": Episode.Timing.DAY if data["untimed"] else Episode.Timing.TIME,
            "count": data["count"] or 1,
            "type": data["type"],
        }


class DiaryForm(FactsForm, NotesForm):
    #: Whether the entry was moved back, so that it ends now and not in the future.
    ended_just_now = False

    def __init__(self, data: Any = None) -> None:
        super().__init__(data)
        self.offer(timezone.now())

    def record(self, patient: Patient, user: Any) -> tuple[Episode, bool] | None:
        """Add the entry as ``diary.add`` does, or add an error to the form."""
        if not self.is_valid():
            return None
        seen = {name: self.cleaned_data[name] for name in ("triggers", *OBSERVATIONS)}
        try:
            entry = diary.Entry(**self.facts(), **seen)
            now = timezone.now().replace(second=0, microsecond=0)
            recent = now - _JUST_NOW <= entry.onset <= now
            if recent and entry.end > timezone.now() and entry.timing == Episode.Timing.TIME:
                entry.onset, entry.end = now - (entry.end - entry.onset), now
                self.ended_just_now = True
            return diary.add(patient, user, entry)
        except BadInput as error:
            self.add_error(None, f"Not saved: {error}.")
            return None


class CorrectionForm(edits.SavesEdits, FactsForm):
    def __init__(self, data: Any, entry: Episode) -> None:
        minutes, seconds = divmod(round(entry.seconds), 60)
        length = {"minutes": minutes or None, "seconds": seconds or None}
        shown = {"untimed": not entry.timed, "count": entry.count, "type": entry.type}
        super().__init__(data, initial=shown | length)
        self.entry = entry
        self.offer(entry.onset)

    def correct(self, user: Any) -> dict[str, Any] | None:
        """Save what was edited and return the old values, or add an error to the form."""
        if not self.is_valid():
            return None
        edited = self.edited
        try:
            facts = self.facts()
            if "onset" not in edited:  # The form does not show the onset's seconds.
                facts["end"] += self.entry.onset - facts.pop("onset")
            for name, inputs in _INPUTS.items():
                if not edited & inputs:
                    del facts[name]
            return diary.correct(self.entry, user, facts)
        except BadInput as error:
            self.add_error(None, f"Not saved: {str(error).rstrip('.')}.")
            return None


_INPUTS = {
    "end": {"minutes", "seconds"},
    "timing": {"untimed"},
    "count": {"count"},
    "type": {"type"},
}


class DayNoteForm(edits.SavesEditsOfRow, forms.ModelForm):
    day = forms.DateField(
        input_formats=["%Y-%m-%d"], widget=forms.DateInput({"type": "date"}, "%Y-%m-%d")
    )
    kind = forms.ChoiceField(label="What to note", choices=DayNote.Kind, widget=forms.RadioSelect)

    class Meta:
        model = DayNote
        fields = ["day", "kind", "text"]
        labels = {"text": "Which dose was missed (optional)"}
        help_texts = {"text": ""}
