"""Ingest for Adafruit IO boards: their MQTT connection, and their feeds as wire-format messages."""

import logging
import re
import time
from collections import defaultdict, deque
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import orjson
from django.db.models import Q
from paho.mqtt.client import Client
from paho.mqtt.subscribeoptions import SubscribeOptions

from biosignals.errors import BadInput
from core.transactions import isolated
from devices import topics
from devices.adafruit import protocol
from devices.adafruit.board import Board, Message, Value
from devices.adafruit.mapping import Uses
from devices.adafruit.protocol import Data, Topic
from devices.ingest.entries import Arrival
from devices.ingest.subscription import Subscription
from devices.models import Device

log = logging.getLogger(__name__)

#: How long the learn feeds stay on, as if a dashboard's button were held.
LEARN_SECONDS = 3.0
# The rate limit must never drop an event, and a value of 1 or any word could be an event.
_SWITCH = re.compile(r"1(\.0*)?|[^-+.\d].*")


@dataclass(slots=True)
class Publication(Arrival):
    """What a board published, decoded. One that could not be has only its refusal."""

    topic: Topic | None = None
    data: Data = field(default_factory=Data)


def boards_of(device_ids: Collection[int]) -> dict[int, Board]:
    """The boards among these devices, by id."""
    devices = Device.objects.filter(pk__in=device_ids).exclude(Q(feeds={}) & Q(heard_feeds={}))
    return {pk: Board(*rest) for pk, *rest in devices.values_list("pk", "feeds", "heard_feeds")}


class Translation:
    """A batch as wire-format ``arrivals``, with the ``answers`` to its ``/get`` topics.

    Store the arrivals, and then call ``save``.
    """

    def __init__(self, publications: Sequence[Publication]) -> None:
        self.arrivals: list[Arrival] = []
        self.answers: list[tuple[Topic, dict[str, str]]] = []
        self._devices: list[Device] = []
        by_device = defaultdict(list)
        for publication in publications:
            by_device[publication.username].append(publication)
        known = Device.objects.filter(username__in=by_device, revoked_at=None)
        rows = known.values_list("pk", "username", "feeds", "heard_feeds", "outbox__state")
        for pk, username, feeds, heard, state in rows:
            try:
                self._translate(Board(feeds, heard), by_device[username], state or "ok")
            except Exception as error:  # One board must not stop every other device.
                log.error("Could not read the feeds of %s (%s)", username, type(error).__name__)
                failure = BadInput("the server could not read this device's feeds")
                self.arrivals.append(_arrival(by_device[username][-1], failure))
                self.arrivals += _calls_for_help(feeds, by_device[username])
            else:
                self._devices.append(Device(pk=pk, heard_feeds=heard))

    def save(self) -> None:
        """Save the feeds' state. This comes last, so that a retried batch gets the same times."""
        Device.objects.bulk_update(self._devices, ["heard_feeds"])

    def _translate(self, board: Board, publications: list[Publication], state: str) -> None:
        values = [Value(*pair, p.at) for p in publications for pair in p.data.values.items()]
        results = iter(board.read(values))
        for publication in publications:
            own = [result for _ in publication.data.values if (result := next(results))]
            if publication.refusal:
                own = [result for result in own if isinstance(result, dict) and "event" in result]
                own = own or [BadInput(publication.refusal)]
            elif publication.data.location:
                own.insert(0, {"location": publication.data.location})
            elif publication.topic and publication.topic.get:
                self.answers.append((publication.topic, board.answer(publication.topic, state)))
            if publication.data.refusal:
                own.append(BadInput(publication.data.refusal))
            # A message with nothing in it still shows that a board which detects by itself is
            # alive.
            self.arrivals += [_arrival(publication, result) for result in own or [{}]]


def _calls_for_help(feeds: Mapping[str, str], publications: list[Publication]) -> list[Arrival]:
    """The `help` and `seizure` events of a board whose feeds ``Board`` has failed to read."""
    arrivals = []
    for publication in publications:
        for name, value in publication.data.values.items():
            with isolated(log, "Could not read a feed of %s", publication.username):
                use = Uses(feeds).of(protocol.key_of(name))
                if use and use.kind in ("help", "seizure") and use.is_on(value):
                    arrivals.append(_arrival(publication, {"event": use.kind}))
    return arrivals


def _arrival(publication: Publication, result: Message | BadInput) -> Arrival:
    username, at = publication.username, publication.at
    if isinstance(result, BadInput):
        return Arrival(username, b"", at, refusal=publication.refusal or str(result))
    # The time is left out, so that a flood of events counts as one each second.
    if publication.refusal:
        result = {key: value for key, value in result.items() if key != "time"}
    return Arrival(username, orjson.dumps(result), at, refusal=publication.refusal)


class FeedSubscription(Subscription):
    """Adafruit IO's topics name no shard, so every worker gets them all and keeps its own."""

    def __init__(self, shards: Collection[int]) -> None:
        super().__init__(set(shards), backlog=False, name="feeds", version_5=True)
        self._later: deque[tuple[float, str, dict[str, str]]] = deque()

    def maintain(self) -> None:
        while self._later and self._later[0][0] <= time.monotonic():
            self._send(*self._later.popleft()[1:])
        super().maintain()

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
            self.send_down(username, message)

    def send_down(
        self, username: str, message: dict[str, Any], qos: int = 0, **options: Any
    ) -> None:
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

    def _subscribe(self, client: Client) -> None:
        # Ictal's answers go out on these same topics, and must not come back as readings.
        options = SubscribeOptions(
            1, noLocal=True, retainHandling=SubscribeOptions.RETAIN_DO_NOT_SEND
        )
        client.subscribe([(f"+/{folder}/#", options) for folder in protocol.FOLDERS])

    def _admit(self, topic: str, payload: bytes) -> Publication | None:
        username = topic.partition("/")[0]
        if topics.shard_of(username) not in self._shards:
            return None
        publication = Publication(username, payload[: protocol.MAX_BYTES + 1], self._now)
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
