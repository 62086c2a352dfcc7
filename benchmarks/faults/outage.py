"""A fault that lasts for minutes, as a sleeping patient's family sees it."""

import time
from dataclasses import dataclass

from benchmarks.faults.stack import TIMEOUT_SECONDS, CannotContinue, until
from benchmarks.faults.wearers import Sleeper

#: Seconds in which a patient must show as unprotected, and in which contacts must be told.
LIMIT = 90.0
_GREEN = ("protected", "degraded")
#: Words of the one message that tells of a gap afterwards.
_GAP = "was watching from"


@dataclass(frozen=True)
class Outage:
    """What a family must see of a long fault, besides a status that is not green."""

    #: Words of a text that must come while it lasts.
    told_meanwhile: str = ""
    #: Whether exactly one text must tell of the gap once it is over.
    told_afterwards: bool = True
    #: Whether every process must be left running, since none of them is at fault.
    restarts_nothing: bool = False


class OutageCheck:
    """Follows one sleeper through one outage, and collects what was wrong."""

    def __init__(self, outage: Outage, sleeper: Sleeper) -> None:
        self._outage, self._sleeper = outage, sleeper
        self.violations: list[str] = []
        if not until(lambda: sleeper.status() == "protected", 2 * TIMEOUT_SECONDS, every=1):
            raise CannotContinue("a sleeping wearer never became protected")
        time.sleep(6)  # The server notes its own uptime every 5 s, and dates a gap from that.
        self._pids = sleeper.stack.status().processes
        self._began = 0.0

    def begin(self) -> None:
        self._began = time.time()

    def wait_until_unprotected(self) -> None:
        if not until(lambda: self._sleeper.status() not in _GREEN, LIMIT, every=1):
            self.violations.append(f"still shown as protected after {LIMIT:g} s")

    def follow(self, seconds: float) -> None:
        """Watch the status until the outage has lasted this long."""
        left = self._began + seconds - time.time()
        if left > 0 and until(lambda: self._sleeper.status() in _GREEN, left, every=2):
            self.violations.append("shown as protected during the outage")
            time.sleep(max(0, self._began + seconds - time.time()))
        words = self._outage.told_meanwhile
        if words and not any(at < self._began + LIMIT for at in self._sleeper.told(words)):
            self.violations.append(f'no text said "{words}" within {LIMIT:g} s')

    def judge_recovery(self) -> None:
        sleeper = self._sleeper
        if not until(lambda: sleeper.status() == "protected", 2 * TIMEOUT_SECONDS, every=1):
            self.violations.append(f"{sleeper.status()} long after the outage")
        if self._outage.told_afterwards:
            until(lambda: sleeper.told(_GAP), every=0.5)
            if (count := len(sleeper.told(_GAP))) != 1:
                self.violations.append(f"{count} texts told of the gap")
        if self._outage.restarts_nothing and sleeper.stack.status().processes != self._pids:
            self.violations.append("a process that was only waiting was restarted")
        sleeper.leave()
