"""A user's own account: the password, two-factor login and API tokens."""

from base64 import b32encode
from typing import Any

from django.contrib import messages
from django.contrib.auth import update_session_auth_hash
from django.contrib.auth.decorators import login_required
from django.contrib.auth.models import User
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.utils import timezone
from django.views.decorators.http import require_POST

from core import qr
from patients import audit, tokens
from portal.accounts import forms, two_factor
from portal.pages import posted


@login_required
def account(request: Any) -> HttpResponse:
    user = request.user
    form = forms.TokenForm(posted(request), user)
    if form.is_valid():
        secret = tokens.issue(user, form.cleaned_data["name"])
        return render(request, "accounts/token.html", {"secret": secret})
    context = {
        "form": form,
        "memberships": user.memberships.select_related("patient"),
        "places": user.group_memberships.select_related("group"),
        "tokens": user.api_tokens.filter(revoked_at=None),
        "two_factor": two_factor.is_on(user),
    }
    return render(request, "accounts/account.html", context)


@login_required
def change_name(request: Any) -> HttpResponse:
    form = forms.NameForm(posted(request), instance=User.objects.get(pk=request.user.pk))
    if not form.is_valid():
        return render(request, "accounts/name.html", {"form": form})
    audit.record(request.user, None, "change", f"{audit.name_of(form.save())}: name", form.old)
    messages.success(request, "Your name is saved.")
    return redirect("account")


@login_required
@require_POST
def revoke_token(request: Any, token_id: int) -> HttpResponse:
    token = get_object_or_404(request.user.api_tokens, pk=token_id, revoked_at=None)
    token.revoked_at = timezone.now()
    token.save()
    messages.success(request, "The token no longer works.")
    return redirect("account")


@login_required
def change_password(request: Any) -> HttpResponse:
    form = forms.PasswordChangeForm(request)
    if form.is_valid():
        update_session_auth_hash(request, form.save())
        messages.success(request, "Your password is changed, and other browsers are logged out.")
        return redirect("account")
    return render(request, "accounts/password.html", {"form": form})


@login_required
def two_factor_on(request: Any) -> HttpResponse:
    user = request.user
    if two_factor.is_on(user):
        return redirect("account")
    app, form = two_factor.begin(user), forms.TwoFactorForm(request)
    if form.is_valid():
        if app.verify_token(form.cleaned_data["code"]):
            codes = two_factor.confirm(app)
            # Hashing the password anew ends every other session, as those were opened with no code.
            user.set_password(form.cleaned_data["password"])
            user.save(update_fields=["password"])
            update_session_auth_hash(request, user)
            return render(request, "accounts/recovery_codes.html", {"codes": codes})
        form.add_error("code", forms.WRONG_CODE)
    context = {
        "form": form,
        "picture": qr.svg(app.config_url),
        "address": app.config_url,
        "key": b32encode(app.bin_key).decode(),
    }
    return render(request, "accounts/two_factor_on.html", context)


@login_required
def two_factor_off(request: Any) -> HttpResponse:
    form = forms.PasswordForm(request)
    if form.is_valid():
        two_factor.turn_off(request.user)
        messages.success(request, "Two-factor login is off.")
        return redirect("account")
    return render(request, "accounts/two_factor_off.html", {"form": form})
