"""The site's root, the watch board, and answering an alert."""

from collections import Counter
from typing import Any

from django.contrib import messages
from django.contrib.auth.decorators import login_required
from django.http import HttpResponse, HttpResponseBadRequest
from django.shortcuts import get_object_or_404, redirect
from django.views.decorators.gzip import gzip_page
from django.views.decorators.http import require_POST, require_safe

from alerts.escalation import responses
from alerts.models import Response
from detection.episodes import lifecycle
from patients import access, audit
from patients.models import Patient, Role
from portal.double_taps import repeatable
from portal.family import overview
from portal.family.views.base import changed, of_patient, page


@login_required
@require_safe
def home(request: Any) -> HttpResponse:
    """Someone with one patient goes straight to them, and anyone else to the board."""
    ids = list(access.visible_patients(request.user, carers=True).values_list("pk", flat=True)[:2])
    if not ids and (place := request.user.group_memberships.first()):
        return redirect("group", place.group_id)
    if not ids and access.is_administrator(request.user):
        return redirect("welcome-patient")
    return redirect("family-now", ids[0]) if len(ids) == 1 else redirect("watch-board")


@login_required
@require_safe
@gzip_page
def board(request: Any) -> HttpResponse:
    shown = overview.of(access.visible_patients(request.user, carers=True), request)
    tiles = shown.tiles
    audit.record_many(request.user, (tile.patient.pk for tile in tiles), "view", "watch board")
    counts = list(Counter(tile.word for tile in tiles).items())
    # A family with one child, and a carer, have no use for the lists of groups and people.
    roles = {each.me.role for each in shown.duties if each.me and not each.group.is_household}
    offers_groups = len(tiles) > 1 and roles != {Role.CARER}
    return page(
        request, "board", **vars(shown), counts=counts, on_board=True, offers_groups=offers_groups
    )


@repeatable
@of_patient("alert", carers=True)
@require_POST
def answer(request: Any, patient: Patient, alert_id: int) -> HttpResponse:
    alert = get_object_or_404(patient.alerts, pk=alert_id).current()
    said = request.POST.get("answer")
    if said not in responses.ANSWERS and not (said == Response.Answer.CANCEL and alert.episode):
        return HttpResponseBadRequest("That is not an answer to this alert.")
    if not alert.is_open:
        messages.info(request, "That alert was already over.")
    elif said == Response.Answer.CANCEL and alert.episode:
        lifecycle.withdraw(alert.episode, request.user)
        changed(request, f"withdrew alert {alert.pk}", "Your withdrawal is recorded.")
    else:
        responses.respond_as_user(alert, request.user, said)
        changed(request, f"answered alert {alert.pk}: {said}")
    on_board = "board" in request.POST
    return redirect("watch-board") if on_board else redirect("family-now", patient.pk)
