"""What the live pipeline remembers of a wearer from one batch to the next."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from math import inf
from typing import NamedTuple, Self

import msgpack

from biosignals import Signal
from biosignals.framing import JITTER, ROUNDING
from core import sql

#: Late data this close to the newest, in seconds, can still change a verdict that is yet to come.
NEAR = 120.0
_LAYOUT = 1
_MOST_SPANS = 16

_LOAD = """
SELECT patient_id, drill, data FROM detection_savedstate WHERE patient_id = ANY(%(ids)s::bigint[])
"""
_SAVE = """
INSERT INTO detection_savedstate (patient_id, drill, data)
SELECT * FROM unnest(%(ids)s::bigint[], %(drills)s::boolean[], %(data)b::bytea[])
ON CONFLICT (patient_id, drill) DO UPDATE SET data = excluded.data
"""

#: A patient's id, and whether the data is a drill's. The two share no state.
Wearer = tuple[int, bool]


class Place(Enum):
    """Where samples lie, compared with those that the live detectors have had."""

    NEXT = auto()
    REPEAT = auto()
    JUST_MISSED = auto()
    LONG_PAST = auto()


@dataclass(slots=True)
class Track:
    """The recent stretches of one device's signal that have been seen, by the device's clock."""

    spans: list[list[float]] = field(default_factory=list)
    heard_at: float = -inf  # when it last arrived with readings

    @property
    def head(self) -> float:
        """Where the newest samples end."""
        return self.spans[-1][1] if self.spans else -inf

    def place(self, signal: Signal) -> Place:
        """Whether ``signal`` comes next, has been seen, or was passed over."""
        start, head = signal.start, self.head
        if start >= head or start > head - (slack := _slack(signal)):
            return Place.NEXT
        end = signal.end
        seen = sum(max(0, min(end, last) - max(start, first)) for first, last in self.spans)
        if min(end, head) - start - seen < slack:
            return Place.NEXT if end > head + ROUNDING else Place.REPEAT
        return Place.JUST_MISSED if end > head - NEAR else Place.LONG_PAST

    def add(self, signal: Signal) -> None:
        """Note that ``signal`` has been seen."""
        if self.spans and abs(signal.start - self.spans[-1][1]) < ROUNDING:
            self.spans[-1][1] = signal.end
            return
        slack = _slack(signal)
        merged: list[list[float]] = []
        for first, last in sorted([*self.spans, [signal.start, signal.end]]):
            if merged and first < merged[-1][1] + slack:
                merged[-1][1] = max(merged[-1][1], last)
            else:
                merged.append([first, last])
        self.spans = [span for span in merged[-_MOST_SPANS:] if span[1] > merged[-1][1] - NEAR]


def _slack(signal: Signal) -> float:
    """Timestamps that are out by less than this are jitter, not a missing window."""
    return min(max(JITTER, 0.5 / signal.hz), (signal.end - signal.start) / 2)


class SavedRun(NamedTuple):
    """One run of a detector, with its latest level and when and why it gave it."""

    fingerprint: int
    state: bytes
    level: int = 0
    at: float = 0.0
    reason: str = ""


@dataclass(slots=True)
class Memory:
    """``tracks`` is by device and signal. ``runs`` is by setup and device."""

    tracks: dict[int, dict[str, Track]] = field(default_factory=dict)
    runs: dict[tuple[str, int], SavedRun] = field(default_factory=dict)

    def head(self, device: int) -> float:
        """Where a device's newest samples end."""
        return max((track.head for track in self.tracks.get(device, {}).values()), default=-inf)

    def track(self, device: int, name: str) -> Track:
        """A signal's track, begun if it is new."""
        tracks = self.tracks.setdefault(device, {})
        return tracks.get(name) or tracks.setdefault(name, Track())

    def forget(self, device: int) -> None:
        """Drop a device, and every run, since any may have read from it."""
        del self.tracks[device]
        self.runs.clear()

    def dumps(self) -> bytes:
        """As MessagePack."""
        tracks = [
            (device, name, track.spans, track.heard_at)
            for device, own in self.tracks.items()
            for name, track in own.items()
        ]
        runs = [key + run for key, run in self.runs.items()]
        # The default buffer is so large that making it would cost more than the packing.
        return msgpack.packb([_LAYOUT, tracks, runs], buf_size=4096)

    @classmethod
    def loads(cls, data: bytes) -> Self:
        """From ``dumps``. What cannot be read gives an empty memory, rebuilt from the windows."""
        memory = cls()
        try:
            layout, tracks, runs = msgpack.unpackb(data)
            if layout == _LAYOUT:
                for device, name, *track in tracks:
                    memory.tracks.setdefault(device, {})[name] = Track(*track)
                memory.runs = {(key, device): SavedRun(*run) for key, device, *run in runs}
        except (ValueError, TypeError):
            return cls()
        return memory


def load(patient_ids: Collection[int]) -> dict[Wearer, Memory]:
    """The memories that these patients have."""
    rows = sql.run(_LOAD, {"ids": sql.as_array(patient_ids)})
    return {(patient_id, drill): Memory.loads(data) for patient_id, drill, data in rows}


def save(memories: Mapping[Wearer, bytes]) -> None:
    """Store what ``Memory.dumps`` gave, in one statement."""
    if memories:
        ids, drills = zip(*memories, strict=True)
        rows = {"ids": sql.as_array(ids), "drills": sql.as_array(drills)}
        sql.run(_SAVE, rows | {"data": list(memories.values())})
