"""What one seizure costs the server: python -m benchmarks.seizure_cost.

A wearer sends motion and pulse in 5 s windows, from a minute before a simulated tonic-clonic
seizure of 75 s until its post-seizure check is over. Two contacts are texted and one is called.
After 15 s she picks up and presses 2, for "I am with them", and leaves the alert open. The cost is
what this adds to a run of the same length in which the wearer lies quiet.

It all happens in one process with a travelling clock, against Postgres and the Twilio stand-in. A
worker runs whenever it is woken. Every second the watchdog asks what is due in detection and in
alerts, and wakes its worker.

Every statement counts, from every thread. BEGIN, COMMIT, ROLLBACK, SAVEPOINT, RELEASE and SET count
as one each, and the total is also given without them. Processor time is this process's, and so
includes the stand-in's. It leaves out Postgres's own, and Celery's for each task.
"""

import gc
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from importlib import import_module
from types import SimpleNamespace
from typing import Any
from unittest import mock
from urllib.parse import urlsplit

import numpy as np
import time_machine
from django.conf import settings
from django.db import close_old_connections, connection
from django.test import Client, override_settings
from django.utils import timezone

from benchmarks import statements
from benchmarks.servers import servers_only
from biosignals import Recording
from biosignals.simulation import simulate
from operations.standin import StandIn

WINDOW, ONSET, LASTS = 5, 60, 75
#: The post-seizure check lasts ten minutes, and its last look comes 20 s later.
SECONDS = ONSET + LASTS + 645
_ANSWER_AFTER = timedelta(seconds=15)
#: The wearer turns over at these seconds. Lying quite still would rightly raise a second alert.
_STIRS = slice(ONSET + LASTS + 70, ONSET + LASTS + 75)
#: In the run that proves the check, the pulse is very slow from this second, in its last minute.
_COLLAPSE = ONSET + LASTS + 550
_PUBLIC_URL = "https://ictal.example"
_STAGES = {"detection.detect": "detection", "alerts.poll": "polling Twilio"}


@dataclass
class Cost:
    """Statements, those of them that only control a transaction, seconds and tasks, by stage."""

    statements: Counter[str] = field(default_factory=Counter)
    control: Counter[str] = field(default_factory=Counter)
    seconds: Counter[str] = field(default_factory=Counter)
    tasks: Counter[str] = field(default_factory=Counter)


class Night:
    """One wearer, their two contacts, and the server's workers."""

    def __init__(self, twilio: StandIn, number: int) -> None:
        from alerts.escalation import plans
        from devices import credentials
        from patients.models import Patient

        self.twilio, self.cost = twilio, Cost()
        self.patient = Patient.objects.create(name="Ama", time_zone="Europe/Berlin")
        self.phones = [f"+1202555{number:03d}{position}" for position in (1, 2)]
        for position, phone in enumerate(self.phones, 1):
            self.patient.contacts.create(name=f"Parent {position}", phone=phone, position=position)
        plans.create_default(self.patient)
        self.device, _ = credentials.issue(self.patient, "Wrist")
        #: What the device has been told to sound.
        self.states: list[str] = []
        self._origin = timezone.now()
        self._woken: set[str] = set()
        self._stage, self._second, self._lock = "", 0, threading.Lock()
        self._called_at: datetime | None = None
        self._work = {
            job.task: job
            for app in ("alerts", "detection")
            for job in import_module(f"{app}.tasks").WATCHDOG_WORK
            if getattr(job, "task", "") in ("alerts.advance", "alerts.notify", *_STAGES)
        }

    def live(self, recording: Recording, clock: Any, step: int) -> Cost:
        from devices.playback import streaming

        windows = iter(list(streaming.cut(recording, WINDOW, self._origin.timestamp())))
        publisher = SimpleNamespace(publish=self._woken.add)
        gc.collect()
        with (
            self._listening(),
            mock.patch("core.work._publisher_of", lambda _: publisher),
            statements.noting(self._note),
        ):
            for self._second in range(step, round(recording.seconds) + 1, step):
                clock.move_to(self._origin + timedelta(seconds=self._second), tick=False)
                if self._second % WINDOW == 0:
                    self._ingest(next(windows))
                self._be_the_phones()
                self._be_the_watchdog()
        return self.cost

    @contextmanager
    def _listening(self) -> Iterator[None]:
        """Hear, as ingest does, when something is to be sent to a device."""
        from devices import downlink

        def hear(_notice: object) -> None:
            self._woken.add("downlink")

        with connection.cursor() as cursor:
            cursor.execute(f"LISTEN {downlink.CHANNEL}")
            connection.connection.add_notify_handler(hear)
            yield
            connection.connection.remove_notify_handler(hear)
            cursor.execute("UNLISTEN *")

    def _publish(self) -> None:
        """Make the queries of ingest's ``_publish``, without a broker."""
        from devices import downlink
        from devices.ingest import feeds

        with self._during("downlink"):
            if due := dict(downlink.due()):
                feeds.boards_of(due)
                self.states += [message["state"] for _, message in downlink.take(due)]
            downlink.alarmed()

    def _ingest(self, window: dict[str, Any]) -> None:
        from devices.ingest import intake

        with self._during("ingest"):
            if not intake.accept(self.device, window).stored:
                raise RuntimeError("A window was not stored.")
        self._woken.add("detection.detect")
        self._be_the_workers()

    def _be_the_workers(self) -> None:
        from alerts.delivery import threads
        from detection.pipeline import loop

        while self._woken:
            self._woken.remove(task := min(self._woken))
            if task == "downlink":
                self._publish()
                continue
            with self._during(stage := self._stage_of(task)):
                close_old_connections()  # A worker does this, and so checks its connection.
                self.cost.tasks[stage] += 1
                loop.drain() if task == "detection.detect" else self._work[task].run()
                threads.wait()

    def _stage_of(self, task: str) -> str:
        if task != "detection.detect":
            return _STAGES.get(task, "alert worker")
        is_over = self._second > ONSET + LASTS + 2 * WINDOW
        return "detection, afterwards" if is_over else "detection, during"

    def _be_the_phones(self) -> None:
        for text in self.twilio.texts():
            if text.to in self.phones and text.status != "delivered":
                self._post("Twilio's callbacks", self.twilio.report, text, "sent")
                self._post("Twilio's callbacks", self.twilio.report, text, "delivered")
        for call in self.twilio.calls(self.phones[0])[:1]:
            self._called_at = self._called_at or timezone.now()
            if call.live and timezone.now() >= self._called_at + _ANSWER_AFTER:
                self._post("Twilio's callbacks", self.twilio.answer, call)
                self._post("the answer", self.twilio.press, call, "2")

    def _post(self, stage: str, action: Callable[..., object], *arguments: Any) -> None:
        with self._during(stage):
            close_old_connections()  # Django does this for a request, but not for its test client.
            action(*arguments)
        self._be_the_workers()

    def _be_the_watchdog(self) -> None:
        with self._during("watchdog"):
            now = timezone.now()
            self._woken |= {task for task, job in self._work.items() if job.due_since(now)}
        self._be_the_workers()

    @contextmanager
    def _during(self, stage: str) -> Iterator[None]:
        self._stage, began = stage, time.process_time()
        yield
        self.cost.seconds[stage] += time.process_time() - began  # type: ignore[assignment]

    def _note(self, statement: str) -> None:
        with self._lock:
            self.cost.statements[self._stage] += 1
            self.cost.control[self._stage] += statements.is_control(statement)

    def check_the_outcome(self, recording: Recording) -> None:
        """Raise unless the right people were told and the clip holds every sample."""
        from detection.episodes import clips

        told = [
            (len(self.twilio.texts(phone)), len(self.twilio.calls(phone))) for phone in self.phones
        ]
        # The second contact's second text says that the first is there.
        if told != [(1, 1), (2, 0)] or self.patient.alerts.get().state != "attended":
            raise RuntimeError(f"The seizure was not called and answered: {told}.")
        if "alarm" not in self.states or self.states[-1] != "ok":
            raise RuntimeError(f"The buzzer did not sound and stop: {self.states}.")
        clip = self.patient.episodes.get().clip
        self.device.windows.all().delete()
        kept = {signal.name: signal for signal in clips.signals_of(clip).get("Wrist", [])}
        span = [(at - self._origin).total_seconds() for at in (clip.start, clip.end)]
        for name, signal in recording.signals.items():
            sent = signal.between(*span).values
            if not (clip.complete and name in kept and np.array_equal(kept[name].values, sent)):
                raise RuntimeError(f"The clip's {name} is not whole.")
        if span[0] > ONSET - 45 or span[1] < ONSET + LASTS + 45:
            raise RuntimeError(f"The clip does not cover the seizure: {span}.")


def recording_of(scenario: str, seconds: int = SECONDS) -> Recording:
    """Motion and pulse, on a grid that is stored exactly."""
    whole = simulate(scenario, seconds, onset=ONSET, lasts=LASTS)
    acc, hr = (whole.signals[name] for name in ("acc", "hr"))
    stirs = slice(round(_STIRS.start * acc.hz), round(_STIRS.stop * acc.hz))
    acc.values[stirs] = simulate("walking", seconds).signals["acc"].values[stirs]
    return Recording(
        {s.name: replace(s, values=s.values.astype(float).round(3)) for s in (acc, hr)}
    )


def added(seizure: Cost, quiet: Cost) -> dict[str, dict[str, int]]:
    """What the seizure adds in each stage, and in all."""
    stages = {
        stage: {
            "statements": (count := seizure.statements[stage] - quiet.statements[stage]),
            "without_control": count - seizure.control[stage] + quiet.control[stage],
            "cpu_ms": round(1000 * (seizure.seconds[stage] - quiet.seconds[stage])),
            "tasks": seizure.tasks[stage] - quiet.tasks[stage],
        }
        for stage in seizure.seconds
    }
    total = {name: sum(each[name] for each in stages.values()) for name in stages["ingest"]}
    return stages | {"total": total}


@contextmanager
def twilio_and_clock() -> Iterator[tuple[StandIn, Any]]:
    """The stand-in, whose callbacks come straight to Django, and a clock that stands still."""
    # One client serves every request, since a new one would load the whole site again.
    client = Client()

    def post(url: str, form: dict[str, str], headers: dict[str, str]) -> tuple[int, str]:
        answer = client.post(urlsplit(url).path, form, headers=headers)
        return answer.status_code, answer.content.decode()

    hosts = [*settings.ALLOWED_HOSTS, "testserver"]
    with (
        StandIn(automatic=False, post=post) as twilio,
        override_settings(**twilio.settings, ICTAL_PUBLIC_URL=_PUBLIC_URL, ALLOWED_HOSTS=hosts),
        time_machine.travel(datetime.now(UTC).replace(microsecond=0), tick=False) as clock,
    ):
        yield twilio, clock


def prove_the_check(twilio: StandIn, clock: Any) -> None:
    """Raise unless a pulse that fails in the check's last minute raises an alert."""
    night, recording = Night(twilio, 1), recording_of("tonic-clonic")
    recording.signals["hr"].values[_COLLAPSE:] = 30
    night.live(recording, clock, WINDOW)
    if not night.patient.alerts.filter(kind="poor_vitals").exists():
        raise RuntimeError("The post-seizure check did not run to its end.")
    night.patient.alerts.all().delete()


def compare(
    twilio: StandIn, clock: Any, seconds: int = SECONDS, step: int = 1
) -> dict[str, dict[str, int]]:
    """What a seizure adds to a quiet run. The clock moves by ``step`` seconds."""
    quiet = Night(twilio, 2).live(recording_of("rest", seconds), clock, step)
    night, recording = Night(twilio, 3), recording_of("tonic-clonic", seconds)
    seizure = night.live(recording, clock, step)
    night.check_the_outcome(recording)
    return added(seizure, quiet)


def measure() -> dict[str, object]:
    """The totals, with each stage's under "stages".

    If Django is set up already, this uses its database, in which nothing else may be at work.
    """
    if not settings.configured:
        with servers_only():
            return measure()
    with twilio_and_clock() as (twilio, clock):
        # This also loads what a worker loads only once, which is no part of a seizure's cost.
        prove_the_check(twilio, clock)
        stages = compare(twilio, clock)
    total = stages.pop("total")
    return {**total, "stages": stages}


def main() -> None:
    found: dict[str, Any] = measure()
    rows = found.pop("stages") | {"total": found}
    print(f"{'':24}{'statements':>12}{'without control':>17}{'CPU ms':>8}{'tasks':>7}")
    for stage, each in rows.items():
        print("{:24}{:12}{:17}{:8}{:7}".format(stage, *each.values()))


if __name__ == "__main__":
    main()
