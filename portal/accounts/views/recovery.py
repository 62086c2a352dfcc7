"""Choosing where a code is sent, and resetting a forgotten password with one."""

from typing import Any

from axes.utils import reset
from django.contrib import messages
from django.contrib.auth.decorators import login_required
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_POST

from alerts.channels import advice
from patients.models import RecoveryAddress
from portal.accounts import recovery, recovery_forms, throttling
from portal.pages import posted

_FORGETFUL = "forgot_password"


@login_required
def choose(request: Any) -> HttpResponse:
    form = recovery_forms.AddressForm(request)
    if form.is_valid():
        channel, address = form.cleaned_data["channel"], form.cleaned_data["address"]
        outcome = recovery.send_confirmation(request.user, channel, address)
        if outcome is None:
            form.add_error(None, "Too many codes have been sent today. Try again tomorrow.")
        elif outcome.failure:
            form.add_error(None, " ".join(advice.explain_detail(channel, outcome.detail)))
        else:
            return redirect("recovery-confirm")
    about = "A code is sent here if you forget your password. Choose something that only you read."
    return _page(request, form, "If you forget your password", about, "Send a code")


@login_required
def confirm(request: Any) -> HttpResponse:
    form = recovery_forms.SentCodeForm(posted(request))
    if form.is_valid():
        if recovery.confirm(request.user, form.cleaned_data["code"]):
            messages.success(request, "You can now reset a forgotten password.")
            return redirect("account")
        form.add_error("code", recovery_forms.WRONG_CODE)
    return _page(request, form, "Confirm the address", "A code is on its way.", "Confirm")


@login_required
@require_POST
def remove(request: Any) -> HttpResponse:
    RecoveryAddress.objects.filter(user=request.user).delete()
    messages.success(request, "Only an administrator can now reset your password.")
    return redirect("account")


def forgot(request: Any) -> HttpResponse:
    form = recovery_forms.UsernameForm(posted(request))
    if form.is_valid():
        request.session[_FORGETFUL] = form.cleaned_data["username"]
        recovery.send_reset(form.cleaned_data["username"])
        return redirect("password-reset")
    about = "Ictal sends a code to the address that you confirmed under Account."
    return _page(request, form, "Forgot your password?", about, "Send a code")


def reset_password(request: Any) -> HttpResponse:
    if not (username := request.session.get(_FORGETFUL)):
        return redirect("password-forgot")
    form = recovery_forms.ResetForm(username, posted(request))
    if form.is_valid():
        form.save()
        reset(username=throttling.account_key(request, {"username": username}))
        request.session.flush()
        # Nobody is logged in here, so that two-factor login still asks for its own code.
        messages.success(request, "Your password is changed. Log in with it.")
        return redirect("login")
    about = (
        f"If that account has a confirmed address, a code is on its way. At most "
        f"{recovery.CODES_A_DAY} are sent in a day. If none comes, whoever runs this server can "
        "reset your password."
    )
    return _page(request, form, "Choose a new password", about, "Change password")


def _page(request: Any, form: Any, title: str, about: str, verb: str) -> HttpResponse:
    context = {"form": form, "title": title, "about": about, "verb": verb}
    return render(request, "accounts/recovery.html", context)
