"""Finds free ports."""

import itertools
import random
import socket

from core import network
from core.network import why_unusable

LOOPBACK = network.LOOPBACK
# These lie below the range that the kernel gives to outgoing connections, one of which could
# otherwise take a server's port while it restarts.
PRIVATE_PORTS = range(15000, 32000)
_turns = itertools.count(random.SystemRandom().randrange(len(PRIVATE_PORTS)))


def usable_hosts(listen: str, port: int) -> list[str]:
    """Where a server can listen now. Trouble with the home network never costs it loopback."""
    hosts = [host for host in network.hosts_to_bind(listen) if not why_unusable(port, host)]
    return hosts if {LOOPBACK, network.EVERY_IPV4} & set(hosts) else [LOOPBACK, *hosts]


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
