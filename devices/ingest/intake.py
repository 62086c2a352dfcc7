"""The one path from arrivals to committed rows: check, date, store."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any

import msgpack
from django.utils import timezone

from core.transactions import brief_transaction
from devices import wire
from devices.ingest import dating, limits, urgency, writer
from devices.ingest.entries import Arrival, DeviceState, Entry, IngestResult, PackedSamples
from devices.ingest.known_devices import KnownDevices
from devices.ingest.receipts import Receipt
from devices.models import Device, Outbox
from devices.storage.partitions import Calendar

_shared_limit = cache(limits.RateLimit)


def receive(
    arrivals: Sequence[Arrival], calendar: Calendar, known: KnownDevices | None = None
) -> list[Entry]:
    """Store a batch, all or nothing. What an unknown or revoked device sent is left out.

    A worker passes the same ``known`` each time, which spares it most reading and saving of rows.
    """
    known = KnownDevices() if known is None else known
    usernames = {arrival.username for arrival in arrivals}
    try:
        devices = known.named(usernames)
        entries = [read(a, devices[a.username]) for a in arrivals if a.username in devices]
        sampled = [entry for entry in entries if entry.message.signals]
        packed = PackedSamples.of_each([entry.message.signals for entry in sampled])
        for entry, samples in zip(sampled, packed, strict=True):
            entry.samples = samples
        urgency.note(sampled, known.urgent_until)
        by_device = defaultdict(list)
        for entry in entries:
            by_device[entry.device.username].append(entry)
        for username, own in by_device.items():
            dating.date(devices[username], own)
        if entries:
            writer.store(entries, by_device, known, calendar)
    except BaseException:
        known.forget(usernames)
        raise
    return entries


def accept(device: Device, message: dict[str, Any] | bytes, backlog: bool = False) -> IngestResult:
    """Take one message, as a payload or its structure, from a device that is authenticated."""
    payload = message if isinstance(message, bytes) else encode(message)
    with brief_transaction():
        lock(device)
        now, too_fast = timezone.now().timestamp(), over_rate(device, backlog)
        entries = receive([Arrival(device.username, payload, now, backlog, too_fast)], Calendar())
    if not entries:
        return IngestResult(refusal="this device is revoked")
    receipt = Receipt(device.username)
    receipt.add(entry := entries[0])
    state = Outbox.objects.filter(pk=device.pk).values_list("state", flat=True).first()
    return IngestResult(
        entry.message.refusal, entry.stored, bool(too_fast), receipt.message(state or "ok", now)
    )


def lock(device: Device) -> None:
    """Handle a device's requests one at a time, since each window may continue the one before."""
    Device.objects.filter(pk=device.pk).select_for_update(no_key=True).values("pk").first()


def over_rate(device: Device, backlog: bool = False) -> str:
    """Count a request towards the device's rate, and give the refusal if it is one too many."""
    limit = _shared_limit(*limits.configured(backlog))
    return "" if limit.admits(device.username, timezone.now().timestamp()) else limit.refusal


def encode(message: dict[str, Any]) -> bytes:
    """Encode a message, so that the size limit applies. NumPy's values become plain ones."""
    return msgpack.packb(message, default=lambda value: value.tolist())


def read(arrival: Arrival, device: DeviceState) -> Entry:
    """Parse a message with its device's calibration."""
    message = wire.parse(arrival.payload, device.calibration, not arrival.refusal, arrival.backlog)
    if arrival.refusal:
        message.refusal, message.whole = arrival.refusal, False
    return Entry(arrival, device, message)
