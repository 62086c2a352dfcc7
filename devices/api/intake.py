"""``/api/v1/ingest/``: the wire format over HTTP."""

from typing import Any

from django.http import HttpRequest
from drf_spectacular.authentication import BasicScheme
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework.authentication import BasicAuthentication
from rest_framework.exceptions import AuthenticationFailed
from rest_framework.negotiation import DefaultContentNegotiation
from rest_framework.permissions import BasePermission
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from biosignals.errors import BadInput
from core.transactions import CONNECTION_ERRORS
from devices import credentials, downlink, ingest, wire
from devices.ingest import last_resort
from devices.models import Device, Outbox

_BODY = {"application/json": OpenApiTypes.OBJECT, "application/msgpack": OpenApiTypes.BINARY}
_ANSWERS = dict.fromkeys([200, 400, 408, 413, 429], OpenApiTypes.OBJECT)


class DeviceAuthentication(BasicAuthentication):
    """A device's own username and password. The device is ``request.auth``; there is no user."""

    www_authenticate_realm = "Ictal devices"

    def authenticate_credentials(self, userid: str, password: str, request: Any = None) -> Any:
        device = credentials.authenticate(userid, password)
        if device is None:
            raise AuthenticationFailed("The device's username or password is wrong, or revoked.")
        return None, device


class DeviceScheme(BasicScheme):
    target_class = f"{__name__}.DeviceAuthentication"
    name = "deviceAuth"
    priority = 1


class IsDevice(BasePermission):
    def has_permission(self, request: Request, view: APIView) -> bool:
        return isinstance(request.auth, Device)


class AlwaysFirstRenderer(DefaultContentNegotiation):
    """Ignores the ``Accept`` header, so that a client which sends an odd one is not refused."""

    def select_renderer(self, request: Request, renderers: Any, format_suffix: Any = None) -> Any:
        return renderers[0], renderers[0].media_type


class BacklogView(APIView):
    authentication_classes = [DeviceAuthentication]
    permission_classes = [IsDevice]
    throttle_classes = []  # ingest has its own limit, which never drops an event
    content_negotiation_class = AlwaysFirstRenderer
    backlog = True

    @extend_schema(request=_BODY, responses=_ANSWERS)
    def post(self, request: Request) -> Response:
        """Store one message of the wire format. The answer is a receipt or a refusal."""
        assert isinstance(request.auth, Device)
        try:
            payload = read_body(request._request, wire.MAX_BYTES)
        except BadInput as error:
            return Response(downlink.refusal_message(str(error), {}), 408)
        try:
            outcome = ingest.accept(request.auth, payload, self.backlog)
        except CONNECTION_ERRORS:
            raise
        except Exception:
            if receipt := last_resort.answer(request.auth, payload):
                return Response(receipt)
            raise
        # The receipt of a message that was partly kept names what was not.
        if not outcome.refusal or "refusals" in outcome.receipt:
            return Response(outcome.receipt)
        refusal = downlink.refusal_message(outcome.refusal, {})
        if outcome.too_fast:
            return Response(refusal, 429, headers={"Retry-After": "1"})
        return Response(refusal, 413 if len(payload) > wire.MAX_BYTES else 400)

    def handle_exception(self, exc: Exception) -> Response:
        if isinstance(exc, CONNECTION_ERRORS):
            return Response({"detail": "The database is away."}, 503, headers={"Retry-After": "5"})
        return super().handle_exception(exc)


class LiveView(BacklogView):
    backlog = False

    @extend_schema(responses=OpenApiTypes.OBJECT)
    def get(self, request: Request) -> Response:
        """The device's alarm state and detectors."""
        assert isinstance(request.auth, Device)
        outbox = Outbox.objects.filter(pk=request.auth.pk).first() or Outbox()
        return Response(
            {"state": outbox.state, "reason": outbox.reason, "detectors": outbox.detectors or []}
        )


def read_body(request: HttpRequest, most: int) -> bytes:
    """The payload, or just enough of it to show that it is too large."""
    # Django reads nothing of a body that comes in chunks, but gunicorn has already joined them.
    chunked = request.META.get("wsgi.input_terminated") and not request.META.get("CONTENT_LENGTH")
    try:
        return (request.META["wsgi.input"] if chunked else request).read(most + 1)
    except OSError:
        raise BadInput("the message stopped coming before its end") from None
