"""The forms for reviewing an episode and recording a rescue dose."""

from datetime import UTC, datetime
from typing import Any

from django import forms
from django.core.exceptions import ValidationError
from django.utils import timezone

from biosignals import BadInput
from biosignals.seizure_types import EVENT_TYPES, SEIZURE_TYPES
from detection.episodes import reviews
from detection.models import Episode, RescueDose, Review
from patients import edits
from portal.history import duration

_TO_THE_SECOND = "%Y-%m-%dT%H:%M:%S"


class LocalTimeField(forms.DateTimeField):
    """A time on the patient's clock. If DST repeats the hour, the one nearer ``near`` is taken."""

    widget = forms.DateTimeInput({"type": "datetime-local", "step": 1}, _TO_THE_SECOND)
    near: datetime

    def to_python(self, value: Any) -> datetime | None:
        if value in self.empty_values:
            return None
        try:
            at = datetime.fromisoformat(value.strip())
            zone = at.tzinfo or timezone.get_current_timezone()
            readings = [at.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1)]
        except (ValueError, OverflowError):
            raise ValidationError(self.error_messages["invalid"]) from None
        return min(readings, key=lambda reading: abs(reading - self.near))

    def prepare_value(self, value: Any) -> Any:
        return timezone.make_naive(value) if isinstance(value, datetime) else value


class ReviewForm(forms.Form):
    verdict = forms.ChoiceField(
        choices=Review.Verdict, error_messages={"required": "Choose confirm, reject or unsure."}
    )
    cause = forms.CharField(max_length=200, required=False)
    type = forms.ChoiceField(choices=reversed(SEIZURE_TYPES.items()), required=False)
    onset = LocalTimeField(required=False)
    end = LocalTimeField(required=False)
    notes = forms.CharField(max_length=5000, required=False, widget=forms.Textarea({"rows": 1}))
    # These hold the times that the page showed. A time that the reviewer left unchanged is not
    # saved, so a seizure that went on while the page was open is not cut short.
    shown_onset = LocalTimeField(required=False, widget=forms.HiddenInput)
    shown_end = LocalTimeField(required=False, widget=forms.HiddenInput)
    shown_type = forms.CharField(required=False, widget=forms.HiddenInput)
    sure = forms.BooleanField(label="Yes, these times are right", required=False)
    is_questioned = False

    def __init__(self, episode: Episode, data: Any = None) -> None:
        times = {name: getattr(episode, name).replace(microsecond=0) for name in ("onset", "end")}
        times |= {f"shown_{name}": at for name, at in times.items()}
        super().__init__(data, initial={"type": episode.type, "shown_type": episode.type, **times})
        self.episode = episode
        if episode.is_fall:  # Otherwise a browser would choose the first seizure type by itself.
            types: Any = self.fields["type"]
            types.choices = reversed(EVENT_TYPES.items())
        for name, at in times.items():
            field: Any = self.fields[name]
            field.near = at

    def record(self, user: Any) -> Review | None:
        """Add the review, or add an error to the form."""
        if not self.is_valid():
            return None
        data = dict(self.cleaned_data)
        for name in ("onset", "end"):
            if data[name] == (data.pop(f"shown_{name}") or self.initial[name]):
                data[name] = None
        if data.pop("shown_type") == data["type"] != "":
            data["type"] = self.episode.type
        is_sure = data.pop("sure")
        if data["verdict"] != Review.Verdict.REJECTED:
            data["cause"] = ""
        try:
            if not is_sure:
                self._question(data["onset"], data["end"])
            return reviews.record(self.episode, user, **data, at_desk=True)
        except BadInput as error:
            self.add_error(None, f"Not saved: {error}.")
            return None

    def _question(self, onset: datetime | None, end: datetime | None) -> None:
        """Refuse a time that is more likely a slip than a correction."""
        for name, move in reviews.far_moves(self.episode, onset, end).items():
            reviews.check_times(onset or self.episode.onset, end or self.episode.end)
            self.is_questioned = True
            length = duration(abs(move.total_seconds()))
            way = "earlier" if move.total_seconds() < 0 else "later"
            raise BadInput(f"that makes the {name} {length} {way}. Correct it, or tick the box")


class DoseForm(edits.SavesEditsOfRow, forms.ModelForm):
    # Doses share a form with other things, which an empty new dose must not keep from being saved.
    use_required_attribute = False
    given_at = LocalTimeField()

    class Meta:
        model = RescueDose
        fields = ["medicine", "dose", "given_at"]

    def __init__(
        self,
        episode: Episode,
        data: Any = None,
        dose: RescueDose | None = None,
        prefix: str = "dose",
    ) -> None:
        dose = dose or RescueDose(episode=episode, given_at=min(episode.end, timezone.now()))
        super().__init__(data, instance=dose, prefix=prefix)
        field: Any = self.fields["given_at"]
        field.near = dose.given_at

    def clean_given_at(self) -> datetime:
        given_at = self.cleaned_data["given_at"]
        is_far = abs(given_at - self.instance.episode.onset) > reviews.LONGEST
        if is_far and (self.is_new or "given_at" in self.edited):
            raise ValidationError("That is over a day from this episode: check the date.")
        return given_at
