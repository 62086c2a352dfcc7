"""The guide's steps. Each shows parts of the Set-up page, and is done when the facts say so.

Nothing records how far someone has come, so the guide can be left and resumed from any browser.
"""

from typing import Any, NamedTuple

from django.conf import settings
from django.http import HttpResponse
from django.shortcuts import redirect
from django.views.decorators.http import require_safe

from core import addresses
from patients import protection
from patients.models import Patient
from portal.family import checklist
from portal.family.views import setup
from portal.family.views.base import of_patient, render_page
from portal.server.forms import FORMS
from portal.welcome import bookmark, countries

TITLES = {"device": "Device", "people": "People", "test": "Test", "done": "Finish"}


class Step(NamedTuple):
    route: str
    title: str
    is_done: bool


@of_patient("set-up")
@require_safe
def resume(request: Any, patient: Patient) -> HttpResponse:
    steps = _steps(patient, setup.context_of(patient, request.user)["checklist"])
    return redirect(next((s for s in steps if not s.is_done), steps[-1]).route, patient.pk)


@of_patient("set-up")
@require_safe
def step(request: Any, patient: Patient, step: str) -> HttpResponse:
    context = setup.context_of(patient, request.user)
    steps = _steps(patient, context["checklist"])
    if "live" not in request.GET:
        bookmark.place(request, patient.pk)
    advice = countries.advice_for(patient)
    return render_page(
        request,
        f"welcome/{step}.html",
        **context,
        steps=steps,
        devices=patient.devices.filter(revoked_at=None),
        status=protection.status_of(patient),
        advice=advice,
        in_force={name: form.summary() for name, form in FORMS.items()},
        is_reachable=not addresses.is_local(addresses.for_devices()),
        has_https=settings.ICTAL_PUBLIC_URL.startswith("https:"),
    )


def _steps(patient: Patient, items: list[checklist.ChecklistItem]) -> list[Step]:
    def has(*parts: str) -> bool:
        return all(item.done for item in items if item.needed and item.part in parts)

    heard = patient.devices.filter(drill=False, revoked_at=None, last_seen__isnull=False)
    done = {
        "device": heard.exists(),
        # A siren counts only once it is heard, which is the next step's work.
        "people": has("people") or (patient.sirens.exists() and not patient.contacts.exists()),
        "test": has("test"),
        "done": has("device", "people", "test", "server"),
    }
    return [Step(f"guide-{name}", title, done[name]) for name, title in TITLES.items()]
