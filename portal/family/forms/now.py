"""Pausing, and a position as a phone or a map gives it."""

import re
from typing import Any

from django import forms

from patients import pauses
from patients.forms import PauseForm
from patients.models import Pause

_LENGTHS = [(15, "15 minutes"), (30, "30 minutes"), (60, "1 hour")]
_DEGREES = r"([-+]?[0-9]{1,3}(?:\.[0-9]+)?)"


class QuickPauseForm(PauseForm):
    """The pause form with ready-made choices, for a patient who is already known."""

    silences_alerts = forms.TypedChoiceField(
        label="What it silences",
        choices=[
            ("no", f"Device off, as for charging. {Pause(silences_alerts=False).silences}"),
            ("yes", f"Hard movement, as for sport. {Pause(silences_alerts=True).silences}"),
        ],
        coerce="yes".__eq__,
        initial="no",
        widget=forms.RadioSelect,
    )
    minutes: Any = forms.TypedChoiceField(
        label="For how long",
        choices=[*_LENGTHS, (pauses.LONGEST_MINUTES, "2 hours")],
        coerce=int,
        initial=30,
    )

    class Meta(PauseForm.Meta):
        fields = ["silences_alerts", "minutes", "reason"]
        labels = {"reason": "Why (optional)"}


class PositionField(forms.CharField):
    """Latitude and longitude in one box, as they are copied from a map."""

    def clean(self, value: Any) -> tuple[float, float] | None:
        if not (text := super().clean(value)):
            return None
        match = re.fullmatch(rf"{_DEGREES}(?:, *| +){_DEGREES}", text.strip("()").replace("−", "-"))
        # "52,52" is one number with a decimal comma, or else a position 100 km wide.
        if not match or "." not in text:
            raise forms.ValidationError(
                "Write the latitude and longitude with decimal points, such as 51.5073, -0.1657."
            )
        lat, lon = float(match[1]), float(match[2])
        if abs(lat) > 90 or abs(lon) > 180:
            raise forms.ValidationError("Latitude goes up to 90 and longitude up to 180.")
        return lat, lon


class PositionForm(forms.Form):
    position = PositionField(max_length=100, required=False)
