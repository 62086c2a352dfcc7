"""Starts and stops one child process, leaving none of its own children behind."""

import contextlib
import os
import pwd
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import psutil

from biosignals.errors import BadInput
from core import sign_of_life
from operations.launcher import linux


class Child(Protocol):
    """One run of a process: a `subprocess.Popen`, or one that the loader has forked."""

    pid: int
    returncode: Any

    def poll(self) -> int | None: ...
    def wait(self, timeout: float | None = None) -> int: ...
    def send_signal(self, number: int, /) -> None: ...


@dataclass(frozen=True)
class FreezeRule:
    """How a process shows that it works. `freezes.py` applies the rule."""

    #: Asks it for an answer. Without this, it must call `core.sign_of_life.give` regularly.
    answers: Callable[[], bool] | None = None
    #: Says whether a server that it waits for is away, which a restart would not mend.
    excused: Callable[[], bool] = lambda: False
    #: Whether it may compute for long with no other sign of life.
    computes: bool = False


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
    freeze_rule: FreezeRule | None = None  # With None, only a suspended process counts as frozen.
    supervises_its_children: bool = False
    stdin: int = subprocess.DEVNULL
    #: A quicker way to start, which returns None if it cannot. It is given the file descriptors of
    #: the two outputs, and that of the pipe for signs of life.
    fork: Callable[["Process", list[int], int | None], Child | None] | None = None
    child: Child | None = field(default=None, init=False)
    started_at: float = field(default=0, init=False)
    #: How many times it has been started.
    runs: int = field(default=0, init=False)
    #: The two ends of the pipe for its signs of life, which serves every run.
    _pipe: tuple[int, int] | None = field(default=None, init=False)

    @property
    def pid(self) -> int | None:
        """The pid, or None if the process is not running."""
        child = self.child
        return child.pid if child and child.poll() is None else None

    def start(self) -> None:
        self.started_at, self.runs = time.monotonic(), self.runs + 1
        if self.prepare:
            self.prepare()
        life_pipe = None
        if self.freeze_rule and not self.freeze_rule.answers:
            self._pipe = self._pipe or os.pipe()
            for end in self._pipe:
                os.set_blocking(end, False)
            life_pipe = self._pipe[1]
        with self.log.open("ab") if self.log else contextlib.nullcontext() as log:
            output = log.fileno() if log else None
            outputs = [1, 2] if output is None else [output, output]
            forked = self.fork(self, outputs, life_pipe) if self.fork else None
            self.child = forked or self._spawn(output, life_pipe)

    def _spawn(self, output: int | None, life_pipe: int | None) -> Child:
        env = self.env
        if life_pipe is not None:
            env = dict(os.environ if env is None else env) | {sign_of_life.VARIABLE: str(life_pipe)}
        return subprocess.Popen(
            self.command,
            cwd=self.folder,
            env=env,
            pass_fds=[] if life_pipe is None else [life_pipe],
            stdin=self.stdin,
            stdout=output,
            stderr=output,
            start_new_session=True,
            preexec_fn=partial(linux.signal_at_parents_death, self.stop_signal),
            **server_account(self.folder) if self.unprivileged else {},
        )

    def gave_sign_of_life(self) -> bool:
        """Whether it has given one since this was last asked."""
        with contextlib.suppress(BlockingIOError):
            return bool(self._pipe and os.read(self._pipe[0], 2**16))
        return False

    def send(self, number: signal.Signals) -> None:
        if self.child:
            self.child.send_signal(number)

    def ask_to_stop(self) -> None:
        descendants = self.descendants()
        self.send(self.stop_signal)
        # A suspended process could not act on the signal.
        self.send(signal.SIGCONT)
        for each in descendants:
            with contextlib.suppress(psutil.Error):
                each.resume()

    def descendants(self) -> list[psutil.Process]:
        with contextlib.suppress(psutil.Error):
            if pid := self.pid:
                return psutil.Process(pid).children(recursive=True)
        return []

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
