"""The page for a patient's Bluetooth devices. The radio is the server's, so it is not for all."""

from typing import Any

from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import redirect

from patients.models import Patient
from portal.family.views.base import changed, of_patient, render_page
from portal.pages import for_administrators
from portal.server import bluetooth
from portal.welcome import bookmark


@for_administrators
@of_patient("set-up")
def overview(request: Any, patient: Patient) -> HttpResponse:
    context: dict[str, Any] = {"unavailable": bluetooth.why_unavailable()}
    asked = {} if context["unavailable"] else request.POST
    try:
        if address := asked.get("add"):
            return _add(request, patient, address)
        if address := asked.get("remove"):
            bluetooth.remove(patient, address)
            changed(request, "removed a Bluetooth device", "Removed.", {"address": address})
            return redirect(request.path)
        context["own"] = bluetooth.devices_of(patient)
        if "scan" in asked:
            context |= {"scanned": True, "nearby": bluetooth.nearby()}
    except ValueError as error:
        messages.warning(request, f"{error}.")
        if request.method == "POST":
            return redirect(request.path)
    return render_page(request, "server/bluetooth.html", **context)


def _add(request: Any, patient: Patient, address: str) -> HttpResponse:
    device = bluetooth.add(patient, address)
    changed(request, "added a Bluetooth device", f"Added: {device.kind}. It connects by itself.")
    if not any(each.is_watch for each in bluetooth.devices_of(patient).values()):
        messages.warning(request, "It sends no motion, so it cannot show a convulsion.")
    return redirect(bookmark.address(request) or request.path)
