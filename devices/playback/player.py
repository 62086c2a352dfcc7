"""Sending as a device over real MQTT, for ``ictal replay`` and ``ictal simulate``."""

import itertools
import os
import secrets
import threading
import time
from typing import Any, Self

import msgpack
import orjson
from paho.mqtt.client import Client, MQTTMessage

from biosignals.errors import BadInput
from devices import mqtt, topics
from devices.ingest.limits import RateLimit, configured
from devices.models import Device

#: Seconds without a receipt after which Ictal is taken to be away.
RECEIPT_TIMEOUT = 60.0
_CONNECT_SECONDS = 20.0
_RESEND_SECONDS = 20.0
_ASK_EVERY = 25
_MOST_UNCONFIRMED = 100
_MOST_KEPT = 3600
# The broker admits one connection for each account, so players take different ones.
_accounts = itertools.count(os.getpid() * 5)


class Player:
    """Numbers and sends messages within the rate limit, and keeps each until its receipt."""

    def __init__(self, client: Client, prefix: str) -> None:
        self.sent = 0
        #: The latest alarm state and its reason.
        self.state = ("ok", "")
        burst, rate = configured(backlog=False)
        self.limit = RateLimit(max(1, int(0.9 * burst)), 0.9 * rate)
        self._client, self._prefix = client, prefix
        self._boot = secrets.randbits(31)
        self._unconfirmed: dict[int, bytes] = {}
        self._changed = threading.Condition()
        self._subscribed = False
        self._problem = ""
        client.on_connect, client.on_message = self._on_connect, self._on_message
        client.on_subscribe = self._on_subscribe

    @classmethod
    def of(cls, device: Device) -> Self:
        """A player on one of Ictal's own accounts, so that the real device stays connected."""
        return cls(mqtt.connect(f"player-{next(_accounts) % 64}", persistent=False), device.topic)

    @classmethod
    def with_password(
        cls, username: str, password: str, topic: str = "", broker: mqtt.Address | None = None
    ) -> Self:
        """A player that logs in as the device itself."""
        prefix = topics.prefix_of(username)
        if topic and topic.rstrip("/").removesuffix("/up") != prefix:
            raise BadInput(f"the topic of {username} is {prefix}, not {topic}")
        return cls(mqtt.connect_as(username, password, broker), prefix)

    def __enter__(self) -> Self:
        where = f"{self._client.host}:{self._client.port}"
        try:
            self._client.reconnect()
        except (OSError, UnicodeError) as error:
            raise BadInput(f"cannot reach the broker at {where}: {error}") from None
        self._client.loop_start()
        with self._changed:
            self._changed.wait_for(lambda: self._subscribed or self._problem, _CONNECT_SECONDS)
        if not self._subscribed:
            self.__exit__()
            raise BadInput(self._problem or f"the broker at {where} does not answer")
        return self

    def __exit__(self, *exception: object) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def send(self, message: dict[str, Any], wait: bool = True) -> None:
        """Publish on ``up``. With ``wait``, never get far ahead of the receipts."""
        if wait:
            self._await(_MOST_UNCONFIRMED)
        while not self.limit.admits(self._prefix, time.monotonic()):
            time.sleep(1 / self.limit.rate)
        numbered = message | {"boot": self._boot, "seq": self.sent}
        if wait and self.sent % _ASK_EVERY == 0:
            numbered["receipt"] = True
        payload = msgpack.packb(numbered)
        with self._changed:
            self._raise_any_problem()
            self._unconfirmed[self.sent] = payload
            self._unconfirmed.pop(self.sent - _MOST_KEPT, None)
        self.sent += 1
        # A stream that does not wait must not pile up in paho while the broker is away.
        self._client.publish(f"{self._prefix}/up", payload, qos=int(wait))

    def confirm(self) -> None:
        """Return once receipts cover everything that was sent, resending what they leave out."""
        self._ask()
        self._await(0)

    def _await(self, most: int) -> None:
        quiet_since = resent_at = time.monotonic()
        while True:
            with self._changed:
                self._raise_any_problem()
                if (waiting := len(self._unconfirmed)) <= most:
                    return
                self._changed.wait(2)
                unconfirmed = list(self._unconfirmed.values())
            now = time.monotonic()
            if len(unconfirmed) < waiting:
                quiet_since = resent_at = now
            elif now - quiet_since > RECEIPT_TIMEOUT:
                raise BadInput(f"{waiting} messages have no receipt: is `ictal ingest` running?")
            elif now - resent_at > _RESEND_SECONDS:
                resent_at = now
                for payload in unconfirmed:
                    self._client.publish(f"{self._prefix}/backlog", payload, qos=1)
                self._ask("backlog")

    def _ask(self, topic: str = "up") -> None:
        self._client.publish(f"{self._prefix}/{topic}", b'{"receipt":true}', qos=1)

    def _raise_any_problem(self) -> None:
        if self._problem:
            raise BadInput(self._problem)

    def _on_connect(self, client: Client, _data: Any, _flags: Any, reason: Any, _: Any) -> None:
        if not reason.is_failure:
            client.subscribe(f"{self._prefix}/down", qos=1)
        elif not self._subscribed:
            with self._changed:
                self._problem = f"the broker refused the username or password ({reason})"
                self._changed.notify_all()

    def _on_subscribe(self, *_: Any) -> None:
        with self._changed:
            self._subscribed = True
            self._changed.notify_all()

    def _on_message(self, _client: Client, _data: Any, received: MQTTMessage) -> None:
        if not received.payload:  # the device was erased, and its retained message cleared
            return
        message = orjson.loads(received.payload)
        with self._changed:
            if message["type"] == "receipt":
                for boot, first, last in message["seqs"]:
                    for seq in range(first, last + 1) if boot == self._boot else ():
                        self._unconfirmed.pop(seq, None)
            elif message["type"] == "state":
                self.state = (message["state"], message["reason"])
            elif message["type"] == "refusal" and self._is_final(message):
                self._problem = f"Ictal refused a message: {message['reason']}"
            self._changed.notify_all()

    def _is_final(self, refusal: dict[str, Any]) -> bool:
        """Whether this refuses a message of ours for good, so that resending would not help."""
        return refusal.get("seq") in self._unconfirmed and "rate limit" not in refusal["reason"]
