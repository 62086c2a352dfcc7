"""The connection on which ingest hears Adafruit IO boards, and answers them."""

import re
import time
from collections import deque
from collections.abc import Collection, Mapping
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.subscribeoptions import SubscribeOptions

from biosignals.errors import BadInput
from devices import mqtt, topics
from devices.adafruit import protocol
from devices.adafruit.board import Board
from devices.adafruit.protocol import Topic
from devices.ingest.feeds import Publication
from devices.ingest.subscription import Subscription

#: How long the learn feeds stay on, as if a dashboard's button were held.
LEARN_SECONDS = 3.0
# A rate limit never drops an event, and any 1 or word may be one.
_SWITCH = re.compile(r"1(\.0*)?|[^-+.\d].*")


class FeedSubscription(Subscription):
    """These topics name no shard, so every worker hears them all, and keeps those of its own."""

    def __init__(self, shards: Collection[int]) -> None:
        super().__init__(set(shards), backlog=False, name="feeds")
        self._later: deque[tuple[float, str, dict[str, str]]] = deque()

    def tend(self) -> None:
        while self._later and self._later[0][0] <= time.monotonic():
            self._send(*self._later.popleft()[1:])
        super().tend()

    def pass_on(self, username: str, board: Board, message: dict[str, Any]) -> None:
        """Give a board what it can understand of a ``down`` message."""
        if message["type"] == "state":
            # Retained, since a board gets no receipts to repeat a change that it has missed.
            self._send(username, board.state_values(message["state"]), retain=True)
        elif message["type"] == "learn":
            self._send(username, board.learn_values(on=True))
            due = time.monotonic() + LEARN_SECONDS
            self._later.append((due, username, board.learn_values(on=False)))
        else:
            self.tell(username, message)

    def tell(self, username: str, message: dict[str, Any], qos: int = 0, **options: Any) -> None:
        if message["type"] == "refusal":
            too_fast = message["reason"] == self.limit.refusal
            topic = protocol.THROTTLE if too_fast else protocol.ERRORS
            self._client.publish(f"{username}/{topic}", message["reason"])

    def answer(self, topic: Topic, values: Mapping[str, str]) -> None:
        if values:
            self._client.publish(str(topic), topic.encode(values))

    def _send(self, username: str, values: Mapping[str, str], retain: bool = False) -> None:
        by_topic: dict[Topic, dict[str, str]] = {}
        for name, value in values.items():
            for topic in protocol.spellings(username, name):
                by_topic.setdefault(topic, {})[name] = value
        for topic, own in by_topic.items():
            self._client.publish(str(topic), topic.encode(own), qos=1, retain=retain)

    def _connect(self, role: str) -> Client:
        return mqtt.connect(role, version_5=True, manual_ack=True)

    def _subscribe(self, client: Client) -> None:
        # Ictal's answers go out on these same topics, and must not come back as readings.
        options = SubscribeOptions(
            1, noLocal=True, retainHandling=SubscribeOptions.RETAIN_DO_NOT_SEND
        )
        client.subscribe([(f"+/{folder}/#", options) for folder in protocol.FOLDERS])

    def _admit(self, topic: str, payload: bytes | bytearray) -> Publication | None:
        username = topic.partition("/")[0]
        if topics.shard_of(username) not in self._shards:
            return None
        publication = Publication(username, bytes(payload[: protocol.MAX_BYTES + 1]), self._now)
        try:
            publication.topic = Topic.of(topic)
            if not publication.topic.get:
                publication.data = protocol.decode(publication.topic, publication.payload)
        except BadInput as error:
            publication.refusal = str(error)
        # As on Adafruit IO, each feed of a group counts.
        values = publication.data.values
        admitted = [self.limit.admits(username, self._now) for _ in range(len(values) or 1)]
        if not all(admitted):
            publication.refusal = self.limit.refusal
            publication.data = protocol.Data(
                {n: v for n, v in values.items() if _SWITCH.fullmatch(v)}
            )
            if not publication.data.values:
                if self._now - self._told_to_slow.get(username, 0) < 1:
                    return None
                self._told_to_slow[username] = self._now
        return publication
