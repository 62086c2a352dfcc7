"""What the processes of a stack use: processor time and memory."""

import time
from contextlib import suppress

import psutil

from benchmarks.servers import cpu

#: ``ictal up`` and ``ictal broker`` are the parents of processes that have a row of their own.
_SUPERVISORS = ("up", "broker")


class Meter:
    """Counts from its creation."""

    def __init__(self, processes: dict[str, psutil.Process]) -> None:
        self._processes, self._began = processes, time.monotonic()
        self._before = self._cpu()

    def cores(self) -> dict[str, float]:
        """The mean share of a core that each process has used, with its children."""
        seconds = time.monotonic() - self._began
        return {name: (used - self._before[name]) / seconds for name, used in self._cpu().items()}

    def _cpu(self) -> dict[str, float]:
        return {
            name: sum(process.cpu_times()[:2]) if name in _SUPERVISORS else cpu(process)
            for name, process in self._processes.items()
        }


def megabytes(processes: dict[str, psutil.Process]) -> int:
    """The proportional set size of the processes and their children: shared pages count once."""
    tree = {p for own in processes.values() for p in (own, *own.children(recursive=True))}
    total = 0
    for process in tree:
        with suppress(psutil.NoSuchProcess):
            total += process.memory_full_info().pss
    return round(total / 1e6)
