"""Throwaway installations for the benchmarks, with this process's Django pointed at them."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import django
import psutil

from operations.launcher import redis
from operations.launcher.ports import LOOPBACK, free_port, is_listening
from operations.launcher.postgres import Postgres
from operations.launcher.processes import Process
from operations.launcher.stack import ictal_command
from tests.environment import remove_own_settings
from tests.servers import running, running_command
from tests.stack import RunningStack

_CHECKOUT = str(Path(__file__).parents[1])


class MeasuredStack(RunningStack):
    """A stack that keeps its ``processes`` by name, so that their use can be measured."""

    def __init__(self, folder: Path, cleanup: ExitStack) -> None:
        super().__init__(folder, PYTHONPATH=_CHECKOUT)
        self.folder, self.cleanup = folder, cleanup
        self.processes: dict[str, psutil.Process] = {}

    def add(self, name: str, command: list[str], ready: Callable[[], bool] | None = None) -> None:
        """Start one more command, and wait until it is ready."""
        self.track(self.cleanup.enter_context(running_command(name, command, self.folder, ready)))

    def track(self, process: Process) -> None:
        self.processes[process.name] = psutil.Process(process.pid)


@contextmanager
def whole_stack() -> Iterator[MeasuredStack]:
    """``ictal up``, as a user runs it."""
    with _not_yet_started() as stack, stack:
        stack.track(stack.process)
        pids = stack.status().processes
        stack.processes |= {name: psutil.Process(pid) for name, pid in pids.items()}
        django.setup()
        yield stack


@contextmanager
def servers_only() -> Iterator[MeasuredStack]:
    """Postgres, Redis and the broker, set up as ``ictal up`` does, and none of the workers."""
    with _not_yet_started() as stack:
        stack.cleanup.enter_context(stack.twilio)
        database = Postgres(stack.folder / "postgres", free_port(), "bench")
        queue = redis.Redis(stack.folder / "redis", free_port(), "bench")
        for process, ready in (
            (database.process(stack.folder / "postgres.log"), database.answers),
            (queue.process(stack.folder / "redis.log"), lambda: redis.answers(queue.url())),
        ):
            stack.track(stack.cleanup.enter_context(running(process, ready)))
        stack.env.update(
            ICTAL_SECRET_KEY="bench",
            DATABASE_URL=database.url("postgres"),
            REDIS_URL=queue.url(),
            MQTT_URL=f"mqtt://:bench@{LOOPBACK}:{stack.mqtt_port}",
        )
        os.environ.update(stack.env)
        stack.run("migrate")
        stack.add("mosquitto", ictal_command("broker"), lambda: is_listening(stack.mqtt_port))
        django.setup()
        yield stack


@contextmanager
def _not_yet_started() -> Iterator[MeasuredStack]:
    """Use it only once in a process, since Django reads its settings only once."""
    remove_own_settings()
    with tempfile.TemporaryDirectory(prefix="ictal-bench-") as folder, ExitStack() as cleanup:
        Path(folder).chmod(0o755)
        stack = MeasuredStack(Path(folder), cleanup)
        os.environ.update(stack.env)
        yield stack


def cpu(process: psutil.Process) -> float:
    """Seconds of processor time, with its children's."""
    return sum(_own_cpu(each) for each in (process, *process.children(recursive=True)))


def _own_cpu(process: psutil.Process) -> float:
    try:
        return sum(process.cpu_times()[:4])
    except psutil.NoSuchProcess:
        return 0.0
