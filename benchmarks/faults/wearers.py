"""Simulated patients, who have one convulsion or who sleep, and send through ``ictal_client``."""

import json
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass, replace
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any, Self

import requests

from benchmarks.faults.stack import TIMEOUT_SECONDS, CannotContinue, ProxiedStack, until
from biosignals import Recording, detect, make_detector
from biosignals.simulation import simulate
from ictal_client import Client, Samples

WINDOW = 5
SEIZURE_SEEDS = 6
_SECONDS, _ONSET = 150, 40
#: How many windows follow the deciding one, in real time and through the next faults.
_FOLLOWING = 8
_SLEEP_SECONDS = 900
_CHECKOUT = Path(__file__).parents[2]


@dataclass(frozen=True)
class Seizure:
    """A convulsion in windows. The default detector first alarms in window ``deciding``."""

    windows: list[dict[str, Samples]]
    deciding: int


@cache
def seizure(seed: int) -> Seizure:
    simulated = simulate("tonic-clonic", _SECONDS, onset=_ONSET, seed=seed).signals
    # On a grid that is stored exactly, so that the server sees the very same samples.
    signals = [replace(simulated[n], values=simulated[n].values.round(3)) for n in ("acc", "hr")]
    starts = range(0, _SECONDS, WINDOW)
    for deciding, start in enumerate(starts):
        so_far = Recording({s.name: s.between(0, start + WINDOW) for s in signals})
        if detect(so_far, make_detector()):
            windows = [
                {s.name: Samples(s.between(at, at + WINDOW).values, hz=s.hz) for s in signals}
                for at in starts[: deciding + 1 + _FOLLOWING]
            ]
            return Seizure(windows, deciding)
    raise CannotContinue(
        f"the default detector finds no seizure in the convulsion with seed {seed}"
    )


class Wearer:
    """One patient's device. ``phone`` is the number of the contact who is called first."""

    def __init__(
        self, stack: ProxiedStack, enrolment: dict[str, Any], seizure: Seizure, spool: str
    ) -> None:
        self.patient, self.device = enrolment["patient"], enrolment["device"]
        self.phone, self.seizure = enrolment["phone"], seizure
        self._stack, self._origin = stack, 0.0
        #: The start of each window that was handed to the client.
        self.sent: list[float] = []
        self.client = Client(stack.device_url, *enrolment["login"], spool=spool)

    def send_windows_before_alarm(self) -> None:
        """Send every window before the deciding one, dated so that the deciding one ends now."""
        self._origin = round(time.time()) - 1 - WINDOW * (self.seizure.deciding + 1)
        while len(self.sent) < self.seizure.deciding:
            self.send_next()
        waiting = """
            SELECT 1 FROM (SELECT ARRAY[patient_id] FROM devices_pendingwindow
                UNION ALL SELECT patients FROM devices_pendingbatch) pending (patients)
            WHERE %s = ANY(patients) LIMIT 1
        """
        if not self.client.flush(TIMEOUT_SECONDS):
            raise CannotContinue("a new wearer got no receipt")
        if not until(lambda: not self._stack.query(waiting, self.patient), every=0.1):
            raise CannotContinue("a new wearer's windows were not analysed")
        if self._stack.query("SELECT 1 FROM detection_episode WHERE patient_id = %s", self.patient):
            raise CannotContinue("an episode began before its deciding window")

    def send_next(self) -> None:
        start = self._origin + WINDOW * len(self.sent)
        self.client.send(time=start, **self.seizure.windows[len(self.sent)])
        self.sent.append(start)

    @property
    def is_due(self) -> bool:
        """Whether the seizure has been decided, and a further window of it has passed."""
        going_on = self.seizure.deciding < len(self.sent) < len(self.seizure.windows)
        return going_on and self.sent[-1] + 2 * WINDOW <= time.time()

    @property
    def is_done(self) -> bool:
        return len(self.sent) == len(self.seizure.windows) and not self.client.pending


class Sleeper:
    """A patient who lies still and sends in real time, and what their family can see."""

    def __init__(self, stack: ProxiedStack, enrolment: dict[str, Any], spool: str) -> None:
        self.stack, self._enrolment = stack, enrolment
        self._signals = simulate("sleep", _SLEEP_SECONDS, seed=1).signals
        self._client = Client(stack.device_url, *enrolment["login"], spool=spool)
        self._leaving = threading.Event()
        self._sender = threading.Thread(target=self._stream, daemon=True)
        self._sender.start()

    def status(self) -> str | None:
        """The patient's protection status, or None if the API gives none."""
        url = f"{self.stack.web}/api/v1/patients/{self._enrolment['patient']}/"
        login = {"Authorization": f"Bearer {self._enrolment['token']}"}
        try:
            return requests.get(url, headers=login, timeout=5).json()["protection"]["status"]
        except (requests.RequestException, KeyError):
            return None

    def told(self, words: str) -> list[float]:
        """When the first contact got each text that has these words."""
        texts = self.stack.twilio.texts(self._enrolment["phone"])
        return [text.at for text in texts if words in text.body]

    def leave(self) -> None:
        self._leaving.set()
        self._sender.join()
        self._client.close(0)

    def _stream(self) -> None:
        # The first few windows are in the past, so that protection begins sooner.
        origin = round(time.time()) - 5 * WINDOW
        for at in range(0, _SLEEP_SECONDS, WINDOW):
            if self._leaving.wait(max(0, origin + at + WINDOW - time.time())):
                return
            pieces = [self._signals[name].between(at, at + WINDOW) for name in ("acc", "hr")]
            samples: dict[str, Any] = {s.name: Samples(s.values, hz=s.hz) for s in pieces}
            self._client.send(time=origin + at, **samples)


class WearerGroup:
    """Adds wearers, and keeps them streaming in real time except while ``paused``."""

    def __init__(self, stack: ProxiedStack, expected: int) -> None:
        self.wearers: list[Wearer] = []
        self._sleepers: list[Sleeper] = []
        self.paused = False
        # A device's own storage is not on the disk that gets filled.
        self._spools = tempfile.TemporaryDirectory(prefix="ictal-faults-")
        self._stack, self._batch = stack, expected + 5
        self._enrolments: list[dict[str, Any]] = []
        self._numbers = count(0, self._batch)
        self._closing, self._sending = threading.Event(), threading.Lock()
        self._streamer = threading.Thread(target=self._stream, daemon=True)

    def add(self, seed: int) -> Wearer:
        """A new patient, who is one window away from an alarm."""
        wearer = Wearer(self._stack, self._next_enrolment(), seizure(seed), self._spools.name)
        self.wearers.append(wearer)
        wearer.send_windows_before_alarm()
        return wearer

    def add_sleeper(self) -> Sleeper:
        self._sleepers.append(Sleeper(self._stack, self._next_enrolment(), self._spools.name))
        return self._sleepers[-1]

    def pause(self) -> None:
        """Set ``paused``, and return once no window is being sent."""
        with self._sending:
            self.paused = True

    def _next_enrolment(self) -> dict[str, Any]:
        self._enrolments = self._enrolments or self._enrol()
        return self._enrolments.pop(0)

    def _enrol(self) -> list[dict[str, Any]]:
        command = [sys.executable, "-m", "benchmarks.faults.enrol"]
        command += [str(next(self._numbers)), str(self._batch)]
        done = subprocess.run(
            command, cwd=_CHECKOUT, env=self._stack.env, capture_output=True, timeout=300
        )
        if done.returncode:
            raise CannotContinue(f"patients could not be enrolled: {done.stderr.decode()[-500:]}")
        return json.loads(done.stdout)

    def _stream(self) -> None:
        while not self._closing.wait(0.1):
            for wearer in list(self.wearers):
                with self._sending:
                    if wearer.is_due and not self.paused:
                        wearer.send_next()
                    elif wearer.is_done:
                        wearer.client.close(0)

    def __enter__(self) -> Self:
        self._streamer.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._closing.set()
        self._streamer.join()
        for wearer in self.wearers:
            wearer.client.close(0)
        for sleeper in self._sleepers:
            sleeper.leave()
        self._spools.cleanup()
