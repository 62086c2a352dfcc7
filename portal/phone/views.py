"""The care team's pairing page, and what the phone itself asks for."""

from typing import Any

from django.contrib import messages
from django.contrib.auth.decorators import login_required
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.template.loader import render_to_string
from django.urls import reverse
from django.views.decorators.csrf import csrf_exempt
from django.views.decorators.http import require_GET, require_POST
from rest_framework.exceptions import AuthenticationFailed

from biosignals.errors import BadInput
from core import addresses, qr
from devices.api.intake import DeviceAuthentication
from devices.models import Device
from patients import access
from portal.pages import open_record, site_for_people
from portal.phone import pairing, status

#: The service worker caches these files, so that the page opens with no network.
_FILES = (
    *("ictal/icon.svg", "ictal/ictal.css", "ictal/trace.js", "accounts/accounts.css"),
    *("phone/phone.css", "phone/page.js", "phone/assess.js", "phone/resampler.js"),
    *("phone/sensors.js", "phone/sound.js", "phone/store.js", "phone/uplink.js"),
)


@login_required
def pair(request: Any, patient_id: int) -> HttpResponse:
    patient = open_record(request, patient_id, "phone pairing")
    site = site_for_people(request)
    context = {
        "patient": patient,
        "site": site,
        "reachable": site.startswith("https:") and not addresses.is_local(site),
        "phones": pairing.phones().filter(patient=patient),
        "minutes": pairing.LIFETIME.seconds // 60,
    }
    if request.method == "POST":
        drill = request.POST.get("use") == "drill"
        # The code follows the #, which a browser never sends, so it appears in no log.
        link = f"{site}{reverse('phone')}#{pairing.offer(request.user, patient, drill)}"
        picture = qr.svg(link)
        context |= {"link": link, "picture": picture, "drill": drill}
    return render(request, "phone/pair.html", context)


@login_required
@require_POST
def unpair(request: Any, device_id: int) -> HttpResponse:
    device = get_object_or_404(access.restrict(pairing.phones(), request.user), pk=device_id)
    pairing.unpair(request.user, device)
    messages.success(request, "That phone is unpaired, and can raise no alert.")
    return redirect("phone-pair", device.patient_id)


@require_GET
def page(request: HttpRequest) -> HttpResponse:
    """Serve the phone's page. It holds no patient's data, since the phone never logs in."""
    return HttpResponse(render_to_string("phone/wear.html"))


@require_GET
def worker(request: HttpRequest) -> HttpResponse:
    """Serve the service worker. As a static file, it could control only the static folder."""
    script = render_to_string("phone/worker.js", {"files": _FILES})
    return HttpResponse(script, content_type="text/javascript")


@csrf_exempt  # The pairing code authorises this request, and no cookie is read.
@require_POST
def claim(request: HttpRequest) -> HttpResponse:
    former = _phone(request)
    try:
        device, password = pairing.claim(request.POST.get("code", ""), former)
    except BadInput as error:
        return JsonResponse({"detail": str(error), "paired": former is not None}, status=403)
    wearer = {"patient": device.patient_id, "name": device.patient.name, "drill": device.drill}
    return JsonResponse({"username": device.username, "password": password, **wearer})


@require_GET
def current_status(request: HttpRequest) -> HttpResponse:
    if (device := _phone(request)) is None:
        return JsonResponse({"detail": "This phone is not paired."}, status=403)
    return JsonResponse(status.of(device))


def _phone(request: Any) -> Device | None:
    try:
        _, device = DeviceAuthentication().authenticate(request) or (None, None)
    except AuthenticationFailed:
        return None
    return device if device and device.username.startswith(pairing.PREFIX) else None
