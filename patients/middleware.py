"""Keeps one patient's time zone from leaking into the next request."""

from collections.abc import Callable

from django.http import HttpRequest, HttpResponse
from django.utils import timezone

View = Callable[[HttpRequest], HttpResponse]


def reset_time_zone(get_response: View) -> View:
    """Lets a view call ``timezone.activate(patient.zone)`` for its own response."""

    def middleware(request: HttpRequest) -> HttpResponse:
        try:
            return get_response(request)
        finally:
            timezone.deactivate()

    return middleware
