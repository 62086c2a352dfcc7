"""Forms for a detector's settings, generated from its typed parameters, and for uploads."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from django import forms
from django.utils.html import escape
from unfold import widgets

from biosignals import BadInput, make_detector
from biosignals.files.options import TIME_UNITS
from detection.jobs.what_if import DAYS
from detection.tuning import changes
from detection.tuning.setups import Choices, Mode
from patients.edits import SavesEdits
from portal.review_forms import LocalTimeField

_PREFIX = "parameter_"
_LIMITS = {
    "minimum": "at least",
    "exclusiveMinimum": "above",
    "maximum": "at most",
    "exclusiveMaximum": "below",
}


class SettingForm(SavesEdits, forms.Form):
    """One detector's mode, with a field for each of its parameters."""

    mode = forms.ChoiceField(choices=Mode.choices, widget=widgets.UnfoldAdminSelectWidget)
    days = forms.IntegerField(
        label="Days of stored windows to replay",
        required=False,
        min_value=1,
        max_value=366,
        widget=widgets.UnfoldAdminIntegerFieldWidget,
    )

    def __init__(self, name: str, choices: Choices, data: Any = None) -> None:
        initial = {_PREFIX + key: value for key, value in changes.effective(choices, name).items()}
        super().__init__(data, initial=initial | {"mode": choices.mode(name), "days": DAYS})
        self.name = name
        for key, schema in changes.schema_of(name).items():
            self.fields[_PREFIX + key] = _field(key, schema)

    def parameter_fields(self) -> Iterator[forms.BoundField]:
        return (field for field in self if field.name.startswith(_PREFIX))

    @property
    def parameters(self) -> dict[str, Any]:
        """The values that were entered. A field left empty takes the detector's default."""
        return {
            name.removeprefix(_PREFIX): value
            for name, value in self.cleaned_data.items()
            if name.startswith(_PREFIX) and value not in (None, "")
        }

    def clean(self) -> None:
        if not self.errors:
            try:
                make_detector(self.name, self.parameters)
            except BadInput as error:
                raise forms.ValidationError(str(error)) from None


def _field(key: str, schema: dict[str, Any]) -> forms.Field:
    unit, default = schema.get("unit", ""), schema.get("default")
    # An optional parameter keeps its type under "anyOf".
    schema = schema | next(iter(schema.get("anyOf", [{}])))
    kind = schema.get("type")
    limits = [f"{words} {schema[limit]:g}" for limit, words in _LIMITS.items() if limit in schema]
    shown = {True: "on", False: "off"}[bool(default)] if kind == "boolean" else default
    facts = ", ".join([f"default {'none' if shown is None else shown}", *limits])
    known = schema.get("notes", {})
    notes = [f"{value}: {known[value]}" for value in schema.get("enum", ()) if value in known]
    common: dict[str, Any] = {
        "label": schema.get("description", key) + (f" ({unit})" if unit else ""),
        "help_text": "<br>".join(map(escape, [f"{key}: {facts}", *notes])),
        "required": False,
    }
    bounds = {"min_value": schema.get("minimum"), "max_value": schema.get("maximum")}
    if "enum" in schema:
        choices = [(value, value) for value in schema["enum"]]
        return forms.ChoiceField(choices=choices, widget=widgets.UnfoldAdminSelectWidget, **common)
    if kind == "boolean":
        return forms.BooleanField(widget=widgets.UnfoldBooleanSwitchWidget, **common)
    if kind == "integer":
        return forms.IntegerField(widget=widgets.UnfoldAdminIntegerFieldWidget, **bounds, **common)
    if kind == "number":
        return forms.FloatField(widget=widgets.UnfoldAdminDecimalFieldWidget, **bounds, **common)
    return forms.CharField(widget=widgets.UnfoldAdminTextInputWidget, **common)


def _choice(label: str, choices: list[tuple[str, str]]) -> forms.ChoiceField:
    return forms.ChoiceField(
        label=label,
        choices=[("", "As the file shows"), *choices],
        required=False,
        widget=widgets.UnfoldAdminSelectWidget,
    )


def _text(help_text: str) -> forms.CharField:
    return forms.CharField(
        required=False, help_text=help_text, widget=widgets.UnfoldAdminTextInputWidget
    )


def start_field(**options: Any) -> LocalTimeField:
    widget = forms.DateTimeInput(
        {"type": "datetime-local", "step": 1, "class": " ".join(widgets.INPUT_CLASSES)},
        "%Y-%m-%dT%H:%M:%S",
    )
    field = LocalTimeField(label="Start", widget=widget, **options)
    # Of an hour that DST repeats, this takes the first.
    field.near = datetime.min.replace(tzinfo=UTC)
    return field


class RecordingForm(forms.Form):
    """A recording's file, with optional fields for whatever the file does not say itself."""

    file = forms.FileField(
        help_text="EDF, EDF+, BDF, a zipped Empatica E4 export, Open Seizure Database JSON, "
        "CSV, Excel or .npz."
    )
    started_at = start_field(
        required=False, help_text="On the patient's clock. Empty takes the file's own."
    )
    hz = forms.FloatField(
        label="Sample rate (Hz)",
        required=False,
        help_text="For a table that has no times.",
        widget=widgets.UnfoldAdminDecimalFieldWidget,
    )
    units = _text("As in acc=m/s2; temp=degF")
    channels = _text("What a column or channel holds, as in Pulse=hr; X=acc_x; Notes=ignore")
    time_unit = _choice("Unit of the times", [(unit, unit) for unit in TIME_UNITS])
    date_order = _choice("Date order", [("dmy", "Day first"), ("mdy", "Month first")])
    decimal = _choice("Decimal mark", [(".", "Point"), (",", "Comma")])
    part = _text("Which recording to take from a file that holds several. Empty takes them all.")
