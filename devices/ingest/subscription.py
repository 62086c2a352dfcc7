"""One MQTT connection of ingest, and the messages that it holds until they are committed.

The worker drives paho's socket itself. With no second thread there is no lock, and an
acknowledgement can never cross from one connection to the next.
"""

import logging
import time
from collections import deque
from collections.abc import Collection
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import orjson
from django.utils import timezone
from paho.mqtt.client import Client

from devices import mqtt, topics, wire
from devices.bulk_client import BulkClient
from devices.ingest.entries import Arrival
from devices.ingest.limits import RateLimit, configured, may_hold_event

log = logging.getLogger(__name__)

_RETRY_SECONDS = 0.5
#: The broker's queue is taken to be empty after this long without a full batch.
_QUEUE_SECONDS = 2.0
# While Postgres is down, ingest holds this much. Further messages wait in the broker.
_MOST_HELD, _MOST_BYTES_HELD = 20_000, 64 * 2**20


@dataclass(slots=True)
class _Held:
    arrival: Arrival | None  # None for a message that only awaits its acknowledgement
    mid: int
    qos: int


class Subscription:
    """The ``up`` or the ``backlog`` topics of some shards."""

    def __init__(
        self, shards: Collection[int], backlog: bool, name: str = "", version_5: bool = False
    ) -> None:
        self.backlog = backlog
        self.name = name or ("backlog" if backlog else "live")
        # Live data waits for a batch of backlog, so that is kept to a twentieth of a second or so.
        self.batch, self.batch_bytes = (200, 2**19) if backlog else (2000, 2**23)
        self.limit = RateLimit(*configured(backlog))
        self.ready = False
        self._shards = shards
        self._held: deque[_Held] = deque()
        self._bytes = 0
        self._told_to_slow: dict[str, float] = {}
        self._retry_at = 0.0
        self._now = self._queue_since = self._queue_until = 0.0
        self._emptied_at: float | None = None
        self._full_since: float | None = None
        role = f"{self.name}-{min(shards)}"
        self._client = mqtt.connect_with(BulkClient, role, version_5=version_5, manual_ack=True)
        self._client.on_connect = self._on_connect
        self._client.on_subscribe = self._on_subscribe
        self._client.receiver = self._hold
        self._client.on_disconnect = self._on_disconnect

    def __len__(self) -> int:
        return len(self._held)

    def socket(self) -> Any:
        """The socket to wait on, unless there is none or nothing more can be held."""
        full = len(self._held) >= _MOST_HELD or self._bytes >= _MOST_BYTES_HELD
        return None if full else self._client.socket()

    def has_unread(self) -> bool:
        """Whether TLS has decrypted bytes that waiting on the socket would not show."""
        return bool(getattr(self.socket(), "pending", int)())

    def maintain(self) -> None:
        """Connect if need be, keep the connection alive, and finish writing."""
        if self._client.socket() is None and time.monotonic() >= self._retry_at:
            self._forget_connection()
            try:
                self._client.reconnect()
            except OSError as error:
                log.debug("No broker for %s data: %s", self.name, error)
            self._retry_at = time.monotonic() + _RETRY_SECONDS
        self._client.loop_misc()
        if self._client.want_write():
            self._client.loop_write()
        self._client.flush()

    def read(self) -> None:
        """Read what has arrived, up to about one batch."""
        self._now = timezone.now().timestamp()
        before, most_bytes = len(self._held), self._bytes + self.batch_bytes
        while self.socket() and self._client.read_piece():
            if len(self._held) - before >= self.batch or self._bytes >= most_bytes:
                break
        # A socket holds less than a whole batch, so half of one already means that more is waiting.
        if self.backlog or 2 * (len(self._held) - before) < self.batch:
            self._emptied_at, self._full_since = self._now, None
        else:
            self._full_since = self._full_since or self._now
            self.expect_queue(self._emptied_at)

    def queued_for(self) -> float:
        """For how many seconds every read has left more messages in the broker."""
        return self._now - (self._full_since or self._now) if self._held else 0.0

    def expect_queue(self, since: float | None = None) -> None:
        """Take what is read next to have queued ``since`` a time, or to be more of that queue."""
        now = time.time()
        if now < self._queue_until:
            self._queue_until = now + _QUEUE_SECONDS
        elif since is not None:
            self._queue_since, self._queue_until = since, now + _QUEUE_SECONDS

    def peek(self) -> tuple[list[Arrival], int]:
        """The oldest batch, and the count to ``release`` once it is committed."""
        arrivals, count, size = [], 0, 0
        for held in self._held:
            if count == self.batch or size >= self.batch_bytes:
                break
            count += 1
            if held.arrival:
                arrivals.append(held.arrival)
                size += len(held.arrival.payload)
        return arrivals, count

    def release(self, count: int) -> None:
        """Acknowledge the oldest messages to the broker, which then forgets them."""
        released = [self._held.popleft() for _ in range(count)]
        self._bytes -= sum([len(held.arrival.payload) for held in released if held.arrival])
        self._client.acknowledge([held.mid for held in released if held.qos])

    def gathering(self) -> AbstractContextManager[None]:
        """Send all that a block publishes in one piece."""
        return self._client.gathering()

    def send_down(
        self, username: str, message: dict[str, Any], qos: int = 0, **options: Any
    ) -> None:
        """Publish on a device's ``down`` topic."""
        topic = f"{topics.prefix_of(username)}/down"
        self._client.publish(topic, orjson.dumps(message), qos, **options)

    def close(self) -> None:
        self._client.on_disconnect = None
        self._client.disconnect()

    def _on_connect(self, client: Client, _data: Any, _flags: Any, reason: Any, _: Any) -> None:
        if reason.is_failure:
            log.error("The broker refused ingest's %s connection: %s", self.name, reason)
            self._retry_at = time.monotonic() + 4 * _RETRY_SECONDS
        else:
            self._subscribe(client)

    def _subscribe(self, client: Client) -> None:
        # This is done on every connection, since the broker may have lost the session, or may
        # remember another split of the shards.
        if others := set(range(topics.SHARDS)) - set(self._shards):
            client.unsubscribe([self._filter(shard) for shard in others])
        client.subscribe([(self._filter(shard), 1) for shard in self._shards])

    def _filter(self, shard: int) -> str:
        return f"{topics.ROOT}/{shard}/+/{'backlog' if self.backlog else 'up'}"

    def _on_subscribe(self, _client: Client, _data: Any, _mid: int, answers: Any, _: Any) -> None:
        self.ready = not any(answer.is_failure for answer in answers)
        if self.ready:
            log.info("Reading %s data from %d shards", self.name, len(self._shards))
        else:
            log.error("The broker does not let ingest read %s data", self.name)

    def _on_disconnect(self, *_: Any) -> None:
        if self.ready:
            log.warning("Lost the broker's %s connection; trying again", self.name)
        self._forget_connection()

    def _forget_connection(self) -> None:
        """Held messages are still stored, but not acknowledged: a new connection has other ids."""
        self.ready = False
        for held in self._held:
            held.qos = 0

    def _hold(self, topic: str, payload: bytes, mid: int, qos: int, retained: bool) -> None:
        # A retained message comes again with every subscription, long after it was sent.
        arrival = None if retained else self._admit(topic, payload)
        if arrival and self._now < self._queue_until:
            arrival.earliest = self._queue_since
        self._held.append(_Held(arrival, mid, qos))
        self._bytes += len(arrival.payload) if arrival else 0

    def _admit(self, topic: str, payload: bytes) -> Arrival | None:
        username = topics.username_in(topic)
        arrival = Arrival(username, payload[: wire.MAX_BYTES + 1], self._now, self.backlog)
        prefix = topics.prefix_of(username)
        if not topic.startswith(prefix):
            arrival.payload, arrival.refusal = b"", f"wrong shard: this device's topic is {prefix}"
        if not self.limit.admits(username, self._now):
            arrival.refusal = self.limit.refusal
            if not may_hold_event(arrival.payload):
                if self._now - self._told_to_slow.get(username, 0) < 1:
                    return None
                arrival.payload, self._told_to_slow[username] = b"", self._now
        return arrival
