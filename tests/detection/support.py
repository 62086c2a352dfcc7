"""A wearer who sends simulated windows through the real ingest, with a movable clock."""

from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from unittest import mock

import numpy as np
from django.utils import timezone

from biosignals import Recording, Signal
from biosignals.detectors import detector_classes
from biosignals.detectors.osd import Osd
from biosignals.simulation import simulate
from core import leases
from detection.models import Cue, Detection, DetectorSetting, Episode
from detection.pipeline import live_work, loop, steady
from devices import credentials, ingest
from devices.models import Outbox, PendingBatch, PendingWindow
from devices.playback import streaming

NOW = datetime(2026, 3, 2, 3, 0, tzinfo=UTC)


def convulsion(seconds=180, onset=60, only=("acc",), **options):
    """A simulated tonic-clonic seizure amid rest."""
    return pick(simulate("tonic-clonic", seconds, onset=onset, **options), only)


def rest(seconds=120, only=("acc",), **options):
    return pick(simulate("rest", seconds, **options), only)


def shaking(seconds, *spells):
    """Steady 5 Hz shaking, which ``osd`` alarms on after exactly 15 s, in each (start, end)."""
    time = np.arange(seconds * 25) / 25
    values = 1 + np.random.default_rng(0).normal(0, 0.004, len(time))
    for start, end in spells:
        values += 0.5 * np.sin(2 * np.pi * 5 * time) * ((time >= start) & (time < end))
    return Recording({"acc_mag": Signal("acc_mag", 25, values.round(4))}, list(spells))


def poison(monkeypatch, recording, second, error=FloatingPointError):
    """Put samples into a recording of ``shaking`` on which ``osd`` raises an error."""
    measure = Osd.measure

    def fragile(self, signal, frames, *rest):
        if (frames > 9).any():
            raise error
        return measure(self, signal, frames, *rest)

    monkeypatch.setattr(Osd, "measure", fragile)
    recording.signals["acc_mag"].values[25 * second : 25 * second + 20] = 10
    return recording


def pick(recording, names):
    """Only some signals, on a grid that is stored exactly."""
    signals = {
        name: replace(signal, values=signal.values.astype(float).round(3))
        for name, signal in recording.signals.items()
        if names is None or name in names
    }
    return replace(recording, signals=signals)


def use(patient, **modes):
    """Switch every detector off but these."""
    patient.detector_settings.all().delete()
    DetectorSetting.objects.bulk_create(
        DetectorSetting(
            patient=patient, detector=name, mode=modes.get(name.replace("-", "_"), "off")
        )
        for name in detector_classes()
    )


@contextmanager
def as_another_worker(number=1, memory=None):
    """Detect under another worker's id, and with its memory, which is empty unless given."""
    memory = steady.Memory() if memory is None else memory
    with ExitStack() as patches:
        patches.enter_context(mock.patch.object(leases, "worker_id", lambda: number))
        for module in (steady, live_work, loop):
            patches.enter_context(mock.patch.object(module, "memory", memory))
        yield


def is_pending():
    return PendingBatch.objects.exists() or PendingWindow.objects.exists()


@dataclass
class Wearable:
    """A device whose recordings begin at ``origin``, in Unix seconds."""

    device: object
    clock: object
    origin: float

    @classmethod
    def of(cls, patient, clock, name="Wrist", ago=0, **fields):
        device, _ = credentials.issue(patient, name, **fields)
        return cls(device, clock, timezone.now().timestamp() - ago)

    def windows(self, recording, seconds=5):
        return list(streaming.cut(recording, seconds, self.origin))

    def send(self, *messages, backlog=False):
        for message in messages:
            outcome = ingest.accept(self.device, message, backlog=backlog)
            assert not outcome.refusal

    def wait_until(self, second):
        self.clock.move_to(max(self.at(second), timezone.now()))

    def stream(self, recording, start=0, end=None, seconds=5):
        """Send in real time, detecting after each window."""
        for message in self.windows(recording, seconds):
            first = round(message["time"] - self.origin, 3)
            if start <= first < (end or recording.seconds):
                self.wait_until(first + seconds)
                self.send(message)
                loop.drain()

    def upload(self, recording, backlog=False):
        """Send everything at once, as it ends, and detect."""
        self.wait_until(recording.seconds)
        self.send(*self.windows(recording), backlog=backlog)
        assert loop.drain(120)

    def press(self, event, second):
        self.wait_until(second)
        self.send({"time": self.origin + second, "event": event})
        loop.drain()

    def at(self, second):
        return datetime.fromtimestamp(self.origin + second, UTC)

    def seconds(self, *times):
        return tuple(round(at.timestamp() - self.origin, 2) for at in times)

    def episodes(self, model=Episode, **filters):
        rows = model.objects.filter(patient=self.device.patient, **filters).order_by("onset")
        return [self.seconds(row.onset, row.alarm_at, row.end) for row in rows]

    def detections(self, detector):
        return self.episodes(Detection, detector=detector)

    def cues(self):
        own = Cue.objects.filter(episode__patient=self.device.patient)
        return [(cue.kind, *self.seconds(cue.at)) for cue in own]

    @property
    def state(self):
        outbox = Outbox.objects.filter(device=self.device).first()
        return outbox.state if outbox else "ok"


def brain(seed):
    """EEG with a 3 Hz rhythm from 70 s to 110 s."""
    random = np.random.default_rng(seed)
    time = np.arange(150 * 128) / 128
    values = random.normal(0, 15, len(time))
    values += 150 * np.sin(2 * np.pi * 3 * time) * ((time >= 70) & (time < 110))
    signal = Signal("eeg", 128, values.round(1)[:, None], channels=("FP2-F8",))
    return Recording({"eeg": signal}, [(70, 110)], group=f"eeg {seed}")
