"""A paho client that takes thousands of messages a second.

paho makes four system calls to read a message and one to acknowledge it, which would be a quarter
of all that ingest costs. This one reads and writes in large pieces, and picks out the messages
of MQTT 3.1.1 itself. Every other packet, and the connection's whole life, are still paho's. It has
to use private parts of paho, which the tests guard, since paho offers no other way in.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from paho.mqtt.client import Client, MQTTv311
from paho.mqtt.enums import MQTTErrorCode

#: Takes a message's topic, payload, packet id, QoS, and whether it was retained.
Receiver = Callable[[str, bytes, int, int, bool], None]

_PUBLISH, _PUBACK = 0x30, b"\x40\x02"
_READ_BYTES = 2**18


class BulkClient(Client):
    """Needs ``manual_ack``, and one thread. Set ``receiver``, which gets every message."""

    receiver: Receiver

    def __init__(self, *arguments: Any, **options: Any) -> None:
        #: What has been read but is not yet a whole packet, and whole packets for paho.
        self._partial, self._for_paho = bytearray(), bytearray()
        self._unsent = bytearray()
        self._is_gathering = self._has_read = False
        super().__init__(*arguments, **options)
        self.on_message = lambda _client, _data, message: self.receiver(
            message.topic, bytes(message.payload), message.mid, message.qos, message.retain
        )

    def reconnect(self) -> MQTTErrorCode:
        self._partial, self._for_paho, self._unsent = bytearray(), bytearray(), bytearray()
        return super().reconnect()

    def read_piece(self) -> bool:
        """Read once from the socket, and handle every whole packet. False if nothing had come."""
        self._has_read = False
        self.loop_read()
        while self._for_paho and self.socket():
            self.loop_read()
        return self._has_read

    def acknowledge(self, packet_ids: Iterable[int]) -> None:
        """Acknowledge messages that came at QoS 1."""
        self._unsent += b"".join([_PUBACK + number.to_bytes(2) for number in packet_ids])
        self.flush()

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Send all that the block publishes in one piece."""
        self._is_gathering = True
        try:
            yield
        finally:
            self._is_gathering = False
            self.flush()

    def flush(self) -> None:
        """Send as much as the socket takes. The next read reports a connection that has failed."""
        try:
            while self._unsent and not self._is_gathering:
                del self._unsent[: super()._sock_send(self._unsent)]
        except BlockingIOError:
            return
        except OSError:
            self._unsent.clear()

    def _sock_send(self, buf: bytes | bytearray) -> int:
        self._unsent += buf
        self.flush()
        return len(buf)

    def _sock_recv(self, bufsize: int) -> bytes:
        if not self._for_paho:
            if not (data := super()._sock_recv(_READ_BYTES)):
                return b""
            # Anything that comes shows that the broker lives, while its answer to a ping may wait
            # behind thousands of messages.
            self._has_read, self._ping_t = True, 0.0
            self._partial += data
            self._split()
        if not (taken := bytes(self._for_paho[:bufsize])):
            raise BlockingIOError
        del self._for_paho[:bufsize]
        return taken

    def _split(self) -> None:
        """Hand over each whole packet that has been read (MQTT 3.1.1, sections 2.2 and 3.3)."""
        data, first, is_plain = self._partial, 0, self.protocol == MQTTv311
        with memoryview(data) as view:
            while (found := _body_of(data, first)) and found[1] <= len(data):
                (at, end), kind = found, data[first]
                if is_plain and kind & 0xF0 == _PUBLISH and (qos := kind >> 1 & 3) < 2:
                    topic_end = at + 2 + (data[at] << 8 | data[at + 1])
                    topic = str(view[at + 2 : topic_end], errors="replace")
                    number = data[topic_end] << 8 | data[topic_end + 1] if qos else 0
                    payload = bytes(view[topic_end + 2 * qos : end])
                    self.receiver(topic, payload, number, qos, bool(kind & 1))
                else:
                    self._for_paho += view[first:end]
                first = end
        del data[:first]


def _body_of(data: bytearray, first: int) -> tuple[int, int] | None:
    """Where the body of the packet at ``first`` begins and ends, if its length has been read."""
    length = 0
    for count, byte in enumerate(data[first + 1 : first + 5]):
        length |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return first + 2 + count, first + 2 + count + length
    return None
