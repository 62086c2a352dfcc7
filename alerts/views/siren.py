"""Where a siren on another machine reports, and gets its order."""

import json
from dataclasses import asdict

from django.http import HttpRequest, HttpResponse, JsonResponse
from django.utils import timezone
from django.views.decorators.csrf import csrf_exempt
from django.views.decorators.http import require_POST

from alerts.models import Siren
from alerts.sirens import orders
from ictal_client.siren.player import Report
from ictal_client.siren.sounds import Sound
from patients.tokens import digest_of

_MOST_BYTES, _PROBLEM_LENGTH = 900, 150


@csrf_exempt
@require_POST
def exchange(request: HttpRequest) -> HttpResponse:
    secret = request.headers.get("Authorization", "").removeprefix("Bearer ")
    siren = Siren.objects.filter(digest=digest_of(secret)).first()
    if siren is None:
        return JsonResponse({"detail": "No siren has this secret."}, status=403)
    try:
        report = _report(request.read(_MOST_BYTES))
    except (ValueError, KeyError, TypeError, OSError):
        detail = f"Send a JSON object with played and problem, in at most {_MOST_BYTES} bytes."
        return JsonResponse({"detail": detail}, status=400)
    return JsonResponse(asdict(orders.exchange(siren, report, timezone.now())))


def _report(body: bytes) -> Report:
    sent = json.loads(body)
    played, problem = sent["played"] and Sound(sent["played"]), str(sent["problem"] or "")
    printable = "".join(each if each.isprintable() else " " for each in problem)
    return Report(played or "", printable[:_PROBLEM_LENGTH])
