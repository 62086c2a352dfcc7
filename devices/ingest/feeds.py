"""Adafruit IO's feeds and groups, put into the wire format so that ``intake`` can take them."""

import logging
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import orjson
from django.db.models import Q

from biosignals.errors import BadInput
from devices.adafruit.board import Board, Message, Value
from devices.adafruit.protocol import Data, Topic
from devices.ingest.entries import Arrival
from devices.models import Device

log = logging.getLogger(__name__)


@dataclass(slots=True)
class Publication(Arrival):
    """What a board published, decoded. One that could not be has only its refusal."""

    topic: Topic | None = None
    data: Data = field(default_factory=Data)


def boards_of(device_ids: Collection[int]) -> dict[int, Board]:
    """Those of these devices that use feeds."""
    devices = Device.objects.filter(pk__in=device_ids).exclude(Q(feeds={}) & Q(heard_feeds={}))
    return {pk: Board(*rest) for pk, *rest in devices.values_list("pk", "feeds", "heard_feeds")}


class Translation:
    """A batch's ``arrivals``, and the ``answers`` to its ``/get`` topics. Store, then ``save``."""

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
            except Exception as error:  # one board must not stop every other device
                log.error("Could not read the feeds of %s (%s)", username, type(error).__name__)
                failure = BadInput("the server could not read this device's feeds")
                self.arrivals.append(_arrival(by_device[username][-1], failure))
            else:
                self._devices.append(Device(pk=pk, heard_feeds=heard))

    def save(self) -> None:
        """Last, so that a batch which is tried again gets the same times, and is stored once."""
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
            # One that holds no news is still a sign of life, from a board that detects by itself.
            self.arrivals += [_arrival(publication, result) for result in own or [{}]]


def _arrival(publication: Publication, result: Message | BadInput) -> Arrival:
    username, at = publication.username, publication.at
    if isinstance(result, BadInput):
        return Arrival(username, b"", at, refusal=publication.refusal or str(result))
    if publication.refusal:  # undated, so that a flood of events counts as one each second
        result = {key: value for key, value in result.items() if key != "time"}
    return Arrival(username, orjson.dumps(result), at, refusal=publication.refusal)
