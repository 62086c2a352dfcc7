"""Whether a home's `ictal up` really works, found by asking each of its parts."""

import contextlib
import http.client
import json
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

import psutil

from core import network
from core.home import Home, port_setting
from devices.mqtt import Address
from operations.launcher import redis
from operations.launcher.ports import LOOPBACK, is_listening
from operations.launcher.supervisor import living

#: The name of the file in the home in which `ictal up` records its processes' pids.
RECORD = "processes"
#: The one in which `ictal broker` records Mosquitto's.
BROKER_RECORD = "broker"


@dataclass(frozen=True)
class StackStatus:
    """Where a stack listens, its pids by name, and whatever keeps it from being ready."""

    web: str
    mqtt: Address
    processes: dict[str, int]
    problems: list[str]
    #: `ICTAL_LISTEN`, and the ports that follow it, as "web" and "mqtt".
    listen: str = ""
    ports: dict[str, int] = field(default_factory=dict)

    @property
    def ready(self) -> bool:
        return not self.problems

    def on_home_network(self) -> dict[str, str]:
        """The URLs at which other machines reach "web" and "mqtt"."""
        host, schemes = network.host_to_show(self.listen), {"web": "http", "mqtt": "mqtt"}
        ports = self.ports if host else {}
        return {name: f"{schemes[name]}://{network.with_port(host, ports[name])}" for name in ports}

    def home_network_problem(self) -> str:
        """Why they cannot. The stack is ready all the same, for Bluetooth and a public address."""
        if not self.listen:
            return ""
        if absence := network.why_absent(self.listen):
            return absence
        if not (host := network.host_to_show(self.listen)):
            return "This machine is on no network."
        shut = [str(port) for port in self.ports.values() if not network.why_unusable(port, host)]
        return f"Nothing listens on port {' or '.join(shut)} of {host}." if shut else ""


def ready_file(home: Home, name: str) -> Path:
    return home.path / "ready" / name


def of(home: Home) -> StackStatus:
    servers = home.read("servers")
    if not servers or not home.is_running():
        web_port, mqtt_port = port_setting("ICTAL_WEB_PORT"), port_setting("ICTAL_MQTT_PORT")
        broker = Address.of(f"mqtt://{LOOPBACK}:{mqtt_port or 1883}")
        problem = f"Ictal is not running in {home.path}"
        return StackStatus(f"http://{LOOPBACK}:{web_port or 8000}", broker, {}, [problem])

    web, broker = f"http://{LOOPBACK}:{servers['ICTAL_WEB_PORT']}", Address.of(servers["MQTT_URL"])
    running = living(home, RECORD) | living(home, BROKER_RECORD)
    problems = []
    for name, reports_ready in servers["expected"].items():
        ready = ready_file(home, name) if reports_ready else None
        if state := _problem_of(running.get(name), ready):
            problems.append(f"{name} {state}")
    if not problems:
        problems += [] if redis.answers(servers["REDIS_URL"]) else ["Redis does not answer"]
        problems += [] if is_listening(broker.port, broker.host) else ["the broker does not answer"]
        problems += health_problems(web)
    pids = {name: each.pid for name, each in running.items()}
    ports = {"web": servers["ICTAL_WEB_PORT"], "mqtt": servers.get("ICTAL_MQTT_PORT")}
    ports = {name: port for name, port in ports.items() if port}
    return StackStatus(web, broker, pids, problems, servers.get("ICTAL_LISTEN", ""), ports)


def _problem_of(process: psutil.Process | None, ready: Path | None) -> str | None:
    with contextlib.suppress(psutil.Error):
        if process and process.status() == psutil.STATUS_STOPPED:
            return "is frozen"
        if process:
            return "is not ready" if ready and not ready.exists() else None
    return "is not running"


def health_problems(web: str) -> list[str]:
    """Which of Ictal's own parts are not ready. A channel that is away does not count."""
    # The `requests` library would send this through any proxy that the user has set.
    connection = http.client.HTTPConnection(urlsplit(web).netloc, timeout=5)
    try:
        connection.request("GET", "/health/?ready")
        return json.load(connection.getresponse())["problems"]
    except (OSError, http.client.HTTPException, ValueError, KeyError):
        return ["the web server does not answer"]
    finally:
        connection.close()
