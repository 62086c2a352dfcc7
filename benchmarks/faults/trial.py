"""One fault, during which a patient sends the deciding window, the first to raise an alarm."""

import time
from dataclasses import dataclass, field
from random import Random

from benchmarks.faults.catalogue import Call, Fault
from benchmarks.faults.injections import Target
from benchmarks.faults.outage import OutageCheck
from benchmarks.faults.stack import TIMEOUT_SECONDS, ProxiedStack, until
from benchmarks.faults.wearers import SEIZURE_SEEDS, Wearer, WearerGroup
from operations.standin import Call as PlacedCall
from operations.standin.modem import ModemCall

#: Seconds from the deciding window to the call, with Redis or any one worker gone.
LIMIT = 5.0
#: The health endpoint may take this many times as long to fail.
_HEALTH_FACTOR = 3
#: On a busy machine the watchdog may do the work in which a worker was to meet the fault.
_TRIES = 3
_CALL_LATER = """
UPDATE alerts_step SET after_seconds = %s
WHERE channel = 'voice' AND plan_id IN (SELECT id FROM alerts_plan WHERE patient_id = %s)
"""


@dataclass
class Result:
    """What came of one fault. Times are in seconds."""

    fault: Fault
    triggered: bool = True
    #: From the deciding window to the call.
    delay: float | None = None
    #: From the end of the fault to the call.
    catch_up: float | None = None
    #: From the start of the fault until the health endpoint failed.
    noticed: float | None = None
    #: From the start of an outage until the sleeper no longer showed as protected.
    unprotected: float | None = None
    violations: list[str] = field(default_factory=list)


def attempt(
    fault: Fault, stack: ProxiedStack, group: WearerGroup, random: Random, limit: float = LIMIT
) -> Result:
    """Inject a fault, and return once the stack has recovered and the contact has answered."""
    for _ in range(_TRIES):
        # The work on another patient's window must not trigger the fault.
        group.paused = fault.has_trigger
        check = OutageCheck(fault.outage, group.add_sleeper()) if fault.outage else None
        wearer = group.add(random.randrange(SEIZURE_SEEDS))
        result = _Trial(fault, Target(stack, wearer, random), group, limit).run(check)
        if result.triggered:
            return result
    result.violations.append("the point at which it strikes never came")
    return result


class _Trial:
    def __init__(self, fault: Fault, target: Target, group: WearerGroup, limit: float) -> None:
        self.fault, self.target, self.group, self.limit = fault, target, group, limit
        self.stack: ProxiedStack = target.stack
        self.wearer: Wearer = target.wearer
        self.result = Result(fault)
        self.due = 0.0

    def run(self, check: OutageCheck | None) -> Result:
        if self.fault.second_step:
            self.stack.query(_CALL_LATER, self.fault.second_step, self.wearer.patient)
            self._send_deciding_window()
            until(lambda: self.stack.twilio.texts(self.wearer.phone))
        if check:
            self._inject_outage(check)
        else:
            self._inject()
        ended = time.time()
        self.stack.recover()
        self._judge_call(ended)
        if check:
            check.judge_recovery()
            self.result.violations += check.violations
        return self.result

    def _send_deciding_window(self) -> None:
        self.due = time.time() + self.fault.second_step
        self.wearer.send_next()

    def _inject(self) -> None:
        random = self.target.random
        with self.fault.inject(self.target) as triggered:
            began = time.monotonic()
            if not self.due:
                time.sleep(random.uniform(0, 0.5))
                self._send_deciding_window()
            if triggered:
                until(lambda: triggered() or self._call(), self.limit)
                self.result.triggered, began = until(triggered, 0.5), time.monotonic()
            self.group.paused = False
            if not self.result.triggered:
                return
            if self.fault.health:
                self._watch_health(began)
            if self.fault.call is Call.AFTERWARDS:
                time.sleep(max(0, began + random.uniform(*self.fault.lasts) - time.monotonic()))
            else:
                longest = self.limit if self.fault.call is Call.PROMPTLY else TIMEOUT_SECONDS
                if not until(self._call, self.due + longest - time.time()):
                    self.result.violations.append(f"no call within {longest:g} s")

    def _inject_outage(self, check: OutageCheck) -> None:
        """The seizure comes after the status has changed, so that it is not the cause."""
        check.begin()
        began = time.monotonic()
        with self.fault.inject(self.target):
            check.wait_until_unprotected()
            self.result.unprotected = time.monotonic() - began
            if self.fault.health:
                self._watch_health(began)
            self._send_deciding_window()
            check.follow(self.fault.lasts[0])
            if self.fault.call is Call.MEANWHILE and not self._call():
                self.result.violations.append("no call during the outage")

    def _watch_health(self, since: float) -> None:
        longest = _HEALTH_FACTOR * self.limit
        if until(lambda: self.stack.health() in self.fault.health, longest, every=0.25):
            self.result.noticed = time.monotonic() - since
        else:
            self.result.violations.append(f"the health endpoint did not fail within {longest:g} s")

    def _call(self) -> PlacedCall | ModemCall | None:
        return self.stack.first_call(self.wearer.phone)

    def _judge_call(self, ended: float) -> None:
        result = self.result
        if not (call := until(self._call)):
            result.violations.append("the contact was never called")
            return
        result.delay = call.at - self.due
        if self.fault.call is Call.AFTERWARDS:
            result.catch_up = max(0, call.at - ended)
        late = self.fault.call is Call.PROMPTLY and result.delay > self.limit
        if late and not result.violations:
            result.violations.append(f"no call within {self.limit:g} s")
        self.stack.press(call, "2")  # "I am with them"
