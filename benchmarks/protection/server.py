"""Ictal's real ingest, detection, protection checks and alert worker, in one process.

The clock is moved by hand, so minutes pass in a moment. Only the broker, Celery and the watchdog's
own loop are left out: this module does their part, which is to say what runs when.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any
from unittest import mock

import time_machine
from django.db import connection

from alerts.delivery import threads
from alerts.escalation import plans
from core import work
from core.times import to_datetime
from core.transactions import CONNECTION_ERRORS
from detection.pipeline import loop
from devices.ingest import intake
from devices.ingest.entries import Arrival
from devices.models import Device
from devices.storage.partitions import Calendar, PendingVacuum
from patients import liveness
from patients.models import Patient

#: The protection checks run this often, in seconds.
CHECK_EVERY = 5
#: Nobody answers here, so there is nothing to ask Twilio about.
_LEFT_OUT = ("alerts.poll",)
_LARGEST_BATCH = 2000


class Server:
    """Call ``advance`` at least every ``CHECK_EVERY`` seconds."""

    def __init__(self, clock: Any, now: float) -> None:
        self.now, self._clock = now, clock
        self._calendar, self._vacuum = Calendar(), PendingVacuum()
        self._woken: set[str] = set()
        apps = [import_module(f"{app}.tasks") for app in ("alerts", "protection")]
        jobs = [job for app in apps for job in app.WATCHDOG_WORK]
        self._periodic = {job: now for job in jobs if isinstance(job, work.PeriodicJob)}
        self._due = [j for j in jobs if isinstance(j, work.DueWork) and j.task not in _LEFT_OUT]

    def wake(self, task: str) -> None:
        self._woken.add(task)

    def advance(self, now: float, arrivals: Sequence[Arrival] = ()) -> None:
        """Move the clock on, store what has arrived meanwhile, and do all the work that is due."""
        self.now = now
        self._clock.move_to(now, tick=False)
        for first in range(0, len(arrivals), _LARGEST_BATCH):
            _patiently(intake.receive, arrivals[first : first + _LARGEST_BATCH], self._calendar)
        if not _patiently(loop.drain, 600):
            raise RuntimeError("Detection never ran out of work.")
        if due := [job for job, at in self._periodic.items() if at <= now]:
            self._vacuum.run()
            for name in ("ingest", "watchdog"):
                liveness.beat(name)
            for job in due:
                self._periodic[job] = now + job.every
                _patiently(job.run)
        if due or self._woken & {job.task for job in self._due}:
            self._send_alerts()

    def _send_alerts(self) -> None:
        now = to_datetime(self.now)
        for _ in range(1000):
            woken, self._woken = self._woken, set()
            if not (due := [j for j in self._due if j.task in woken or j.due_since(now)]):
                return
            for job in due:
                _patiently(job.run)
                threads.wait()
        raise RuntimeError("The alert worker never ran out of work.")


def _patiently(job: Callable[..., Any], *arguments: Any) -> Any:
    """Try twice, as a worker would. On a busy machine Postgres ends a transaction that stalls."""
    with suppress(*CONNECTION_ERRORS):
        return job(*arguments)
    connection.close()
    return job(*arguments)


@contextmanager
def running(start: float) -> Iterator[Server]:
    """A server whose clock shows ``start``, and that has run for long enough to have settled."""
    began = start - 3 * CHECK_EVERY
    with time_machine.travel(began, tick=False) as clock:
        server = Server(clock, began)
        with (
            mock.patch.object(work, "wake", server.wake),
            # The backlog's pauses are in real time, and there is no other process to give way to.
            mock.patch.object(loop._strain, "rest_after", lambda seconds: 0),
        ):
            for number in range(4):
                server.advance(began + number * CHECK_EVERY)
            yield server


def enroll(names: Iterable[str]) -> list[Device]:
    """A device for each new patient, who has one contact and the default plan and detectors."""
    devices = []
    for number, name in enumerate(names):
        patient = Patient.objects.create(name=name)
        # The numbers 555-0100 to 555-0199 are reserved for fiction in every area code.
        phone = f"+1{212 + number // 100}55501{number % 100:02}"
        patient.contacts.create(name="Contact", phone=phone, position=1)
        plans.create_default(patient)
        devices.append(Device.objects.create(patient=patient, name="Wrist", username=f"d{number}"))
    return devices
