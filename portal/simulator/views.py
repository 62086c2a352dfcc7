"""The simulator page, and the step that it takes each second."""

from dataclasses import asdict
from typing import Any

from django.contrib.auth.decorators import login_required
from django.http import HttpResponse, JsonResponse
from django.shortcuts import redirect, render
from django.template.loader import render_to_string
from django.views.decorators.http import require_POST

from patients import audit
from portal.double_taps import repeatable
from portal.pages import open_record
from portal.simulator import playing, signals, verdicts


@login_required
def page(request: Any, patient_id: int) -> HttpResponse:
    patient = open_record(request, patient_id, "simulator")
    device = playing.existing_device(patient)
    context = {
        "patient": patient,
        "revoked": bool(device and device.revoked_at),
        "contacts": patient.contacts.all(),
        "scenarios": signals.TITLES,
        "sliders": signals.SLIDERS,
        "length": signals.LENGTH,
        "lead_in": signals.LEAD_IN,
    }
    context |= verdicts.of(patient.pk, device)
    return render(request, "simulator/page.html", context)


@login_required
def live(request: Any, patient_id: int) -> HttpResponse:
    patient = open_record(request, patient_id, "simulator")
    context = verdicts.of(patient.pk, playing.existing_device(patient))
    return HttpResponse(render_to_string("simulator/verdicts.html", context))


@repeatable
@login_required
@require_POST
def step(request: Any, patient_id: int) -> HttpResponse:
    patient = open_record(request, patient_id, "simulator")
    form = playing.PlayForm(request.POST)
    if not form.is_valid():
        name, errors = next(iter(form.errors.items()))
        return JsonResponse({"problem": f"{name}: {errors[0]}"}, status=400)
    if form.cleaned_data["time"] is None:
        audit.record(request.user, patient.pk, "change", "ran a drill in the simulator")
    return JsonResponse(asdict(playing.play(playing.device_of(patient), **form.cleaned_data)))


@login_required
@require_POST
def restore(request: Any, patient_id: int) -> HttpResponse:
    patient = open_record(request, patient_id, "simulator")
    if playing.restore(patient):
        audit.record(request.user, patient.pk, "change", "brought back the revoked simulator")
    return redirect("simulator", patient.pk)
