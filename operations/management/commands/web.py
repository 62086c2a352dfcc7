"""`ictal web`: serve the pages and the API with Gunicorn."""

import gc
import logging
import socket
import struct
import sys
from argparse import ArgumentParser
from importlib import import_module
from typing import Any

from django.conf import settings
from django.db import connections
from gunicorn.app.base import BaseApplication
from gunicorn.glogging import Logger

from backend.logs import RedactingFormatter
from core import network
from core.ready_file import report_ready
from operations.launcher.ports import LOOPBACK, usable_hosts
from operations.management.base import IctalCommand
from operations.shared_connections import SharedConnections

log = logging.getLogger(__name__)

#: Linux's option to bind an address that the machine does not have yet.
IP_FREEBIND = 15
#: A request is given up when its body or its answer stops moving for this long. A transfer may be
#: slow, but a phone that has lost its network must not hold one of the few threads.
STALL_SECONDS = 30
_CONNECTIONS = SharedConnections()


class Command(IctalCommand):
    help = "Serve plain HTTP on ICTAL_WEB_PORT."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument(
            "--host", default=LOOPBACK, help="listen only here, ignoring ICTAL_LISTEN"
        )
        parser.add_argument(
            "--workers",
            type=int,
            default=2,
            help="processes: 1 has 16 threads, and more have 8 each",
        )

    def handle(self, *args: Any, host: str, workers: int, **options: Any) -> None:
        port = settings.ICTAL_WEB_PORT
        if host != LOOPBACK:
            settings.ICTAL_LISTEN = ""  # Only a proxy reaches this host, as under Compose.
        listen = settings.ICTAL_LISTEN
        _Gunicorn(
            bind=_listeners(listen, port) if listen else f"{host}:{port}",
            workers=max(1, workers),
            threads=8 if workers > 1 else 16,
            preload_app=True,  # This lets the workers share their memory.
            graceful_timeout=3,
            pre_request=_begin_request,
            post_request=lambda _worker, _request: _CONNECTIONS.give_back(),
            proc_name="ictal web",
            logger_class=_RedactingLogger,
            control_socket_disable=True,
            when_ready=lambda _arbiter: report_ready(),
        ).run()


def _listeners(listen: str, port: int) -> list[str]:
    """Bind loopback and the home network, whose address a router may not have given out yet."""
    hosts, bound = usable_hosts(listen, port), []
    if listen not in hosts and not network.has_address(listen) and sys.platform == "linux":
        hosts.append(listen)
    for host in hosts:
        try:
            with network.new_socket(host) as listener:
                if sys.platform == "linux":
                    listener.setsockopt(socket.IPPROTO_IP, IP_FREEBIND, 1)
                listener.bind((host, port))
                bound.append(f"fd://{listener.detach()}")
        except OSError:
            if host != listen:
                raise
            hosts.remove(host)
    if listen not in hosts:
        log.error("Port %d cannot be used on ICTAL_LISTEN, so only loopback is served", port)
    return bound


def _begin_request(_worker: Any, request: Any) -> None:
    _limit_stalls(request)
    _CONNECTIONS.borrow()


def _limit_stalls(request: Any) -> None:
    # Unlike Python's own timeout, these do not limit how long a whole answer may take to send.
    seconds = struct.pack("ll", STALL_SECONDS, 0)
    for direction in socket.SO_RCVTIMEO, socket.SO_SNDTIMEO:
        request.unreader.sock.setsockopt(socket.SOL_SOCKET, direction, seconds)


class _RedactingLogger(Logger):
    """Gunicorn has handlers of its own, and quotes the path of a request that goes wrong."""

    def setup(self, cfg: Any) -> None:
        super().setup(cfg)
        for handler in self.error_log.handlers:
            handler.setFormatter(RedactingFormatter(self.error_fmt, self.datefmt))

    def exception(self, msg: str, *args: Any, **kwargs: Any) -> None:
        # This is how `_limit_stalls` ends a transfer, and it is no fault of the server's.
        if isinstance(sys.exc_info()[1], BlockingIOError):
            self.info("A transfer had stopped moving, and was given up")
        else:
            super().exception(msg, *args, **kwargs)


class _Gunicorn(BaseApplication):
    def __init__(self, **options: Any) -> None:
        self.options = options
        super().__init__()

    def load_config(self) -> None:
        for name, value in self.options.items():
            if name in self.cfg.settings:  # Older versions have no control socket.
                self.cfg.set(name, value)

    def load(self) -> Any:
        from backend.wsgi import application

        import_module(settings.ROOT_URLCONF)
        connections.close_all()  # No connection may be shared across the fork.
        gc.freeze()  # Otherwise the collector would write to, and so copy, the shared pages.
        return application
