"""The only login page. With two-factor login on, a session starts only after the right code."""

from typing import Any

from django.contrib import auth
from django.contrib.auth import views
from django.contrib.auth.models import User
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.shortcuts import redirect, render
from django.urls import reverse
from django.utils import timezone

from patients.models import Role
from portal.accounts import throttling, two_factor
from portal.accounts.forms import WRONG_CODE, CodeForm
from portal.pages import posted

SECONDS_FOR_CODE = 600
_AWAITING_CODE = "awaiting_code"


class LoginView(views.LoginView):
    template_name = "accounts/login.html"

    def form_valid(self, form: Any) -> HttpResponse:
        user = form.get_user()
        if not two_factor.is_on(user):
            return log_in(self.request, user, self.get_redirect_url())
        self.request.session.flush()
        self.request.session[_AWAITING_CODE] = {
            "user": user.pk,
            "password": user.get_session_auth_hash(),
            "until": timezone.now().timestamp() + SECONDS_FOR_CODE,
            "next": self.get_redirect_url(),
        }
        return redirect("login-code")


def code(request: HttpRequest) -> HttpResponse:
    begun = request.session.get(_AWAITING_CODE, {})
    user = User.objects.filter(pk=begun.get("user"), is_active=True).first()
    if (
        not user
        or begun["password"] != user.get_session_auth_hash()
        or begun["until"] < timezone.now().timestamp()
    ):
        return redirect("login")
    form = CodeForm(posted(request))
    if form.is_valid():
        if two_factor.accepts(user, form.cleaned_data["code"]):
            del request.session[_AWAITING_CODE]
            return log_in(request, user, begun["next"])
        form.add_error("code", WRONG_CODE)
    return render(request, "accounts/code.html", {"form": form})


def log_in(request: HttpRequest, user: User, destination: str = "") -> HttpResponse:
    auth.login(request, user, "django.contrib.auth.backends.ModelBackend")
    request.session["renewed"] = timezone.now().toordinal()
    admin = reverse("admin:index")
    if not destination or (destination.startswith(admin) and not user.is_staff):
        destination = home_of(user)
    response = HttpResponseRedirect(destination)
    throttling.remember_browser(response, user.get_username())
    return response


def home_of(user: Any) -> str:
    # A parent who runs the server wants the family's pages, and not the doctor's.
    is_parent = user.is_superuser and user.memberships.filter(role=Role.FAMILY).exists()
    return reverse("admin:index") if user.is_staff and not is_parent else "/"


def stale_form(request: HttpRequest, reason: str = "") -> HttpResponse:
    """The page for a failed CSRF check."""
    return render(request, "accounts/stale_form.html", status=403)
