"""Connections to the broker at `MQTT_URL`: Ictal's own, and those that act as a device."""

import socket
import ssl
from dataclasses import dataclass
from typing import Any, TypeVar
from urllib.parse import unquote, urlsplit

from django.conf import settings
from paho.mqtt.client import Client, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from biosignals.errors import BadInput

# The broker takes the username as the client id, so each connection of ours needs its own. These
# are the ones that it admits; the number tells one process's from another's.
ROLES = frozenset(
    f"{job}{worker}"
    for job in ("live", "backlog", "feeds", "down", "player")
    for worker in ("", *(f"-{number}" for number in range(64)))
) | {"probe", "eraser"}
# This is short so that a frozen broker is noticed, and the health check fails, within twice this
# time.
KEEPALIVE_SECONDS = 8
_SESSION_SECONDS = 14 * 24 * 3600
_Kind = TypeVar("_Kind", bound=Client)


@dataclass(frozen=True)
class Address:
    """The parts of `MQTT_URL`."""

    host: str
    port: int
    tls: bool
    username: str | None
    password: str | None

    @classmethod
    def of(cls, text: str) -> "Address":
        url = urlsplit(text)
        tls = url.scheme == "mqtts"
        return cls(
            host=url.hostname or "127.0.0.1",
            port=url.port or (8883 if tls else 1883),
            tls=tls,
            username=unquote(url.username) if url.username else None,
            password=unquote(url.password) if url.password else None,
        )


def address() -> Address:
    if not settings.MQTT_URL:
        raise BadInput(
            f"Ictal is not running in {settings.ICTAL_HOME}. Start it with `ictal up`, "
            "or set ICTAL_HOME or MQTT_URL."
        )
    return Address.of(settings.MQTT_URL)


def username_of(role: str) -> str:
    if role not in ROLES:
        raise ValueError(f"The broker has no account for the role {role!r}.")
    return f"ictal-{role}"


def connect(role: str, *, persistent: bool = True) -> Client:
    """A client of Ictal's own, which connects when its loop starts or `reconnect` is called.

    The broker queues messages for a `persistent` session while it is away.
    """
    return connect_with(Client, role, persistent=persistent)


def connect_with(
    kind: type[_Kind], role: str, persistent: bool = True, version_5: bool = False, **options: Any
) -> _Kind:
    """Like `connect`, with a subclass of paho's client, which is given the `options`."""
    broker, name = address(), username_of(role)
    login = broker.username or name
    if version_5:
        client = _new_client(kind, broker, name, login, broker.password, protocol=MQTTv5, **options)
        session = Properties(PacketTypes.CONNECT)
        session.SessionExpiryInterval = _SESSION_SECONDS if persistent else 0
        client.connect_async(
            broker.host, broker.port, KEEPALIVE_SECONDS, clean_start=False, properties=session
        )
        return client
    return _new_client(
        kind, broker, name, login, broker.password, clean_session=not persistent, **options
    )


def connect_as(username: str, password: str, broker: Address | None = None) -> Client:
    """Like `connect`, with a device's credentials and a session that ends with the connection."""
    return _new_client(Client, broker or address(), username, username, password)


def is_admitted(client: Client) -> bool:
    """Try a new client's connection once, and close it."""
    answers = []
    client.on_connect = lambda _client, _data, _flags, reason, _properties: answers.append(reason)
    try:
        client.reconnect()
        for _ in range(3):
            if answers or client.loop(timeout=1):
                break
        client.disconnect()
    except OSError:
        return False
    return bool(answers) and not answers[0].is_failure


def _new_client(
    kind: type[_Kind],
    broker: Address,
    client_id: str,
    username: str,
    password: str | None,
    **options: Any,
) -> _Kind:
    # MQTT 3.1.1 unless told otherwise, since paho is much slower at version 5.
    client = kind(CallbackAPIVersion.VERSION2, client_id, **options)
    if password:
        client.username_pw_set(username, password)
    if broker.tls:
        client.tls_set_context(ssl.create_default_context())
    client.reconnect_delay_set(1, 2)
    client.on_socket_open = _send_without_delay
    client.connect_async(broker.host, broker.port, KEEPALIVE_SECONDS)
    return client


def _send_without_delay(_client: Client, _data: Any, connection: Any) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
