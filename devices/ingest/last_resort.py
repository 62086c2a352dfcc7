"""Keeping a call for help whose message ingest cannot store.

This uses neither ``dating`` nor ``writer``, since one of them has just failed.
"""

import logging
from typing import Any

from django.db import transaction
from django.utils import timezone

from core import work
from core.times import to_datetime
from core.transactions import isolated
from devices import wire
from devices.ingest.entries import Arrival
from devices.ingest.receipts import Receipt
from devices.models import Device, DeviceEvent, Outbox

log = logging.getLogger(__name__)

NOT_STORED = "the server could not store this"


def keep_event(arrival: Arrival) -> tuple[int, wire.Message] | None:
    """Store a message's `help` or `seizure` alone, and return its device's id and what was kept.

    The event is dated on arrival, so it rings. A cancel is not kept: with its time in doubt, it
    could silence a later seizure.
    """
    with isolated(log, "Could not store an event from %s", arrival.username), transaction.atomic():
        message = wire.parse(arrival.payload, {}, with_signals=False)
        devices = Device.objects.filter(username=arrival.username, revoked_at=None)
        device = devices.values_list("pk", flat=True).first()
        if device and message.event in (DeviceEvent.Kind.HELP, DeviceEvent.Kind.SEIZURE):
            event = DeviceEvent(
                device_id=device,
                kind=message.event,
                at=to_datetime(arrival.at),
                lasted=message.lasted,
                identity=f"second {arrival.at:.0f}",  # A flood counts as one event a second.
            )
            DeviceEvent.objects.bulk_create([event], ignore_conflicts=True)
            work.wake("detection.detect")
            message.refusal = f"{NOT_STORED}, but for its event"
            return device, message
    return None


def answer(device: Device, payload: bytes) -> dict[str, Any] | None:
    """Keep the event of an HTTP request that has failed, and return the receipt for it."""
    now = timezone.now().timestamp()
    if not (kept := keep_event(Arrival(device.username, payload, now))):
        return None
    log.error("Could not store a message from %s, but for its event", device.username)
    receipt = Receipt(device.username)
    receipt.add_number(kept[1])
    return receipt.message(Outbox.State.ALARM, now)
