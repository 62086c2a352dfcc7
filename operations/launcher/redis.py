"""Sets up the Redis that `ictal up` runs. It saves nothing, since a task only wakes a worker."""

import socket
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote, urlsplit

from core.home import write_private
from operations.launcher import programs
from operations.launcher.ports import LOOPBACK
from operations.launcher.processes import FreezeRule, Process, make_server_folder, path_for_server


@dataclass(frozen=True)
class Redis:
    """A folder for the configuration, and the port and password in it."""

    folder: Path
    port: int
    password: str

    def url(self) -> str:
        return f"redis://:{self.password}@{LOOPBACK}:{self.port}/0"

    def process(self, log: Path) -> Process:
        make_server_folder(self.folder)
        lines = [f"bind {LOOPBACK}", f"port {self.port}", f"requirepass {self.password}", 'save ""']
        # Memory is capped, because tasks pile up for as long as a worker is frozen.
        lines += ["maxmemory 32mb", "maxmemory-policy allkeys-lru"]
        write_private(self.folder / "redis.conf", "\n".join(lines))
        configuration = f"{path_for_server(self.folder)}/redis.conf"
        command = [str(programs.find("redis-server")), configuration]
        return Process(
            "redis",
            command,
            self.folder,
            log,
            env={"LC_ALL": "C"},
            unprivileged=True,
            freeze_rule=FreezeRule(answers=lambda: answers(self.url())),
        )


def answers(url: str) -> bool:
    """Ictal's own Redis is asked directly, since the library would add 8 MB to `ictal up`."""
    parts = urlsplit(url)
    is_plain = parts.scheme == "redis" and not (parts.username or parts.query)
    if not (is_plain and parts.hostname == LOOPBACK and parts.port and parts.password):
        return _answers_the_library(url)
    password = unquote(parts.password).encode()
    try:
        with socket.create_connection((LOOPBACK, parts.port), timeout=2) as client:
            client.sendall(b"*2\r\n$4\r\nAUTH\r\n$%d\r\n%b\r\nPING\r\n" % (len(password), password))
            with client.makefile("rb") as lines:
                return [lines.readline(), lines.readline()] == [b"+OK\r\n", b"+PONG\r\n"]
    except OSError:
        return False


def _answers_the_library(url: str) -> bool:
    import redis

    try:
        with redis.Redis.from_url(url, socket_timeout=2, socket_connect_timeout=2) as client:
            return bool(client.ping())
    except redis.RedisError:
        return False
