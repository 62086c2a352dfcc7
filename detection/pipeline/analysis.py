"""Running many wearers' detectors together, in such a way that one failure stops no other."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from math import inf

import numpy as np

from biosignals import BadInput, Event, Signal
from biosignals.detector import Verdict
from biosignals.events import events_from
from biosignals.runner import Run, SignalFrames, advance
from biosignals.seizure_types import FALL, urgency
from core.times import to_datetime
from detection.episodes.detections import DetectedEvent
from detection.pipeline.history import in_order
from detection.pipeline.proof import Judged
from detection.pipeline.saved_state import Wearer
from detection.tuning.setups import Setup

log = logging.getLogger(__name__)

_PIECE_SECONDS = 5


@dataclass(slots=True)
class RunUpdate:
    """New signals for one run of a detector, and the result."""

    wearer: Wearer
    setup: Setup
    device: int
    run: Run
    #: The run's saved state. ``run_detectors`` replaces it. It is empty for a new run.
    state: bytes = b""
    signals: list[Signal] = field(default_factory=list)
    #: Verdicts up to this time only warm the detector up.
    since: float = -inf
    verdicts: list[Verdict] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    #: The frames that the detector stepped through, and the device that supplies each signal.
    stepped: list[SignalFrames] = field(default_factory=list)
    sources: Mapping[str, int] = field(default_factory=dict)
    error: str = ""

    def judged(self) -> Judged:
        alarming = any(verdict.level for verdict in self.verdicts)
        run = self.setup.detector, self.device, self.sources
        return Judged(*run, self.signals, self.stepped, alarming)

    def detected(self) -> list[DetectedEvent]:
        """The run's events, ready to be recorded."""
        return [
            DetectedEvent(*self.wearer, self.device, self.setup, event) for event in self.events
        ]


def restore(setup: Setup, state: bytes) -> Run | None:
    """The run that was saved, or None if it is another version's or cannot be read."""
    try:
        return Run.loads(setup.detector, state)
    except (ValueError, TypeError):
        return None


def run_detectors(updates: Iterable[RunUpdate]) -> None:
    """Run each update. One detector's frames from all wearers are measured as a single array."""
    by_detector = defaultdict(list)
    for update in updates:
        by_detector[update.setup.detector.name].append(update)
    for name, stack in by_detector.items():
        before = [update.state for update in stack]
        try:
            _run_together(stack)
        except Exception:
            log.exception("Detector %s failed; running its patients apart", name)
            for update, state in zip(stack, before, strict=True):
                _run_alone(update, state)


def _run_together(updates: Sequence[RunUpdate]) -> None:
    results = advance([(update.run, update.signals) for update in updates])
    for update, verdicts in zip(updates, results, strict=True):
        store_result(update, verdicts)


def _run_alone(update: RunUpdate, state: bytes) -> None:
    """Run one window at a time, and restart the detector after each window that fails."""
    detector = update.setup.detector
    update.run = (restore(update.setup, state) if state else None) or Run(detector)
    update.verdicts, update.events, update.state = [], [], update.run.dumps()
    update.stepped = []
    for _, window in groupby(in_order(_in_pieces(update.signals)), key=lambda s: s.start):
        try:
            store_result(update, [*update.verdicts, *update.run.feed(window)])
        except Exception as error:
            update.error = str(error) if isinstance(error, BadInput) else type(error).__name__
            update.run, update.stepped = Run(detector), []
            update.state = update.run.dumps()


def _in_pieces(signals: list[Signal]) -> list[Signal]:
    """Cut up signals that were joined, so that one bad window does not cost all of the others."""
    first = min((signal.start for signal in signals), default=0)
    pieces = []
    for signal in signals:
        if signal.end - signal.start <= 2 * _PIECE_SECONDS:
            pieces.append(signal)
            continue
        start = signal.start - (signal.start - first) % _PIECE_SECONDS
        edges = np.arange(start, signal.end + _PIECE_SECONDS, _PIECE_SECONDS).tolist()
        pieces += [signal.between(a, b) for a, b in pairwise(edges)]
    return pieces


def store_result(update: RunUpdate, verdicts: list[Verdict]) -> None:
    """Keep a run's verdicts, their events and its state."""
    if update.since > -inf:
        verdicts = [verdict for verdict in verdicts if verdict.time > update.since]
    # Each fall stays an event of its own here, since a cancel may have come between two impacts.
    by_fall = groupby(verdicts, key=lambda verdict: verdict.type == FALL and verdict.onset)
    events = [event for _, own in by_fall for event in events_from(own)]
    # A bad type or time must raise here, and not in the transaction that all wearers share.
    for event in events:
        urgency(event.type)
        to_datetime(event.onset), to_datetime(event.end)
    update.verdicts, update.events = verdicts, events
    update.stepped += update.run.stepped
    update.state = update.run.dumps()
