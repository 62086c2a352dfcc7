"""One fault, with one patient's deciding window sent in the midst of it."""

import time
from dataclasses import dataclass, field
from random import Random

from benchmarks.faults.catalogue import Call, Fault
from benchmarks.faults.injections import Target
from benchmarks.faults.stack import PATIENCE, Rig, until
from benchmarks.faults.wearers import SCENES, Ward, Wearer
from operations.standin import Call as PlacedCall

#: Seconds from the deciding window to the call, with Redis or any one worker gone.
LIMIT = 5.0
#: The health endpoint may take this many times as long to fail.
_HEALTH = 3
#: On a busy machine the watchdog may do the very work at which a worker was to be struck.
_TRIES = 3
_CALL_LATER = """
UPDATE alerts_step SET after_seconds = %s
WHERE channel = 'voice' AND plan_id IN (SELECT id FROM alerts_plan WHERE patient_id = %s)
"""


@dataclass
class Result:
    """Seconds: from the deciding window to the call, of those after the fault, and to a 503."""

    fault: Fault
    struck: bool = True
    delay: float | None = None
    catch_up: float | None = None
    noticed: float | None = None
    violations: list[str] = field(default_factory=list)


def attempt(fault: Fault, rig: Rig, ward: Ward, random: Random, limit: float = LIMIT) -> Result:
    """Inject a fault, and return once the stack has recovered and the contact has answered."""
    for _ in range(_TRIES):
        ward.hushed = fault.aimed  # or the work on another patient's window would set it off
        wearer = ward.admit(random.randrange(SCENES))
        result = _Trial(fault, Target(rig, wearer, random), ward, limit).run()
        if result.struck:
            return result
    result.violations.append("the point at which it strikes never came")
    return result


class _Trial:
    def __init__(self, fault: Fault, target: Target, ward: Ward, limit: float) -> None:
        self.fault, self.target, self.ward, self.limit = fault, target, ward, limit
        self.rig: Rig = target.rig
        self.wearer: Wearer = target.wearer
        self.result = Result(fault)
        self.due = 0.0

    def run(self) -> Result:
        if self.fault.second_step:
            self.rig.query(_CALL_LATER, self.fault.second_step, self.wearer.patient)
            self._decide()
            until(lambda: self.rig.twilio.texts(self.wearer.phone))
        self._suffer()
        lifted = time.time()
        self.rig.recover()
        self._judge_call(lifted)
        return self.result

    def _decide(self) -> None:
        self.due = time.time() + self.fault.second_step
        self.wearer.send_next()

    def _suffer(self) -> None:
        random = self.target.random
        with self.fault.harm(self.target) as struck:
            began = time.monotonic()
            if not self.due:
                time.sleep(random.uniform(0, 0.5))
                self._decide()
            if struck:
                until(lambda: struck() or self._call(), self.limit)
                self.result.struck, began = until(struck, 0.5), time.monotonic()
            self.ward.hushed = False
            if not self.result.struck:
                return
            if self.fault.health:
                self._watch_health(began)
            if self.fault.call is Call.AFTERWARDS:
                time.sleep(max(0, began + random.uniform(*self.fault.lasts) - time.monotonic()))
            else:
                longest = self.limit if self.fault.call is Call.PROMPTLY else PATIENCE
                if not until(self._call, self.due + longest - time.time()):
                    self.result.violations.append(f"no call within {longest:g} s")

    def _watch_health(self, since: float) -> None:
        longest = _HEALTH * self.limit
        if until(lambda: self.rig.health() in self.fault.health, longest, every=0.25):
            self.result.noticed = time.monotonic() - since
        else:
            self.result.violations.append(f"the health endpoint did not fail within {longest:g} s")

    def _call(self) -> PlacedCall | None:
        return next(iter(self.rig.twilio.calls(self.wearer.phone)), None)

    def _judge_call(self, lifted: float) -> None:
        result = self.result
        if not (call := until(self._call)):
            result.violations.append("the contact was never called")
            return
        result.delay = call.at - self.due
        if self.fault.call is Call.AFTERWARDS:
            result.catch_up = max(0, call.at - lifted)
        late = self.fault.call is Call.PROMPTLY and result.delay > self.limit
        if late and not result.violations:
            result.violations.append(f"no call within {self.limit:g} s")
        self.rig.twilio.press(call, "2")  # "I am with them"
