"""The page behind an alert's link. It needs no login: the link is the credential."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from django.http import Http404, HttpRequest, HttpResponse, HttpResponseRedirect
from django.shortcuts import render
from django.utils import timezone
from django.views.decorators.cache import never_cache
from django.views.decorators.csrf import csrf_exempt
from django.views.decorators.http import require_http_methods, require_POST

from alerts import languages, reach
from alerts.delivery import gathered_news, links, messages
from alerts.escalation import responses
from alerts.models import Delivery, Response
from alerts.models.alert import LIFETIME
from biosignals import BadInput
from detection.attachments import transfers


def _behind_a_link(view: Callable[[HttpRequest, Delivery], HttpResponse]) -> Callable[..., Any]:
    """Decorate a view, so that it gets the link's delivery and speaks its contact's language."""

    # No cookie takes part, so there is nothing to forge, and a push's button can post here too.
    @csrf_exempt
    @never_cache
    @wraps(view)
    def guarded(request: HttpRequest, token: str) -> HttpResponse:
        delivery = links.delivery_of(token)
        if delivery is None:
            return render(request, "alerts/no_alert.html", status=404)
        with languages.speaking_to(delivery.contact):
            if timezone.now() >= delivery.alert.created_at + LIFETIME:
                return render(request, "alerts/no_alert.html", {"expired": True}, status=410)
            return view(request, delivery)

    return guarded


@require_POST
@_behind_a_link
def attach(request: HttpRequest, delivery: Delivery) -> HttpResponse:
    """A link can add a video or photo, and never see one, since links get passed on."""
    episode, back = delivery.alert.current().episode, request.path.removesuffix("/attach")
    if episode is None:
        raise Http404
    try:
        with transfers.receiving(request):
            transfers.store(request, episode, None, delivery.name)
    except BadInput as error:
        return transfers.outcome(request, back, error)
    return transfers.outcome(request, back)


@require_http_methods(["GET", "HEAD", "POST"])
@_behind_a_link
def responder(request: HttpRequest, delivery: Delivery) -> HttpResponse:
    """Only a POST changes anything, since messaging apps fetch links by themselves."""
    if request.method != "POST":
        return _page(request, delivery)
    answer = request.POST.get("answer", Response.Answer.ON_MY_WAY)
    if answer not in responses.ANSWERS:
        return _page(request, delivery, status=400)
    responses.respond_to(delivery, answer)
    return HttpResponseRedirect(request.path, status=303)


def _page(request: HttpRequest, delivery: Delivery, status: int = 200) -> HttpResponse:
    now, alert = timezone.now(), delivery.alert.current()
    timezone.activate(alert.patient.zone)
    said = responses.responders(alert)
    # What was said before a more urgent alert, or before time ran out, has to be said again.
    mine = [
        r.answer for r in responses.current_answers(alert) if r.contact_id == delivery.contact_id
    ]
    seconds = max(0, int((now - alert.happened_at).total_seconds()))
    context = messages.describe(alert, now) | {
        "delivery": delivery,
        "gathered": gathered_news.of_what_remains(delivery, now) if delivery.sent_with else None,
        "reach": reach.of_alert(alert, now) if alert.is_open and alert.is_emergency else None,
        "responders": said,
        "my_answer": mine[0] if mine else "",
        "seconds": seconds,
        "timer": f"{seconds // 60}:{seconds % 60:02}",
        "now": now,
    }
    return render(request, "alerts/responder.html", context, status=status)
