"""Whether Ictal could raise an alert right now, for an outside monitor."""

from django.db import Error
from django.http import HttpRequest, JsonResponse
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_safe

from patients import beats


def problems() -> list[str]:
    """What is not working, in words that give away nothing about a patient."""
    try:
        return [f"{name} is not working" for name in beats.stopped()]
    except Error:
        return ["the database cannot be reached"]


@require_safe
@never_cache
def health(request: HttpRequest) -> JsonResponse:
    """200 when all is well, else 503 with the problems."""
    found = problems()
    return JsonResponse({"ok": not found, "problems": found}, status=503 if found else 200)
