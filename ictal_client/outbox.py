"""What to send next, and on which topic: events, then live windows, then the backlog."""

import threading
import time
from collections import OrderedDict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from math import inf

from ictal_client.messages import with_keys
from ictal_client.spool import Item, Spool

#: A window that ended longer ago than this is backlog.
LIVE_SECONDS = 30.0
RESEND_SECONDS = 30.0
#: The wait for a receipt that was asked for, before an event or a probe is sent again.
PROBE_SECONDS = 3.0
#: Messages a second, a little under Ictal's default limits.
LIVE_RATE, BACKLOG_RATE = 40.0, 160.0
_MOST_AWAITED = 400
_ASK_EVERY = 100


@dataclass
class _Lane:
    """One topic: what waits for it, when the rest was sent, and how fast it may go."""

    topic: str
    full_rate: float
    waiting: OrderedDict[int, Item] = field(default_factory=OrderedDict)
    sent: OrderedDict[int, float] = field(default_factory=OrderedDict)
    share: float = 1.0
    _free_at: float = -inf

    def is_free(self, now: float) -> bool:
        return self._free_at <= now

    def note(self, item: Item, now: float) -> None:
        self.sent[item.seq] = now
        # Up to two seconds' worth may go at once.
        self._free_at = max(self._free_at, now - 2) + 1 / (self.full_rate * self.share)


class Outbox:
    """The spool, and the progress of each message in it. Any thread may call it."""

    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._changed = threading.Condition()
        self._live, self._backlog = _Lane("up", LIVE_RATE), _Lane("backlog", BACKLOG_RATE)
        self._events: dict[int, float] = {}  # when each is next due
        self._flushing = 0
        self.start_again()

    def __len__(self) -> int:
        return len(self._spool.items)

    def start_again(self) -> None:
        """Take nothing as sent, since a lost connection may have lost anything."""
        with self._changed:
            self._answered_at = self._asked_at = -inf
            for lane in (self._live, self._backlog):
                lane.waiting.clear()
                lane.sent.clear()
            for item in self._spool.items.values():
                self._queue(item)

    def add(self, payload: bytes, is_event: bool, ends: float = -inf) -> None:
        with self._changed:
            self._queue(self._spool.add(payload, is_event, ends))
            # What the spool has dropped must not pile up here during a long time offline.
            for lane in (self._live, self._backlog):
                while lane.waiting and next(iter(lane.waiting)) not in self._spool.items:
                    lane.waiting.popitem(last=False)

    def remember(self, name: str, value: object) -> None:
        with self._changed:
            self._spool.remember(name, value)

    def take(self, now: float, with_backlog: bool = True) -> tuple[str, bytes] | None:
        """The next topic and payload, now counted as sent. ``now`` is monotonic."""
        with self._changed:
            self._expire(now)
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
            for lane in (self._live, self._backlog):
                # A topic keeps its order, so whatever was sent before a stored message is lost.
                latest = max((lane.sent[seq] for seq in stored & lane.sent.keys()), default=-inf)
                self._resend(lane, before=latest)
                lane.share = min(1.0, lane.share + 0.02)
            for seq in stored:
                self._forget(items[seq])

    def refuse(self, seq: int) -> None:
        """Give up a window that Ictal will never take."""
        with self._changed:
            if (item := self._spool.items.get(seq)) and not item.is_event:
                self._forget(item)

    def slow_down(self) -> None:
        """This server's limits are lower than the defaults."""
        with self._changed:
            self._backlog.share = max(0.01, self._backlog.share / 2)

    def flush(self, timeout: float | None) -> bool:
        with self._changed:
            self._flushing += 1
            try:
                return self._changed.wait_for(lambda: not self._spool.items, timeout)
            finally:
                self._flushing -= 1

    def _queue(self, item: Item) -> None:
        if item.is_event:
            self._events[item.seq] = -inf
        else:
            (self._live if _is_live(item) else self._backlog).waiting[item.seq] = item

    def _forget(self, item: Item) -> None:
        self._spool.remove(item)
        self._events.pop(item.seq, None)
        for lane in (self._live, self._backlog):
            lane.waiting.pop(item.seq, None)
            lane.sent.pop(item.seq, None)
        self._changed.notify_all()

    def _expire(self, now: float) -> None:
        for lane in (self._live, self._backlog):
            self._resend(lane, before=now - RESEND_SECONDS)

    def _resend(self, lane: _Lane, before: float) -> None:
        while lane.sent and next(iter(lane.sent.values())) < before:
            seq, _ = lane.sent.popitem(last=False)
            if item := self._spool.items.get(seq):
                self._backlog.waiting[seq] = item

    def _choose(self, now: float, with_backlog: bool) -> tuple[str, Item, bool] | None:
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
                live.note(item, now)
                return live.topic, item, may_probe and not answering
            backlog.waiting[seq] = item
        if live.waiting or not with_backlog or not backlog.is_free(now):
            return None
        # While Ictal is away only a probe goes: the rest would pile up in the broker, many times.
        has_room = answering and len(backlog.sent) < _MOST_AWAITED
        while backlog.waiting and (has_room or may_probe):
            seq, item = backlog.waiting.popitem(last=False)
            if seq in items:
                backlog.note(item, now)
                ask = not (has_room and backlog.waiting and len(backlog.sent) % _ASK_EVERY)
                return backlog.topic, item, ask
        if self._flushing and may_probe and (lane := live if live.sent else backlog).sent:
            # The last message again, for the sake of the receipt that it asks for.
            seq, _ = lane.sent.popitem()
            if seq in items:
                lane.note(items[seq], now)
                return lane.topic, items[seq], True
        return None


def _is_live(item: Item) -> bool:
    return item.ends > time.time() - LIVE_SECONDS
