"""Telling devices which of their messages are stored, and which parts of them were refused."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from biosignals.framing import ROUNDING
from devices import wire
from devices.ingest.entries import Entry

INTERVAL = 15.0
#: A device resends what a receipt leaves out, so one need never grow past this many ranges.
_MOST_RANGES = 2000
#: A device whose windows are stored hears each reason at most once in this many seconds, and at
#: most this many reasons.
REMINDER_SECONDS, _MOST_REASONS = 60.0, 20


@dataclass(slots=True)
class Receipt:
    """What one device has had committed since its last receipt."""

    username: str
    spans: list[list[float]] = field(default_factory=list)
    seqs: list[list[int]] = field(default_factory=list)
    boot_names: dict[int, str] = field(default_factory=dict)
    #: Why parts of the last message were refused, if its samples or its event were kept.
    refusals: tuple[str, ...] = ()

    def add_number(self, message: wire.Message) -> None:
        if message.seq is not None:
            self.seqs.append([message.boot, message.seq, message.seq])
            self.boot_names[message.boot] = message.boot_name
        self.refusals = message.refusals if message.signals or message.event else ()

    def add(self, entry: Entry) -> None:
        message, samples = entry.message, entry.samples
        if not message.whole:
            return
        self.add_number(message)
        # A board with no clock is told only sequence numbers, since times would mean nothing to it.
        if message.signals and message.time is not None:
            # A deferred message has not been packed, or dated.
            step = samples.step if samples else wire.main_signal(message.signals).end
            self.spans.append([message.time, message.time + step])
        elif samples and message.seq is None:
            self.spans.append([entry.start, entry.start + samples.step])

    def message(self, state: str, now: float) -> dict[str, Any]:
        """The ``receipt`` message, with neighbours merged into ranges."""
        spans: list[list[float]] = []
        for start, end in sorted(self.spans):
            if spans and start <= spans[-1][1] + ROUNDING:
                spans[-1][1] = max(spans[-1][1], end)
            else:
                spans.append([start, end])
        seqs: list[list[int]] = []
        for boot, first, last in sorted(self.seqs):
            if seqs and seqs[-1][0] == boot and first <= seqs[-1][2] + 1:
                seqs[-1][2] = last
            else:
                seqs.append([boot, first, last])
        return {
            "type": "receipt",
            "state": state,
            "time": round(now, 3),
            "stored": [[round(start, 3), round(end, 3)] for start, end in spans[:_MOST_RANGES]],
            "seqs": [[self.boot_names[b] or b, *span] for b, *span in seqs[:_MOST_RANGES]],
        } | ({"refusals": list(self.refusals)} if self.refusals else {})


class Receipts:
    """Gathers receipts, and releases each device's at once and then every ``INTERVAL``."""

    def __init__(self) -> None:
        self._open: dict[int, Receipt] = {}
        self._next: dict[int, float] = {}
        self._queue: list[tuple[float, int]] = []

    def add(self, entry: Entry, now: float) -> None:
        device = entry.device
        self.open(device.id, device.username, entry.message.wants_receipt, now).add(entry)

    def open(self, device: int, username: str, at_once: bool, now: float) -> Receipt:
        """A device's next receipt."""
        if at_once:
            self._next[device] = now
        if device not in self._open or at_once:
            self._open.setdefault(device, Receipt(username))
            heapq.heappush(self._queue, (self._next.get(device, now), device))
        return self._open[device]

    def next_due(self) -> float:
        return self._queue[0][0] if self._queue else float("inf")

    def due(self, now: float) -> Iterator[tuple[int, Receipt]]:
        while self.next_due() <= now:
            _, device = heapq.heappop(self._queue)
            # A receipt that was sent early, on request, leaves an outdated entry in the queue.
            if device in self._open and self._next.get(device, now) <= now:
                self._next[device] = now + INTERVAL
                # Over MQTT each reason is a message of its own, so that all fit a small packet.
                yield device, replace(self._open.pop(device), refusals=())


class Refusals:
    """Chooses the reasons to send, so that a flaw in every window does not flood a small board."""

    def __init__(self) -> None:
        self._told: dict[int, dict[str, float]] = {}

    def to_send(self, device: int, message: wire.Message, now: float) -> tuple[str, ...]:
        """A message that stored no samples is always answered, since its sender may be waiting."""
        if not message.signals:
            return message.refusals
        since = now - REMINDER_SECONDS
        told = {reason: at for reason, at in self._told.get(device, {}).items() if at > since}
        new = [reason for reason in message.refusals if reason not in told]
        del new[_MOST_REASONS - len(told) :]
        self._told[device] = told | dict.fromkeys(new, now)
        return tuple(new)
