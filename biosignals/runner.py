"""Running detectors on streams. Files and live data both go through ``advance``."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import Any, Self

import msgpack
import numpy as np

from biosignals.detector import Detector, Frames, State, Verdict
from biosignals.framing import Cut, Stream
from biosignals.recording import Signal

_LAYOUT = 2
_ARRAY = 1  # the MessagePack extension type of an array
_FIELDS_OF_STREAM = attrgetter(*(f.name for f in fields(Stream)))
_BUFFER = 1024  # MessagePack's default is so large that making it costs more than the packing


@dataclass(slots=True)
class Run:
    """One detector's progress through one wearer's signals."""

    detector: Detector[Any]
    streams: dict[str, Stream] = field(default_factory=dict)
    state: State = field(default_factory=dict)

    def feed(self, signals: Iterable[Signal]) -> list[Verdict]:
        """Judge the next samples."""
        return advance([(self, signals)])[0]

    def dumps(self) -> bytes:
        """Everything needed to carry on after a restart, as MessagePack."""
        streams = {name: _FIELDS_OF_STREAM(stream) for name, stream in self.streams.items()}
        saved = [_LAYOUT, self.detector.version, streams, self.state]
        return msgpack.Packer(default=_pack, buf_size=_BUFFER).pack(saved)

    @classmethod
    def loads(cls, detector: Detector[Any], saved: bytes) -> Self | None:
        """Carry on from ``dumps``. None if another version saved it: replay the windows then."""
        layout, version, *rest = msgpack.unpackb(saved, ext_hook=_unpack)
        if (layout, version) != (_LAYOUT, detector.version):
            return None
        streams, state = rest
        return cls(detector, {name: Stream(*values) for name, values in streams.items()}, state)


@dataclass(slots=True)
class _Piece:
    signal: Signal
    cut: Cut
    rows: list[list[float]] = field(default_factory=list)


def advance(jobs: Sequence[tuple[Run, Iterable[Signal]]]) -> list[list[Verdict]]:
    """Feed each run its signals, each name's in time order, and return each run's verdicts.

    Runs that share a detector instance have their frames measured together, as one array.
    """
    pieces = [_cut(run, signals) for run, signals in jobs]
    stacks: dict[tuple[Any, ...], list[_Piece]] = defaultdict(list)
    for (run, _), own in zip(jobs, pieces, strict=True):
        for piece in own:
            signal, shape = piece.signal, piece.cut.samples.shape[1:]
            stacks[run.detector, signal.name, signal.hz, signal.channels, shape].append(piece)
    for (detector, name, hz, channels, _), stack in stacks.items():
        frames = np.concatenate([piece.cut.samples for piece in stack], dtype=np.float64)
        rows, first = detector.measure(name, frames, hz, channels).tolist(), 0
        for piece in stack:
            piece.rows = rows[first : first + len(piece.cut.ends)]
            first += len(piece.rows)
    return [
        run.detector.step(run.state, _gather(own)) if own else []
        for (run, _), own in zip(jobs, pieces, strict=True)
    ]


def _cut(run: Run, signals: Iterable[Signal]) -> list[_Piece]:
    by_name: dict[str, list[Signal]] = {}
    for signal in signals:
        if len(signal.values):
            by_name.setdefault(signal.name, []).append(signal)
    pieces: list[_Piece] = []
    for any_of in run.detector.needs + run.detector.uses:
        covered: list[tuple[float, float]] = []  # by a signal that is preferred to this one
        for name in any_of:
            if not by_name:
                return pieces
            own = []
            for signal in by_name.pop(name, ()):
                own += _push(run, signal)
            if covered:
                own = [part for piece in own for part in _outside(piece, covered)]
            pieces += own
            if not by_name.keys().isdisjoint(any_of) and (stream := run.streams.get(name)):
                covered += [(p.cut.ends[0], p.cut.ends[-1]) for p in own]
                covered.append((stream.last_frame_end, stream.last_frame_end))
    return pieces


def _push(run: Run, signal: Signal) -> list[_Piece]:
    columns = signal.values.size // len(signal.values)
    stream = run.streams.get(signal.name)
    if stream is None or (stream.hz, stream.columns) != (signal.hz, columns):
        stream = run.streams[signal.name] = Stream(float(signal.hz), columns, float(signal.start))
    size, hop = run.detector.framing(signal.name, signal.hz)
    return [_Piece(signal, cut) for cut in stream.push(signal, size, hop)]


def _outside(piece: _Piece, covered: list[tuple[float, float]]) -> list[_Piece]:
    """The frames of a second-choice signal for which the first choice has none."""
    cut = piece.cut
    grace = 2 * cut.samples.shape[1] / piece.signal.hz + 1e-4
    keep, ends = np.ones(len(cut.ends), bool), np.array(cut.ends)
    for first, last in covered:
        keep &= (ends < first - 1e-4) | (ends > last + grace)
    edges = np.flatnonzero(np.diff(keep, prepend=False, append=False))
    return [
        _Piece(piece.signal, Cut(cut.samples[a:b], cut.ends[a:b], 0.0 if a else cut.gap))
        for a, b in zip(edges[::2], edges[1::2], strict=True)
    ]


def _gather(pieces: list[_Piece]) -> dict[str, Frames]:
    gathered: dict[str, Frames] = {}
    for piece in pieces:
        name, hz, cut = piece.signal.name, piece.signal.hz, piece.cut
        gaps = [cut.gap] + [0.0] * (len(piece.rows) - 1)
        if frames := gathered.get(name):
            frames.ends.extend(cut.ends)
            frames.gaps.extend(gaps)
            frames.rows.extend(piece.rows)
        else:
            gathered[name] = Frames(hz, cut.samples.shape[1] / hz, cut.ends, gaps, piece.rows)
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
