"""`ictal up`: every process of one installation, started in order and kept running."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from django.conf import settings

from biosignals.errors import BadInput
from core import chosen, network
from core.home import Home, port_setting
from ictal_client.ble.remembered import Remembered
from operations import stopping
from operations.launcher import freeze_rules, programs, redis, status
from operations.launcher.changes import Changes
from operations.launcher.console import Console
from operations.launcher.loader import client as loader
from operations.launcher.ports import LOOPBACK, free_port
from operations.launcher.postgres import Postgres
from operations.launcher.processes import Process, python_command
from operations.launcher.supervisor import TICK_SECONDS, Supervisor, stop_leftovers

DEFAULT_PORTS = {"ICTAL_WEB_PORT": 8000, "ICTAL_MQTT_PORT": 1883}
COMMANDS = {
    "ingest": ["ingest"],
    "detect": ["worker", "detect"],
    "alert": ["worker", "alert"],
    "jobs": ["worker", "jobs"],
    "watchdog": ["watchdog"],
    "web": ["web"],
}
OPTIONAL: dict[str, tuple[list[str], Callable[[Home], bool]]] = {
    "ble": (["ble", "--serve"], lambda home: Remembered(home.bluetooth).path.exists()),
    "modem": (["modem"], lambda home: bool(chosen.value_of("ICTAL_MODEM", chosen.in_force(home)))),
    "siren": (["siren"], lambda home: home.siren_marker.exists()),
}
NOT_READY_REPORT_SECONDS = 60


class Stack:
    """One run of a home that the caller has claimed, with settings from the environment.

    Postgres, Redis and the broker are each started only if their URL is not set there.
    """

    def __init__(self, home: Home, console: Console, announces_stop: bool = True) -> None:
        self.home, self.console, self._announces_stop = home, console, announces_stop
        clear_leftovers(home)
        passwords = home.secrets()
        self._chosen = chosen.latest(home)
        self.listen = _listen(self._chosen)
        self._absence = ""
        self._loader: loader.Loader | None = None
        # In a new home this is a mistake. In any other, someone may be relying on this start.
        if not home.read("servers") and (absence := network.why_absent(self.listen)):
            raise BadInput(f"{absence} Give one that it has, or 0.0.0.0 for all of them.")
        web_port = self._listening_port("ICTAL_WEB_PORT")
        self.servers: dict[str, Any] = {
            "chosen": self._chosen,
            "ICTAL_WEB_PORT": web_port,
            "ICTAL_LISTEN": self.listen,
            "ICTAL_PUBLIC_URL": _setting("ICTAL_PUBLIC_URL"),
        }
        self.postgres = self.redis = None
        if not (database_url := _setting("DATABASE_URL")):
            self.postgres = _private_postgres(home)
            database_url = self.postgres.url()
        if not (redis_url := _setting("REDIS_URL")):
            port = _private_port(home, "redis")
            self.redis = redis.Redis(home.path / "redis", port, passwords["redis"])
            redis_url = self.redis.url()
        self.runs_broker = not (mqtt_url := _setting("MQTT_URL"))
        if self.runs_broker:
            self.servers["ICTAL_MQTT_PORT"] = port = self._listening_port("ICTAL_MQTT_PORT")
            if port == web_port:
                raise BadInput(f"ICTAL_WEB_PORT and ICTAL_MQTT_PORT are both {port}.")
            mqtt_url = f"mqtt://:{passwords['mqtt']}@{LOOPBACK}:{port}"
        self.servers |= {"DATABASE_URL": database_url, "REDIS_URL": redis_url, "MQTT_URL": mqtt_url}

    def _listening_port(self, setting: str) -> int:
        port = port_setting(setting) or DEFAULT_PORTS[setting]
        if reason := network.why_unusable(port):
            raise BadInput(f"Port {port} cannot be used: {reason}. Set {setting} to a free port.")
        listen = self.listen
        is_present = listen and network.has_address(listen)
        if is_present and (reason := network.why_unusable(port, listen)):
            self.console.say(
                f"ERROR: port {port} cannot be used on ICTAL_LISTEN ({listen}): {reason}. "
                f"Stop the program that has it, or set {setting} to a free port, and restart."
            )
        return port

    def process(self, name: str, command: list[str], *, reports_ready: bool = False) -> Process:
        """Describe one of Ictal's own processes, without starting it.

        A process that `reports_ready` creates the file `ICTAL_READY_FILE` once it is working.
        """
        env = environment_for(self.home)
        process = Process(name, command, self.home.path, self.home.logs / f"{name}.log", env)
        process.fork = self._loader.fork if self._loader else None
        freeze_rules.apply(process, partial(self.home.read, "servers"))
        if reports_ready:
            ready_file = status.ready_file(self.home, name)
            ready_file.parent.mkdir(exist_ok=True)
            env["ICTAL_READY_FILE"] = str(ready_file)
            process.prepare = partial(ready_file.unlink, missing_ok=True)
        return process

    def run(
        self,
        when_ready: Callable[[status.StackStatus], None],
        extra: Sequence[Process] = (),
        warns: bool = False,
    ) -> None:
        """Run until an exception, such as the one from `until_signalled`, stops every process.

        With `warns`, anything that is amiss with Twilio is printed at the start.
        """
        servers = self._servers()
        if loader.IS_SUPPORTED:
            self._loader = loader.Loader(self.process("loader", loader.COMMAND))
        loaders = [self._loader.process] if self._loader else []
        broker = [self._broker()] if self.runs_broker else []
        commands = COMMANDS | {"web": ["web", f"--workers={settings.ICTAL_WEB_WORKERS}"]}
        ours = [
            self.process(name, ictal_command(*words), reports_ready=name != "watchdog")
            for name, words in commands.items()
        ] + list(extra)
        # `ictal status` reads which processes should run, and whether each has a ready file.
        expected = {each.name: bool(each.prepare) for each in ours}
        expected |= {each.name: False for each in servers + loaders + broker}
        expected |= {"mosquitto": False} if broker else {}
        self._expect(expected)

        supervisor = Supervisor(self.home, status.RECORD, self.console.say)
        with supervisor, ExitStack() as cleanup:
            supervisor.start(*servers)
            if self.postgres:
                self.postgres.open(servers[0])
            if self._loader:
                cleanup.callback(self._loader.close)
                supervisor.start(self._loader.process)
                self._loader.wait_until_loaded()
            # This is not waited for, because Twilio may be slow to answer.
            warnings = self._command("startupwarnings")
            cleanup.callback(warnings.stop)
            if warns:
                warnings.start()
            self._upgrade()
            for process in broker + ours:
                self.console.follow(process)
            supervisor.start(*broker)
            supervisor.start(*ours)
            self._run_optional(supervisor)
            threading.Thread(target=self._announce, args=(when_ready,), daemon=True).start()
            self._supervise(supervisor, warnings)

    def _expect(self, processes: dict[str, bool]) -> None:
        self._expected = processes
        self._record()

    def _record(self, **facts: Any) -> None:
        """Write down what every other process and command needs to know of this run."""
        if "chosen" in facts:
            facts["ICTAL_LISTEN"] = _listen(facts["chosen"])
        self.home.write("servers", self.servers | facts | {"expected": self._expected})
        self.servers |= facts
        self.listen = self.servers["ICTAL_LISTEN"]

    def _run_optional(self, supervisor: Supervisor) -> None:
        """Start and stop the processes that run only while they have work, as each costs memory."""
        for name, (words, is_needed) in OPTIONAL.items():
            running = next((each for each in supervisor.processes if each.name == name), None)
            # Whatever goes wrong here, such as a full disk, is tried again, and stops nothing else.
            with suppress(OSError):
                needed = is_needed(self.home)
                if needed and not running:
                    process = self.process(name, ictal_command(*words))
                    self.console.follow(process)
                    supervisor.start(process)
                    self._expect(self._expected | {name: False})
                elif running and not needed:
                    self._expect({k: v for k, v in self._expected.items() if k != name})
                    supervisor.stop(running)

    def _servers(self) -> list[Process]:
        servers = {"postgres": self.postgres, "redis": self.redis}
        logs = self.home.logs
        return [each.process(logs / f"{name}.log") for name, each in servers.items() if each]

    def _broker(self) -> Process:
        programs.find("mosquitto")  # If it is missing, fail here, where the user sees the error.
        process = self.process("broker", ictal_command("broker"))
        # The broker takes its port from MQTT_URL. That is given directly, because the address that
        # other processes read from the home may lead to the broker by another route.
        process.env = environment_for(self.home) | {"MQTT_URL": str(self.servers["MQTT_URL"])}
        return process

    def _command(self, name: str) -> Process:
        """Describe an `ictal` command that runs once, and prints to this process's output."""
        command = self.process(name, ictal_command(name))
        command.log = None
        return command

    def _upgrade(self) -> None:
        upgrade = self._command("upgrade")
        try:
            upgrade.start()
            if upgrade.child and upgrade.child.wait():
                raise BadInput("The database could not be prepared, so Ictal has not started.")
        finally:
            upgrade.stop()

    def _supervise(self, supervisor: Supervisor, warnings: Process) -> None:
        changes = Changes(self.home, supervisor, self._chosen, self._record)
        try:
            while True:
                for _ in range(5):
                    time.sleep(TICK_SECONDS)
                    supervisor.restart_stopped()
                if not warnings.pid:
                    warnings.finish()
                if self._loader:
                    loader.reap_orphans([*supervisor.processes, warnings])
                changes.step()
                self._run_optional(supervisor)
                self._report_absent_address()
                for process in supervisor.processes:
                    self.console.follow(process)
        finally:
            self.console.say("Stopping. Nobody is being watched until Ictal runs again.")
            if self._announces_stop:
                stopping.announce(self.home, self._command("announcestop"), self.console.say)

    def _report_absent_address(self) -> None:
        before, self._absence = self._absence, network.why_absent(self.listen)
        if self._absence and not before:
            self.console.say(
                f"ERROR: {self._absence} No device on the network can reach Ictal until it does. "
                "If the address has changed for good, use 0.0.0.0, and tell the devices."
            )
        elif before and not self._absence:
            self.console.say("This machine now has the address in ICTAL_LISTEN.")

    def _announce(self, when_ready: Callable[[status.StackStatus], None]) -> None:
        complain_at = time.monotonic() + NOT_READY_REPORT_SECONDS
        while not (found := status.of(self.home)).ready:
            if time.monotonic() > complain_at:
                complain_at += NOT_READY_REPORT_SECONDS
                self.console.say(f"Not ready yet: {'; '.join(found.problems)}.")
            time.sleep(0.3)
        when_ready(found)


def clear_leftovers(home: Home) -> None:
    """End whatever a killed `ictal up` left holding the ports."""
    for record in (status.RECORD, status.BROKER_RECORD):
        stop_leftovers(home, record)


@contextmanager
def postgres_alone(home: Home) -> Iterator[str]:
    """Run only the Postgres of a home that the caller has claimed, and yield its URL."""
    postgres = _private_postgres(home)
    with Supervisor(home, status.RECORD, print) as supervisor:
        process = postgres.process(home.logs / "postgres.log")
        supervisor.start(process)
        postgres.open(process)
        yield postgres.url()


def _private_postgres(home: Home) -> Postgres:
    port = _private_port(home, "postgres")
    return Postgres(home.path / "postgres", port, home.secrets()["postgres"])


def ictal_command(*arguments: str) -> list[str]:
    return python_command("backend", *arguments)


def environment_for(home: Home) -> dict[str, str]:
    """The environment for a child. Paths are made absolute, because the child runs in the home."""
    env = dict(os.environ, ICTAL_HOME=str(home.path), ICTAL_ENV_FILE=os.devnull)
    env["ICTAL_HTTPS_REDIRECT"] = "false"
    env.setdefault("MALLOC_ARENA_MAX", "2")  # glibc's default wastes memory on each thread.
    if cache := env.get("ICTAL_CACHE"):
        env["ICTAL_CACHE"] = str(Path(cache).expanduser().absolute())
    checkout = Path(__file__).parents[2]
    if (checkout / "manage.py").exists() and str(checkout) in sys.path:
        env["PYTHONPATH"] = os.pathsep.join(filter(None, [str(checkout), env.get("PYTHONPATH")]))
    return env


def _setting(name: str) -> str:
    return os.environ.get(name, "").strip()


def _listen(values: chosen.Values) -> str:
    return network.parse_listen(chosen.value_of("ICTAL_LISTEN", values))


def _private_port(home: Home, server: str) -> int:
    """A port for the server: the one that it had last time, if that is still free."""
    ports = home.read("ports")
    port = free_port(ports.get(server))
    if port != ports.get(server):
        home.write("ports", ports | {server: port})
    return port
