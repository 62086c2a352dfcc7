"""Running detectors on streams. Files and live data both go through ``advance``."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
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
    parts = [_new_frames(run, signals) for run, signals in jobs]
    stacks: dict[tuple[Any, ...], list[SignalFrames]] = defaultdict(list)
    for (run, _), own in zip(jobs, parts, strict=True):
        run.stepped = own
        for part in own:
            signal, shape = part.signal, part.batch.samples.shape[1:]
            stacks[run.detector, signal.name, signal.hz, signal.channels, shape].append(part)
    for (detector, name, hz, channels, _), stack in stacks.items():
        frames = np.concatenate([part.batch.samples for part in stack], dtype=np.float64)
        rows, first = detector.measure(name, frames, hz, channels).tolist(), 0
        for part in stack:
            part.rows = rows[first : first + len(part.batch.ends)]
            first += len(part.rows)
    return [
        run.detector.step(run.state, _gather(own)) if own else []
        for (run, _), own in zip(jobs, parts, strict=True)
    ]


def _new_frames(run: Run, signals: Iterable[Signal]) -> list[SignalFrames]:
    """The frames that these samples complete, of the signals that the detector reads."""
    by_name: dict[str, list[Signal]] = {}
    for signal in signals:
        if len(signal.values):
            by_name.setdefault(signal.name, []).append(signal)
    parts: list[SignalFrames] = []
    for any_of in run.detector.needs + run.detector.uses:
        # These spans already have frames from a preferred signal of the same group.
        covered: list[tuple[float, float]] = []
        for name in any_of:
            if not by_name:
                return parts
            own = []
            for signal in by_name.pop(name, ()):
                own += _push(run, signal)
            if covered:
                own = [rest for part in own for rest in _not_covered(part, covered)]
            parts += own
            if not by_name.keys().isdisjoint(any_of) and (stream := run.streams.get(name)):
                covered += [(p.batch.ends[0], p.batch.ends[-1]) for p in own]
                covered.append((stream.last_frame_end, stream.last_frame_end))
    return parts


def _push(run: Run, signal: Signal) -> list[SignalFrames]:
    columns = signal.values.size // len(signal.values)
    stream = run.streams.get(signal.name)
    if stream is None or (stream.hz, stream.columns) != (signal.hz, columns):
        stream = run.streams[signal.name] = Stream(float(signal.hz), columns, float(signal.start))
    size, hop = run.detector.framing(signal.name, signal.hz)
    return [SignalFrames(signal, batch) for batch in stream.push(signal, size, hop)]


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
