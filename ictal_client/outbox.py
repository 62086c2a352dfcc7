"""What to send next, and on which topic: events, then live windows, then the backlog."""

import threading
import time
from collections import OrderedDict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from math import inf

from ictal_client.messages import with_keys
from ictal_client.spool import Spool, SpooledMessage

#: A window that ended longer ago than this is backlog.
LIVE_SECONDS = 30.0
RESEND_SECONDS = 30.0
#: A probe is a message that asks for a receipt at once, to find out whether Ictal is there.
#: An event or a probe is sent again after this long without one.
PROBE_SECONDS = 3.0
#: Messages a second, a little under Ictal's default limits.
LIVE_RATE, BACKLOG_RATE = 40.0, 160.0
#: Of the backlog: how many windows may await a receipt, and how often one is asked for.
_MOST_UNCONFIRMED, _ASK_EVERY = 400, 100


@dataclass
class _TopicQueue:
    """One topic: what waits for it, when the rest was sent, and how fast it may go."""

    topic: str
    full_rate: float
    waiting: OrderedDict[int, SpooledMessage] = field(default_factory=OrderedDict)
    sent: OrderedDict[int, float] = field(default_factory=OrderedDict)
    #: The part of ``full_rate`` that is used. It falls when Ictal reports its rate limit.
    share: float = 1.0
    _free_at: float = -inf

    def is_free(self, now: float) -> bool:
        return self._free_at <= now

    def mark_sent(self, item: SpooledMessage, now: float) -> None:
        self.sent[item.seq] = now
        # Up to two seconds' worth may go at once.
        self._free_at = max(self._free_at, now - 2) + 1 / (self.full_rate * self.share)


class Outbox:
    """The spool, and the progress of each message in it. Any thread may call it."""

    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._changed = threading.Condition()
        self._live = _TopicQueue("up", LIVE_RATE)
        self._backlog = _TopicQueue("backlog", BACKLOG_RATE)
        self._events: dict[int, float] = {}  # when each is next due
        self._flushing = 0
        self.requeue_all()

    def __len__(self) -> int:
        return len(self._spool.items)

    def requeue_all(self) -> None:
        """Count every message as unsent, since any may have been lost with the connection."""
        with self._changed:
            self._answered_at = self._asked_at = -inf
            for queue in (self._live, self._backlog):
                queue.waiting.clear()
                queue.sent.clear()
            for item in self._spool.items.values():
                self._enqueue(item)

    def add(self, payload: bytes, is_event: bool, ends: float = -inf) -> None:
        with self._changed:
            self._enqueue(self._spool.add(payload, is_event, ends))
            # What the spool has dropped must not pile up here during a long time offline.
            for queue in (self._live, self._backlog):
                while queue.waiting and next(iter(queue.waiting)) not in self._spool.items:
                    queue.waiting.popitem(last=False)

    def remember(self, name: str, value: object) -> None:
        with self._changed:
            self._spool.remember(name, value)

    def take(self, now: float, with_backlog: bool = True) -> tuple[str, bytes] | None:
        """The next topic and payload, now counted as sent. ``now`` is monotonic."""
        with self._changed:
            for queue in (self._live, self._backlog):
                self._resend(queue, before=now - RESEND_SECONDS)
            while chosen := self._choose(now, with_backlog):
                topic, item, ask = chosen
                if payload := self._spool.read(item):
                    self._asked_at = now if ask else self._asked_at
                    return topic, with_keys(payload, receipt=True) if ask else payload
            return None

    def confirm(self, ranges: Iterable[Sequence[int]], now: float) -> None:
        """Forget the messages that a receipt covers, given as [boot, first, last]."""
        with self._changed:
            self._answered_at, items = now, self._spool.items
            stored = {
                seq
                for boot, first, last in ranges
                for seq in (range(first, last + 1) if last - first < len(items) else items)
                if first <= seq <= last and seq in items and items[seq].boot == boot
            }
            for queue in (self._live, self._backlog):
                # A topic keeps its order, so whatever was sent before a stored message is lost.
                latest = max((queue.sent[seq] for seq in stored & queue.sent.keys()), default=-inf)
                self._resend(queue, before=latest)
                queue.share = min(1.0, queue.share + 0.02)
            for seq in stored:
                self._forget(items[seq])

    def refuse(self, seq: int) -> None:
        """Give up a window that Ictal will never take."""
        with self._changed:
            if (item := self._spool.items.get(seq)) and not item.is_event:
                self._forget(item)

    def slow_down(self) -> None:
        """Halve the backlog's rate, because this server's limit is lower than the default."""
        with self._changed:
            self._backlog.share = max(0.01, self._backlog.share / 2)

    def flush(self, timeout: float | None) -> bool:
        with self._changed:
            self._flushing += 1
            try:
                return self._changed.wait_for(lambda: not self._spool.items, timeout)
            finally:
                self._flushing -= 1

    def _enqueue(self, item: SpooledMessage) -> None:
        if item.is_event:
            self._events[item.seq] = -inf
        else:
            (self._live if _is_live(item) else self._backlog).waiting[item.seq] = item

    def _forget(self, item: SpooledMessage) -> None:
        self._spool.remove(item)
        self._events.pop(item.seq, None)
        for queue in (self._live, self._backlog):
            queue.waiting.pop(item.seq, None)
            queue.sent.pop(item.seq, None)
        self._changed.notify_all()

    def _resend(self, queue: _TopicQueue, before: float) -> None:
        while queue.sent and next(iter(queue.sent.values())) < before:
            seq, _ = queue.sent.popitem(last=False)
            if item := self._spool.items.get(seq):
                self._backlog.waiting[seq] = item

    def _choose(self, now: float, with_backlog: bool) -> tuple[str, SpooledMessage, bool] | None:
        """A topic, a message, and whether to ask for a receipt at once."""
        live, backlog, items = self._live, self._backlog, self._spool.items
        for seq, due in self._events.items():
            if due <= now and seq in items:
                self._events[seq] = now + PROBE_SECONDS
                return live.topic, items[seq], True
        answering = now - self._answered_at < RESEND_SECONDS
        may_probe = now - self._asked_at >= PROBE_SECONDS
        while live.waiting and live.is_free(now):
            seq, item = live.waiting.popitem(last=False)
            if seq in items and _is_live(item):
                live.mark_sent(item, now)
                return live.topic, item, may_probe and not answering
            backlog.waiting[seq] = item
        if live.waiting or not with_backlog or not backlog.is_free(now):
            return None
        # While no receipts come only probes are sent, or resent copies would pile up in the broker.
        has_room = answering and len(backlog.sent) < _MOST_UNCONFIRMED
        while backlog.waiting and (has_room or may_probe):
            seq, item = backlog.waiting.popitem(last=False)
            if seq in items:
                backlog.mark_sent(item, now)
                ask = not (has_room and backlog.waiting and len(backlog.sent) % _ASK_EVERY)
                return backlog.topic, item, ask
        if self._flushing and may_probe and (queue := live if live.sent else backlog).sent:
            # To finish a flush sooner, resend the last message and ask for a receipt with it.
            seq, _ = queue.sent.popitem()
            if seq in items:
                queue.mark_sent(items[seq], now)
                return queue.topic, items[seq], True
        return None


def _is_live(item: SpooledMessage) -> bool:
    return item.ends > time.time() - LIVE_SECONDS
