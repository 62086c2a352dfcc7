"""Running detectors on streams. Files and live data both go through ``advance``."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from functools import lru_cache
from operator import attrgetter
from typing import Any, Self

import msgpack
import numpy as np

from biosignals.detector import Detector, Frames, State, Verdict
from biosignals.framing import FrameBatch, Stream
from biosignals.recording import Signal

_FORMAT = 2  # This is the version of what ``Run.dumps`` writes.
_ARRAY = 1  # the MessagePack extension type of an array
_FIELDS_OF_STREAM = attrgetter(*(f.name for f in fields(Stream)))
_BUFFER = 1024  # MessagePack's default is so large that making it costs more than the packing

_Groups = tuple[tuple[str, ...], ...]


@dataclass(slots=True)
class Run:
    """One detector's progress through one wearer's signals."""

    detector: Detector[Any]
    streams: dict[str, Stream] = field(default_factory=dict)
    state: State = field(default_factory=dict)
    #: The frames that the last ``advance`` stepped through. They are not saved.
    stepped: list["SignalFrames"] = field(default_factory=list, compare=False, repr=False)

    def feed(self, signals: Iterable[Signal]) -> list[Verdict]:
        """Take the next samples, and return the verdicts on the frames that they complete."""
        return advance([(self, signals)])[0]

    def dumps(self) -> bytes:
        """Everything needed to carry on after a restart, as MessagePack."""
        streams = {name: _FIELDS_OF_STREAM(stream) for name, stream in self.streams.items()}
        saved = [_FORMAT, self.detector.version, streams, self.state]
        return msgpack.Packer(default=_pack, buf_size=_BUFFER).pack(saved)

    @classmethod
    def loads(cls, detector: Detector[Any], saved: bytes) -> Self | None:
        """Carry on from ``dumps``. None if another version saved it: replay the windows then."""
        saved_format, version, *rest = msgpack.unpackb(saved, ext_hook=_unpack)
        if (saved_format, version) != (_FORMAT, detector.version):
            return None
        streams, state = rest
        return cls(detector, {name: Stream(*values) for name, values in streams.items()}, state)


@dataclass(slots=True, eq=False)
class SignalFrames:
    """A batch of one signal's frames, and their rows once they are measured."""

    signal: Signal
    batch: FrameBatch
    rows: list[list[float]] = field(default_factory=list)


def advance(jobs: Sequence[tuple[Run, Iterable[Signal]]]) -> list[list[Verdict]]:
    """Feed each run its signals, each name's in time order, and return each run's verdicts.

    Runs that share a detector instance have their frames measured together, as one array.
    """
    stacks: dict[tuple[Any, ...], list[SignalFrames]] = defaultdict(list)
    by_detector: dict[Detector[Any], list[int]] = defaultdict(list)
    for number, (run, signals) in enumerate(jobs):
        own = run.stepped = _new_frames(run, signals)
        for part in own:
            signal, shape = part.signal, part.batch.samples.shape[1:]
            stacks[run.detector, signal.name, signal.hz, signal.channels, shape].append(part)
        if own:
            by_detector[run.detector].append(number)
    for (detector, name, hz, channels, _), stack in stacks.items():
        frames = np.concatenate([part.batch.samples for part in stack], dtype=np.float64)
        rows, first = detector._as_lists(detector.measure(name, frames, hz, channels)), 0
        for part in stack:
            part.rows = rows[first : first + len(part.batch.ends)]
            first += len(part.rows)
    results: list[list[Verdict]] = [[] for _ in jobs]
    for detector, numbers in by_detector.items():
        steps = [(jobs[number][0].state, _gather(jobs[number][0].stepped)) for number in numbers]
        for number, verdicts in zip(numbers, detector._step_each(steps), strict=True):
            results[number] = verdicts
    return results


def _new_frames(run: Run, signals: Iterable[Signal]) -> list[SignalFrames]:
    """The frames that these samples complete, of the signals that the detector reads."""
    by_name: dict[str, list[Signal]] = {}
    for signal in signals:
        if len(signal.values):
            by_name.setdefault(signal.name, []).append(signal)
    parts: list[SignalFrames] = []
    for *preferred, last in _groups(run.detector.needs, run.detector.uses, tuple(by_name)):
        # These spans already have frames from a preferred signal of the same group.
        covered: list[tuple[float, float]] = []
        for name in preferred:
            own = _push(run, by_name.get(name, ()), covered)
            parts += own
            if stream := run.streams.get(name):
                covered += [(p.batch.ends[0], p.batch.ends[-1]) for p in own]
                covered.append((stream.last_frame_end, stream.last_frame_end))
        parts += _push(run, by_name[last], covered)
    return parts


@lru_cache(maxsize=1024)
def _groups(needs: _Groups, uses: _Groups, present: tuple[str, ...]) -> _Groups:
    """The groups of which a signal is present, each up to the last such signal."""
    found, left = [], set(present)
    for any_of in needs + uses:
        if places := [place for place, name in enumerate(any_of) if name in left]:
            found.append(any_of[: places[-1] + 1])
            left -= set(any_of)
    return tuple(found)


def _push(
    run: Run, signals: Iterable[Signal], covered: list[tuple[float, float]]
) -> list[SignalFrames]:
    parts = []
    for signal in signals:
        name, hz, columns = signal.name, signal.hz, signal.values.size // len(signal.values)
        stream = run.streams.get(name)
        if stream is None or stream.hz != hz or stream.columns != columns:
            stream = run.streams[name] = Stream(float(hz), columns, float(signal.start))
        for batch in stream.push(signal, *run.detector.framing(name, hz)):
            parts.append(SignalFrames(signal, batch))
    return [rest for part in parts for rest in _not_covered(part, covered)] if covered else parts


def _not_covered(part: SignalFrames, covered: list[tuple[float, float]]) -> list[SignalFrames]:
    """The frames of a second-choice signal for which the first choice has none."""
    batch = part.batch
    grace = 2 * batch.samples.shape[1] / part.signal.hz + 1e-4
    keep, ends = np.ones(len(batch.ends), bool), np.array(batch.ends)
    for first, last in covered:
        keep &= (ends < first - 1e-4) | (ends > last + grace)
    edges = np.flatnonzero(np.diff(keep, prepend=False, append=False))
    return [
        SignalFrames(
            part.signal, FrameBatch(batch.samples[a:b], batch.ends[a:b], 0.0 if a else batch.gap)
        )
        for a, b in zip(edges[::2], edges[1::2], strict=True)
    ]


def _gather(parts: list[SignalFrames]) -> dict[str, Frames]:
    gathered: dict[str, Frames] = {}
    for part in parts:
        name, hz, batch = part.signal.name, part.signal.hz, part.batch
        gaps = [batch.gap] + [0.0] * (len(part.rows) - 1)
        if frames := gathered.get(name):
            frames.ends.extend(batch.ends)
            frames.gaps.extend(gaps)
            frames.rows.extend(part.rows)
        else:
            seconds = batch.samples.shape[1] / hz
            gathered[name] = Frames(hz, seconds, [*batch.ends], gaps, part.rows)
    return gathered


def _pack(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        parts = [value.dtype.str, value.shape, value.tobytes()]
        return msgpack.ExtType(_ARRAY, msgpack.Packer(buf_size=_BUFFER).pack(parts))
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"a detector's state cannot hold a {type(value).__name__}")


def _unpack(code: int, data: bytes) -> Any:
    dtype, shape, raw = msgpack.unpackb(data)
    return np.frombuffer(raw, dtype).reshape(shape).copy()
