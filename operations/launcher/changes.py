"""Applies the settings that were saved in the browser, while everything keeps running."""

import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress

from biosignals.errors import BadInput
from core import chosen
from core.home import Home
from operations.launcher import status
from operations.launcher.processes import Process
from operations.launcher.supervisor import Supervisor

#: A process that is not working this long after its restart makes the change fail.
READY_SECONDS = 120
#: One that has no ready file counts as working once it has run for this long.
STEADY_SECONDS = 3
# The alert worker and the watchdog stand in for each other, so they never restart together. Ingest
# and detection use none of these settings.
_TURNS = (("alert", "modem"), ("broker", "watchdog", "web"))


class Changes:
    """Its owner calls `step` regularly. It never waits, so other processes are still supervised.

    `record` writes facts to the home's record of servers, where a process that starts reads them.
    """

    def __init__(
        self, home: Home, supervisor: Supervisor, values: chosen.Values, record: Callable[..., None]
    ) -> None:
        self._home, self._supervisor, self._values, self._record = home, supervisor, values, record
        self._work: Iterator[bool] = iter(())
        self._complaint = ""

    def step(self) -> None:
        if next(self._work, False):
            return
        try:
            wanted, self._complaint = chosen.saved(self._home), ""
        except BadInput as error:
            if self._complaint != str(error):
                self._complaint = str(error)
                self._supervisor.say(f"WARNING: {error} The last settings stay in force.")
            return
        if wanted != self._values:
            self._work = self._apply(wanted)

    def _apply(self, wanted: chosen.Values) -> Iterator[bool]:
        before, say, refusal = self._values, self._supervisor.say, ""
        names = [
            name
            for name in chosen.NAMES
            if chosen.value_of(name, wanted) != chosen.value_of(name, before)
        ]
        yield from _written(lambda: self._record(chosen=wanted, applying=True, refusal=""))
        self._values = wanted
        if failed := (yield from self._restart(names)):
            refusal = f"The change was undone, because {failed} did not start with it."
            say(f"WARNING: {refusal} See the logs in {self._home.logs}.")
            yield from _written(lambda: chosen.undo(self._home, wanted, before))
            yield from _written(lambda: self._record(chosen=before))
            self._values = before
            yield from self._restart(names, at_any_cost=True)
        elif names:
            say(f"Applied from the browser: {', '.join(names)}.")
        yield from _written(lambda: self._record(applying=False, refusal=refusal))

    def _restart(self, names: list[str], at_any_cost: bool = False) -> Generator[bool, None, str]:
        """Restart whatever reads these settings. Returns the name of a process that failed."""
        for turn in _TURNS:
            wanted = [process for process in turn if any(_reads(process, name) for name in names)]
            processes = [each for each in self._supervisor.processes if each.name in wanted]
            if (failed := (yield from self._renew(processes))) and not at_any_cost:
                return failed
        return ""

    def _renew(self, processes: Sequence[Process]) -> Generator[bool, None, str]:
        runs = {each.name: each.runs + 1 for each in processes}
        deadline = time.monotonic() + READY_SECONDS
        for process in processes:
            self._supervisor.renew(process)
        while waiting := [each for each in processes if not self._works(each, runs[each.name])]:
            # One death may be chance, but a second is not.
            crashed = [each for each in waiting if each.runs > runs[each.name] + 1]
            if crashed or time.monotonic() > deadline:
                return (crashed or waiting)[0].name
            yield True
        return ""

    def _works(self, process: Process, run: int) -> bool:
        if process not in self._supervisor.processes:
            return True  # It is no longer needed.
        if process.runs < run or not process.pid:
            return False
        if process.prepare:
            return status.ready_file(self._home, process.name).exists()
        return time.monotonic() - process.started_at > STEADY_SECONDS


def _reads(process: str, setting: str) -> bool:
    """No other process is restarted, since that would cut off a modem's call or a device."""
    if setting == "ICTAL_HEARTBEAT_URL":
        return process in ("watchdog", "web")
    return process != "broker" or setting == "ICTAL_LISTEN"


def _written(write: Callable[[], None]) -> Iterator[bool]:
    """Try a write at each step until it works, since the disk may be full."""
    while True:
        with suppress(OSError):
            return write()
        yield True
