"""Handing a push to ingest, so that it gets the same checks, limits and storage as any message."""

from collections.abc import Callable, Sequence
from http import HTTPStatus
from typing import Any, NamedTuple

from django.utils import timezone

from biosignals.errors import BadInput
from core.transactions import brief_transaction
from devices import wire
from devices.ingest import intake
from devices.ingest.entries import Arrival
from devices.models import Device, LoggerLink
from devices.sensor_logger import decoding
from devices.sensor_logger.stream import WATCH_STOPPED, Stream
from devices.storage.partitions import Calendar

#: The app shows the text of an answer with this status to its user, once in each recording.
SHOWN = 499
_DETECTS_ITSELF = (
    "this device is set to detect seizures by itself, which Sensor Logger cannot. Turn that off in"
    " Ictal, or add another device"
)


class Answer(NamedTuple):
    """What the app is told. It never says anything of the patient."""

    status: int = HTTPStatus.OK
    text: str = "OK"


def accept(device: Device, read_body: Callable[[], bytes]) -> Answer:
    """Take one push. Its body is not even read if the device is over its rate."""
    if refusal := intake.over_rate(device):
        return _refuse(device, HTTPStatus.TOO_MANY_REQUESTS, refusal)
    try:
        push = decoding.decode(read_body())
    except decoding.TooLarge as error:
        return _refuse(device, HTTPStatus.REQUEST_ENTITY_TOO_LARGE, str(error))
    except BadInput as error:
        return _refuse(device, HTTPStatus.BAD_REQUEST, str(error))
    if push.is_test:
        # A device that has been heard is expected to go on, so a test must not count as that.
        return Answer()
    if device.detects_itself:
        # Any report from such a device is proof of protection, even the phone's battery.
        return _refuse(device, SHOWN, _DETECTS_ITSELF)
    if not push.has_readings:
        return _refuse(device, HTTPStatus.BAD_REQUEST, f"the push has only {min(push.skipped)}")
    return _store(device, push)


def _store(device: Device, push: decoding.Push) -> Answer:
    with brief_transaction():
        intake.lock(device)
        link, now = LoggerLink.objects.select_for_update().get(device=device), timezone.now()
        link.worn = LoggerLink.Worn.WATCH if push.has_watch else link.worn
        stream = Stream.loads(bytes(link.stream))
        made = stream.take(push, link.worn == LoggerLink.Worn.WATCH, now.timestamp())
        link.stream, link.used_at = stream.dumps(), now
        link.save(update_fields=["worn", "stream", "used_at"])
        messages = [(window, "") for window in made.windows]
        messages += [({}, wire.IGNORED + reason) for reason in sorted(push.skipped)]
        if made.news or made.refusal or not messages:
            messages.append((made.news, made.refusal))
        _hand_over(device, messages)
    # When a watch stops it is the contacts who must hear, and nobody is looking at the phone.
    return Answer(SHOWN, made.refusal) if made.refusal not in ("", WATCH_STOPPED) else Answer()


def _refuse(device: Device, status: int, reason: str) -> Answer:
    with brief_transaction():
        intake.lock(device)
        _hand_over(device, [({}, reason)])
    return Answer(status, reason)


def _hand_over(device: Device, messages: Sequence[tuple[dict[str, Any], str]]) -> None:
    """Store messages of the wire format, each with a reason to count or else ""."""
    now = timezone.now().timestamp()
    arrivals = [
        Arrival(device.username, intake.encode(message), now, refusal=reason)
        for message, reason in messages
    ]
    intake.receive(arrivals, Calendar())
