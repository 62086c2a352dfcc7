"""Who is on duty, taking and handing over, the rota, and the shifts' summaries."""

from itertools import groupby
from typing import Any

from django.contrib import messages
from django.core.exceptions import ValidationError
from django.core.paginator import Paginator
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.utils import dateformat, timezone
from django.views.decorators.http import require_POST, require_safe

from alerts.duty import overrides
from alerts.models import RotaEntry
from patients import audit
from patients.models import Group
from portal.groups import duty, editing, summary
from portal.groups.forms import DutyForm, OverrideForm, RotaForm
from portal.groups.views.base import of_group, page, refusals_shown


@of_group(carers=True)
@require_safe
def overview(request: Any, group: Group) -> HttpResponse:
    now = timezone.now()
    changes = group.overrides.filter(ends__gt=now).select_related(
        "staff__person", "replaces__person"
    )
    return page(request, "duty", duty=duty.of(group, request.user, now), changes=changes)


@of_group(carers=True)
@require_POST
def put_on_duty(request: Any, group: Group) -> HttpResponse:
    given: dict[str, Any] = request.POST.dict()
    if "change" in given:  # A button has one value, for both who comes and whom they replace.
        given["staff"], _, given["replaces"] = given["change"].partition(" ")
    form = DutyForm(given, group)
    with refusals_shown(request):
        if not form.is_valid():
            raise ValidationError("That person or time is not known. Nothing changed.")
        staff, replaces, until = map(form.cleaned_data.get, ("staff", "replaces", "until"))
        assert staff
        until = overrides.put_on_duty(request.user, staff, [replaces] if replaces else [], until)
        end = dateformat.format(until.astimezone(group.zone), "H:i \\o\\n D j M")
        messages.info(request, f"{staff} is on duty until {end}.")
    if "board" in given:
        return redirect("watch-board")
    shown = next((each for each in group.patients.all() if str(each.pk) == given.get("now")), None)
    return redirect("family-now", shown.pk) if shown else redirect("group", group.pk)


@of_group()
@require_POST
def end_override(request: Any, group: Group, override_id: int) -> HttpResponse:
    overrides.end(request.user, get_object_or_404(group.overrides, pk=override_id))
    return redirect("group", group.pk)


@of_group()
def rota(request: Any, group: Group) -> HttpResponse:
    doing = request.POST.get("form")
    weekly = RotaForm(request.POST if doing == "weekly" else None, group)
    once = OverrideForm(request.POST if doing == "once" else None, group)
    try:
        if weekly.is_valid():
            editing.add_to_rota(request.user, weekly.entries())
            return redirect("group-rota", group.pk)
        if once.is_valid():
            overrides.add(request.user, once.instance)
            return redirect("group", group.pk)
    except ValidationError as error:
        (weekly if weekly.is_bound else once).add_error(None, error.messages)
    entries = RotaEntry.objects.filter(staff__group=group).select_related("staff__person")
    days = [(day, list(own)) for day, own in groupby(entries, RotaEntry.get_weekday_display)]
    week = duty.of(group, request.user, timezone.now()).week
    gaps = [period for period in week if not period.staff]
    return page(request, "rota", weekly=weekly, once=once, days=days, gaps=gaps)


@of_group()
@require_POST
def remove_from_rota(request: Any, group: Group, entry_id: int) -> HttpResponse:
    entry = get_object_or_404(RotaEntry, staff__group=group, pk=entry_id)
    editing.remove_from_rota(request.user, entry)
    messages.info(request, f"Removed: {entry}.")
    return redirect("group-rota", group.pk)


@of_group(carers=True)
@require_safe
def shifts(request: Any, group: Group) -> HttpResponse:
    listed = Paginator(group.shifts.all(), 30).get_page(request.GET.get("page"))
    return page(request, "shifts", shifts=listed)


@of_group(carers=True)
@require_safe
def shift(request: Any, group: Group, shift_id: int) -> HttpResponse:
    row = get_object_or_404(group.shifts, pk=shift_id)
    audit.record_many(request.user, group.patients.values_list("pk", flat=True), "view", "shift")
    return page(request, "shift", summary=summary.of(row, timezone.now()))
