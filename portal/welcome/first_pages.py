"""The page behind the link that `ictal up` prints, and the one that adds a later patient."""

from typing import Any

from django.conf import settings
from django.db import transaction
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse
from django.views.decorators.debug import sensitive_post_parameters

from core import first_login, locks, sql
from core.home import Home
from portal.accounts.forms import NewAccountForm
from portal.accounts.views.login import log_in
from portal.pages import for_administrators, posted
from portal.welcome.forms import PatientForm


@sensitive_post_parameters()
def first(request: Any, secret: str) -> HttpResponse:
    home = Home(settings.ICTAL_HOME)
    if not first_login.is_right(home, secret) or sql.run(first_login.ANY_LOGIN, {}):
        return _dead_link(request)
    account, patient_form = NewAccountForm(posted(request)), PatientForm(posted(request))
    if not all([account.is_valid(), patient_form.is_valid()]):
        return render(request, "welcome/first.html", {"account": account, "form": patient_form})
    user = account.save(commit=False)
    user.is_staff = user.is_superuser = True
    with transaction.atomic():
        # Of two who send the form at once, the second waits here, and then finds a login.
        sql.run("SELECT pg_advisory_xact_lock(%(key)s)", {"key": locks.FIRST_LOGIN_KEY})
        if sql.run(first_login.ANY_LOGIN, {}):
            return _dead_link(request)
        user.save()
        patient = patient_form.create(user)
    first_login.withdraw(home)
    return log_in(request, user, reverse("guide", args=[patient.pk]))


@for_administrators
def patient(request: Any) -> HttpResponse:
    if (form := PatientForm(posted(request))).is_valid():
        return redirect("guide", form.create(request.user).pk)
    return render(request, "welcome/first.html", {"form": form})


def _dead_link(request: Any) -> HttpResponse:
    return render(request, "welcome/dead_link.html", status=404)
