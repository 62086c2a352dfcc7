"""Sends simulated signals as a drill device, one second at a time.

The server keeps no state: each request from the page says how far the scenario has come.
"""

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


class PlayForm(forms.Form):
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
class Played:
    """What was sent, and the ``second`` and ``time`` that the page should ask for next."""

    second: int
    time: int
    levels: dict[str, float] = field(default_factory=dict)
    motion: list[list[float]] = field(default_factory=list)
    problem: str = ""


def existing_device(patient: Patient) -> Device | None:
    return patient.devices.filter(username=_username(patient), drill=True).first()


def device_of(patient: Patient) -> Device:
    """The patient's simulator device. It has no password, so nothing else can send as it."""
    identity = {"username": _username(patient), "drill": True}
    return patient.devices.get_or_create(**identity, defaults={"name": "Simulator"})[0]


def restore(patient: Patient) -> bool:
    """Undo a revocation of the simulator, and say whether there was one."""
    revoked = patient.devices.filter(username=_username(patient), drill=True).exclude(
        revoked_at=None
    )
    # If it was ever given a password, that must stay revoked.
    return bool(revoked.update(revoked_at=None, password_hash=""))


def _username(patient: Patient) -> str:
    return f"simulator-{patient.pk}"


def play(
    device: Device, scenario: str, second: int, time: int | None, event: str, **sliders: Any
) -> Played:
    """Send each second that has passed since ``time``, and then any event."""
    now = timezone.now().timestamp()
    played = Played(second, time if time and now - _CATCH_UP <= time <= now else int(now) - 1)
    held = {name: value for name, value in sliders.items() if value is not None}
    while played.time + 1 <= now and played.second < signals.LENGTH:
        moment = signals.moment(scenario, played.second, held, played.time)
        played.levels = moment.levels()
        if moment.battery > 0:
            result = ingest.accept(device, moment.message(played.time))
            repeat = "" if result.stored or not time else "another page is playing this simulator"
            played.problem = result.refusal or repeat
            played.motion += moment.signals["acc"].values.round(3).tolist()
        played.second, played.time = played.second + 1, played.time + 1
    if event:
        refusal = ingest.accept(device, {"time": now, "event": event}).refusal
        played.problem = refusal or played.problem
    if device.revoked_at:
        played.problem = "the simulator is revoked. Reload this page to bring it back"
    return played
