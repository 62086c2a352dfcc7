"""Telling devices which of their messages are stored."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from biosignals.framing import ROUNDING
from devices.ingest.entries import Entry

INTERVAL = 15.0
#: A device resends what a receipt leaves out, so one need never grow past this many ranges.
_MOST_RANGES = 2000


@dataclass(slots=True)
class Receipt:
    """What one device has had committed since its last receipt."""

    username: str
    spans: list[list[float]] = field(default_factory=list)
    seqs: list[list[int]] = field(default_factory=list)
    boot_names: dict[int, str] = field(default_factory=dict)

    def add(self, entry: Entry) -> None:
        message, samples = entry.message, entry.samples
        if not message.whole:
            return
        if message.seq is not None:
            self.seqs.append([message.boot, message.seq, message.seq])
            self.boot_names[message.boot] = message.boot_name
        # A board with no clock is told only sequence numbers, since times would mean nothing to it.
        if samples and (message.time is not None or message.seq is None):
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
        }


class Receipts:
    """Gathers receipts, and releases each device's at once and then every ``INTERVAL``."""

    def __init__(self) -> None:
        self._open: dict[int, Receipt] = {}
        self._next: dict[int, float] = {}
        self._queue: list[tuple[float, int]] = []

    def add(self, entry: Entry, now: float) -> None:
        device = entry.device.id
        if entry.message.wants_receipt:
            self._next[device] = now
        if device not in self._open or entry.message.wants_receipt:
            self._open.setdefault(device, Receipt(entry.device.username))
            heapq.heappush(self._queue, (self._next.get(device, now), device))
        self._open[device].add(entry)

    def next_due(self) -> float:
        return self._queue[0][0] if self._queue else float("inf")

    def due(self, now: float) -> Iterator[tuple[int, Receipt]]:
        while self.next_due() <= now:
            _, device = heapq.heappop(self._queue)
            # A receipt that was sent early, on request, leaves an outdated entry in the queue.
            if device in self._open and self._next.get(device, now) <= now:
                self._next[device] = now + INTERVAL
                yield device, self._open.pop(device)
