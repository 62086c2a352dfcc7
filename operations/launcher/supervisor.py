"""Keeps processes running, and records their pids for `ictal status` and for the next run.

supervisord does not fit: it leaves a crashed process's children holding the port, and has no way to
clear a stale lock or ready file before a restart.
"""

import contextlib
import os
import signal
import time
from collections.abc import Callable, Iterator
from math import inf
from pathlib import Path
from typing import Self

import psutil

from core.home import Home
from operations.launcher.freezes import FreezeDetector
from operations.launcher.processes import Process

TICK_SECONDS = 0.2
RESTART_GAP_SECONDS = 0.5
REPORT_GAP_SECONDS = 10  # A process that keeps dying is reported only this often.
LEFTOVER_SECONDS = 20
THAW_SECONDS = 5  # A frozen process has this long to stop in good order before it is killed.


class Supervisor:
    """Starts processes, and stops them all at the end of its `with` block.

    The owner must call `restart_stopped` every tick. `record` names the file in the home that holds
    the pids.
    """

    def __init__(self, home: Home, record: str, say: Callable[[str], None]) -> None:
        self.home, self.record, self.say = home, record, say
        self.stages: list[tuple[Process, ...]] = []
        self._reported: dict[str, float] = {}
        self._recorded = True
        self.freezes = FreezeDetector(lambda: self.processes)
        self._kill_at: dict[int, float] = {}
        self._renewed: set[str] = set()

    @property
    def processes(self) -> list[Process]:
        return [process for stage in self.stages for process in stage]

    def start(self, *processes: Process) -> None:
        """Start a group of processes. The groups are stopped in the opposite order."""
        self.stages.append(processes)
        for process in processes:
            process.start()
        self.write_record()

    def stop(self, *processes: Process) -> None:
        """Stop a group that was started together, for good."""
        self.stages.remove(processes)
        for process in processes:
            process.stop()
        self.write_record()

    def renew(self, process: Process) -> None:
        """Ask a process to stop, without waiting, so that `restart_stopped` starts it afresh."""
        if pid := process.pid:
            self._renewed.add(process.name)
            self._kill_at[pid] = time.monotonic() + process.stop_seconds
            process.ask_to_stop()

    def restart_stopped(self) -> None:
        """Restart every process that has ended or frozen, however often it has failed before."""
        for process in self.processes:
            self._end_if_frozen(process)
            if not process.pid and time.monotonic() - process.started_at > RESTART_GAP_SECONDS:
                self._restart(process)
        if not self._recorded:
            self.write_record()

    def _end_if_frozen(self, process: Process) -> None:
        if not (pid := process.pid):
            return
        if (reason := self.freezes.frozen.pop(pid, None)) and pid not in self._kill_at:
            self.say(f"{process.name} is frozen, and is being restarted: {reason}")
            self._reported[process.name] = time.monotonic() + REPORT_GAP_SECONDS
            self._kill_at[pid] = time.monotonic() + THAW_SECONDS
            process.ask_to_stop()
        elif time.monotonic() > self._kill_at.get(pid, inf):
            # Postgres's children have sessions of their own, so they would outlive its group.
            for each in process.descendants():
                with contextlib.suppress(psutil.Error):
                    each.kill()
            process.send(signal.SIGKILL)

    def _restart(self, process: Process) -> None:
        code = process.child.returncode if process.child else 0
        cause = f"killed by signal {-code}" if code < 0 else process.log_tail()
        self._kill_at.pop(process.child.pid if process.child else 0, None)
        process.finish()
        try:
            process.start()
        except OSError as error:
            cause = str(error)
        self.write_record()
        if process.name in self._renewed:
            self._renewed.remove(process.name)
        elif time.monotonic() >= self._reported.get(process.name, 0):
            self._reported[process.name] = time.monotonic() + REPORT_GAP_SECONDS
            self.say(f"{process.name} stopped, and is being restarted: {cause}")

    def write_record(self) -> None:
        record = {}
        for process in self.processes:
            with contextlib.suppress(psutil.Error):
                if pid := process.pid:
                    record[process.name] = {
                        "pid": pid,
                        "created": _started_after_boot(psutil.Process(pid)),
                        "boot": _boot_id(),
                        "stop_signal": process.stop_signal,
                    }
        self._recorded = False
        with contextlib.suppress(OSError):  # A full disk must not stop the restarts.
            self.home.write(self.record, record)
            self._recorded = True

    def __enter__(self) -> Self:
        stop_leftovers(self.home, self.record)
        self.freezes.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.freezes.stop()
        for stage in reversed(self.stages):
            asked_at = time.monotonic()
            for process in stage:
                process.ask_to_stop()
            for process in stage:
                process.finish(max(0, asked_at + process.stop_seconds - time.monotonic()))
        self.write_record()


def living(home: Home, record: str) -> dict[str, psutil.Process]:
    """The recorded processes that still run. A pid that has since been reused does not count."""
    found = {}
    for name, entry in home.read(record).items():
        if entry["boot"] != _boot_id():
            continue
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(entry["pid"])
            if (
                abs(_started_after_boot(process) - entry["created"]) < 1.5
                and process.status() != psutil.STATUS_ZOMBIE
            ):
                found[name] = process
    return found


def _started_after_boot(process: psutil.Process) -> float:
    """Seconds from boot to the process's start.

    The time of day would not identify a process, because a board with no clock of its own sets the
    time after it has started.
    """
    return process.create_time() - psutil.boot_time()


def _boot_id() -> str:
    path = Path("/proc/sys/kernel/random/boot_id")
    return path.read_text().strip() if path.exists() else str(psutil.boot_time())


def stop_leftovers(home: Home, record: str) -> None:
    """End what a killed supervisor left running."""
    entries, leftovers = home.read(record), living(home, record)
    for name, process in leftovers.items():
        with contextlib.suppress(psutil.Error):
            process.send_signal(entries[name]["stop_signal"])
            process.resume()
    deadline = time.monotonic() + LEFTOVER_SECONDS
    while living(home, record) and time.monotonic() < deadline:
        time.sleep(0.05)
    for process in leftovers.values():
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)


class _Stop(BaseException):
    """This is not an `Exception`, so that no ordinary handler catches it."""


@contextlib.contextmanager
def until_signalled() -> Iterator[None]:
    """Leave the block at SIGINT, SIGTERM or SIGHUP, and ignore further ones during clean-up."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # `nohup` ignores it, and that must hold.
        numbers.append(signal.SIGHUP)

    def stop(*_: object) -> None:
        for number in numbers:
            signal.signal(number, signal.SIG_IGN)
        raise _Stop

    for number in numbers:
        signal.signal(number, stop)
    with contextlib.suppress(_Stop):
        yield
