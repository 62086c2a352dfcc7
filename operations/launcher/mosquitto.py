"""Runs Mosquitto, and keeps its password file in step with the devices in the database."""

import contextlib
import logging
import resource
import signal
import socket
import threading
import time
from collections.abc import Callable

import psycopg
from django.db import Error, connection

from core import network, sign_of_life
from core.home import Home, write_private
from devices import broker
from operations.launcher import programs, status
from operations.launcher.ports import LOOPBACK, usable_hosts
from operations.launcher.processes import FreezeRule, Process, make_server_folder
from operations.launcher.supervisor import TICK_SECONDS, Supervisor

log = logging.getLogger(__name__)

RECORD = status.BROKER_RECORD
#: Mosquitto does nothing else while it saves its queues, and always writes them whole. So it saves
#: this often in seconds, and a second later for each so many bytes, or a long queue would stall it.
SAVE_SECONDS, _BYTES_A_SECOND = 5, 10**6
RECHECK_SECONDS = 30  # A device may be changed without a call to `broker.reload()`.
#: MQTT 3.1.1's CONNECT packet, for a clean session with no client id and no login.
_ANONYMOUS_CONNECT = b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00"

# Paths are relative to Mosquitto's working folder, so it does not matter how long ICTAL_HOME is, or
# who may read the folders above.
OPTIONS = {
    "allow_anonymous": "false",
    "password_file": "passwords",
    "acl_file": "acl",
    "persistence": "true",
    "autosave_interval": 300,  # `Broker` asks for a save far more often than this.
    "persistent_client_expiration": "14d",
    # While ingest is down, its messages wait in a long queue, even those sent with QoS 0.
    # With 0, for no limit, Mosquitto would disconnect any client that is denied a topic.
    "max_queued_messages": 5_000_000,
    "max_queued_bytes": 512 * 2**20,
    "upgrade_outgoing_qos": "true",
    # Ingest acknowledges a batch only once it is stored, and the next must be on its way by then.
    "max_inflight_messages": 5000,
    # This is well above ingest's own limit, because ingest can tell a device why its message was
    # refused, and Mosquitto only disconnects it.
    "max_packet_size": 16 * 2**20,
    "set_tcp_nodelay": "true",
    "log_timestamp_format": "%Y-%m-%d %H:%M:%S",
}
# Mosquitto applies these only to the listener that they follow. Without this one, a device could
# take ingest's client id, and wipe its queue.
LISTENER_OPTIONS = ["use_username_as_clientid true"]


def raise_open_file_limit() -> None:
    """Raise it for this process and its children, since each device's connection is a file."""
    with contextlib.suppress(ValueError, OSError):
        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 2**17), most))


class Broker:
    """A supervised Mosquitto. Ictal's own connections log in with `password`.

    With `listen`, it listens there as well as on loopback, from the moment at which it can.
    """

    def __init__(self, home: Home, host: str, port: int, password: str, listen: str = "") -> None:
        self.home, self._port, self._listen = home, port, listen
        self._hosts = [host]
        self._address = (LOOPBACK if host == "0.0.0.0" else host, port)
        self._saved_at = self._asked_to_save_at = 0.0
        self.folder = home.path / "mosquitto"
        self.stopping = threading.Event()
        self._own = broker.own_accounts(password)
        self._devices: dict[str, str] | None = None
        self._reload_wanted = threading.Event()

    def serve(self, say: Callable[[str], None]) -> None:
        """Run until `stopping` is set or an exception ends it."""
        process = self._configure()
        follower = threading.Thread(target=self._follow_database, daemon=True)
        follower.start()
        # Wait briefly for the devices' passwords, but start without them if Postgres is down.
        self._reload_wanted.wait(2)
        self._reload_wanted.clear()
        with Supervisor(self.home, RECORD, say) as supervisor:
            supervisor.start(process)
            while not self.stopping.wait(TICK_SECONDS):
                sign_of_life.give()
                if self._address_has_come():
                    log.warning("Restarting Mosquitto, which can now listen on ICTAL_LISTEN")
                    process.stop()
                    with contextlib.suppress(OSError):  # The supervisor would try again.
                        process.start()
                    supervisor.write_record()
                supervisor.restart_stopped()
                self._save_if_due(process)
                # SIGHUP would kill a Mosquitto that has only just started.
                if self._reload_wanted.is_set() and time.monotonic() - process.started_at > 0.5:
                    self._reload_wanted.clear()
                    process.send(signal.SIGHUP)
        follower.join()

    def _configure(self) -> Process:
        raise_open_file_limit()
        make_server_folder(self.folder)
        with contextlib.suppress(OSError):  # On a full disk, the last run's files will do.
            write_private(self.folder / "acl", broker.access_rules())
            if not (self.folder / "passwords").exists():
                self._write_passwords({})
        command = [str(programs.find("mosquitto")), "-c", "mosquitto.conf"]
        rule = FreezeRule(answers=lambda: self._has_saved() or self._answers())
        process = Process(
            "mosquitto", command, self.folder, unprivileged=True, stop_seconds=10, freeze_rule=rule
        )
        process.prepare = self._write_configuration
        return process

    def _write_configuration(self) -> None:
        """This runs before each start, since Mosquitto ends if any one listener cannot bind."""
        if self._listen:
            self._hosts = usable_hosts(self._listen, self._port)
        lines = [f"{name} {value}" for name, value in OPTIONS.items()]
        lines += [f"log_type {level}" for level in ("error", "warning", "notice")]
        for host in self._hosts:
            lines += [f"listener {self._port} {host}", *LISTENER_OPTIONS]
        with contextlib.suppress(OSError):  # On a full disk, the last run's file will do.
            write_private(self.folder / "mosquitto.conf", "\n".join(lines) + "\n")

    def _address_has_come(self) -> bool:
        """Whether an address that could not be bound now can, as when a DHCP lease comes late."""
        wanted = network.hosts_to_bind(self._listen) if self._listen else []
        return any(not network.why_unusable(self._port, h) for h in wanted if h not in self._hosts)

    def _save_if_due(self, process: Process) -> None:
        wait: float = SAVE_SECONDS
        with contextlib.suppress(OSError):
            wait += (self.folder / "mosquitto.db").stat().st_size / _BYTES_A_SECOND
        if time.monotonic() >= max(self._asked_to_save_at, process.started_at) + wait:
            self._asked_to_save_at = time.monotonic()
            process.send(signal.SIGUSR1)

    def _has_saved(self) -> bool:
        """Mosquitto saves every few seconds. Unlike a connection, looking at that logs nothing."""
        before = self._saved_at
        with contextlib.suppress(OSError):
            self._saved_at = (self.folder / "mosquitto.db").stat().st_mtime
        return self._saved_at != before

    def _answers(self) -> bool:
        """Whether Mosquitto reacts to a client, if only by refusing it."""
        try:
            with socket.create_connection(self._address, timeout=3) as client:
                client.sendall(_ANONYMOUS_CONNECT)
                client.recv(4)
        except OSError as error:
            return isinstance(error, ConnectionResetError)
        return True

    def _write_passwords(self, devices: dict[str, str]) -> None:
        lines = [f"{name}:{hashed}\n" for name, hashed in (devices | self._own).items()]
        write_private(self.folder / "passwords", "".join(lines))

    def _follow_database(self) -> None:
        failing = False
        while not self.stopping.is_set():
            try:
                with connection.cursor() as cursor:
                    cursor.execute(f"LISTEN {broker.RELOAD_CHANNEL}")
                self._update()
                failing = False
                self._wait_for_a_change()
            except (Error, psycopg.Error, OSError) as error:
                if not failing:
                    log.warning("Devices cannot be updated for now (%s)", type(error).__name__)
                failing = True
                connection.close()
                self.stopping.wait(1)
        connection.close()

    def _update(self) -> None:
        devices = broker.device_accounts()
        if devices != self._devices:
            self._write_passwords(devices)
            self._devices = devices
            self._reload_wanted.set()
            # A reload stalls 10,000 clients for a second, so let changes gather meanwhile.
            self.stopping.wait(len(devices) / 2000)

    def _wait_for_a_change(self) -> None:
        deadline = time.monotonic() + RECHECK_SECONDS
        while time.monotonic() < deadline and not self.stopping.is_set():
            if list(connection.connection.notifies(timeout=0.5, stop_after=1)):
                return
