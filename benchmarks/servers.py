"""Throwaway installations for the benchmarks, with this process's Django pointed at them."""

import os
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import django
import psutil

from core.home import Home
from operations.launcher import redis, status
from operations.launcher.ports import LOOPBACK, free_port, is_listening
from operations.launcher.postgres import Postgres
from operations.launcher.processes import Process
from operations.launcher.stack import ictal_command
from operations.standin import StandIn

_CHECKOUT = str(Path(__file__).parents[1])


@dataclass
class Site:
    """A home, the Twilio stand-in, and the processes that are running, by name."""

    home: Home
    twilio: StandIn
    web: str
    mqtt_port: int
    _running: ExitStack
    processes: dict[str, psutil.Process] = field(default_factory=dict)

    def start(self, process: Process, ready: Callable[[], bool]) -> None:
        process.start()
        self._running.callback(process.stop)
        process.wait_until(ready)
        self.processes[process.name] = psutil.Process(process.pid)

    def run(self, name: str, command: list[str], ready: Callable[[], bool] | None = None) -> None:
        """Start a command. Without ``ready``, wait until it creates ``ICTAL_READY_FILE``."""
        folder = self.home.path.parent
        env = os.environ | {"ICTAL_READY_FILE": str(flag := folder / f"{name}.ready")}
        process = Process(name, command, folder, folder / f"{name}.log", env, stop_seconds=90)
        self.start(process, ready or flag.exists)


@contextmanager
def whole_stack() -> Iterator[Site]:
    """``ictal up``, as a user runs it."""
    with _site() as site:
        site.run("up", ictal_command("up"), lambda: status.of(site.home).ready)
        running = status.of(site.home).processes
        site.processes |= {name: psutil.Process(pid) for name, pid in running.items()}
        django.setup()
        yield site


@contextmanager
def servers_only() -> Iterator[Site]:
    """Postgres, Redis and the broker, set up as ``ictal up`` does, and none of the workers."""
    with _site() as site:
        folder = site.home.path.parent
        database = Postgres(folder / "postgres", free_port(), "bench")
        site.start(database.process(folder / "postgres.log"), database.answers)
        queue = redis.Redis(folder / "redis", free_port(), "bench")
        site.start(queue.process(folder / "redis.log"), lambda: redis.answers(queue.url()))
        os.environ.update(
            ICTAL_SECRET_KEY="bench",
            DATABASE_URL=database.url("postgres"),
            REDIS_URL=queue.url(),
            MQTT_URL=f"mqtt://:bench@{LOOPBACK}:{site.mqtt_port}",
        )
        subprocess.run(ictal_command("migrate", "-v0"), check=True)
        site.run("mosquitto", ictal_command("broker"), lambda: is_listening(site.mqtt_port))
        django.setup()
        yield site


@contextmanager
def _site() -> Iterator[Site]:
    """Once in a process, since Django reads its settings only once."""
    with tempfile.TemporaryDirectory(prefix="ictal-bench-") as folder, ExitStack() as running:
        Path(folder).chmod(0o755)
        home, web_port, mqtt_port = Home(Path(folder) / "home"), free_port(), free_port()
        web = f"http://{LOOPBACK}:{web_port}"
        twilio = running.enter_context(StandIn(sms_url=f"{web}/twilio/sms/"))
        for name in list(os.environ):  # nothing may reach the user's own installation
            is_setting = name.startswith(("ICTAL_", "DATABASE_URL", "REDIS_URL", "MQTT_URL"))
            if is_setting and name not in ("ICTAL_CACHE", "ICTAL_PROGRAMS"):
                del os.environ[name]
        os.environ.update(
            twilio.settings,
            DJANGO_SETTINGS_MODULE="backend.settings",
            PYTHONPATH=_CHECKOUT,
            ICTAL_ENV_FILE=os.devnull,
            ICTAL_HOME=str(home.path),
            ICTAL_WEB_PORT=str(web_port),
            ICTAL_MQTT_PORT=str(mqtt_port),
            ICTAL_PUBLIC_URL=web,
        )
        yield Site(home, twilio, web, mqtt_port, running)


def cpu(process: psutil.Process) -> float:
    """Seconds of processor time, with its children's."""
    return sum(_own_cpu(each) for each in (process, *process.children(recursive=True)))


def _own_cpu(process: psutil.Process) -> float:
    try:
        return sum(process.cpu_times()[:4])
    except psutil.NoSuchProcess:
        return 0.0
