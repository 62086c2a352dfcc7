"""How each of Ictal's own processes shows that it is not frozen, and what excuses its silence."""

import http.client
from collections.abc import Callable, Mapping
from typing import Any

from operations.launcher import postgres, redis
from operations.launcher.ports import LOOPBACK
from operations.launcher.processes import FreezeRule, Process

_WORKERS = ("detect", "alert", "jobs")


def apply(process: Process, servers: Callable[[], Mapping[str, Any]]) -> None:
    """Give a process the rule for its name. `servers()` gives the addresses of the servers."""
    name = process.name

    def waits_for_a_server() -> bool:
        urls = servers()
        if not (urls.get("DATABASE_URL") and postgres.keeps_nobody_waiting(urls["DATABASE_URL"])):
            return True
        return name in _WORKERS and not redis.answers(urls["REDIS_URL"])

    if name == "broker":
        process.freeze_rule = FreezeRule()
        process.supervises_its_children, process.stop_seconds = True, 15
    elif name == "ble":
        process.freeze_rule = FreezeRule()
    elif name == "web":
        process.freeze_rule = FreezeRule(
            answers=lambda: _serves(servers().get("ICTAL_WEB_PORT", 0)),
            excused=waits_for_a_server,
            computes=True,
        )
    elif name in (*_WORKERS, "ingest", "watchdog", "modem", "siren"):
        process.freeze_rule = FreezeRule(excused=waits_for_a_server, computes=name == "jobs")


def _serves(port: int) -> bool:
    """Whether the web server has a thread free for a request that needs no database."""
    connection = http.client.HTTPConnection(LOOPBACK, port, timeout=3)
    try:
        connection.request("HEAD", "/static/ictal/icon.svg")
        connection.getresponse()
    except (OSError, http.client.HTTPException):
        return False
    finally:
        connection.close()
    return True
