"""The pages on which an administrator chooses the server's settings."""

from typing import Any

from django.conf import settings
from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.debug import sensitive_post_parameters
from django.views.decorators.http import require_safe

from core import chosen
from core.home import Home
from patients import audit
from portal.home_network import arrived_at
from portal.pages import for_administrators, posted
from portal.server.forms import FORMS, OneOfForm
from portal.welcome import bookmark

OVERVIEW = "server"
#: These wait in the session, since the page that follows a change moves on before it can be read.
_WARNINGS = "settings warnings"


@for_administrators
@require_safe
def overview(request: Any) -> HttpResponse:
    groups = [
        (f"server-{name}", form.title, form.summary(), any(map(chosen.is_fixed, form.names)))
        for name, form in FORMS.items()
    ]
    return render(request, "server/overview.html", {"groups": groups, **_state()})


@sensitive_post_parameters()
@for_administrators
def group(request: Any, group: str) -> HttpResponse:
    kind, state = FORMS[group], _state()
    is_removal = "remove" in request.POST and not issubclass(kind, OneOfForm)
    form = kind(None if is_removal else posted(request), arrived_at(request))
    free = [name for name in kind.names if name not in form.fixed]
    can_save = bool(state["can_apply"] and free)
    if can_save and (is_removal or form.is_valid()):
        changes = dict.fromkeys(free, "") if is_removal else form.cleaned_data
        try:
            chosen.save(_home(), changes)
        except OSError as error:
            messages.error(request, f"Nothing was saved: {error.strerror}.")
        else:
            subject = f"the server's settings: {group}"
            audit.record(request.user, None, "change", subject, form.replaced_by(changes))
            request.session[_WARNINGS] = form.follow_up(changes)
            return redirect("server-applying")
    context = {
        "form": form if can_save else kind(None),
        "can_save": can_save,
        "can_remove": kind.summary() and not (form.fixed or issubclass(kind, OneOfForm)),
    }
    return render(request, f"server/{group}.html", context | state)


@for_administrators
@require_safe
def applying(request: Any) -> HttpResponse:
    """Wait for `ictal up` to restart what has to be restarted, which includes this web server."""
    is_pending = chosen.is_pending(_home())
    if "ask" in request.GET:
        return HttpResponse(status=202 if is_pending else 204)
    if is_pending:
        return render(request, "server/applying.html")
    warnings = request.session.pop(_WARNINGS, [])
    if _state()["refusal"]:
        return redirect(OVERVIEW)
    messages.success(request, "The settings are in force.")
    for warning in warnings:
        messages.warning(request, warning)
    return redirect(bookmark.address(request) or OVERVIEW)


def _home() -> Home:
    return Home(settings.ICTAL_HOME)


def _state() -> dict[str, Any]:
    """Only `ictal up` applies what is saved. Under Compose, each container has its own launcher."""
    home = _home()
    return {
        "can_apply": home.is_running(),
        "is_pending": chosen.is_pending(home),
        "refusal": home.read("servers").get("refusal", ""),
    }
