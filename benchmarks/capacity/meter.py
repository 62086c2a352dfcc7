"""What the processes of a stack use, and whether anything else has used the machine."""

import time
from contextlib import suppress

import psutil

from benchmarks.servers import cpu

THROUGHPUT = "windows stored and analysed a second"
#: ``ictal up`` and ``ictal broker`` are the parents of processes that have a row of their own.
_SUPERVISORS = ("up", "broker")
#: A run is spoiled if other programs, or other guests of the host, took this many cores.
_MOST_OTHERS = 0.15


class Invalid(Exception):
    """A run whose figures say nothing of Ictal, because of how it was measured."""


class Meter:
    """Counts from its creation."""

    def __init__(self, processes: dict[str, psutil.Process]) -> None:
        self._processes, self._began = processes, time.monotonic()
        self._before, self._others_before = self._cpu(), _others_cpu()

    def check_quiet(self) -> None:
        """Raise ``Invalid`` unless the machine has been left to this run."""
        others = (_others_cpu() - self._others_before) / (time.monotonic() - self._began)
        if others > _MOST_OTHERS:
            raise Invalid(f"the machine was not quiet: something else took {others:.2f} cores")

    def cores(self) -> dict[str, float]:
        """The mean share of a core that each process has used, with its children."""
        seconds = time.monotonic() - self._began
        return {name: (used - self._before[name]) / seconds for name, used in self._cpu().items()}

    def _cpu(self) -> dict[str, float]:
        return {
            name: sum(process.cpu_times()[:2]) if name in _SUPERVISORS else cpu(process)
            for name, process in self._processes.items()
        }


def _others_cpu() -> float:
    """Seconds that the machine has worked in user programs, or was stolen, less this run's."""
    times, own = psutil.cpu_times(), 0.0
    for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            used = process.cpu_times()
            own += used.user + used.children_user
    return times.user + times.nice + getattr(times, "steal", 0) - own


def megabytes(processes: dict[str, psutil.Process]) -> int:
    """The proportional set size of the processes and their children: shared pages count once."""
    tree = {p for own in processes.values() for p in (own, *own.children(recursive=True))}
    total = 0
    for process in tree:
        with suppress(psutil.NoSuchProcess):
            total += process.memory_full_info().pss
    return round(total / 1e6)
