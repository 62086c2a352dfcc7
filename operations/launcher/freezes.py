"""Telling a frozen process from one that is only busy, starved, or waiting for another server."""

import contextlib
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import psutil

from operations.launcher.processes import FreezeRule, Process

#: A process is frozen once it, or a child of it, has been suspended for this many seconds.
SUSPENDED_SECONDS = 20.0
#: It is also frozen after this many seconds in which it could have shown life, and did not.
SILENT_SECONDS = 45.0
TICK_SECONDS = 5.0
#: A process that uses this share of a core is computing, and not just renewing a lease.
_COMPUTING_SHARE = 0.02
_WANTS_TO_RUN = (psutil.STATUS_RUNNING, psutil.STATUS_DISK_SLEEP)


@dataclass
class _Record:
    """What has been seen of one run of a process."""

    pid: int
    silent: float = 0
    cpu: float | None = None
    judge: threading.Thread | None = None


class FreezeDetector:
    """Looks at a supervisor's processes in a thread, since asking a frozen server takes seconds."""

    def __init__(self, processes: Callable[[], Sequence[Process]]) -> None:
        self._processes = processes
        self._records: dict[str, _Record] = {}
        self._suspended: dict[int, float] = {}
        self._stopping = threading.Event()
        #: The pids that were found frozen, each with the reason. The supervisor takes them out.
        self.frozen: dict[int, str] = {}

    def start(self) -> None:
        threading.Thread(target=self._run, name="freeze detector", daemon=True).start()

    def stop(self) -> None:
        self._stopping.set()

    def look(self, seconds: float) -> None:
        """Judge every process, ``seconds`` after the last look."""
        running = {pid: each for each in self._processes() if (pid := each.pid)}
        self._find_suspended(running, seconds)
        asked = []
        for pid, process in running.items():
            record = self._records.get(process.name)
            if record is None or record.pid != pid:
                self._records[process.name] = _Record(pid)
            elif process.gave_sign_of_life():
                record.silent, record.cpu = 0, None
            elif process.freeze_rule and not (record.judge and record.judge.is_alive()):
                # Each has a thread, so that a server which never answers delays no other verdict.
                arguments = (process.freeze_rule, record, seconds)
                record.judge = threading.Thread(target=self._judge, args=arguments, daemon=True)
                record.judge.start()
                asked.append(record.judge)
        deadline = time.monotonic() + 1
        for judge in asked:
            judge.join(deadline - time.monotonic())

    def _judge(self, rule: FreezeRule, record: _Record, seconds: float) -> None:
        with contextlib.suppress(psutil.Error):
            _count_silence(rule, record, seconds)
        if record.silent >= SILENT_SECONDS:
            self.frozen[record.pid] = f"it gave no sign of life for {SILENT_SECONDS:.0f} s"

    def _run(self) -> None:
        looked_at = time.monotonic()
        while not self._stopping.wait(TICK_SECONDS):
            # If this thread was held up too, as when the machine slept, that time does not count.
            seconds, looked_at = (
                min(time.monotonic() - looked_at, 2 * TICK_SECONDS),
                time.monotonic(),
            )
            self.look(seconds)

    def _find_suspended(self, running: dict[int, Process], seconds: float) -> None:
        before, self._suspended = self._suspended, {}
        for each in psutil.Process().children(recursive=True):
            with contextlib.suppress(psutil.Error):
                if each.status() != psutil.STATUS_STOPPED:
                    continue
                lasted = self._suspended[each.pid] = before.get(each.pid, -seconds) + seconds
                owner = next((p.pid for p in (each, *each.parents()) if p.pid in running), None)
                if owner is None or lasted < SUSPENDED_SECONDS:
                    continue
                if owner == each.pid or not running[owner].supervises_its_children:
                    self.frozen[owner] = f"it was suspended for {SUSPENDED_SECONDS:.0f} s"


def _count_silence(rule: FreezeRule, record: _Record, seconds: float) -> None:
    # A server is asked only on every second look, which keeps an idle machine idle.
    if rule.answers and not record.silent:
        record.silent = seconds
        return
    if rule.answers and rule.answers():
        record.silent, record.cpu = 0, None
        return
    root = psutil.Process(record.pid)
    tree = [root, *root.children(recursive=True)] if rule.computes else [root]
    cpu = sum(sum(each.cpu_times()[:2]) for each in tree)
    used, record.cpu = (0 if record.cpu is None else max(0, cpu - record.cpu)), cpu
    wants_to_run = any(each.status() in _WANTS_TO_RUN for each in tree)
    if (rule.computes and (wants_to_run or used >= _COMPUTING_SHARE * seconds)) or rule.excused():
        record.silent = 0
    else:
        # A starved process is charged only for the processor time that it was given.
        record.silent += min(used, seconds) if wants_to_run else seconds
