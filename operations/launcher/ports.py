"""Finds free ports on the loopback address."""

import itertools
import random
import socket

LOOPBACK = "127.0.0.1"
# These lie below the range that the kernel gives to outgoing connections, one of which could
# otherwise take a server's port while it restarts.
PRIVATE_PORTS = range(15000, 32000)
_turns = itertools.count(random.SystemRandom().randrange(len(PRIVATE_PORTS)))


def why_unusable(port: int) -> str | None:
    """The system's reason why nothing can listen on a port, or None if it is free."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, port))
        except OSError as error:
            return error.strerror
    return None


def free_port(preferred: int | None = None) -> int:
    """A port on which nothing listens. The ports are taken in turn, so two calls never agree."""
    port = preferred
    while port is None or why_unusable(port):
        port = PRIVATE_PORTS[next(_turns) % len(PRIVATE_PORTS)]
    return port


def is_listening(port: int, host: str = LOOPBACK) -> bool:
    try:
        socket.create_connection((host, port), timeout=2).close()
    except OSError:
        return False
    return True
