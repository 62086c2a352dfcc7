"""Sets up the Postgres server that `ictal up` runs, which listens only on loopback."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import psutil
import psycopg

from biosignals.errors import BadInput
from operations.launcher import programs
from operations.launcher.ports import LOOPBACK
from operations.launcher.processes import (
    FreezeRule,
    Process,
    make_server_folder,
    path_for_server,
    server_account,
)

OPTIONS = {
    "listen_addresses": LOOPBACK,
    "unix_socket_directories": "",  # A socket's path may be only about 100 bytes long.
    "timezone": "UTC",
    "jit": "off",  # Compiling takes longer than any of Ictal's queries.
    # With the default, a batch of 400 patients would scan the tables of all 10,000.
    "random_page_cost": 1.1,
    # Stored windows fill whatever is given here. A large server loses little by it, since the
    # system's own cache holds the rest.
    "shared_buffers": "32MB",
    "max_logical_replication_workers": 0,
    "max_wal_size": "2GB",
    # After each checkpoint, whole pages are written to the log again, which wears out an SD card.
    "checkpoint_timeout": "1h",
    "wal_compression": "on",
    "log_checkpoints": "off",
    # Failed statements and their details quote patients' data.
    "log_min_error_statement": "panic",
    "log_error_verbosity": "terse",
}
if sys.platform == "linux":
    # After a crash, sync the disk once instead of file by file.
    OPTIONS["recovery_init_sync_method"] = "syncfs"
THROWAWAY_OPTIONS = {"fsync": "off", "synchronous_commit": "off", "full_page_writes": "off"}


@dataclass(frozen=True)
class Postgres:
    """A data folder, and the port and password with which it is served."""

    folder: Path
    port: int
    password: str
    throwaway: bool = False

    def url(self, database: str = "ictal") -> str:
        return f"postgresql://ictal:{self.password}@{LOOPBACK}:{self.port}/{database}"

    def process(self, log: Path) -> Process:
        """Return the server's process, not yet started. This creates the data folder if needed."""
        if not self.folder.exists():
            self._initialise()
        make_server_folder(self.folder)
        try:
            major = (self.folder / "PG_VERSION").read_text().strip()
        except OSError as error:
            raise BadInput(f"{self.folder} cannot be read as Postgres data: {error}") from error
        options = OPTIONS | (THROWAWAY_OPTIONS if self.throwaway else {}) | {"port": self.port}
        if int(major) >= 18:
            options["io_method"] = "sync"  # The default keeps three more processes.
        command = [str(programs.postgres_folder(major) / "postgres")]
        command += ["-D", path_for_server(self.folder)]
        command += [f"--{name}={value}" for name, value in options.items()]
        return Process(
            "postgres",
            command,
            self.folder,
            log,
            env=_environment(),
            unprivileged=True,
            # SIGINT is Postgres's fast shutdown. After SIGTERM it would wait for every client.
            stop_signal=signal.SIGINT,
            stop_seconds=60,
            prepare=self._drop_stale_lock,
            freeze_rule=FreezeRule(answers=self._responds, computes=True),
        )

    def answers(self) -> bool:
        try:
            psycopg.connect(self.url("postgres"), connect_timeout=3).close()
        except psycopg.OperationalError:
            return False
        return True

    def _responds(self) -> bool:
        """Unlike `answers`, this counts a refusal, as from a server that is full or recovering."""
        address = f"{self.url('postgres')}?connect_timeout=3".encode()
        return psycopg.pq.PGconn.ping(address) != psycopg.pq.Ping.NO_RESPONSE

    def open(self, process: Process) -> None:
        """Wait for the started server, through any crash recovery, and create Ictal's database."""
        process.wait_until(self.answers, seconds=3600)
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            if not connection.execute("SELECT 1 FROM pg_database WHERE datname = 'ictal'").rowcount:
                connection.execute("CREATE DATABASE ictal")

    def _initialise(self) -> None:
        # The folder is built under another name, so an interrupted start leaves no partial one.
        draft = self.folder.with_name(f"{self.folder.name}.new")
        shutil.rmtree(draft, ignore_errors=True)
        make_server_folder(draft)
        command = [str(programs.postgres_folder() / "initdb"), "-D", path_for_server(draft)]
        command += ["--username=ictal", "--auth=scram-sha-256", "--encoding=UTF8", "--locale=C"]
        command += ["--pwprompt", *(["--no-sync"] if self.throwaway else [])]
        try:
            result = subprocess.run(
                command,
                cwd=draft,
                env=_environment(),
                input=f"{self.password}\n" * 2,
                capture_output=True,
                text=True,
                start_new_session=True,  # With no terminal, initdb reads the password from stdin.
                **server_account(draft),
            )
        except PermissionError as error:
            raise BadInput(
                f"Postgres's account may not run {command[0]}. "
                "Set ICTAL_CACHE to a folder that every user can read."
            ) from error
        if result.returncode:
            raise BadInput(f"Postgres could not create {self.folder}: {result.stderr.strip()}")
        draft.rename(self.folder)

    def _drop_stale_lock(self) -> None:
        """Remove a dead server's lock file, which Postgres trusts while any process has its pid."""
        lock = self.folder / "postmaster.pid"
        with contextlib.suppress(OSError, ValueError, psutil.Error):
            holder = psutil.Process(int(lock.read_text().partition("\n")[0]))
            if holder.status() == psutil.STATUS_ZOMBIE or holder.name() != "postgres":
                lock.unlink()


def keeps_nobody_waiting(url: str) -> bool:
    """Whether a database takes a connection, and has no statement that has run for 10 s or more."""
    slow = """
        SELECT 1 FROM pg_stat_activity
        WHERE datname = current_database() AND backend_type = 'client backend'
            AND state = 'active' AND query_start < now() - interval '10 s'
    """
    try:
        with psycopg.connect(url, connect_timeout=3) as connection:
            return not connection.execute(slow).rowcount
    except psycopg.Error:
        return False


def _environment() -> dict[str, str]:
    """A bare environment, so that no PG* variable or missing locale can upset the server."""
    return {"PATH": os.defpath, "LC_ALL": "C"}
