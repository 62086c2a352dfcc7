"""A patient's care team, its audit trail, and the page behind an invitation's link."""

from typing import Any

from django.contrib import messages
from django.contrib.auth.decorators import login_required
from django.core.paginator import Paginator
from django.db import transaction
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse
from django.views.decorators.http import require_POST

from alerts import people
from patients import access
from patients.models import Membership
from portal.accounts import invitations, leaving
from portal.accounts.forms import InvitationForm, NewAccountForm
from portal.accounts.views.login import home_of, log_in
from portal.pages import open_record, posted, site_for_people


@login_required
def team(request: Any, patient_id: int) -> HttpResponse:
    patient = open_record(request, patient_id, "care team")
    roles = invitations.roles_managed_by(request.user, patient)
    form, link = InvitationForm(roles, posted(request)), ""
    if form.is_valid():
        secret = invitations.invite(request.user, patient, **form.cleaned_data)
        link = site_for_people(request) + reverse("join", args=[secret])
        form = InvitationForm(roles)
    context = {
        "patient": patient,
        "form": form,
        "link": link,
        "days": invitations.LIFETIME.days,
        "roles": roles,
        "members": patient.team.select_related("user"),
        "staff": patient.group.members.exclude(user=None) if patient.group else (),
        "invitations": invitations.waiting_for(patient),
    }
    return render(request, "accounts/team.html", context)


@login_required
@require_POST
def withdraw_invitation(request: Any, invitation_id: int) -> HttpResponse:
    visible = access.restrict(invitations.waiting(), request.user)
    invitation = get_object_or_404(visible, pk=invitation_id)
    invitations.withdraw(request.user, invitation)
    messages.success(request, "The link no longer works.")
    return redirect("invite", invitation.patient_id)


@login_required
def remove_member(request: Any, membership_id: int) -> HttpResponse:
    visible = access.restrict(Membership.objects.all(), request.user)
    member = get_object_or_404(visible, pk=membership_id)
    answer = request.POST.get(leaving.FIELD, leaving.KEEP)
    if request.method != "POST" or answer not in dict(leaving.CHOICES):
        context = {
            "member": member,
            "question": leaving.question_about(leaving.contacts_of_member(member)),
            "stays": leaving.stays_through_group(member),
            "unlinked": member.patient.contacts.filter(user=None),
        }
        status = 400 if request.method == "POST" else 200
        return render(request, "accounts/remove.html", context, status=status)
    for patient in invitations.remove(request.user, member, answer):
        messages.warning(request, people.no_contact_left(patient))
    messages.success(request, f"{member.user} is no longer on the care team.")
    if member.user == request.user:
        return redirect("account")
    return redirect("invite", member.patient_id)


@login_required
def trail(request: Any, patient_id: int) -> HttpResponse:
    patient = open_record(request, patient_id, "audit trail")
    entries = Paginator(patient.audit.all(), 100).get_page(request.GET.get("page"))
    return render(request, "accounts/trail.html", {"patient": patient, "entries": entries})


@transaction.atomic
def join(request: Any, secret: str) -> HttpResponse:
    """Accept an invitation on a POST only, since messaging apps open links to preview them."""
    invitation = invitations.find(secret)
    if invitation is None:
        return render(request, "accounts/no_invitation.html", status=404)
    form = NewAccountForm(posted(request))
    if request.method == "POST" and request.user.is_authenticated:
        invitations.accept(invitation, request.user)
        return redirect(home_of(request.user))
    if form.is_valid():
        user = form.save()
        invitations.accept(invitation, user)
        return log_in(request, user)
    return render(request, "accounts/join.html", {"invitation": invitation, "form": form})
