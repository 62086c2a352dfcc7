"""Sending the simulated wearer's seconds as a drill device. The page keeps the place."""

from dataclasses import dataclass, field
from typing import Any

from django import forms
from django.utils import timezone

from devices import ingest
from devices.models import Device
from patients.models import Patient
from portal.simulator import signals

#: A page that falls behind by more seconds than this leaves a gap.
_CATCH_UP = 10


class StepForm(forms.Form):
    """The scenario's next ``second``, the Unix ``time`` that it is due, and the sliders held."""

    scenario = forms.ChoiceField(choices=list(signals.TITLES.items()))
    second = forms.IntegerField(min_value=0, max_value=signals.LENGTH)
    time = forms.IntegerField(required=False)
    event = forms.ChoiceField(choices=[("help", "help"), ("cancel", "cancel")], required=False)

    def __init__(self, data: Any) -> None:
        super().__init__(data)
        for name, slider in signals.SLIDERS.items():
            limits: Any = {"min_value": slider.low, "max_value": slider.high}
            self.fields[name] = forms.FloatField(required=False, **limits)


@dataclass
class Step:
    """Where the page goes on from, and what was sent."""

    second: int
    time: int
    levels: dict[str, float] = field(default_factory=dict)
    motion: list[list[float]] = field(default_factory=list)
    problem: str = ""


def existing_device(patient: Patient) -> Device | None:
    return patient.devices.filter(username=_username(patient), drill=True).first()


def device_of(patient: Patient) -> Device:
    """The patient's simulator. It has no password, so nothing else can send as it."""
    identity = {"username": _username(patient), "drill": True}
    return patient.devices.get_or_create(**identity, defaults={"name": "Simulator"})[0]


def _username(patient: Patient) -> str:
    return f"simulator-{patient.pk}"


def play(
    device: Device, scenario: str, second: int, time: int | None, event: str, **sliders: Any
) -> Step:
    """Send each second that has passed since ``time``, and then any event."""
    now = timezone.now().timestamp()
    step = Step(second, time if time and now - _CATCH_UP <= time <= now else int(now) - 1)
    held = {name: value for name, value in sliders.items() if value is not None}
    while step.time + 1 <= now and step.second < signals.LENGTH:
        moment = signals.moment(scenario, step.second, held, step.time)
        step.levels = moment.levels()
        if moment.battery > 0:
            outcome = ingest.accept(device, moment.message(step.time))
            repeat = "" if outcome.stored or not time else "another page is playing this simulator"
            step.problem = outcome.refusal or repeat
            step.motion += moment.signals["acc"].values.round(3).tolist()
        step.second, step.time = step.second + 1, step.time + 1
    if event:
        step.problem = ingest.accept(device, {"time": now, "event": event}).refusal or step.problem
    return step
