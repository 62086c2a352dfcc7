"""Set-up for the Sensor Logger app: adding a watch or a phone, and looking after its address."""

from secrets import token_hex
from typing import Any

from django import forms
from django.db import transaction
from django.db.models import Q, QuerySet
from django.http import HttpResponse, HttpResponseBadRequest
from django.shortcuts import get_object_or_404, redirect
from django.views.decorators.http import require_POST

from devices import credentials
from devices.models import Device, LoggerLink
from devices.sensor_logger import addresses
from patients.models import Patient
from portal.family.views.base import changed, of_patient, page
from portal.pages import posted

OVERVIEW = "family-logger"
#: The usernames of the devices that are added here begin with this.
_PREFIX = "logger-"


class NewDeviceForm(forms.Form):
    worn = forms.ChoiceField(
        label="What is worn?",
        choices=[("watch", "An Apple Watch or a Wear OS watch"), ("phone", "The phone itself")],
        widget=forms.RadioSelect,
    )
    drill = forms.BooleanField(required=False)


@of_patient("set-up")
def overview(request: Any, patient: Patient) -> HttpResponse:
    form = NewDeviceForm(posted(request))
    if not form.is_valid():
        own = [(device, device.refusals.first()) for device in _devices(patient)]
        return page(request, "logger", form=form, devices=own)
    kind, drill = form.cleaned_data["worn"], form.cleaned_data["drill"]
    name = f"Practice {kind}" if drill else kind.capitalize()
    with transaction.atomic():
        device, _ = credentials.issue(patient, name, username=_PREFIX + token_hex(5), drill=drill)
        addresses.set_worn(device, kind)
        return _new_address(request, device)


@of_patient("set-up")
def renew(request: Any, patient: Patient, device_id: int) -> HttpResponse:
    device = get_object_or_404(_devices(patient), pk=device_id)
    if request.method == "POST":
        return _new_address(request, device)
    consequence = "The old address stops working. Nothing arrives until the app has the new one."
    return _confirm(request, device, "Make a new address", consequence)


@of_patient("set-up")
@require_POST
def worn(request: Any, patient: Patient, device_id: int) -> HttpResponse:
    device = get_object_or_404(_devices(patient), pk=device_id)
    if (kind := request.POST.get("worn")) not in LoggerLink.Worn.values:
        return HttpResponseBadRequest("Say whether the watch or the phone is worn.")
    old = addresses.set_worn(device, kind)
    subject = f"device {device.pk}: the {kind} is worn"
    changed(request, subject, f"The {kind}'s motion now counts.", old)
    return redirect(OVERVIEW, patient.pk)


@of_patient("set-up")
def remove(request: Any, patient: Patient, device_id: int) -> HttpResponse:
    device = get_object_or_404(_devices(patient), pk=device_id)
    if request.method != "POST":
        consequence = "It will be cut off, and can raise no alert. What it has sent is kept."
        return _confirm(request, device, "Remove", consequence)
    credentials.revoke(device)
    changed(request, f"device {device.pk}: revoked", f"Removed: {device}.")
    return redirect(OVERVIEW, patient.pk)


def _devices(patient: Patient) -> QuerySet[Device]:
    """The devices that were added here, and any other to which the app has sent."""
    with_app = Q(username__startswith=_PREFIX) | Q(logger_link__used_at__isnull=False)
    return patient.devices.filter(with_app, revoked_at=None).select_related("logger_link")


def _new_address(request: Any, device: Device) -> HttpResponse:
    """The address is in the response itself: a redirect would have to keep it somewhere."""
    address = addresses.shown(addresses.renew(device))
    changed(request, f"device {device.pk}: new Sensor Logger address")
    link = addresses.link_of(device)
    return page(request, "logger_address", device=device, address=address, link=link)


def _confirm(request: Any, device: Device, verb: str, consequence: str) -> HttpResponse:
    return page(request, "logger_confirm", device=device, verb=verb, consequence=consequence)
