"""How `ictal up` has the loader start a process, and becomes that process's parent."""

import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from math import inf

import psutil

from operations.launcher import linux
from operations.launcher.loader.request import GO, LOADED, Request
from operations.launcher.processes import Process, python_command

#: On macOS, a process that has used the system's frameworks may crash after a fork.
IS_SUPPORTED = sys.platform == "linux"
COMMAND = python_command("operations.launcher.loader")
#: A fork takes milliseconds. After one that takes this long, the loader is left alone for a while.
ANSWER_SECONDS, _PAUSE_SECONDS = 2.0, 10.0
_LOADING_SECONDS = 120


class Forked:
    """A child that the loader made, with the methods of `subprocess.Popen` that `Process` uses."""

    def __init__(self, pid: int) -> None:
        self.pid = pid
        self.returncode: int | None = None
        self._polling = threading.Lock()  # The freeze detector asks from its own thread.

    def poll(self) -> int | None:
        with self._polling:
            if self.returncode is None:
                try:
                    pid, status = os.waitpid(self.pid, os.WNOHANG)
                    self.returncode = os.waitstatus_to_exitcode(status) if pid else None
                except ChildProcessError:
                    self.returncode = 0  # Its status is lost, and this is what `Popen` says then.
            return self.returncode

    def wait(self, timeout: float | None = None) -> int:
        deadline = time.monotonic() + (inf if timeout is None else timeout)
        while (code := self.poll()) is None:
            if timeout is not None and time.monotonic() >= deadline:
                raise subprocess.TimeoutExpired(str(self.pid), timeout)
            time.sleep(0.01)
        return code

    def send_signal(self, number: int) -> None:
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)


class Loader:
    """The owner supervises `process`, which runs `COMMAND`, and calls `reap_orphans` regularly."""

    def __init__(self, process: Process) -> None:
        self.process = process
        process.prepare = self._connect
        self._ends: tuple[socket.socket, ...] = ()
        self._loaded, self._paused_until = False, 0.0
        self._adopts = linux.adopt_orphans()

    def wait_until_loaded(self) -> None:
        """This gives up on a loader that has died or frozen, since Ictal runs without it too."""
        deadline = time.monotonic() + _LOADING_SECONDS
        while self._runs() and not self._has_loaded() and time.monotonic() < deadline:
            time.sleep(0.02)

    def fork(
        self, process: Process, outputs: Sequence[int], life_pipe: int | None
    ) -> Forked | None:
        """Start a process whose command is `ictal`. None means that it has not been started."""
        prefix = python_command("backend")
        if process.command[: len(prefix)] != prefix or not self._can_fork():
            return None
        try:
            ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
            with ours:
                with theirs:
                    Request(
                        process.command[len(prefix) :],
                        str(process.folder),
                        process.env or {},
                        process.stop_signal,
                        theirs.fileno(),
                        list(outputs),
                        life_pipe,
                    ).send(self._ends[0])
                ours.settimeout(ANSWER_SECONDS)
                child = Forked(int(ours.recv(32)))
                ours.send(GO)
                return child
        except (OSError, ValueError):
            self._paused_until = time.monotonic() + _PAUSE_SECONDS
            return None

    def close(self) -> None:
        for end in self._ends:
            end.close()

    def _connect(self) -> None:
        """Each run has a socket of its own, so that it gets no request that was for the last."""
        self.close()
        self._loaded, self._paused_until = False, 0.0
        self._ends = ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        ours.setblocking(False)
        self.process.stdin = theirs.fileno()

    def _can_fork(self) -> bool:
        is_paused = time.monotonic() < self._paused_until
        return self._adopts and not is_paused and self._runs() and self._has_loaded()

    def _runs(self) -> bool:
        with suppress(psutil.Error):
            if pid := self.process.pid:
                return psutil.Process(pid).status() != psutil.STATUS_STOPPED
        return False

    def _has_loaded(self) -> bool:
        with suppress(OSError):
            self._loaded = self._loaded or self._ends[0].recv(32) == LOADED
        return self._loaded


def reap_orphans(own: Sequence[Process]) -> None:
    """Collect the ended children that are not `own`, such as a killed web server's workers.

    They come to this process for the same reason as the forked ones, and would stay as zombies.
    """
    children = {each.child.pid: each.child for each in own if each.child}
    with suppress(ChildProcessError):
        while ended := os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT):
            if child := children.pop(ended.si_pid, None):
                if child.poll() is None:
                    return  # Another thread is collecting it.
            else:
                os.waitpid(ended.si_pid, 0)
