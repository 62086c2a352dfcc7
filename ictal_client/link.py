"""The connection to the broker, kept up by one thread that alone touches the socket."""

import logging
import random
import ssl
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

from ictal_client.outbox import Outbox

log = logging.getLogger(__name__)

#: A frozen broker or a silent cut is noticed within twice this.
KEEPALIVE = 10
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 3.0
_POLL_SECONDS = 0.05
#: Backlog is held back while this much awaits the broker, so that live windows never wait long.
_BACKLOG_BYTES = 32 * 1024


class _TlsSocket(ssl.SSLSocket):
    """Closes itself when its handshake fails, since paho leaves it open."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


@dataclass(frozen=True)
class BrokerAddress:
    """Where the broker is."""

    host: str
    port: int
    tls: ssl.SSLContext | None

    @classmethod
    def of(cls, url: str, ca_file: str | Path | None) -> Self:
        parts = urlsplit(url)
        if parts.scheme not in _PORTS or not parts.hostname or parts.username is not None:
            raise ValueError("the broker's address is mqtt://HOST:PORT, or mqtts://HOST:PORT")
        if ca_file and parts.scheme != "mqtts":
            raise ValueError("a certificate authority is only used with mqtts://")
        try:
            tls = ssl.create_default_context(cafile=ca_file) if parts.scheme == "mqtts" else None
        except OSError as error:
            raise ValueError(f"{ca_file} is not a readable PEM certificate") from error
        if tls:
            tls.sslsocket_class = _TlsSocket
        return cls(parts.hostname, parts.port or _PORTS[parts.scheme], tls)


def is_refused(address: BrokerAddress, login: tuple[str, str]) -> bool:
    """Whether the broker refuses a login. OSError says why it could not be asked."""
    answers, deadline = [], time.monotonic() + KEEPALIVE
    client = _paho_client(address, login)
    client.on_connect = lambda _client, _data, _flags, why, _: answers.append(why.is_failure)
    try:
        client.connect(address.host, address.port, KEEPALIVE)
        while not answers and time.monotonic() < deadline:
            if client.loop(_POLL_SECONDS) != MQTTErrorCode.MQTT_ERR_SUCCESS:
                break
    finally:
        _hang_up(client)
    if not answers:
        raise OSError("it did not answer")
    return answers[0]


def _paho_client(address: BrokerAddress, login: tuple[str, str]) -> paho.Client:
    client = paho.Client(CallbackAPIVersion.VERSION2, login[0])
    client.username_pw_set(*login)
    if address.tls:
        client.tls_set_context(address.tls)
    return client


def _hang_up(client: paho.Client) -> None:
    client.disconnect()
    if socket := client.socket():
        socket.close()


class Link(threading.Thread):
    """Publishes from an outbox, and passes on the ``down`` topic's messages, until ``stop``."""

    def __init__(
        self,
        address: BrokerAddress,
        login: tuple[str, str],
        topic: str,
        outbox: Outbox,
        on_message: Callable[[bytes], None],
    ) -> None:
        super().__init__(name="ictal-link", daemon=True)
        self._address, self._login, self._topic = address, login, topic
        self._outbox, self._on_message = outbox, on_message
        self._stopping = threading.Event()
        #: The size of each message that the broker has yet to acknowledge, by MQTT's message id.
        self._unacknowledged: dict[int, int] = {}
        self._problem = ""
        self.connected = False

    def stop(self) -> None:
        self._stopping.set()
        self.join()

    def run(self) -> None:
        pause = _FIRST_PAUSE
        while not self._stopping.is_set():
            began = time.monotonic()
            try:
                self._serve()
            except OSError as error:
                self._log_problem(str(error))
            except Exception:  # this thread must outlive any fault, or nothing is sent again
                log.exception("The connection failed")
            self.connected = False
            lasted = time.monotonic() - began > KEEPALIVE
            pause = _FIRST_PAUSE if lasted else min(2 * pause, _LONGEST_PAUSE)
            # Spread out, so that a restarted broker does not meet every device at once.
            self._stopping.wait(pause * random.uniform(0.5, 1))

    def _serve(self) -> None:
        # A new paho client each time: an old one would replay stale windows ahead of live ones.
        client = _paho_client(self._address, self._login)
        client.max_inflight_messages = 0
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message = lambda _client, _data, message: self._on_message(bytes(message.payload))
        client.on_publish = self._on_publish
        self._unacknowledged.clear()
        client.connect(self._address.host, self._address.port, KEEPALIVE)
        try:
            while client.loop(_POLL_SECONDS) == MQTTErrorCode.MQTT_ERR_SUCCESS:
                if self.connected:
                    self._publish(client)
                if self._stopping.is_set():
                    return
            if self.connected or not self._problem:
                self._log_problem("the connection was lost")
        finally:
            _hang_up(client)

    def _publish(self, client: paho.Client) -> None:
        while True:
            room = sum(self._unacknowledged.values()) < _BACKLOG_BYTES
            if not (taken := self._outbox.take(time.monotonic(), with_backlog=room)):
                return
            topic, payload = taken
            mid = client.publish(f"{self._topic}/{topic}", payload, qos=1).mid
            self._unacknowledged[mid] = len(payload)

    def _on_connect(self, client: paho.Client, _data: Any, _flags: Any, why: Any, _: Any) -> None:
        if why.is_failure:
            self._log_problem(f"it refused the username or password ({why})")
        else:
            client.subscribe(f"{self._topic}/down", qos=1)

    def _on_subscribe(self, *_: Any) -> None:
        # Sending starts only after subscribing, or its first receipts would be missed.
        self._outbox.requeue_all()
        self.connected, self._problem = True, ""
        log.info("Connected to %s:%d", self._address.host, self._address.port)

    def _on_publish(self, _client: paho.Client, _data: Any, mid: int, *_: Any) -> None:
        self._unacknowledged.pop(mid, None)

    def _log_problem(self, problem: str) -> None:
        if problem != self._problem:
            log.warning("No broker at %s:%d: %s", self._address.host, self._address.port, problem)
        self._problem = problem
