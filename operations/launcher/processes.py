"""Starts and stops one child process, leaving none of its own children behind."""

import contextlib
import ctypes
import os
import pwd
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from biosignals.errors import BadInput

PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None


@dataclass
class Process:
    """A program in a session of its own, so that Ctrl-C reaches only whoever supervises it."""

    name: str
    command: list[str]
    folder: Path
    log: Path | None = None  # With None, the child writes to this process's output.
    env: dict[str, str] | None = None
    unprivileged: bool = False
    stop_signal: signal.Signals = signal.SIGTERM
    stop_seconds: float = 5
    prepare: Callable[[], None] | None = None  # This runs before each start.
    child: subprocess.Popen[bytes] | None = field(default=None, init=False)
    started_at: float = field(default=0, init=False)

    @property
    def pid(self) -> int | None:
        """The pid, or None if the process is not running."""
        child = self.child
        return child.pid if child and child.poll() is None else None

    def start(self) -> None:
        self.started_at = time.monotonic()
        if self.prepare:
            self.prepare()
        with self.log.open("ab") if self.log else contextlib.nullcontext() as log:
            self.child = subprocess.Popen(
                self.command,
                cwd=self.folder,
                env=self.env,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                preexec_fn=self._stop_with_parent,
                **(server_account(self.folder) if self.unprivileged else {}),
            )

    def _stop_with_parent(self) -> None:
        if _prctl:
            _prctl(PR_SET_PDEATHSIG, int(self.stop_signal))

    def send(self, number: signal.Signals) -> None:
        if self.child:
            self.child.send_signal(number)

    def ask_to_stop(self) -> None:
        self.send(self.stop_signal)
        self.send(signal.SIGCONT)  # A frozen process could not act on the signal.

    def finish(self, seconds: float = 0) -> None:
        """Wait up to `seconds` for the process to end, then kill it and any children it left."""
        if child := self.child:
            with contextlib.suppress(subprocess.TimeoutExpired):
                child.wait(seconds)
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(child.pid, signal.SIGKILL)
            child.wait()
            self.child = None

    def stop(self) -> None:
        self.ask_to_stop()
        self.finish(self.stop_seconds)

    def wait_until(self, ready: Callable[[], bool], seconds: float = 120) -> None:
        """Block until `ready()`. Raises `BadInput` if the process ends or time runs out first."""
        deadline = time.monotonic() + seconds
        while not ready():
            if not self.pid or time.monotonic() > deadline:
                raise BadInput(f"{self.name} did not start: {self.log_tail()}")
            time.sleep(0.05)

    def log_tail(self) -> str:
        """The last two lines of the log, joined for an error message."""
        if not self.log or not self.log.exists():
            return "see its output above"
        with self.log.open("rb") as log:
            log.seek(max(0, self.log.stat().st_size - 2000))
            lines = log.read().decode(errors="replace").strip().splitlines()
        return f"{' '.join(line.strip() for line in lines[-2:])} (more in {self.log})"


def python_command(module: str, *arguments: str) -> list[str]:
    """The command that runs a module. `-P` stops imports from the working folder."""
    return [sys.executable, "-P", "-u", "-m", module, *arguments]


def server_account(folder: Path) -> dict[str, Any]:
    """The `Popen` options that drop root, which Postgres refuses and no server needs.

    If the home belongs to an ordinary user the server runs as that user, so that starting Ictal
    with `sudo` does not take their files from them. Otherwise it runs as `nobody`.
    """
    if os.geteuid() != 0:
        return {}
    account = pwd.getpwnam("nobody")
    if owner := folder.parent.stat().st_uid:
        with contextlib.suppress(KeyError):
            account = pwd.getpwuid(owner)
    return {"user": account.pw_uid, "group": account.pw_gid, "extra_groups": []}


def make_server_folder(folder: Path) -> None:
    """Create a folder that only its server's account can use."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    account = server_account(folder)
    if account and folder.stat().st_uid != account["user"]:
        for path in (*folder.rglob("*"), folder):
            os.lchown(path, account["user"], account["group"])


def path_for_server(folder: Path) -> str:
    """The path by which a server that is started in `folder` can reach that folder.

    The servers make every path absolute, and the `nobody` account may not be allowed through the
    folders above, such as /root. The kernel's link to the working folder bypasses them.
    """
    return "/proc/self/cwd" if os.geteuid() == 0 and sys.platform == "linux" else str(folder)
