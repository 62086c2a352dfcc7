"""An `ictal up` of the suite's own, with a proxy on each connection, in which to inject faults."""

import http.client
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Self, TypeVar
from urllib.parse import urlsplit

import psutil
import psycopg
import redis

from benchmarks.faults.disk import Disk
from benchmarks.faults.proxy import Proxy
from operations.launcher import mosquitto, status
from operations.launcher.ports import LOOPBACK
from operations.launcher.supervisor import living
from operations.standin import Call, ModemStandIn
from operations.standin.modem import ModemCall
from tests.servers import is_alive
from tests.stack import RunningStack

T = TypeVar("T")

#: Seconds to wait for anything that has no promised time.
TIMEOUT_SECONDS = 90.0
WORKERS = ("detect", "alert", "jobs")
_URLS = {"postgres": "DATABASE_URL", "redis": "REDIS_URL", "broker": "MQTT_URL"}
_MODEM_IS_READY = (
    "SELECT 1 FROM alerts_modemstate WHERE trouble = '' AND at > now() - interval '5s'"
)


class CannotContinue(Exception):
    """The stack is in no state for another fault, so the run ends."""


def until(condition: Callable[[], T], seconds: float = TIMEOUT_SECONDS, every: float = 0.05) -> T:
    """The first true result of ``condition()``, or its last once ``seconds`` are over."""
    deadline = time.monotonic() + seconds
    while not (result := condition()) and time.monotonic() < deadline:
        time.sleep(every)
    return result


class ProxiedStack(RunningStack):
    """``with ProxiedStack(disk) as stack:`` is ready inside, and leaves no process behind."""

    def __init__(self, disk: Disk, with_modem: bool = False) -> None:
        self.disk = disk
        self.modem = ModemStandIn(disk.folder) if with_modem else None
        # Wearers leave when their seizure is over, which would otherwise be told to contacts.
        super().__init__(disk.folder / "stack", ICTAL_SILENCE_SECONDS="3600")
        self.env |= self.modem.settings if self.modem else {}
        self.proxies: dict[str, Proxy] = {}
        #: The servers' own addresses, which no fault of a proxy's touches.
        self.urls: dict[str, str] = {}
        self._watchdog_off = False
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as cleanup:
            self.proxies = {
                name: cleanup.enter_context(Proxy()) for name in (*_URLS, "devices", "twilio")
            }
            self.proxies["devices"].target = self.mqtt_port
            self.proxies["twilio"].target = int(self.twilio.url.rpartition(":")[2])
            self.env["TWILIO_BASE_URL"] = f"http://{LOOPBACK}:{self.proxies['twilio'].port}"
            cleanup.enter_context(self.twilio)
            if self.modem:
                cleanup.enter_context(self.modem)
            cleanup.callback(self._stop)
            self.start()
            self.recover()
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._cleanup.close()

    def start(self) -> None:
        """Start `ictal up`, and put the proxies between its servers and those who use them.

        Its processes find the servers in the home's record. They start only after the database
        has been upgraded, which leaves seconds in which to rewrite that.
        """
        home = self.home
        (home.path / "servers.json").unlink(missing_ok=True)
        self.process.start()
        self.process.wait_until(lambda: bool(home.read("servers")), 10 * TIMEOUT_SECONDS)
        record = home.read("servers")
        self.urls = {name: record[setting] for name, setting in _URLS.items()}
        for name, setting in _URLS.items():
            url, proxy = urlsplit(self.urls[name]), self.proxies[name]
            proxy.target = url.port
            netloc = f"{url.netloc.rpartition(':')[0]}:{proxy.port}"
            record[setting] = url._replace(netloc=netloc).geturl()
        home.write("servers", record)

    def _stop(self) -> None:
        everything = self.process_tree("up") if self.process.pid else []
        self.stop_quietly()
        send(everything, signal.SIGKILL)

    def process_tree(self, name: str) -> list[psutil.Process]:
        """One process of this stack, and then its descendants. `up` is the launcher."""
        pid = until(lambda: self._pids().get(name))
        with suppress(psutil.Error):
            if pid:
                return [process := psutil.Process(pid), *process.children(recursive=True)]
        raise CannotContinue(f"{name} is not running")

    def _pids(self) -> dict[str, int | None]:
        running = living(self.home, status.RECORD) | living(self.home, mosquitto.RECORD)
        return {name: each.pid for name, each in running.items()} | {"up": self.process.pid}

    def supervisor_of(self, name: str) -> list[psutil.Process]:
        return self.process_tree("broker" if name == "mosquitto" else "up")[:1]

    @contextmanager
    def without_watchdog(self) -> Iterator[None]:
        """Keep the watchdog stopped, and count the stack as ready without it."""
        over = threading.Event()

        def freeze() -> None:
            watchdog, *children = self.process_tree("watchdog")
            send([watchdog], signal.SIGSTOP)
            send(children, signal.SIGKILL)

        def keep_frozen() -> None:
            while not over.wait(0.5):  # `ictal up` replaces a frozen watchdog with a new one.
                with suppress(CannotContinue):
                    freeze()

        freeze()
        self._watchdog_off = True
        (keeper := threading.Thread(target=keep_frozen, daemon=True)).start()
        try:
            yield
        finally:
            over.set()
            keeper.join()
            self._watchdog_off = False
            send(self.process_tree("watchdog"), signal.SIGCONT)

    def recover(self) -> None:
        """Wait until every part is back at work, with no help."""
        if not until(lambda: not self._problems(), 2 * TIMEOUT_SECONDS, every=0.2):
            raise CannotContinue(f"the stack did not recover: {'; '.join(self._problems())}")

    def _problems(self) -> list[str]:
        found = self.status().problems
        if self._watchdog_off and found == ["watchdog is frozen"]:
            found = [p for p in status.health_problems(self.web) if "watchdog" not in p]
        if not found and self._listening_workers() < len(WORKERS):
            return ["a Celery worker takes no tasks"]
        if not found and self.modem and not self.query(_MODEM_IS_READY):
            return ["the modem is not ready"]
        return found

    def _listening_workers(self) -> int:
        with suppress(redis.RedisError), self.redis() as client:
            return sum(each["cmd"] == "brpop" for each in client.client_list())
        return 0

    def first_call(self, phone: str) -> Call | ModemCall | None:
        calls = [*self.twilio.calls(phone), *(self.modem.calls(phone) if self.modem else ())]
        return min(calls, key=lambda call: call.at, default=None)

    def press(self, call: Call | ModemCall, key: str) -> None:
        (self.modem if isinstance(call, ModemCall) else self.twilio).press(call, key)

    def health(self) -> int | None:
        """The status that an outside monitor gets, or None for no answer in 5 s."""
        connection = http.client.HTTPConnection(urlsplit(self.web).netloc, timeout=5)
        try:
            connection.request("GET", "/health/")
            return connection.getresponse().status
        except (OSError, http.client.HTTPException):
            return None
        finally:
            connection.close()

    def redis(self) -> redis.Redis:
        return redis.Redis.from_url(self.urls["redis"], socket_timeout=5)

    def query(self, statement: str, *values: object) -> list[tuple[Any, ...]]:
        options = {"connect_timeout": 20, "options": "-c statement_timeout=30s"}
        with psycopg.connect(self.urls["postgres"], autocommit=True, **options) as connection:
            cursor = connection.execute(statement, values)
            return cursor.fetchall() if cursor.description else []

    @property
    def device_url(self) -> str:
        return f"mqtt://{LOOPBACK}:{self.proxies['devices'].port}"

    @contextmanager
    def on_statement(
        self, words: str, sender: str | None, action: Callable[[], object]
    ) -> Iterator[threading.Event]:
        """Call ``action`` once, just before Postgres gets a statement that contains ``words``.

        Only the statements of the process ``sender`` count, if one is named. The event that is
        yielded is set once the action is done.
        """
        process = self.process_tree(sender)[0] if sender else None
        done, once = threading.Event(), threading.Lock()

        rehearsing: set[int] = set()

        def inspect(port: int, data: bytes) -> None:
            # The alert worker's rehearsal sends the same statements as the work on a seizure.
            if b"'Rehearsal'" in data:
                rehearsing.add(port)
            elif b"ROLLBACK\0" in data:
                rehearsing.discard(port)
            if port in rehearsing:
                return
            matches = words.encode() in data and (not process or port in ports_of(process))
            if matches and once.acquire(blocking=False):
                action()
                done.set()

        self.proxies["postgres"].inspect = inspect
        try:
            yield done
        finally:
            self.proxies["postgres"].inspect = None
            if not once.acquire(blocking=False):
                done.wait(TIMEOUT_SECONDS)


def ports_of(process: psutil.Process) -> set[int]:
    """The ports at both ends of a process's connections."""
    with suppress(psutil.Error):
        return {end.port for c in process.net_connections("tcp") for end in c[3:5] if end}
    return set()


def send(processes: Sequence[psutil.Process], number: signal.Signals) -> None:
    """Through psutil, which never signals another process that has since got the same pid."""
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)


def kill(processes: Sequence[psutil.Process]) -> None:
    send(processes, signal.SIGKILL)
    until(lambda: not any(map(is_alive, processes)), every=0.01)


@contextmanager
def frozen(processes: Sequence[psutil.Process]) -> Iterator[None]:
    try:
        send(processes, signal.SIGSTOP)
        yield
    finally:
        send(processes, signal.SIGCONT)
