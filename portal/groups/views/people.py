"""A group's staff and their logins, and the people who serve several patients."""

from typing import Any

from django.contrib import messages
from django.contrib.auth.decorators import login_required
from django.core.exceptions import ValidationError
from django.core.paginator import Paginator
from django.db import transaction
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse
from django.views.decorators.http import require_safe

from alerts import people
from alerts.duty import staffing
from alerts.models import Staff
from patients import access
from patients.models import Group
from portal.accounts.forms import NewAccountForm
from portal.accounts.invitations import LIFETIME
from portal.accounts.views.login import log_in
from portal.groups import editing, logins, removal
from portal.groups.forms import KnownStaffForm, NewStaffForm, RoleForm, ServingForm
from portal.groups.views.base import of_group, page, refusals_shown, warn
from portal.pages import posted, site_for_people


@of_group()
def staff(request: Any, group: Group) -> HttpResponse:
    doing = request.POST.get("form")
    new = NewStaffForm(request.POST if doing == "new" else None, group)
    known = KnownStaffForm(request.POST if doing == "known" else None, group, request.user)
    for form in (new, known):
        if form.is_valid():
            with transaction.atomic():
                person = new.save() if form is new else known.cleaned_data["person"]
                added = staffing.add(request.user, group, person, role=form.cleaned_data["role"])
            return redirect("group-member", group.pk, added.pk)
    everyone = Staff.objects.filter(group=group).select_related("person", "user")
    return page(request, "staff", staff=everyone, new=new, known=known)


@of_group()
def member(request: Any, group: Group, staff_id: int) -> HttpResponse:
    row, link = get_object_or_404(Staff, group=group, pk=staff_id), ""
    doing, role = request.POST.get("form"), RoleForm(posted(request), group)
    with refusals_shown(request):
        if doing == "invite":
            secret = logins.invite(request.user, row)
            link = site_for_people(request) + reverse("group-join", args=[secret])
        elif doing == "me":
            logins.link(row, request.user)
        elif doing == "role" and role.is_valid():
            editing.set_role(request.user, row, role.cleaned_data["role"])
        elif doing == "only-staff":
            editing.make_only_staff(request.user, row)
        elif doing == "test" and row.person:
            editing.send_test(request.user, row.person)
            messages.info(request, f"Ask {row} to answer the test.")
    if request.method == "POST" and not link:
        stays = access.manages(request.user, group)
        return redirect("group-member", group.pk, row.pk) if stays else redirect("home")
    return page(
        request,
        "member",
        member=row,
        link=link,
        days=LIFETIME.days,
        role=RoleForm(None, group, initial={"role": row.role}),
        own=[each.patient for each in row.contacts.select_related("patient__group") if each.is_own],
        namesakes=editing.namesakes(row.person) if row.person else {},
        may_change=people.may_change(request.user, row.person_id),
        may_be_me=not group.members.filter(user=request.user, staff__person__isnull=False),
    )


@of_group()
def remove_member(request: Any, group: Group, staff_id: int) -> HttpResponse:
    row = get_object_or_404(Staff, group=group, pk=staff_id)
    staying = reverse("group-member", args=[group.pk, row.pk])
    after = (
        "/"
        if row.user == request.user and not group.is_household
        else reverse("group-staff", args=[group.pk])
    )
    return _remove(
        request, removal.of_staff(request.user, row), f"{row} from {group}", staying, after
    )


@transaction.atomic
def join(request: Any, secret: str) -> HttpResponse:
    """Accept on a POST only, since messaging apps open links to preview them."""
    if (invited := logins.find(secret)) is None:
        return render(request, "accounts/no_invitation.html", status=404)
    form = NewAccountForm(posted(request), initial={"first_name": invited.name})
    if request.method == "POST" and request.user.is_authenticated:
        with refusals_shown(request):
            logins.link(invited, request.user)
        return redirect("home")
    if form.is_valid():
        logins.link(invited, user := form.save())
        return log_in(request, user)
    return render(request, "accounts/join.html", {"invited": invited, "form": form})


@login_required
@require_safe
def index(request: Any) -> HttpResponse:
    own = people.changeable_by(request.user).prefetch_related("contacts__patient", "staff__group")
    return page(request, "people", people=Paginator(own, 50).get_page(request.GET.get("page")))


@login_required
@transaction.atomic
def person(request: Any, person_id: int) -> HttpResponse:
    row = get_object_or_404(people.changeable_by(request.user), pk=person_id)
    name, form = row.name, ServingForm(posted(request), row, request.user)
    try:
        if form.is_valid():
            with transaction.atomic():
                form.save()
                editing.record_change(request.user, row, form.old)
                alone = editing.set_patients(
                    request.user, row, form.cleaned_data.get("patients", ())
                )
            messages.info(request, f"Saved: {row}.")
            warn(request, map(people.no_contact_left, alone))
            return redirect("people")
    except ValidationError as error:
        form.add_error(None, error)
    return page(request, "person", form=form, name=name, places=row.staff.select_related("group"))


@login_required
def remove_person(request: Any, person_id: int) -> HttpResponse:
    row = get_object_or_404(people.changeable_by(request.user), pk=person_id)
    staying, after = reverse("person", args=[row.pk]), reverse("people")
    return _remove(
        request, removal.of_person(request.user, row), f"{row} everywhere", staying, after
    )


def _remove(
    request: Any, what: removal.Removal, title: str, staying: str, after: str
) -> HttpResponse:
    if request.method != "POST":
        return page(request, "remove", removal=what, title=title, back=staying)
    with refusals_shown(request):
        warn(request, what.carry_out())
        messages.info(request, f"Removed {title}.")
        return redirect(after)
    return redirect(staying)
