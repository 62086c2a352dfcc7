"""The state that is saved for a wearer between live batches: the samples seen, and each run."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from math import inf
from random import getrandbits
from typing import NamedTuple, Self

import msgpack

from biosignals import Signal
from biosignals.framing import JITTER, ROUNDING
from core import sql
from detection.pipeline.proof import Proof

#: Late data this close to the newest, in seconds, can still change a verdict that is yet to come.
NEAR = 120.0
_LAYOUT = 2
_MOST_SPANS = 16

_LOAD = """
SELECT patient_id, drill, data, proof, version FROM detection_savedstate
WHERE patient_id = ANY(%(ids)s::bigint[])
"""
# OFFSET keeps this a lookup for each row.
_OVERTAKEN = """
SELECT id FROM unnest(%(ids)s::bigint[], %(versions)s::bigint[]) AS own (id, version)
WHERE NOT EXISTS (
    SELECT FROM detection_savedstate
    WHERE patient_id = own.id AND NOT drill AND version = own.version OFFSET 0
)
"""
# Rows are always locked in the order of their patients, so that workers cannot deadlock.
_SAVE = """
INSERT INTO detection_savedstate AS saved (patient_id, drill, version, data, proof)
SELECT * FROM unnest(
    %(ids)s::bigint[], %(drills)s::boolean[], %(versions)s::bigint[], %(data)b::bytea[],
    %(proofs)b::bytea[]
) AS new (id, drill)
WHERE EXISTS (SELECT FROM patients_patient WHERE id = new.id OFFSET 0) ORDER BY id, drill
ON CONFLICT (patient_id, drill) DO UPDATE
SET version = excluded.version, data = excluded.data, proof = excluded.proof
WHERE saved.version = excluded.version - 1
RETURNING patient_id, drill
"""


class Wearer(NamedTuple):
    """A patient's real devices, or their drill devices. The two share no detector state."""

    patient_id: int
    drill: bool


class Position(Enum):
    """Where samples lie, compared with those that the live detectors have had."""

    NEXT = auto()
    REPEAT = auto()
    JUST_MISSED = auto()
    LONG_PAST = auto()


@dataclass(slots=True)
class SeenSamples:
    """The recent stretches of one device's signal that have been seen."""

    spans: list[list[float]] = field(default_factory=list)
    heard_at: float = -inf  # When the signal last arrived with real readings in it.

    @property
    def head(self) -> float:
        """Where the newest samples end."""
        return self.spans[-1][1] if self.spans else -inf

    def position(self, signal: Signal) -> Position:
        """Whether ``signal`` comes next, has been seen before, or fills an earlier gap."""
        start, head = signal.start, self.head
        if start >= head or start > head - (slack := _slack(signal)):
            return Position.NEXT
        end = signal.end
        covered = sum(max(0, min(end, last) - max(start, first)) for first, last in self.spans)
        if min(end, head) - start - covered < slack:
            return Position.NEXT if end > head + ROUNDING else Position.REPEAT
        return Position.JUST_MISSED if end > head - NEAR else Position.LONG_PAST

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
    """One run of a detector, with its latest level, when and why it gave it, and since when."""

    fingerprint: int
    state: bytes
    level: int = 0
    at: float = 0.0
    reason: str = ""
    onset: float = 0


@dataclass(slots=True)
class WearerState:
    """A wearer's state.

    ``seen`` is keyed by device and signal, and ``runs`` by setup and device.
    """

    seen: dict[int, dict[str, SeenSamples]] = field(default_factory=dict)
    runs: dict[tuple[str, int], SavedRun] = field(default_factory=dict)
    proof: Proof = field(default_factory=Proof)
    #: The version of the row that it was read from. A new state's is one that no row will have.
    version: int = field(default_factory=lambda: getrandbits(62))

    def head(self, device: int) -> float:
        """Where a device's newest samples end."""
        return max((samples.head for samples in self.seen.get(device, {}).values()), default=-inf)

    def samples(self, device: int, name: str) -> SeenSamples:
        """What has been seen of one device's signal. It starts empty."""
        seen = self.seen.setdefault(device, {})
        return seen.get(name) or seen.setdefault(name, SeenSamples())

    def forget(self, device: int) -> None:
        """Drop a device, and every run, since any may have read from it."""
        del self.seen[device]
        self.runs.clear()

    def dumps(self) -> tuple[bytes, bytes]:
        """The state as MessagePack, with the proof apart, since the protection checks read that."""
        seen = [
            (device, name, samples.spans, samples.heard_at)
            for device, own in self.seen.items()
            for name, samples in own.items()
        ]
        runs = [key + run for key, run in self.runs.items()]
        # The default buffer is so large that making it would cost more than the packing.
        return msgpack.packb([_LAYOUT, seen, runs], buf_size=4096), self.proof.dumps()

    @classmethod
    def loads(cls, data: bytes, proof: bytes, version: int) -> Self:
        """Read what ``dumps`` wrote.

        Unreadable state gives an empty one, rebuilt from the windows.
        """
        state = cls(proof=Proof.loads(proof), version=version)
        try:
            layout, seen, runs = msgpack.unpackb(data)
            if layout == _LAYOUT:
                for device, name, *samples in seen:
                    state.seen.setdefault(device, {})[name] = SeenSamples(*samples)
                state.runs = {(key, device): SavedRun(*run) for key, device, *run in runs}
        except (ValueError, TypeError):
            return cls(proof=state.proof, version=version)
        return state


def load(patient_ids: Collection[int]) -> dict[Wearer, WearerState]:
    """The saved state of each of these patients' wearers."""
    rows = sql.run(_LOAD, {"ids": sql.as_array(patient_ids)})
    return {
        Wearer(patient_id, drill): WearerState.loads(*data) for patient_id, drill, *data in rows
    }


def overtaken(versions: Mapping[int, int]) -> list[int]:
    """The patients whose real wearer's saved state no longer has the version that is given."""
    if not versions:
        return []
    asked = {"ids": sql.as_array(versions), "versions": sql.as_array(versions.values())}
    return [patient_id for (patient_id,) in sql.run(_OVERTAKEN, asked)]


class Changes:
    """States that are ready to be saved. Packing them must not hold a transaction open."""

    def __init__(self, states: Mapping[Wearer, WearerState]) -> None:
        self._states = states
        self._dumped = {wearer: state.dumps() for wearer, state in states.items()}

    def save(self, but: Collection[int] = ()) -> set[Wearer]:
        """Store the states, except those of the patients in ``but``, and say whose were stored.

        One that another worker has saved since it was read is not, and nor is an erased patient's.
        """
        wearers = [wearer for wearer in self._states if wearer.patient_id not in but]
        if not wearers:
            return set()
        for wearer in wearers:
            self._states[wearer].version += 1
        rows = {
            "ids": sql.as_array(wearer.patient_id for wearer in wearers),
            "drills": sql.as_array(wearer.drill for wearer in wearers),
            "versions": sql.as_array(self._states[wearer].version for wearer in wearers),
            "data": [self._dumped[wearer][0] for wearer in wearers],
            "proofs": [self._dumped[wearer][1] for wearer in wearers],
        }
        return set(map(Wearer._make, sql.run(_SAVE, rows)))
