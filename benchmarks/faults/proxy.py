"""A TCP proxy between two loopback ports, whose connections can be cut, stalled and delayed."""

import socket
import socketserver
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from operations.launcher.ports import LOOPBACK, free_port

#: Called with a client's port and what it has sent, before the server gets that.
Inspector = Callable[[int, bytes], None]


class Proxy(socketserver.ThreadingTCPServer):
    """Listens on ``port``, and leads to ``target``."""

    daemon_threads = allow_reuse_address = True
    request_queue_size = 128

    def __init__(self, target: int = 0) -> None:
        self.port, self.target = free_port(), target
        super().__init__((LOOPBACK, self.port), socketserver.BaseRequestHandler)
        self.inspect: Inspector | None = None
        self._sockets: set[socket.socket] = set()
        self._flowing, self._refusing, self._delay = threading.Event(), False, 0.0
        self._flowing.set()
        threading.Thread(target=self.serve_forever, args=(0.2,), daemon=True).start()

    @contextmanager
    def cut(self) -> Iterator[None]:
        """Hang up on everyone, and on whoever calls meanwhile."""
        self._refusing = True
        try:
            _hang_up(*self._sockets.copy())
            yield
        finally:
            self._refusing = False

    @contextmanager
    def stalled(self) -> Iterator[None]:
        """Let nothing through and tell nobody, as when a cable is pulled."""
        self._flowing.clear()
        try:
            yield
        finally:
            self._flowing.set()

    @contextmanager
    def delayed(self, seconds: float) -> Iterator[None]:
        """Hold everything that passes, in either direction, for this long."""
        self._delay = seconds
        try:
            yield
        finally:
            self._delay = 0.0

    def finish_request(self, request: socket.socket, client_address: tuple[str, int]) -> None:
        self._sockets.add(request)
        try:
            if not self._refusing:
                with suppress(OSError), socket.create_connection((LOOPBACK, self.target)) as server:
                    back = threading.Thread(target=self._carry, args=(server, request), daemon=True)
                    back.start()
                    self._carry(request, server, client_address[1])
                    back.join()
        finally:
            self._sockets.discard(request)

    def _carry(self, source: socket.socket, sink: socket.socket, client_port: int = 0) -> None:
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(65536):
                if client_port and (inspect := self.inspect):
                    inspect(client_port, data)
                self._flowing.wait()
                if delay := self._delay:
                    time.sleep(delay)
                sink.sendall(data)
        self._flowing.wait()
        _hang_up(source, sink)

    def __exit__(self, *exception: object) -> None:
        self.shutdown()
        self.server_close()
        _hang_up(*self._sockets.copy())


def _hang_up(*sockets: socket.socket) -> None:
    for each in sockets:
        with suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)
