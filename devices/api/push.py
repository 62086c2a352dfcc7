"""``/push/SECRET``: where the Sensor Logger app posts."""

from http import HTTPStatus

from django.http import HttpRequest, HttpResponse
from django.views.decorators.csrf import csrf_exempt
from django.views.decorators.http import require_POST

from core.transactions import CONNECTION_ERRORS
from devices.api.intake import read_body
from devices.sensor_logger import addresses, decoding, intake

_UNKNOWN = intake.Answer(
    HTTPStatus.NOT_FOUND, "this address is unknown: it may have been replaced or revoked"
)


@csrf_exempt  # The secret authorises this request, and no cookie is read.
@require_POST
def push(request: HttpRequest, secret: str) -> HttpResponse:
    try:
        device = addresses.device_at(secret)
        answer = intake.accept(device, lambda: _body(request)) if device else _UNKNOWN
    except CONNECTION_ERRORS:
        answer = intake.Answer(HTTPStatus.SERVICE_UNAVAILABLE, "the database is away")
    text = "OK" if answer.status == HTTPStatus.OK else f"Ictal: {answer.text}."
    return HttpResponse(text, "text/plain; charset=utf-8", answer.status)


def _body(request: HttpRequest) -> bytes:
    return read_body(request, decoding.MAX_BYTES)
