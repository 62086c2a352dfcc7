"""Enrolling a group from a spreadsheet: choosing the file, its preview, and the result."""

from typing import Any

from django.http import HttpResponse
from django.shortcuts import redirect
from django.utils import timezone
from django.utils.http import content_disposition_header
from django.views.decorators.http import require_safe

from core import qr
from devices import credentials
from devices.sensor_logger import addresses
from patients import access
from patients.models import Group
from portal.accounts.invitations import LIFETIME
from portal.groups.enrolment import example, planning, remaining, saving, tables
from portal.groups.enrolment.forms import FileForm, RowsForm
from portal.groups.views.base import of_group, page, warn
from portal.pages import posted, site_for_people


@of_group()
def enrol(request: Any, group: Group) -> HttpResponse:
    if "rows" in request.POST:
        return _preview(request, group, RowsForm(request.POST, group))
    form = FileForm(posted(request), request.FILES or None)
    if form.is_valid():
        return _preview(request, group, RowsForm.after(form, group))
    limits = {"most_rows": tables.MAX_ROWS, "most_megabytes": tables.MAX_BYTES // 2**20}
    may_enrol = access.may_enrol(request.user, group)
    return page(request, "enrol", form=form, may_enrol=may_enrol, **limits)


@of_group()
@require_safe
def example_file(request: Any, group: Group) -> HttpResponse:
    name = content_disposition_header(True, "residents-and-staff.csv") or ""
    kind = "text/csv; charset=utf-8"
    return HttpResponse(example.as_csv(), kind, headers={"Content-Disposition": name})


def _preview(request: Any, group: Group, form: RowsForm) -> HttpResponse:
    if not form.is_valid():
        warn(request, ["That preview can no longer be used. Choose the file again."])
        return redirect("group-enrol", group.pk)
    given = request.user, group, form.cleaned_data["rows"], form.choices()
    if agreed := request.POST.get("enrol"):
        outcome = saving.enrol(*given, agreed)
        if outcome.is_saved:
            return _result(request, group, outcome)
        preview = outcome.preview
        if preview.can_enrol:
            warn(request, ["A choice or the group has changed, so check the preview again."])
    else:
        preview = planning.preview(*given)
    again = FileForm(initial=vars(form.choices()), auto_id="again_%s")
    return page(request, "enrol_preview", form=form, again=again, preview=preview)


def _result(request: Any, group: Group, outcome: saving.Outcome) -> HttpResponse:
    """The secrets are in the response itself: a redirect would have to keep them somewhere."""
    site = site_for_people(request)
    devices = [
        (
            each.patient,
            credentials.details(each.device, each.password),
            addresses.shown(each.sensor_logger_url),
        )
        for each in outcome.residents
    ]
    return page(
        request,
        "enrol_result",
        outcome=outcome,
        devices=devices,
        links=[(each.staff, site + each.path, qr.svg(site + each.path)) for each in outcome.staff],
        days=LIFETIME.days,
        remaining=remaining.of(group, timezone.now()),
    )
