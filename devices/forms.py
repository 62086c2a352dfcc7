"""The admin's form for a device, with its calibration and feeds as lines that a person can type."""

import re
from typing import Any

from django import forms
from unfold.widgets import UnfoldAdminSelectWidget, UnfoldAdminTextareaWidget

from devices.adafruit import mapping
from devices.calibration import PRESETS, Calibration, validate_calibration
from devices.models import Device


class _LinesField(forms.CharField):
    """A JSON object that is edited as lines of text."""

    def has_changed(self, initial: Any, data: Any) -> bool:
        return (self.prepare_value(initial) or "").split() != (data or "").split()


class CalibrationField(_LinesField):
    """One line for each signal: ``acc: 195 = -1, 335 = 1``."""

    def prepare_value(self, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        return "\n".join(
            f"{signal}: " + ", ".join(f"{counts:.12g} = {level:.12g}" for counts, level in points)
            for signal, points in value.items()
        )

    def clean(self, value: Any) -> Calibration:
        calibration: Calibration = {}
        for line in filter(str.strip, super().clean(value).splitlines()):
            signal, _, points = line.partition(":")
            try:
                calibration.setdefault(signal.strip().lower(), []).extend(
                    [float(number) for number in point.split("=")]
                    for point in re.split("[,;]", points.strip(" ,;"))
                )
            except ValueError:
                raise forms.ValidationError(
                    f"{line[:40]!r} should look like: acc: 195 = -1, 335 = 1"
                ) from None
        validate_calibration(calibration)
        return calibration


class FeedsField(_LinesField):
    """One line for each feed: ``skin: temp degF``."""

    def prepare_value(self, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        return "\n".join(f"{name}: {use}" for name, use in value.items())

    def clean(self, value: Any) -> dict[str, str]:
        feeds = {}
        for line in filter(str.strip, super().clean(value).splitlines()):
            name, colon, use = line.rpartition(":")
            if not colon:
                raise forms.ValidationError(f"{line[:40]!r} should look like: skin: temp degF")
            feeds[name.strip()] = " ".join(use.split())
        mapping.validate_feeds(feeds)
        return feeds


class DeviceForm(forms.ModelForm):
    preset = forms.ChoiceField(
        choices=[("", "None"), *((name, preset.title) for name, preset in PRESETS.items())],
        required=False,
        widget=UnfoldAdminSelectWidget,
        help_text="On saving, replaces the lines below for that board's signals.",
    )
    calibration = CalibrationField(
        required=False,
        max_length=20_000,
        widget=UnfoldAdminTextareaWidget(attrs={"rows": 3}),
        help_text="For signals sent in counts. One line each, with two or more points as "
        "counts = value, in the signal's default unit. For example: acc: 195 = -1, 335 = 1",
    )
    feeds = FeedsField(
        required=False,
        max_length=20_000,
        widget=UnfoldAdminTextareaWidget(attrs={"rows": 3}),
        help_text="One line for each feed whose name does not say what it is. For example: "
        f"skin: temp degF, or relay: alarm ON OFF. A feed can be {', '.join(mapping.USES)}.",
    )

    class Meta:
        model = Device
        fields = ["patient", "name", "detects_itself", "drill", "calibration", "feeds"]

    def clean(self) -> dict[str, Any]:
        data = self.cleaned_data
        if data.get("preset") and "calibration" in data:
            data["calibration"] |= PRESETS[data["preset"]].points
        return data
