"""The load: a process in which every wearer has an MQTT connection of its own.

It writes MQTT 3.1.1 packets itself, since paho cannot serve 10,000 connections from one process,
and would take the processor time that is being measured. Wearers for whom the system's limit on
open files leaves no connection share a few, with the account that may act as any device.
"""

import itertools
import multiprocessing
import re
import resource
import socket
import struct
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from multiprocessing.sharedctypes import Synchronized

from benchmarks.capacity.signals import WINDOW_SECONDS, Payloads
from devices import mqtt
from ictal_client.outbox import BACKLOG_RATE
from operations.launcher.mosquitto import raise_open_file_limit
from operations.launcher.ports import LOOPBACK

_TICK = 0.005
DAY_OF_WINDOWS = 86_400 // WINDOW_SECONDS
#: As ``ictal_client`` does, an upload asks for receipts and keeps only so much unconfirmed.
_ASK_EVERY, _MOST_AWAITED = 100, 400
_CONFIRMED = re.compile(rb'"seqs":\[\[0,\d+,(\d+)\]')
#: The broker needs some open files for itself, and one address has only so many ports.
_SPARE_FILES, _MOST_CONNECTIONS = 200, 27_000
_SHARED_CONNECTIONS = 32
_SPAWN = multiprocessing.get_context("spawn")


@dataclass(frozen=True)
class Login:
    username: str
    password: str
    topic: str


@dataclass(frozen=True)
class Load:
    """What to send, and for how long."""

    logins: Sequence[Login]
    payloads: Payloads
    seconds: float
    #: The second at which each wearer who has a seizure has it, by the wearer's number.
    seizures: dict[int, float] = field(default_factory=dict)
    #: How many of the wearers also upload a day of backlog.
    uploaders: int = 0
    #: Send this many windows a second, however many wearers there are.
    rate: float | None = None
    #: The wearers start one after another, over this many seconds.
    ramp: float = 0

    def joins_at(self, number: int) -> float:
        """When a wearer starts. Those who start together are spread over a window's length."""
        return self.ramp and self.ramp * (number * 0.6180339887 % 1)


@dataclass(frozen=True)
class Sender:
    """A load that is being sent: its process, its Unix start, and its counts of windows.

    ``lateness`` is the longest that it has kept a window past its time, in seconds.
    """

    process: multiprocessing.process.BaseProcess
    origin: Synchronized
    live: Synchronized
    uploaded: Synchronized
    lateness: Synchronized


@contextmanager
def sending(load: Load, port: int) -> Iterator[Sender]:
    """Enters when every wearer is connected and the first window has gone."""
    counters = [_SPAWN.Value(kind, lock=False) for kind in "dqqd"]
    password = mqtt.address().password or ""
    process = _SPAWN.Process(target=_send, args=(load, port, password, *counters))
    process.start()
    try:
        while not counters[0].value:
            if not process.is_alive():
                raise RuntimeError("the wearers could not connect")
            time.sleep(0.05)
        yield Sender(process, *counters)
    finally:
        process.terminate()
        process.join()


def most_connections() -> int:
    """How many wearers can have a connection of their own on this machine."""
    raise_open_file_limit()
    return min(resource.getrlimit(resource.RLIMIT_NOFILE)[0] - _SPARE_FILES, _MOST_CONNECTIONS)


class _Connection:
    def __init__(self, username: str, password: str, port: int) -> None:
        self.published = 0
        self.socket = socket.create_connection((LOOPBACK, port), timeout=60)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        names = b"".join(map(_text, (username, username, password)))
        self._write(0x10, _text("MQTT") + b"\x04\xc2\x00\x00" + names)
        if self.socket.recv(4) != b"\x20\x02\x00\x00":
            raise RuntimeError(f"the broker refused {username}")
        self.socket.settimeout(None)

    def subscribe(self, topic: str) -> None:
        self._write(0x82, b"\x00\x01" + _text(topic) + b"\x01")

    def publish(self, topic: bytes, payload: bytes) -> None:
        """At QoS 1."""
        self.published += 1
        self._write(0x32, topic + struct.pack("!H", self.published % 65535 + 1) + payload)

    def read(self) -> bytes:
        """Whatever acknowledgements and receipts have come."""
        with suppress(BlockingIOError):
            return self.socket.recv(65536, socket.MSG_DONTWAIT)
        return b""

    def _write(self, kind: int, body: bytes) -> None:
        head, left = bytearray([kind]), len(body)
        while left > 127:
            head.append(left & 127 | 128)
            left >>= 7
        self.socket.sendall(head + bytes([left]) + body)


class _Wearer:
    def __init__(self, login: Login, connection: _Connection) -> None:
        self.up, self.backlog = (_text(f"{login.topic}/{name}") for name in ("up", "backlog"))
        self.publish, self.read = connection.publish, connection.read
        self.uploaded = self.confirmed = 0


def _connect(logins: Sequence[Login], port: int, password: str) -> list[_Wearer]:
    wearers, most = [], most_connections()
    for login in logins[:most]:
        connection = _Connection(login.username, login.password, port)
        connection.subscribe(f"{login.topic}/down")
        wearers.append(_Wearer(login, connection))
    players = (mqtt.username_of(f"player-{number}") for number in range(_SHARED_CONNECTIONS))
    shared = [_Connection(name, password, port) for name in players if len(logins) > most]
    return wearers + [_Wearer(*pair) for pair in zip(logins[most:], itertools.cycle(shared))]


def _text(text: str) -> bytes:
    return struct.pack("!H", len(text)) + text.encode()


def _send(load: Load, port: int, password: str, *counters: Synchronized) -> None:
    origin, live, uploaded, lateness = counters
    wearers = _connect(load.logins, port, password)
    rate = load.rate or len(wearers) / WINDOW_SECONDS
    origin.value = began = time.time()
    turn, next_upload = 0, 0.0
    while (elapsed := time.time() - began) < load.seconds:
        lateness.value = max(lateness.value, elapsed - turn / rate)
        due, sent = min(int(elapsed * rate), turn + 1000), 0
        for each in range(turn, due + 1):
            cycle, number = divmod(each, len(wearers))
            if cycle * WINDOW_SECONDS < load.joins_at(number):
                continue
            # Dated by when it was due, so that any lateness of the sender counts as delay.
            start = began + number / rate + (cycle - 1) * WINDOW_SECONDS
            window = _window(load, number, cycle)
            wearers[number].publish(wearers[number].up, b'{"time":%.3f,%b' % (start, window))
            if number >= load.uploaders and cycle % 3 == 0:
                wearers[number].read()
            sent += 1
        turn = due + 1
        live.value += sent
        if elapsed >= next_upload:
            next_upload = elapsed + 0.1
            for number, wearer in enumerate(wearers[: load.uploaders]):
                uploaded.value += _upload(wearer, load.payloads, began + number / rate, elapsed)
        time.sleep(_TICK)
    time.sleep(3600)  # closing a socket that has unread receipts could lose what it last sent


def _window(load: Load, number: int, cycle: int) -> bytes:
    payloads = load.payloads
    if number in load.seizures:
        into = cycle - int(load.seizures[number] / WINDOW_SECONDS)
        if 0 <= into < len(payloads.seizure):
            return payloads.seizure[into]
    loop = payloads.loops[number % len(payloads.loops)]
    return loop[(cycle + number // len(payloads.loops)) % len(loop)]


def _upload(wearer: _Wearer, payloads: Payloads, began: float, elapsed: float) -> int:
    """Send more of the day before ``began``, oldest first, and say how many windows."""
    wearer.confirmed = max([wearer.confirmed, *map(int, _CONFIRMED.findall(wearer.read()))])
    first, loop = wearer.uploaded, payloads.loops[-1]
    allowed = min(DAY_OF_WINDOWS, elapsed * BACKLOG_RATE, wearer.confirmed + _MOST_AWAITED)
    # A few at a time, so that live windows are not kept waiting by the sender itself.
    for seq in range(first + 1, min(int(allowed), first + 16) + 1):
        start = began + (seq - 2 - DAY_OF_WINDOWS) * WINDOW_SECONDS
        ask = b'"receipt":true,' if seq % _ASK_EVERY == 0 else b""
        head = b'{"time":%.3f,"seq":%d,%b' % (start, seq, ask)
        wearer.publish(wearer.backlog, head + loop[seq % len(loop)])
        wearer.uploaded = seq
    return wearer.uploaded - first
