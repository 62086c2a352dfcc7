"""Making a group, and its set-up: its patients, plans, settings and audit trail."""

from collections.abc import Iterable
from typing import Any

from django.contrib import messages
from django.contrib.auth.decorators import login_required
from django.core.exceptions import PermissionDenied
from django.core.paginator import Paginator
from django.db import transaction
from django.db.models.functions import Length
from django.http import HttpResponse, HttpResponseBadRequest
from django.shortcuts import get_object_or_404, redirect
from django.views.decorators.http import require_POST, require_safe

from alerts import people
from alerts.duty import shifts
from alerts.escalation import preview
from alerts.models import Plan
from patients import access, audit
from patients.models import Group, Patient
from portal import enrolment
from portal.family.forms import PlanForm
from portal.family.views.base import editing, of_patient, render_page
from portal.groups import managing
from portal.groups.forms import AdmitForm, GroupForm, HouseholdForm
from portal.groups.views.base import of_group, page, refusals_shown, warn
from portal.pages import posted


@login_required
@require_safe
def index(request: Any) -> HttpResponse:
    groups = access.visible_groups(request.user, carers=True)
    return page(request, "index", groups=groups, may_create=managing.may_create(request.user))


@login_required
def new(request: Any) -> HttpResponse:
    if not managing.may_create(request.user):
        raise PermissionDenied
    form = GroupForm(posted(request), instance=Group(time_zone=enrolment.local_time_zone()))
    if not form.is_valid():
        return page(request, "new", form=form)
    return redirect("group-setup", managing.create(request.user, form.instance).pk)


@of_patient("set-up")
@editing
def household(request: Any, patient: Patient) -> HttpResponse:
    patient.refresh_from_db()
    if patient.group:
        is_staff = access.visible_groups(request.user, carers=True).contains(patient.group)
        return (
            redirect("group", patient.group_id)
            if is_staff
            else redirect("family-setup", patient.pk)
        )
    form = HouseholdForm(posted(request))
    if not form.is_valid():
        return page(request, "household", form=form)
    group = managing.create_household(request.user, patient, **form.cleaned_data)
    return redirect(
        "group" if group.duty_hours == Group.DutyHours.NEVER else "group-rota", group.pk
    )


@of_patient("set-up")
def leave(request: Any, patient: Patient) -> HttpResponse:
    if request.method != "POST" and patient.group:
        staying = [each for each in patient.contacts.exclude(staff=None) if each.is_own]
        alone = _left_alone(patient.group, [patient])
        return page(request, "leave", left_alone=alone, staying=staying)
    with refusals_shown(request):
        warn(request, map(people.no_contact_left, managing.release(request.user, patient)))
    still_visible = access.visible_patients(request.user).contains(patient)
    return redirect("family-setup", patient.pk) if still_visible else redirect("groups")


@of_group()
def setup(request: Any, group: Group) -> HttpResponse:
    form = AdmitForm(posted(request), group, request.user)
    if form.is_valid():
        for patient in form.cleaned_data["patients"]:
            with refusals_shown(request):
                warn(request, managing.admit(request.user, group, patient))
        return redirect("group-setup", group.pk)
    patients = list(
        group.patients.prefetch_related("plans").order_by(Length("room"), "room", "name")
    )
    audit.record_many(request.user, (patient.pk for patient in patients), "view", "group")
    return page(
        request,
        "setup",
        form=form,
        patients=patients,
        ringing=sum(patient.call_when_lost_at_night for patient in patients),
        plans=[(plan, preview.describe(plan)) for plan in group.plans.prefetch_related("steps")],
        may_enrol=access.may_enrol(request.user, group),
    )


@of_group()
@require_POST
def night(request: Any, group: Group) -> HttpResponse:
    if (answer := request.POST.get("rings")) not in ("yes", "no"):
        return HttpResponseBadRequest("Answer the question about calls with yes or no.")
    managing.ring_at_night(request.user, group, answer == "yes")
    return redirect("group-setup", group.pk)


@of_group()
def settings(request: Any, group: Group) -> HttpResponse:
    form = GroupForm(posted(request), instance=Group.objects.get(pk=group.pk))
    if not form.is_valid():
        return page(request, "settings", form=form)
    with shifts.changing(group):
        form.save()
        audit.record_for_group(request.user, group.pk, "changed the settings", form.old)
    return redirect("group-setup", group.pk)


@of_group()
def delete(request: Any, group: Group) -> HttpResponse:
    if request.method != "POST":
        return page(request, "delete", left_alone=_left_alone(group, group.patients.all()))
    with refusals_shown(request):
        warn(request, map(people.no_contact_left, managing.dissolve(request.user, group)))
        return redirect("home")
    return redirect("group-setup", group.pk)


@of_group()
@transaction.atomic
def plan(request: Any, group: Group, plan_id: int | None = None) -> HttpResponse:
    stored = group.plans.select_for_update(no_key=True)
    row = Plan(group=group) if plan_id is None else get_object_or_404(stored, pk=plan_id)
    form = PlanForm(posted(request), row)
    if form.is_valid() and "preview" not in request.POST:
        form.save()
        audit.record_for_group(request.user, group.pk, f"saved the plan {row}", form.old)
        messages.info(request, f"Saved: {row}.")
        return redirect("group-setup", group.pk)
    words = preview.describe(row) if row.pk and not form.is_bound else ""
    words = form.preview() if form.is_valid() else words
    shown = {"base": "groups/base.html", "group": group, "form": form, "words": words}
    return render_page(request, "family/plan.html", **shown)


@of_group()
def delete_plan(request: Any, group: Group, plan_id: int) -> HttpResponse:
    row = get_object_or_404(group.plans, pk=plan_id)
    if request.method != "POST":
        return page(request, "delete_plan", plan=row)
    audit.record_for_group(request.user, group.pk, f"deleted the plan {row}", audit.values_of(row))
    row.delete()
    return redirect("group-setup", group.pk)


@of_group()
@require_safe
def trail(request: Any, group: Group) -> HttpResponse:
    entries = Paginator(group.audit.all(), 100).get_page(request.GET.get("page"))
    return render_page(request, "accounts/trail.html", group=group, entries=entries)


def _left_alone(group: Group, leaving: Iterable[Patient]) -> list[Patient]:
    staff = [each for patient in leaving for each in patient.contacts.all() if not each.is_own]
    return [] if group.is_household else people.left_alone(staff)
