"""Proof that a patient is being watched: the time on which alerting detectors gave verdicts.

The live pipeline records it with the detectors' state, and the protection checks read it. Time
counts only if a detector stepped through frames of every signal that it needs, and those frames
were plausible. Whatever else goes wrong, known or not, shows as a lack of such time.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cache
from itertools import islice
from math import inf
from typing import Any, NamedTuple, Self

import msgpack
from django.conf import settings

from biosignals import Signal
from biosignals.detector import Detector
from biosignals.runner import SignalFrames
from biosignals.units import SIGNALS
from core import sql
from core.records import as_list
from detection.pipeline.plausibility import SOME_MISSING, Look, Sensor, look_at, must_vary

Spans = list[list[float]]

#: The proof holds while verdicts cover over half of the last minute. Down to that share, the
#: default detector keeps most of its catches (docs/measurements/detectors.md). A lossy link has bad
#: minutes by chance, so it lapses only when the share is also too low over one of these times.
_MINUTE = 60.0
_LAPSES = ((80.0, 0.35), (120.0, 0.45))
#: A stream that has just begun is proved by this many seconds, and has the second figure to do so.
_LEAST_SECONDS, _STARTING_SECONDS = 10.0, 55.0
#: One silence of at least this length is forgiven in five minutes. ICTAL_SILENCE_SECONDS, and not
#: the proof, decides when a silence is too long.
_SILENCE, _FORGIVEN_EVERY = 25.0, 300.0
#: After a silence this long a device has connected afresh, perhaps with another sensor.
_RECONNECTED = 600.0
#: A reading from a sensor slower than this many Hz stands for the second figure, in seconds.
_SLOW_HZ, _SLOW_READING_LASTS = 4.0, 30.0
#: A gateway may hold one signal back this long while it sends another.
_HELD_BACK = 30.0
#: Samples that arrive this many seconds late are not live, even in a batch.
_OLD = 90.0
_KEPT = 130.0
#: A window may be this many seconds late, and a steady stream has verdicts on this share of it.
_LATE, _STEADY = 3.0, 0.7

_LOAD = "SELECT patient_id, proof FROM detection_savedstate WHERE NOT drill AND length(proof) > 0"


class State(Enum):
    PROVED = auto()
    STARTING = auto()
    LAPSED = auto()


class Standing(NamedTuple):
    """How one run's proof stands. ``flaw`` is what is wrong with ``device``'s sensor, if known."""

    device: int
    state: State
    #: The share of the last minute that was judged, and where the last good stretch ended.
    share: float = 1.0
    since: float = 0.0
    flaw: str = ""
    dead: bool = False
    frame_seconds: float = 0.0
    #: Whether verdicts have lately begun again, and have not been broken since.
    mending: bool = False


class Judged(NamedTuple):
    """What one run was given and stepped through, and whether it warned or alarmed."""

    detector: Detector[Any]
    device: int
    sources: Mapping[str, int]
    signals: Sequence[Signal]
    frames: Sequence[SignalFrames]
    alarming: bool


@dataclass(slots=True)
class Coverage:
    """The time that one run has judged of one signal that it needs, or of its alternatives."""

    #: When the present stream began, and how far it has got.
    began: float
    heard_until: float
    #: When its last samples reached detection.
    heard_at: float = 0.0
    #: The device and signal that last supplied it, and the length of their windows and frames.
    source: int = 0
    name: str = ""
    window_seconds: float = 0.0
    frame_seconds: float = 0.0
    judged: Spans = field(default_factory=list)
    forgiven: list[float] | None = None

    def hear(self, signal: Signal) -> None:
        silence = signal.start - self.heard_until
        if silence > settings.ICTAL_SILENCE_SECONDS:
            self.began, self.forgiven = signal.start, None
        elif silence >= _SILENCE:
            is_first = not self.forgiven or signal.start - self.forgiven[1] > _FORGIVEN_EVERY
            if is_first and self.standing(self.heard_at)[0] is State.PROVED:
                self.forgiven = [self.heard_until, signal.start]
        self.heard_until = max(self.heard_until, signal.end)
        self.name, self.window_seconds = signal.name, signal.end - signal.start

    def add(self, start: float, end: float) -> None:
        """Count a span as judged."""
        spans = self.judged
        if spans and spans[-1][0] <= start <= spans[-1][1] + 0.05:
            spans[-1][1] = max(spans[-1][1], end)
        else:
            self.judged = _merged([*spans, [start, end]], since=self.heard_until - _KEPT)

    @property
    def usual_wait(self) -> float:
        return self.window_seconds + self.frame_seconds

    def _overdue(self, at: float, allowance: float) -> float:
        """Where the stream should have got by ``at``, if that is past its next window's arrival."""
        late = at - self.heard_at - self.window_seconds - allowance
        return self.heard_until + late if late > 0 else -inf

    def standing(self, last_live: float, now: float | None = None) -> tuple[State, float]:
        """The state, and the share of the last minute that was judged."""
        # Samples that have yet to fill a frame have not been passed over.
        reached = self.judged[-1][1] if self.judged else self.began
        until = min(self.heard_until, max(reached, self.heard_until - self.frame_seconds))
        # Time passes unjudged while the device sends other signals, or only old samples of this.
        until = max(until, self._overdue(last_live, _HELD_BACK), last_live - _OLD - self.usual_wait)
        spans, silence = self.judged, self.forgiven
        if spans and spans[-1][0] <= until - _KEPT and reached >= until:
            return State.PROVED, 1.0  # Nearly every stream is unbroken, so this is kept quick.
        if silence and silence[1] > until - _KEPT:
            if now is not None and self.heard_until - silence[1] < _SILENCE:
                until = max(until, self._overdue(now, _LATE))
            # It is forgiven only if the stream then came back for good.
            lost = until - silence[1] - _covered(spans, silence[1], until)
            if lost <= max(self.frame_seconds + 0.5, (until - silence[1]) / 3):
                spans = _merged([*spans, silence])
        since = max(until - _MINUTE, self.began)
        if now is not None and _covered(spans, since, until) < _STEADY * (until - since):
            # A stream that was already poor is not waited for as a healthy one is.
            until = max(until, self._overdue(now, _HELD_BACK + _LATE))

        def share(seconds: float) -> float:
            since = max(until - seconds, self.began)
            return _covered(spans, since, until) / max(until - since, 1e-6)

        age, minute = until - self.began, share(_MINUTE)
        if age < _STARTING_SECONDS:
            proved = minute > 0.5 and minute * age > _LEAST_SECONDS - 0.1
            return State.PROVED if proved else State.STARTING, minute
        holds = minute > 0.5 or all(share(seconds) >= least for seconds, least in _LAPSES)
        return State.PROVED if holds else State.LAPSED, minute


@dataclass(slots=True)
class Proof:
    """A patient's proof. ``runs`` has a coverage for each need, by detector and device."""

    runs: dict[tuple[str, int], list[Coverage | None]] = field(default_factory=dict)
    #: The sensors, by device and signal.
    sensors: dict[tuple[int, str], Sensor] = field(default_factory=dict)

    def record(self, judged: Judged, looks: Mapping[SignalFrames, Look], now: float) -> None:
        """Note the signals that a run was given, and the frames that it stepped through."""
        detector, device, sources, signals, frames, alarming = judged
        needs = _needs(detector.needs)
        own = self.runs.setdefault((detector.name, device), [None] * len(detector.needs))
        for signal in signals:
            if signal.name in needs and len(signal.values):
                coverage = own[needs[signal.name]] or Coverage(signal.start, signal.start)
                own[needs[signal.name]] = coverage
                coverage.hear(signal)
                coverage.heard_at, coverage.source = now, sources[signal.name]
                sensor = self._sensor(coverage.source, signal)
                seemed_stuck = sensor.has_always_been_flat
                sensor.hear(signal)
                if seemed_stuck and sensor.has_varied:
                    coverage.began = signal.start  # It was lying still until now, and not stuck.
                if not coverage.frame_seconds:
                    coverage.frame_seconds = detector.framing(signal.name, signal.hz)[0] / signal.hz
        for part in frames:
            signal, batch = part.signal, part.batch
            if signal.name in needs and (covered := own[needs[signal.name]]):
                sensor = self.sensors[sources[signal.name], signal.name]
                seemed_stuck = sensor.has_always_been_flat
                # Of frames that overlap, each is looked at for what it adds to the one before.
                size = batch.samples.shape[1] / signal.hz
                if _overlaps(part):
                    for frame, end in zip(batch.samples, batch.ends, strict=True):
                        sensor.judge(signal, frame, end, alarming)
                else:
                    samples = batch.samples.reshape(-1, batch.samples.shape[2])
                    sensor.judge(signal, samples, batch.ends[-1], alarming, looks.get(part))
                start = batch.ends[0] - size
                if seemed_stuck and sensor.has_varied:
                    covered.began = start
                if not sensor.flaw:
                    lasts = _SLOW_READING_LASTS if signal.hz < _SLOW_HZ else 0
                    covered.add(start, batch.ends[-1] + lasts)

    @property
    def has_news(self) -> bool:
        """Whether the checks need this proof at once, and not as it stood some seconds ago."""
        for sensor in self.sensors.values():
            if sensor.flaw or sensor.missing > SOME_MISSING:
                return True
        # Just after a silence, the checks take any time that they have not heard of as lost.
        for own in self.runs.values():
            for c in own:
                if c and c.forgiven and c.heard_until - c.forgiven[1] < _SILENCE + c.window_seconds:
                    return True
        return False

    def keep_only(self, detectors: Collection[str], devices: Collection[int]) -> None:
        """Drop what belongs to detectors that no longer alert, or to devices that are gone."""
        for name, device in [*self.runs]:
            if name not in detectors or device not in devices:
                del self.runs[name, device]
        for key in [key for key in self.sensors if key[0] not in devices]:
            del self.sensors[key]

    def shift(self, device: int, to: float) -> None:
        """Carry on from another time, because a device's windows have been given new dates."""
        for (source, _), sensor in self.sensors.items():
            if source == device:
                sensor.heard_until = min(sensor.heard_until, to)
                sensor.judged_until = min(sensor.judged_until, to)
        for coverage in (c for own in self.runs.values() for c in own if c and c.source == device):
            back, coverage.heard_until, coverage.forgiven = coverage.heard_until - to, to, None
            coverage.began -= back
            coverage.judged = [[start - back, end - back] for start, end in coverage.judged]

    def standings(
        self, detectors: Iterable[Detector[Any]], last_live: Mapping[int, float], now: float
    ) -> list[Standing]:
        """How each run of these detectors stands. Only the devices in ``last_live`` are in use."""
        found = []
        for detector in detectors:
            for (name, device), own in self.runs.items():
                if name != detector.name or device not in last_live:
                    continue
                each = [
                    (self._standing(coverage, last_live[coverage.source], now), coverage.name)
                    for coverage in own
                    if coverage and coverage.source in last_live
                ]
                # A run stands as well as the weakest of the best signals that would suffice.
                each.sort(key=lambda pair: pair[0].state.value)
                names = [signal for _, signal in each]
                enough = (n for n in range(len(each)) if not detector.unable(names[: n + 1]))
                found += [each[n][0] for n in islice(enough, 1)]
        return found

    def _standing(self, coverage: Coverage, live: float, now: float) -> Standing:
        state, share = coverage.standing(live, now)
        sensor = self.sensors.get((coverage.source, coverage.name))
        # Chance explains a bad minute on a lossy link, but not one of implausible signal.
        if state is State.PROVED and share <= 0.5 and sensor and sensor.flaw:
            state = State.LAPSED
        if state is State.PROVED or sensor is None:
            return Standing(coverage.source, state, share)
        flaw = sensor.gaps(coverage.name) if sensor.missing > 0.9 else sensor.flaw
        if live - coverage.heard_at > _HELD_BACK + coverage.window_seconds:
            flaw = f"gives no {SIGNALS[coverage.name].title.lower()} reading"
        flaw = flaw or sensor.gaps(coverage.name)
        good = (end for start, end in coverage.judged if end - start >= _SILENCE)
        since = max(coverage.began, *good, min(now, coverage.heard_until) - _KEPT)
        details = since, flaw, sensor.dead, coverage.frame_seconds
        ends = [end for _, end in coverage.judged if end > coverage.heard_until - _MINUTE]
        mending = len(ends) == 1 and ends[0] >= coverage.heard_until - coverage.frame_seconds
        return Standing(coverage.source, state, share, *details, mending and not flaw)

    def _sensor(self, device: int, signal: Signal) -> Sensor:
        sensor = self.sensors.get((device, signal.name))
        if sensor is None or signal.start - sensor.heard_until > _RECONNECTED:
            sensor = self.sensors[device, signal.name] = Sensor()
        return sensor

    def dumps(self) -> bytes:
        """The proof as MessagePack."""
        runs = [[*key, [as_list(c) for c in own]] for key, own in self.runs.items()]
        sensors = [[*key, as_list(sensor)] for key, sensor in self.sensors.items()]
        return msgpack.packb([runs, sensors], buf_size=1024) if runs or sensors else b""

    @classmethod
    def loads(cls, data: bytes) -> Self:
        """Read what ``dumps`` wrote. What cannot be read proves nothing."""
        try:
            runs, sensors = msgpack.unpackb(data)
            return cls(
                {(name, pk): [c and Coverage(*c) for c in own] for name, pk, own in runs},
                {(pk, name): Sensor(*sensor) for pk, name, sensor in sensors},
            )
        except (ValueError, TypeError):
            return cls()


def record_all(runs: Sequence[tuple[Proof, Judged]], now: float) -> None:
    """Note what each run has judged. All their samples are looked at together, which is quicker."""
    parts, asked = [], []
    for proof, judged in runs:
        needs = _needs(judged.detector.needs)
        for part in judged.frames:
            signal, frames = part.signal, part.batch.samples
            if signal.name in needs and must_vary(signal) and not _overlaps(part):
                sensor = proof.sensors.get((judged.sources[signal.name], signal.name))
                parts.append(part)
                asked.append(
                    (frames.reshape(-1, frames.shape[2]), sensor.pattern if sensor else b"")
                )
    looks = dict(zip(parts, look_at(asked), strict=True))
    for proof, judged in runs:
        proof.record(judged, looks, now)


@cache
def _needs(groups: tuple[tuple[str, ...], ...]) -> dict[str, int]:
    """The number of the need that each signal meets."""
    return {name: need for need, names in enumerate(groups) for name in names}


def _overlaps(part: SignalFrames) -> bool:
    ends = part.batch.ends
    return len(ends) > 1 and ends[1] - ends[0] < 0.99 * part.batch.samples.shape[1] / part.signal.hz


def of_everyone() -> Mapping[int, Proof]:
    """Each patient's proof, by id. It is empty for a patient who has none."""
    return defaultdict(Proof, {pk: Proof.loads(data) for pk, data in sql.run(_LOAD, {})})


def _covered(spans: Spans, start: float, end: float) -> float:
    return sum(max(0, min(last, end) - max(first, start)) for first, last in spans)


def _merged(spans: Spans, since: float = 0) -> Spans:
    merged: Spans = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1] + 0.05:
            merged[-1][1] = max(merged[-1][1], end)
        elif end > since:
            merged.append([start, end])
    return merged
